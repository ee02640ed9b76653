"""Closed forms, fitters and fit errors: arrays in, parameters out."""
