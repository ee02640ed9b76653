"""The modules that join files, store, extraction and report. `Database` is their public face."""
