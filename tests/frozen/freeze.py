"""Writes this format's frozen database, of simulated data with a row in every table.

Run it once, from the repository's root, after adding a revision: PYTHONPATH=tests python tests/frozen/freeze.py
"""

import sqlite3
import tempfile
from pathlib import Path

from helpers import write_lab

from hbtdb import Database
from hbtdb.store.tables import REVISION

target = Path(__file__).with_name(f"{REVISION}.sqlite")
if target.exists():
    raise SystemExit(f"{target} exists, and a frozen database never changes")
with tempfile.TemporaryDirectory() as folder:
    lab, database = write_lab(Path(folder, "simulated"), count=4), Database(Path(folder, "new.sqlite"))
    database.ingest(lab, technology="simulated SiGe", wafer="01", tags={"origin": "simulated"})
    database.extract(label="first", fix="Re=3")
    database.add_calibration("simulated", "open", open=lab / "open.s2p", note="a second version")
    database.correct(4, bias="T=310K", reason="an example")
    database.exclude(5, reason="an example")
    database.repeat(1)
    database.extract("rational", entry="h21", order="1/2")
    sqlite3.connect(Path(folder, "new.sqlite")).executescript(f"PRAGMA page_size=1024; VACUUM INTO '{target}'")
