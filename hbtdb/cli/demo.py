"""`hbtdb demo`: the real commands, on simulated files."""

import os
import shlex
from contextlib import chdir
from pathlib import Path
from typing import Annotated

from typer import Argument, Context

from hbtdb.cli.output import tell

_DEVICE = "simulated-hbt"
_COMMANDS = (
    f"ingest {_DEVICE}",
    f"extract --device {_DEVICE}",
    f"trend gm0 Cbe Re fT --vs Ic --where Vce=1.2V --device {_DEVICE}",
    f"report -o report.pdf --device {_DEVICE}",
    f"report -o report.html --device {_DEVICE}",
)


def demo(context: Context, folder: Annotated[Path, Argument(metavar="[DIR]")] = Path("hbtdb-demo")) -> None:
    """Take a simulated transistor from lab files to a report, in a folder and database of its own.

    Example: hbtdb demo
    """
    from hbtdb.database import Database

    written = Database.write_demo_files(folder / _DEVICE)
    tell(f"Wrote {len(written)} files of a simulated HBT into {folder / _DEVICE}.")
    tell(f"$ cd {shlex.quote(os.fspath(folder))}")
    root = context.find_root().command
    with chdir(folder):
        for command in _COMMANDS:
            print(f"\n$ hbtdb {command}", flush=True)
            if status := root.main(["--db", "hbtdb.sqlite", *command.split()], "hbtdb", standalone_mode=False):
                raise SystemExit(status)
    print()
    tell(f"Open {folder / 'report.pdf'} or {folder / 'report.html'}.")
