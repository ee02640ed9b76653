"""Gains and figures of merit, taken from the data with no model."""

import math
from statistics import median_high

import numpy as np

from hbtdb.records import Value
from hbtdb.rf.convert import Array, entries, s_to_y
from hbtdb.rf.sweep import Sweep

MERIT_UNITS = {"fT": "Hz", "fmax": "Hz", "f_spot": "Hz"}


def current_gain(y: Array) -> Array:
    """h21."""
    with np.errstate(all="ignore"):
        return np.asarray(y[..., 1, 0] / y[..., 0, 0])


def unilateral_gain(y: Array) -> Array:
    """Mason's U."""
    y11, y12, y21, y22 = entries(y)
    with np.errstate(all="ignore"):
        return np.asarray(np.abs(y21 - y12) ** 2 / (4 * (y11.real * y22.real - y12.real * y21.real)))


def figures_of_merit(sweep: Sweep, spot: float | None = None) -> dict[str, Value]:
    """fT = f·|h21| and fmax = f·√U at the measured frequency nearest to `spot`, given as `f_spot`.

    The default spot is half the top frequency, rounded down to one digit. Where |h21| is below 2
    there it no longer falls as 1/f, and the spot moves down to where it is 2. What cannot be
    worked out is left out: fmax when U is negative, and all when the spot lies outside the sweep.
    The deviations are the scatter between the frequencies around the spot.
    """
    if sweep.ports != 2 or not sweep.complete or sweep.copied:
        return {}
    sweep = sweep.in_band()
    f = sweep.f
    if not f.size or (spot is not None and not 0.99 * f[0] <= spot <= 1.01 * f[-1]):
        return {}
    y = s_to_y(sweep.s, sweep.z0)
    gain = np.abs(current_gain(y))
    if spot is None:
        decade = 10 ** math.floor(math.log10(f[-1] / 2))
        index = int(np.argmin(np.abs(f - f[-1] / 2 // decade * decade)))
        if (amplifying := np.flatnonzero(gain[: index + 1] >= 2)).size:
            index = int(amplifying[-1])
    else:
        index = int(np.argmin(np.abs(f - spot)))
    near = slice(max(index - 4, 0), index + 5)
    found = {}
    with np.errstate(all="ignore"):
        for name, curve in (
            ("fT", f[near] * gain[near]),
            ("fmax", f[near] * np.sqrt(unilateral_gain(y[near]))),
        ):
            if math.isfinite(value := float(curve[index - near.start])):
                bends = curve[2:] - 2 * curve[1:-1] + curve[:-2]
                bends = bends[np.isfinite(bends)]
                found[name] = Value(value, math.sqrt(bends @ bends / bends.size / 6) if bends.size else None)
    return found | {"f_spot": Value(float(f[index]), 0.0, "fixed")}


def low_frequency_rows(sweep: Sweep) -> slice:
    """The lowest seventh of a sorted sweep, and at least three rows."""
    return slice(0, max(3, sweep.f.size // 7))


def emitter_resistance(sweep: Sweep) -> float:
    """Re 1/(y11 + y21) at low frequency: about 1/gm + Re + Rb/β for a bipolar transistor.

    NaN if the sweep starts so high that the junction capacitances carry the current.
    """
    # On so few rows, plain Python is several times quicker than NumPy, and ingest calls this for every file.
    rows = sweep.s[low_frequency_rows(sweep)]
    z = [
        sweep.z0 * ((1 + s11) * (1 + s22) - s12 * s21) / ((1 - s11) * (1 + s22) + s12 * s21 - 2 * s21 or math.nan)
        for (s11, s12), (s21, s22) in rows[:: 1 + len(rows) // 8].tolist()
    ]
    resistance, reactance = median_high(value.real for value in z), median_high(value.imag for value in z)
    return resistance if reactance > -0.3 * resistance else math.nan
