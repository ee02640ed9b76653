"""Circuits as data, and the one solver that turns any of them into S-parameters."""
