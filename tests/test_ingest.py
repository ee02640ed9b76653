import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import F, close, transistor, write_lab, write_sweep
from openpyxl import Workbook

from hbtdb import InputError
from hbtdb.formats import limits
from hbtdb.rf.sweep import Sweep


def notices(summary):
    return " ".join(summary.notices)


def test_a_folder_gives_a_device_and_its_calibration(cli, db, lab):
    (lab / "notes.txt").write_text("probed on Monday")
    result = cli("ingest", lab)
    assert result.status == 0
    assert "Calibration D1: open-short, from open.s2p and short.s2p" in result.out
    assert "Stored 5 measurements from 1 file for D1; 1 skipped." in result.out
    assert {(m.device, m.calibration, m.points) for m in db.measurements()} == {("D1", "D1", F.size)}
    assert "1 already stored" in cli("ingest", lab).out
    assert (len(db.measurements()), len(db.calibrations())) == (5, 1)


def test_a_bad_file_stores_nothing_and_does_not_stop_the_others(cli, db, lab):
    text = (lab / "sweep.mdm").read_text()
    (lab / "cut.mdm").write_text(text[: len(text) * 3 // 4])
    result = cli("ingest", lab, "missing.s2p")
    assert result.status == 1
    assert "cut.mdm: line " in result.err
    assert "missing.s2p: it cannot be read" in result.err
    assert {m.source for m in db.measurements()} == {"sweep.mdm"}


def test_options_beat_the_header_which_beats_the_name(db):
    path = write_sweep("t_Vce1V_Ic1mA_Vbe0.8V.s2p", transistor(), "Vce = 2 V, Ic = 3 mA")
    summary = db.ingest(path, bias="Ic=2mA")
    assert db.measurements()[0].bias == close({"Ic": 2e-3, "Vce": 2, "Vbe": 0.8, "Vcb": 1.2})
    assert "Ic is 2 mA by the options, which is used, but 3 mA by the header" in notices(summary)
    assert "Vce is 2 V by the header, which is used, but 1 V by the name" in notices(summary)


def test_dry_run_shows_origins_and_stores_nothing(cli, lab):
    rows = cli("ingest", lab, "--dry-run", "--bias", "T=350K", "--format", "json").rows
    assert [(row["device"], row["calibration"], row["T"]) for row in rows] == [("D1", "D1", 350)] * 5
    assert "T from options" in rows[0]["origins"]
    assert "Ic from header" in rows[0]["origins"]
    assert not Path("hbtdb.sqlite").exists()


def test_pattern(db):
    write_sweep("w07/Q3-1p5-2.5mA.s2p", transistor())
    db.ingest("w07", pattern=r"w(?P<wafer>\d+)/(?P<device>\w+)-(?P<Vce>\w+)-(?P<Ic>[\d.]+)mA")
    assert (db.devices()[0].name, db.devices()[0].wafer) == ("Q3", "07")
    assert db.measurements()[0].bias == close({"Vce": 1.5, "Ic": 2.5e-3})


MANIFEST = "file,device,Vce,Ic (mA),wafer\na.s2p,Q1,1.5,2.5,07\nB.S2P,Q2,2V,300uA,\n"


@pytest.mark.parametrize(
    "content",
    [
        MANIFEST.encode(),
        MANIFEST.upper().replace("\n", "\r\n").encode("utf-8-sig"),
        MANIFEST.replace(",", "\t").encode("utf-16"),
        MANIFEST.replace(",", ";").replace("1.5", "1,5").replace("uA", "µA").encode("cp1252"),
        ("Lot 5, March,,,\n,,,,\n" + MANIFEST.replace("\nB", "\n,,,,\n\n.\\lab\\B")).encode(),
        None,
    ],
)
def test_manifest_as_spreadsheets_save_it(db, content):
    for name in ("a", "b"):
        write_sweep(f"lab/{name}.s2p", transistor(2e-3 if name == "a" else 3e-4))
    if content is None:
        book = Workbook()
        for row in (
            ["Title"],
            [],
            ["File", "Device", "Vce", "Ic_mA", "Wafer"],
            ["a.s2p", "Q1", 1.5, 2.5, "07"],
            ["b.s2p", "Q2", "2V", 0.3],
        ):
            book.active.append(row)
        book.save("list.xlsx")
        content = Path("list.xlsx").read_bytes()
    Path("lab/list").write_bytes(content)
    summary = db.ingest("lab", manifest="lab/list")
    assert (summary.refused, summary.skipped) == ([], [])
    assert ["Windows-1252" in notice for notice in summary.notices] == [True] * (b"\xb5A" in content)
    assert [(m.device, m.bias) for m in db.measurements()] == [
        ("Q1", {"Vce": 1.5, "Ic": 2.5e-3}),
        ("Q2", {"Vce": 2, "Ic": 3e-4}),
    ]
    assert [device.wafer for device in db.devices()] == ["07", None]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,Vce\na.s2p,1\n", "column named 'file'"),
        ("file,Ic\na.s2p,5\n", "line 2: column Ic: Ic = 5 has no unit"),
        ("file,Vce\na.s2p,high\n", "line 2: column Vce"),
        ("file,Vce\na.s2p,1,5\n", "more cells"),
        ("file,Vce\na.s2p,1\na.s2p,2\n", "listed twice"),
    ],
)
def test_a_faulty_manifest_stores_nothing(db, content, message):
    Path("list.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        db.ingest(write_sweep("a.s2p", transistor()), manifest="list.csv")
    assert not Path("hbtdb.sqlite").exists()


def test_manifest_and_folder_that_disagree_are_pointed_out(db):
    Path("list.csv").write_text("file,Vce\ngone.s2p,1\n")
    summary = db.ingest(write_sweep("a.s2p", transistor()), manifest="list.csv")
    assert "not in the manifest" in notices(summary)
    assert "gone.s2p" in notices(summary)


def test_kind_is_inferred_and_can_be_overridden(db):
    db.ingest(write_sweep("a/x_2V_2mA.s2p", transistor(f=F / 10)))
    db.ingest(write_sweep("b/x_2V_2mA.s2p", transistor(f=F / 10, Rbe=1e12, Rbci=1e12)))
    db.ingest("a", device="c", kind="fet")
    assert [device.kind for device in db.devices()] == ["bipolar", "fet", "fet"]
    assert [list(m.bias) for m in db.measurements()] == [["Vce", "Ic"], ["Vds", "Id"], ["Vds", "Id"]]


def test_a_repeated_bias_is_kept_and_pointed_out(db):
    db.ingest(write_sweep("d/first_2V_2mA.s2p", transistor()))
    assert "repeated" in notices(db.ingest(write_sweep("d/again_2V_2mA.s2p", transistor(2.01e-3))))
    assert len(db.measurements()) == 2


def test_folders_of_one_name_are_not_merged(db, tmp_path):
    for seed in (1, 2, 3):
        write_lab(tmp_path / f"wafer{seed}" / "D44", seed=seed, WAFER=str(seed))
    assert list(db.ingest(["wafer1", "wafer2"]).devices) == ["wafer1/D44", "wafer2/D44"]
    db.ingest("wafer1/D44")
    assert "wafer 3 here, 1 stored" in db.ingest("wafer3/D44").refused[0][1]


def test_deembedded_data_are_never_deembedded_twice(db, lab):
    write_sweep(lab / "dut_deembedded.s2p", transistor())
    (lab / "only.mdm").write_text((lab / "sweep.mdm").read_text().replace(":S(", ":S_deemb("))
    db.ingest(lab)
    assert db.attach_calibration("D1", device="D1") == 0
    for found in db.measurements():
        assert np.array_equal(db.network(found.id).s, db.network(found.id, "raw").s) == (found.source != "sweep.mdm")


def test_swapped_ports_are_deembedded_in_the_analysers_order(db, lab):
    db.ingest(lab)
    db.ingest(lab, device="swapped", swap_ports=True)
    plain, swapped = (db.network(db.measurements(device=name)[0].id).s for name in ("D1", "swapped"))
    assert np.allclose(swapped, plain[:, ::-1, ::-1])


def test_another_reference_impedance_gives_the_same_corrected_network(db):
    from hbtdb.rf.convert import renormalise

    db.ingest(write_sweep("t.s2p", Sweep(F, renormalise(transistor().s, 50, 75), 75)))
    assert np.allclose(db.network(1).s, transistor().s)
    assert db.network(1, "raw").z0[0, 0] == 75


def test_zip_archives(db, lab):
    shutil.make_archive("lot", "zip", lab.parent, lab.name)
    with zipfile.ZipFile("lot.zip", "a") as archive:
        archive.writestr("__MACOSX/._sweep.mdm", b"\0\5")
        archive.writestr("../../outside.s2p", "not a measurement")
    summary = db.ingest("lot.zip")
    assert (summary.devices, len(summary.calibrations), len(summary.refused)) == ({"D1": 5}, 1, 1)
    Path("cut.zip").write_bytes(Path("lot.zip").read_bytes()[:500])
    assert "archive cannot be read" in db.ingest("cut.zip").refused[0][1]


def test_limits(db):
    with zipfile.ZipFile("bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.s2p", b" " * 50_000_000)
    with open("huge.s2p", "wb") as file:
        file.truncate(limits.LARGEST_FILE + 1)
    Path("long.s1p").write_text("# Hz S RI\n" + "1 0 0\n" * (limits.MOST_FREQUENCIES + 1))
    assert ["limit" in reason for _, reason in db.ingest(["bomb.zip", "huge.s2p", "long.s1p"]).refused] == [True] * 3
