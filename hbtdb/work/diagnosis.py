"""Signs of bad data in a single measurement. `check` reports them all, and ingest the cheap ones."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hbtdb.bias import Bias, as_npn
from hbtdb.errors import listing
from hbtdb.extraction.estimates import thermal_voltage
from hbtdb.extraction.regions import region
from hbtdb.extraction.results import Point
from hbtdb.formats.reading import Block
from hbtdb.rf.merit import emitter_resistance
from hbtdb.rf.sweep import ENTRIES, Sweep
from hbtdb.units import format_quantity

_LARGEST_DROP = 1.2  # V; Ic·(1/gm + Re) is VT plus the drop across Re, and no sound device has more
_HIGHEST_IDEALITY = 4.0  # gm cannot pass Ic/VT; this allows for a wrong temperature


class Symptom(NamedTuple):
    severity: str
    check: str
    message: str
    remedy: str


REVERSED = Symptom(
    "error",
    "reversed-ports",
    "the gain is in S12, so the ports are reversed",
    "ingest with --swap-ports, or use `hbtdb correct --swap-ports`",
)
_BIAS_REMEDY = "check the stated bias, and mend it with `hbtdb correct --bias`"


def is_reversed(sweep: Sweep, bias: Bias) -> bool:
    """For a sweep in rising order. A transistor with no voltage across it may truly work backwards."""
    if sweep.ports != 2 or not sweep.complete or not sweep.f.size:
        return False
    forward, backward = (sum(map(abs, sweep.s[:3, i, 1 - i].tolist())) for i in (1, 0))
    if backward <= 2 * forward or as_npn(bias).get("Vce", bias.get("Vds", 1)) <= 0.05:
        return False
    return region(Point(sweep, {})) == "reversed"


def forward_resistance(sweep: Sweep, bias: Bias) -> float | None:
    """1/gm + Re of a forward-active bipolar measurement whose Ic is stated."""
    if bias.get("Ic", 0) <= 0 or sweep.ports != 2 or not sweep.complete or not sweep.f.size:
        return None
    resistance = emitter_resistance(sweep)
    return resistance if resistance > 0 else None


def bias_contradiction(sweep: Sweep, bias: Bias, least_below: float | None = None) -> Symptom | None:
    """`least_below` is the least 1/gm + Re among the device's measurements at lower stated currents."""
    if (resistance := forward_resistance(sweep, bias)) is None:
        return None
    ratio = thermal_voltage(bias) / bias["Ic"] / resistance
    out_of_line = least_below is not None and resistance > 2.5 * least_below and ratio < 0.2
    if not (out_of_line or ratio > _HIGHEST_IDEALITY or resistance * bias["Ic"] > _LARGEST_DROP):
        return None
    current = format_quantity(bias["Ic"], "A")
    if (found := region(Point(sweep, bias))) != "forward":
        idle = found == "cold" and bias["Ic"] > 1e-4 and bias.get("Vce", 0) > 0.5
        return (
            Symptom("error", "bias", f"Ic is stated as {current} but the device has no gain", _BIAS_REMEDY)
            if idle
            else None
        )
    message = (
        f"Ic is stated as {current}, but gm is {format_quantity(1 / resistance, 'S', 3)}, far from Ic/VT: "
        f"it suits about {format_quantity(thermal_voltage(bias) / resistance, 'A', 2)}"
    )
    message += ", and is out of line with the device's other biases" * out_of_line
    return Symptom(
        "error" if out_of_line or ratio > 3 * _HIGHEST_IDEALITY else "warning", "bias", message, _BIAS_REMEDY
    )


def incompleteness(sweep: Sweep) -> Iterator[Symptom]:
    if sweep.magnitude_only:
        yield Symptom("note", "incomplete", "it has magnitudes only, no phase", "only --model magnitude can use it")
    if sweep.absent:
        message = f"{listing(sweep.absent)} absent (not in the file, zero or −200 dB)"
        yield Symptom("note", "incomplete", message, "transfer-function models can use the rest")
    elif sweep.copied:
        yield Symptom("note", "incomplete", "S12 and S22 are copies of S21 and S11", "transistor models cannot use it")


def jump(sweep: Sweep) -> Symptom | None:
    """A step between neighbouring frequencies far above both the local slope and the noise."""
    if sweep.f.size < 12:
        return None
    steps = np.abs(np.diff(np.nan_to_num(sweep.s).reshape(sweep.f.size, -1), axis=0))
    widths = np.maximum(np.diff(sweep.f), 1e-9 * sweep.f[1:])[:, None]
    windows = np.lib.stride_tricks.sliding_window_view

    def local(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.median(windows(np.pad(values, ((4, 4), (0, 0)), mode="reflect"), 9, axis=0), axis=-1))

    usual = np.maximum(local(steps / widths) * widths, local(steps))
    size = np.maximum(np.abs(np.nan_to_num(sweep.s)).reshape(sweep.f.size, -1)[1:], 0.3)
    excess = np.where(steps > 6 * usual, steps / size, 0)
    row, entry = np.unravel_index(np.argmax(excess), excess.shape)
    if excess[row, entry] < 0.05:
        return None
    message = f"{list(ENTRIES)[entry]} jumps by {steps[row, entry]:.2g} at {format_quantity(sweep.f[row + 1], 'Hz')}"
    return Symptom(
        "warning",
        "jump",
        message,
        "look for a band switch or a lifted probe; leave it out with --band or `hbtdb exclude`",
    )


def at_ingest(blocks: Sequence[Block], kind: str, swapped: bool) -> Iterator[str]:
    """The cheap checks, on a few of a file's measurements."""
    seen = set()
    for block in blocks[:: max(1, len(blocks) // 8)]:
        sweep = (block.sweep.swapped() if swapped else block.sweep).in_band()
        symptoms: list[Symptom | None] = [*incompleteness(sweep)]
        if is_reversed(sweep, block.bias):
            symptoms.append(REVERSED._replace(remedy="leave out --swap-ports") if swapped else REVERSED)
        elif kind == "bipolar":
            symptoms.append(bias_contradiction(sweep, block.bias))
        for symptom in filter(None, symptoms):
            if symptom.check not in seen or symptom.check == "incomplete":
                seen.add(symptom.check)
                yield f"{symptom.message}; {symptom.remedy}"
