"""Quantities worked out from a circuit's elements, with deviations from their full covariance."""

from collections.abc import Callable, Mapping

import numpy as np

from hbtdb.models.circuit import Circuit
from hbtdb.rf.convert import Array

_Values = Mapping[str, Array]
_Formula = Callable[[_Values], Array]
_TWO_PI = 2 * np.pi


def _alpha_b0(v: _Values) -> Array:
    return np.asarray(v["alpha_e0"] / (1 + v["alpha_e0"]))


def delay_split(v: _Values) -> tuple[Array, Array]:
    """αb as a delay τ0 and a low-pass τ1 that agree with it to second order; all delay if none does."""
    tau = 1 / (_TWO_PI * v["f_T"])
    q = _alpha_b0(v) / (_TWO_PI * v["f_T2"]) ** 2
    lag = np.sqrt(np.maximum(tau**2 - 2 * q, 0))
    return tau - lag, lag


def _sum_of(*names: str) -> _Formula:
    def total(v: _Values) -> Array:
        parts = [v[name] for name in names if name in v]
        if not parts:
            raise KeyError(names[0])
        return np.asarray(sum(parts))

    return total


def _beta0(v: _Values) -> Array:
    return v["gm0"] * v["Rbe"] if "Rbe" in v else v["gm0"] / (1 / v["Rbei"] + 1 / v["Rbex"])


_HBT: dict[str, tuple[str, _Formula]] = {
    "Cbc_total": ("F", _sum_of("Cbci", "Cbcx")),
    "Cbe_total": ("F", _sum_of("Cbe", "Cbei", "Cbex")),
    "Rb_total": ("Ω", _sum_of("Rbx", "Rbi")),
    "beta0": ("", _beta0),
}
_FORMULAS: dict[str, dict[str, tuple[str, _Formula]]] = {
    "hbt": _HBT,
    "hbt-packaged": _HBT,
    "bjt-packaged": {
        "Cbc_total": ("F", _sum_of("Cpk1", "Cpk2")),
        "Cbe_total": ("F", _sum_of("CPI", "CB")),
        "beta0": ("", lambda v: v["gm"] * v["RPI"]),
    },
    "bjt-virtual": {
        "f_T1": ("Hz", lambda v: v["f_T"] * _alpha_b0(v)),
        "tau_a0": ("s", lambda v: delay_split(v)[0]),
        "tau_a1": ("s", lambda v: delay_split(v)[1]),
        "f_e": ("Hz", lambda v: v["r_e"] / (_TWO_PI * v["L_e"])),
        "c_e": ("F", lambda v: 1 / (v["r_e"] * _TWO_PI * v["f_T"])),
        "r_b0": ("Ω", lambda v: v["L_e"] * _TWO_PI * v["f_T"]),
        "r_e0": ("Ω", lambda v: v["r_e"] - v["L_e"] * _TWO_PI * v["f_T"] / v["alpha_e0"]),
    },
    "fet-virtual": {"f_T": ("Hz", lambda v: v["gm0"] / (_TWO_PI * (v["c_gs"] + v["c_dg"])))},
}


def _formulas(circuit: Circuit) -> dict[str, tuple[str, _Formula]]:
    """Those of the family's formulas whose elements this circuit has."""
    usable = {}
    for name, (unit, formula) in _FORMULAS.get(circuit.family, {}).items():
        try:
            formula(dict.fromkeys(circuit.names, np.ones(1)))
        except KeyError:
            continue
        if name not in circuit.names:
            usable[name] = (unit, formula)
    return usable


def derived_units(circuit: Circuit) -> dict[str, str]:
    return {name: unit for name, (unit, _) in _formulas(circuit).items()}


def derived_values(circuit: Circuit, values: Array, covariance: Array) -> dict[str, tuple[list[float], list[float]]]:
    """Value and deviation at each point; `covariance` is that of ln(value)."""
    step, count = 1e-6, values.shape[1]
    nudged = values[:, None, :] * (1 + step * np.eye(count + 1, count))
    columns = {name: nudged[..., i] for i, name in enumerate(circuit.names)}
    result = {}
    for name, (_, formula) in _formulas(circuit).items():
        outcome = formula(columns)
        slope = (outcome[:, :-1] - outcome[:, -1:]) / step
        variance = np.einsum("ki,kij,kj->k", slope, covariance, slope)
        result[name] = (outcome[:, -1].tolist(), np.sqrt(np.abs(variance)).tolist())
    return result
