import numpy as np
import pytest
from helpers import F, close, transistor, write_dummies, write_lab, write_sweep

from hbtdb import HbtdbError, simulation
from hbtdb.rf.convert import s_to_y, y_to_s
from hbtdb.rf.sweep import Sweep


def test_by_hand(cli, db, tmp_path):
    open_, short = write_dummies(tmp_path / "pads")
    added = cli("calibration", "add", "pads", "--method", "open-short", "--open", open_, "--short", short)
    assert "C_pad1 18" in added.out
    cli("ingest", write_sweep("t.s2p", Sweep(F, simulation.in_fixture(transistor()))), "--calibration", "pads")
    assert np.allclose(db.network(db.measurements()[0].id).s, transistor().s)
    shown = {row["element"]: row["value"] for row in cli("calibration", "show", "pads", "--format", "json").rows}
    assert shown["L_lead1"] == close(26e-12, 1e-6)
    assert "did you mean pads" in cli("ingest", "t.s2p", "--calibration", "pad").err


def test_a_new_version_outdates_runs_and_leaves_them_unchanged(store, tmp_path):
    store.ingest(write_lab(tmp_path / "D1"))
    (run,) = store.extract().runs
    id = store.measurements()[0].id
    before, data_before = store.parameters(run.id), store.network(id).s
    assert store.add_calibration("D1", open="D1/open.s2p", short="D1/short.s2p").version == 1
    new = store.add_calibration("D1", "open", open="D1/open.s2p", note="the short was scratched")
    assert (new.version, new.measurements) == (2, 5)
    assert "D1 v2" in store.runs()[0].out_of_date
    assert store.parameters(run.id) == before
    assert np.array_equal(store.network(id, run=run.id).s, data_before)
    assert not np.allclose(store.network(id).s, data_before)
    (again,) = store.repeat(run.id).runs
    assert (again.out_of_date, again.parent) == ("", run.id)
    assert {"section": "calibration", "first": "D1 v1", "second": "D1 v2"}.items() <= next(
        row for row in store.diff(run.id, again.id).rows if row["section"] == "calibration"
    ).items()


def test_attach_after_ingest(store, tmp_path):
    store.ingest(write_lab(tmp_path / "D1", dummies=False))
    open_, short = write_dummies(tmp_path)
    store.add_calibration("late", open=open_, short=short)
    assert store.attach_calibration("late", device="D1") == 5
    assert {m.calibration for m in store.measurements()} == {"late"}
    assert store.attach_calibration(None, 1) == 1
    assert [(c.old, c.new) for c in store.corrections()][-1] == ("late v1", None)


def test_swapped_dummies_are_refused(cli, db, lab):
    swapped = cli("calibration", "add", "x", "--open", lab / "short.s2p", "--short", lab / "open.s2p")
    assert swapped.status == 1
    assert "swapped" in swapped.err
    open_, short = ((lab / name).read_bytes() for name in ("open.s2p", "short.s2p"))
    (lab / "open.s2p").write_bytes(short)
    (lab / "short.s2p").write_bytes(open_)
    assert len(db.ingest(lab).refused) == 2
    assert db.calibrations() == []


def test_dummies_that_are_not_lumped_or_not_passive_get_a_warning(cli, lab):
    resonant = -np.exp(-2j * np.pi * F * 12e-12)[:, None, None] * np.eye(2) * 1.1
    write_sweep(lab / "short.s2p", Sweep(F, resonant))
    for result in (cli("ingest", lab), cli("check")):
        assert "not lumped" in result.out + result.err
        assert "not passive" in result.out + result.err


def test_two_opens_are_not_guessed_between(db, lab):
    write_sweep(lab / "open2.s2p", Sweep(F, 0.999 * simulation.dummies(F)[0]))
    assert "not one open and one short" in " ".join(db.ingest(lab).notices)
    assert db.calibrations() == []


def test_another_grid_is_recorded(db, lab):
    write_dummies(lab, np.linspace(1e8, 5e10, 33))
    assert "interpolated" in " ".join(db.ingest(lab).notices)
    assert db.parameters(db.extract().runs[0].id)[0].flags == ("calibration-interpolated", "band-trimmed")


def test_a_calibration_that_does_not_suit_changes_nothing(db, lab):
    db.ingest(lab)
    open_, short = write_dummies(lab.parent / "far", F + 7e10)
    with pytest.raises(HbtdbError, match="range"):
        db.add_calibration("D1", "open", open=open_)
    assert [(c.version, c.measurements) for c in db.calibrations()] == [(1, 5)]
    with pytest.raises(HbtdbError, match="exactly --open"):
        db.add_calibration("x", "open", open=open_, short=short)


def test_what_a_name_says_of_deembedding_can_be_overruled(db, lab):
    for ic, name in ((1e-3, "a_not_deembedded"), (2e-3, "bDeembedded")):
        write_sweep(lab / f"{name}.s2p", Sweep(F, simulation.in_fixture(transistor(ic))))
    (lab / "open - Copy.s2p").write_bytes((lab / "open.s2p").read_bytes())
    assert len(db.ingest(lab).skipped) == 1
    raw, done = db.measurements()[:2]
    assert (raw.calibration, done.calibration) == ("D1", None)
    assert db.attach_calibration("D1", done.id) == 0
    assert "--force" in db.take_notices()[0]
    assert db.attach_calibration("D1", done.id, force=True) == 1
    assert np.allclose(db.network(done.id).s, transistor().s)


def test_a_perfect_short_and_an_uncoupled_open_in_75_ohm(db):
    pads = 2j * np.pi * F[:, None, None] * 2e-14 * np.eye(2)
    write_sweep("d/open.s2p", Sweep(F, y_to_s(pads, 75), 75))
    write_sweep("d/short.s2p", Sweep(F, -np.eye(2) + 0 * pads))
    write_sweep("d/dut.s2p", Sweep(F, y_to_s(s_to_y(transistor().s) + pads)))
    db.ingest("d")
    assert np.allclose(db.network(db.measurements()[0].id).s, transistor().s)


def test_placeholders_are_not_deembedded_into_data(db, lab):
    write_sweep(lab / "one_path.s2p", Sweep(F, transistor().s * [[1, 0], [1, 0]]))
    assert "needs all S-parameters" in " ".join(db.ingest(lab).notices)
    assert db.measurements()[0].calibration is None
