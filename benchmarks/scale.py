"""Ingest, extraction and queries at 10,000 and 100,000 simulated bias points, or at the sizes given as arguments."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import measured_command, seconds, simulated_points
from hbtdb import Database, simulation
from hbtdb.files import write_file
from hbtdb.formats import mdm
from hbtdb.rf.sweep import Sweep


def write_lot(folder: Path, devices: int) -> None:
    tech, random = simulation.TECHNOLOGIES["SiGe"], np.random.default_rng(0)
    points, truths = simulated_points("SiGe", 100, 0)
    f = simulation.frequencies(tech)
    clean = [simulation.simulated_sweep(truth, f).s for truth in truths]
    for device in range(devices):
        sweeps = [(p.bias, Sweep(f, simulation.noisy(s, 1e-3, random))) for p, s in zip(points, clean, strict=True)]
        write_file(folder / f"D{device}" / "sweep.mdm", mdm.write(sweeps, {"TEMP": "300K"}, "Simulated"))


def main() -> None:
    first: list[float] = []
    for size in [int(argument) for argument in sys.argv[1:]] or [10_000, 100_000]:
        with tempfile.TemporaryDirectory() as name:
            lot, path = Path(name) / "lot", Path(name) / "lot.sqlite"
            write_lot(lot, size // 100)
            ingest, ingest_memory = measured_command("ingest", lot, "--db", path)
            raw = path.stat().st_size
            extract, extract_memory = measured_command("extract", "--db", path)
            database = Database(path)
            trend = seconds(partial(database.trend, device="D7", vs="Ic"), 9)
            listing = seconds(database.runs, 9)
            first = first or [ingest / size, extract / size]
            print(
                f"{size} points: ingest {ingest:.1f} s ({ingest / size / first[0]:.2f} of the first size's per point, "
                f"{ingest_memory:.0f} MB); extract {extract:.0f} s ({extract / size / first[1]:.2f}, "
                f"{extract_memory:.0f} MB); trend {trend * 1e3:.0f} ms; run listing {listing * 1e3:.0f} ms; "
                f"bytes per point {raw / size:.0f} measured, {(path.stat().st_size - raw) / size:.0f} for a run",
                flush=True,
            )


if __name__ == "__main__":
    main()
