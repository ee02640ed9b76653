from pathlib import Path

import numpy as np
import pytest
from helpers import close, write_sweep

from hbtdb.rf.sweep import Sweep

DIODE = """
ports = ["anode"]
method = "joint"
[elements]
Rs = { type = "R", nodes = ["anode", "j"], start = 10, shared = true }
Cj = { type = "C", nodes = ["j", "0"], start = "1pF", min = "1fF", max = "1nF" }
Rj = { type = "R", nodes = ["j", "gnd"], start = "1k" }
"""


@pytest.fixture
def diode(db):
    f = np.linspace(1e8, 2e10, 30)
    for volts, c in ((1, 3e-13), (2, 2e-13)):
        z = 4.5 + 1 / (1 / 5e3 + 2j * np.pi * f * c)
        db.ingest(write_sweep(f"d_{volts}V.s1p", Sweep(f, ((z - 50) / (z + 50))[:, None, None])), device="diode")
    return db


def test_a_users_circuit_is_fitted_stored_and_reported_after_its_file_is_gone(diode, cli):
    Path("my.toml").write_text(DIODE, encoding="utf-16")  # as PowerShell's > writes it
    assert cli("extract", "--model", "my.toml").status == 0
    Path("my.toml").unlink()
    frame = diode.trend(vs="V")
    assert [*frame.Cj, *frame.Rs] == close([3e-13, 2e-13, 4.5, 4.5], 1e-5)
    assert cli("circuit", "--run", 1).out == DIODE
    assert "Rs" in diode.export("spice", "out")[0].read_text()
    assert b"<svg" in diode.report("r.html").read_bytes()
    assert diode.repeat(1).runs[0].model == "my"


def test_a_printed_built_in_circuit_gives_the_same_numbers(fitted, cli):
    Path("copy.toml").write_text(cli("circuit", "hbt").out, encoding="utf-8")
    assert fitted.parameters(fitted.extract("copy.toml").runs[0].id) == fitted.parameters(1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["j", "gnd"]', '["j", "loose"]', "node 'loose' is floating"),
        ('["j", "gnd"]', '["x", "y"]', "node 'x' of element Rj is floating"),
        ('["anode"]', '["nowhere"]', "'nowhere' is floating"),
        ('type = "C"', 'type = "Q"', "element Cj: unknown element type 'Q'"),
        ('max = "1nF"', 'max = "1aF"', "element Cj: the bounds are crossed"),
        ('start = "1pF"', 'start = "2nF"', "element Cj: start"),
        ('start = "1k"', "start = \"__import__('os').mkdir('ran')\"", "element Rj: start"),
        (', start = "1k"', "", "no starting value for Rj"),
        ("shared = true", "shraed = true", "did you mean shared"),
        ("Rs =", "Ic =", "taken by a column"),
        ("[elements]", "[elements", "not valid TOML"),
    ],
)
def test_a_faulty_circuit_gets_a_message_that_names_the_fault(diode, cli, old, new, message):
    Path("my.toml").write_text(DIODE.replace(old, new))
    result = cli("extract", "--model", "my.toml")
    assert result.status == 1
    assert message in result.err
    assert diode.runs() == []
    assert not Path("ran").exists()
