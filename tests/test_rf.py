"""Conversions, de-embedding and figures of merit, against scikit-rf."""

import numpy as np
import pytest
import skrf
from helpers import F, close, transistor
from skrf import calibration
from skrf.calibration import deembedding

from hbtdb import simulation
from hbtdb.errors import UnsuitableError
from hbtdb.rf import convert, dummies
from hbtdb.rf.deembed import Fixture
from hbtdb.rf.merit import figures_of_merit
from hbtdb.rf.sweep import Sweep


def network(s):
    return skrf.Network(frequency=skrf.Frequency.from_f(F, unit="Hz"), s=s)


def random_s(seed, ports=2):
    random = np.random.default_rng(seed)
    return simulation.noisy(np.zeros((F.size, ports, ports)), 0.25, random)


def corrected(method, measured, resistance=50.0, **standards):
    fixture = Fixture(method, {role: Sweep(F, s) for role, s in standards.items()}, resistance)
    return fixture.correct(Sweep(F, measured)).s


@pytest.mark.parametrize("seed", range(5))
def test_conversions(seed):
    s = random_s(seed)
    theirs = network(s)
    assert np.allclose(convert.s_to_y(s), theirs.y)
    assert np.allclose(convert.s_to_z(s), theirs.z)
    assert np.allclose(convert.exchange_port_1(theirs.y), theirs.h)
    assert np.allclose(convert.y_to_s(theirs.y), s)
    assert np.allclose(convert.z_to_s(theirs.z), s)
    theirs.renormalize([20 + 5j, 75])
    assert np.allclose(convert.renormalise(theirs.s, [20 + 5j, 75]), s)


@pytest.mark.parametrize(
    ("method", "reference", "roles"),
    [
        ("open", deembedding.Open, ["open"]),
        ("short", deembedding.Short, ["short"]),
        ("open-short", deembedding.OpenShort, ["open", "short"]),
        ("short-open", deembedding.ShortOpen, ["short", "open"]),
        ("thru-split", deembedding.SplitPi, ["thru"]),
        ("thru-split-tee", deembedding.SplitTee, ["thru"]),
    ],
)
def test_lumped_methods_match_scikit_rf(method, reference, roles):
    standards = {role: random_s(seed) for seed, role in enumerate(roles)}
    expected = reference(*map(network, standards.values())).deembed(network(random_s(9))).s
    assert np.allclose(corrected(method, random_s(9), **standards), expected)


def test_pad_open_short_recovers_the_device():
    pads, leads = simulation.pads_and_leads(F)
    device, inner = network(transistor().s), pads / 3

    def embedded(y):
        return skrf.network.y2s(pads + np.linalg.inv(leads + np.linalg.inv(inner + y)))

    pad, short = simulation.dummies(F)
    assert np.allclose(
        corrected("pad-open-short", embedded(device.y), pad=pad, open=embedded(0), short=short), device.s
    )


def test_fixture_halves_undo_a_cascade():
    left, right, device = network(random_s(1)), network(random_s(2)), network(transistor().s)
    assert np.allclose(corrected("fixture-halves", (left**device**right).s, left=left.s, right=right.s), device.s)


@pytest.mark.parametrize("resistance", [50.0, 30.0])
def test_short_open_load_matches_scikit_rf(resistance):
    measured = {role: random_s(seed, 1) for seed, role in enumerate(("short", "open", "load"))}
    ideals = [network(np.full((F.size, 1, 1), g)) for g in (-1.0, 1.0, (resistance - 50) / (resistance + 50))]
    expected = calibration.OnePort(list(map(network, measured.values())), ideals).apply_cal(network(random_s(7, 1))).s
    assert np.allclose(corrected("short-open-load", random_s(7, 1), resistance, **measured), expected)


def test_short_open_load_thru_matches_scikit_rf():
    measured = {role: random_s(seed) for seed, role in enumerate(("short", "open", "load", "thru"))}
    ideals = [network(np.tile(s, (F.size, 1, 1))) for s in (-np.eye(2), np.eye(2), np.zeros((2, 2)), 1 - np.eye(2))]
    expected = calibration.SOLT(list(map(network, measured.values())), ideals, n_thrus=1).apply_cal(
        network(random_s(7))
    )
    assert np.allclose(corrected("short-open-load-thru", random_s(7), **measured), expected.s)


def test_dummies_on_another_grid_are_interpolated_and_never_extrapolated():
    grid = np.linspace(1e9, 50e9, 31)
    fixture = Fixture(
        "open-short", dict(zip(("open", "short"), (Sweep(grid, s) for s in simulation.dummies(grid)), strict=True))
    )
    measured = Sweep(F, simulation.in_fixture(transistor()))
    inside = (F >= 1e9) & (F <= 50e9)
    assert fixture.coverage(measured) == ("calibration-interpolated", "band-trimmed")
    assert np.array_equal(fixture.correct(measured).f, F[inside])
    assert np.allclose(fixture.correct(measured).s, transistor().s[inside], atol=1e-4)
    with pytest.raises(UnsuitableError, match="range"):
        fixture.correct(Sweep(F + 1e11, measured.s))


def test_pads_and_leads_are_read_from_the_dummies():
    open_, short = (Sweep(F, s) for s in simulation.dummies(F))
    found = {p.name: p.value for p in dummies.parasitics(Fixture("open-short", {"open": open_, "short": short}))}
    assert [found[name] for name in ("C_pad1", "C_across", "L_lead2", "L_common")] == close(
        [18e-15, 1.5e-15, 29e-12, 4e-12]
    )
    assert [dummies.behaviour(sweep) for sweep in (open_, short, transistor())] == ["open", "short", ""]


def test_figures_of_merit_match_scikit_rf():
    sweep = transistor(5e-3)
    found, theirs = figures_of_merit(sweep, F[10]), network(sweep.s)
    assert found["fT"].value == close(F[10] * abs(theirs.h[10, 1, 0]))
    assert found["fmax"].value == close(F[10] * np.sqrt(theirs.unilateral_gain[10]), 1e-6)
    assert figures_of_merit(sweep, 500e9) == {}
