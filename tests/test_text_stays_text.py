import csv
import io
from html import escape
from pathlib import Path

import pytest
from openpyxl import load_workbook
from pypdf import PdfReader

NAME = "=1+1 <b>#strong[x] $a$ [red]"


@pytest.fixture
def odd(fitted):
    fitted.correct_device("D1", name=NAME, wafer=NAME, reason=NAME)
    fitted.label_run(1, NAME, note=NAME)
    return fitted


def test_in_reports_and_plots(odd, lab):
    page = odd.report("r.html").read_text(encoding="utf-8")
    assert escape(NAME) in page
    assert "<b>#strong" not in page
    assert NAME in PdfReader(odd.report("r.pdf")).pages[0].extract_text()
    odd.trend("gm0", vs="Ic", by="device", plot="p.svg")
    assert escape(NAME, quote=False) in Path("p.svg").read_text(encoding="utf-8")


def test_beside_symbols_in_a_legend(odd, lab):
    odd.ingest(lab, device=r"_\frac{ $")
    odd.trend("fT", vs="Ic", plot="p.pdf")
    found = "".join(PdfReader("p.pdf").pages[0].extract_text().split())
    assert NAME.replace(" ", "") in found
    assert r"_\frac{$" in found


def test_in_the_terminal_and_in_csv(odd, cli):
    assert NAME in cli("list", "devices").out
    assert cli("list", "runs", "--format", "json").rows[0]["note"] == NAME
    assert next(csv.DictReader(io.StringIO(cli("list", "runs", "--format", "csv").out)))["device"] == "'" + NAME
    odd.label_run(1, "a\x1b[2Jb")
    assert "a\\x1b[2Jb" in cli("list", "runs").out


def test_in_latex_and_spreadsheets(db, lab):
    assert not db.ingest(lab, device=NAME).refused
    Path("my.toml").write_text(db.circuit("hbt-pi").replace('"hbt-pi"', f'"{NAME}"'), encoding="utf-8")
    db.extract("my.toml")
    latex = db.table("accuracy", "t.tex").read_text()
    assert r"=1+1 \textless{}b\textgreater{}\#strong{[}x{]} \$a\$ {[}red{]}" in latex
    cell = load_workbook(db.table("accuracy", "t.xlsx")).active["B1"]
    assert (cell.value.startswith(NAME), cell.data_type) == (True, "s")
    assert f"'{NAME}" in db.table("accuracy", "t.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["../../escape", "/tmp/escape", "..\\escape", "x\n.control\nshell true\n# Hz Z"])
def test_a_name_cannot_steer_a_file_or_add_a_line_to_it(fitted, tmp_path, name):
    fitted.correct_device("D1", name=name, reason="a test")
    for form, comment in (("spice", "*"), ("touchstone", "!")):
        for path in fitted.export(form, "out"):
            assert path.resolve().parent == (tmp_path / "out").resolve()
            assert not [
                line for line in path.read_text().splitlines() if line.startswith((".control", "shell", "# Hz Z"))
            ]
            assert path.read_text().splitlines()[1].startswith(f"{comment} Device ")
