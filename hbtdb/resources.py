"""The migrations and report templates, which lie inside an installed package and beside a checkout's."""

from pathlib import Path


def resource_folder(name: str) -> Path:
    package = Path(__file__).parent
    installed = package / f"_{name}"
    return installed if installed.is_dir() else package.parent / name
