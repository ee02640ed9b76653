import numpy as np
import pytest
from helpers import BIAS_1, TABLE_II, close, fit, hbt_by_hand, numbers, write_sweep

from hbtdb import simulation
from hbtdb.rf.sweep import Sweep

CASES = [("hbt-pi", TABLE_II, np.linspace(1e9, 20e9, 40)), ("hbt-crowding", BIAS_1, np.linspace(1e8, 20e9, 200))]


@pytest.mark.parametrize(("model", "truth", "f"), CASES)
@pytest.mark.parametrize("method", ["direct", "fit"])
def test_reference_sets_are_recovered_from_a_file(cli, model, truth, f, method):
    cli("ingest", write_sweep("reference.s2p", hbt_by_hand(truth, f)))
    assert cli("extract", "--model", model, "--method", method, "--fix", "Rbx=0,Rc=0,Re=0").status == 0
    (row,) = cli("trend", "--format", "json").rows
    assert {name: row[name] for name in truth} == close(truth, 1e-3)
    assert row["status"] == "ok"
    assert "fallback" not in row["flags"]
    assert row["beta0"] == close(truth["gm0"] * truth["Rbe"], 1e-3)


@pytest.mark.parametrize(("model", "truth", "f"), CASES)
def test_known_series_resistances_are_removed(model, truth, f):
    series = {"Rbx": 6.897, "Rc": 2.562, "Re": 6.526}
    (found,) = fit(model, hbt_by_hand(truth | series, f), "direct", fix=series)
    assert numbers(found, truth) == close(truth, 1e-3)
    assert found.values["Re"].flag == "fixed"


@pytest.mark.parametrize("seed", range(10))
def test_closed_form_recovers_other_devices(seed):
    random = np.random.default_rng(seed)
    truth = {name: value * random.uniform(0.5, 2) for name, value in BIAS_1.items()}
    (found,) = fit("hbt-crowding", hbt_by_hand(truth, CASES[1][2]), "direct")
    assert numbers(found, truth) == close(truth, 1e-3)


@pytest.mark.parametrize(("model", "truth", "f"), CASES)
@pytest.mark.parametrize("seed", range(4))
def test_closed_form_survives_noise(model, truth, f, seed):
    noisy = Sweep(f, simulation.noisy(hbt_by_hand(truth, f).s, 1e-3, np.random.default_rng(seed)))
    (found,) = fit(model, noisy, "direct", fix={"Rbx": 0, "Rc": 0, "Re": 0})
    assert all(found.values[name].value > 0 for name in truth)
    assert numbers(found, ["gm0", "Rbe", "Cbe"]) == close({name: truth[name] for name in ("gm0", "Rbe", "Cbe")}, 0.15)
    assert found.errors["err_rms"] < 5


def test_split_circuit_starts_from_halves_and_shows_what_cbi_is_worth(db):
    db.ingest(write_sweep("bias1.s2p", hbt_by_hand(BIAS_1, CASES[1][2])))
    with_cbi, without = (
        db.extract("hbt-crowding-split", fix=f"Rbx=0,Rc=0,Re=0{more}").runs[0] for more in ("", ",Cbi=0")
    )
    (direct,) = db.parameters(with_cbi.id, stage="direct")
    assert numbers(direct, ["Rbei", "Cbex"]) == close({"Rbei": 2 * BIAS_1["Rbe"], "Cbex": BIAS_1["Cbe"] / 2}, 1e-3)
    assert with_cbi.err_rms < 0.01 < 0.3 < without.err_rms


@pytest.mark.parametrize("method", ["fit", "joint"])
def test_strong_crowding_in_noisy_data_is_fitted_within_its_deviations(method):
    f = CASES[1][2]
    noisy = Sweep(f, simulation.noisy(hbt_by_hand(BIAS_1, f).s, 1e-3, np.random.default_rng(0)))
    (found,) = fit("hbt-crowding", noisy, method, fix={"Rbx": 0, "Rc": 0, "Re": 0})
    for name in ("Rbi", "Cbi", "gm0", "Cbe"):
        assert found.values[name].value == pytest.approx(BIAS_1[name], abs=3 * found.values[name].sd)
