"""One- and two-port mathematics on stacked arrays of shape (..., ports, ports)."""
