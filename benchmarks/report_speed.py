"""The time of a 37-bias report, and of starting the command line."""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.common import foundry_sweep, measured_command, seconds


def main() -> None:
    bare = seconds(lambda: subprocess.run([sys.executable, "-c", "import typer"], check=True), 9)
    start = median(measured_command("--help")[0] for _ in range(9))
    print(f"hbtdb --help: {start:.2f} s, {start / bare:.1f} times Python importing Typer alone")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        foundry_sweep(folder).extract()
        imports = "import matplotlib.figure, sqlalchemy.orm, typer"
        baseline = seconds(lambda: subprocess.run([sys.executable, "-c", imports], check=True), 3)
        for suffix in ("pdf", "html"):
            command = ("report", "-o", folder / f"report.{suffix}", "--db", folder / "npn13g2_T03.sqlite")
            time = median(measured_command(*command)[0] for _ in range(3))
            print(f"37-bias {suffix} report as a command: {time:.1f} s, {time / baseline:.1f} times `{imports}`")


if __name__ == "__main__":
    main()
