"""The virtual-circuit method and the lumped one-ports: independent linear fits of the relative error."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hbtdb.extraction.linear import admittance_noise, fit_nonnegative
from hbtdb.models.circuit import Circuit
from hbtdb.rf.convert import Z0, Array, entries, s_to_y, s_to_z
from hbtdb.rf.sweep import Sweep

_TWO_PI = 2 * np.pi
_FAINT = 5e-3
"""A change of S that hardly stands above an analyser's noise. A relative error there would be all noise."""


def _relative_fit(columns: Sequence[Any], data: Array, signal: Array | None = None) -> Array:
    """Rows whose `signal`, the change of S that the quantity causes, is too faint are left out."""
    clear = np.ones(data.size, dtype=bool) if signal is None else signal > _FAINT
    return fit_nonnegative(columns, data, (clear if clear.sum() >= 3 else 1) / np.abs(data))


def _signals(sweep: Sweep) -> tuple[Array, Array, Array]:
    """By how much y11 + y12, y22 + y12 and y12 each move S."""
    y = s_to_y(sweep.s)
    pairs = (((1, 0), (1, 1)), ((1, 1), (0, 1)), ((1, 0), (0, 1)))
    one, two, three = (2 * Z0 * np.abs(y @ right @ left) / admittance_noise(y, left, right) for left, right in pairs)
    return one, two, three


def virtual_parameters(family: str, s: Array) -> dict[str, Array]:
    """The four combinations of Y-parameters that each belong to one branch of the circuit."""
    y11, y12, y21, y22 = entries(s_to_y(s))
    if family == "bjt-virtual":
        return {"alpha_b": (y21 - y12) / (y11 + y21), "z_e": 1 / (y11 + y21), "y_ce": y22 + y12, "y_cb": -y12}
    return {"g_m": y21 - y12, "z_gs": 1 / (y11 + y12), "y_ds": y22 + y12, "y_dg": -y12}


def bjt_virtual(sweep: Sweep) -> dict[str, float]:
    s = _TWO_PI * 1j * sweep.f
    alpha_b, z_e, y_ce, y_cb = virtual_parameters("bjt-virtual", sweep.s).values()
    at_input, at_output, across = _signals(sweep)
    # 1/αb − 1 = 1/αe0 + s/ωT1 + (s/ωT2)², and ωT = ωT1/αb0.
    loss, first, second = _relative_fit([1, s, s * s], 1 / alpha_b - 1, at_input)
    r_e, l_e = _relative_fit([1, s], z_e)
    g_ce, c_ce = _relative_fit([1, s], y_ce, at_output)
    (c_cb,) = _relative_fit([s], y_cb, across)
    return {
        "alpha_e0": 1 / loss, "f_T": (1 + loss) / (_TWO_PI * first), "f_T2": 1 / (_TWO_PI * np.sqrt(second)),
        "r_e": r_e, "L_e": l_e, "r_ce": 1 / g_ce, "c_ce": c_ce, "c_cb": c_cb,
    }  # fmt: skip


def fet_virtual(sweep: Sweep) -> dict[str, float]:
    omega = _TWO_PI * sweep.f
    s = 1j * omega
    gm, z_gs, y_ds, y_dg = virtual_parameters("fet-virtual", sweep.s).values()
    # The delay leaves |gm| alone, so 1/|gm|² = (1 + ω²·τ1²)/gm0²; the phase left over is −ω·τ0.
    flat, rising = _relative_fit([1, omega**2], np.abs(gm) ** -2.0)
    tau_1 = np.sqrt(rising / flat)
    (tau_0,) = fit_nonnegative([omega], -np.unwrap(np.angle(gm * (1 + s * tau_1))), np.ones(s.size))
    at_input, at_output, across = _signals(sweep)
    # A gate's impedance is mostly reactance, so its resistance needs ten times the signal.
    elastance, r_gs = _relative_fit([1 / s, 1], z_gs, at_input / 10)
    g_ds, c_ds = _relative_fit([1, s], y_ds, at_output)
    (c_dg,) = _relative_fit([s], y_dg, across)
    return {
        "gm0": flat**-0.5, "tau_0": tau_0, "tau_1": tau_1, "c_gs": 1 / elastance, "r_gs": r_gs,
        "r_ds": 1 / g_ds, "c_ds": c_ds, "c_dg": c_dg,
    }  # fmt: skip


def one_port(circuit: Circuit, sweep: Sweep) -> dict[str, float]:
    """Z = R + sL + 1/(sC) in series, Y = 1/R + sC + 1/(sL) in parallel, with the terms that the circuit has."""
    s = _TWO_PI * 1j * sweep.f
    series = circuit.family == "series"
    terms = {"R": 1, "L": s, "C": 1 / s} if series else {"R": 1, "C": s, "L": 1 / s}
    names = [name for name in terms if name in circuit.names]
    if not names:
        return {}
    data, signal = (s_to_z if series else s_to_y)(sweep.s)[:, 0, 0], np.abs(1 - sweep.s[:, 0, 0] ** 2) / 2
    found = _relative_fit([terms[name] for name in names], data, signal / 4)
    return {name: 1 / c if (name == "C") == series else c for name, c in zip(names, found, strict=True)}
