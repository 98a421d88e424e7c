"""The quick form of verify.py: z-scores over 200 seeds have mean 0 and spread 1."""

import numpy as np
import pytest
from calibration import estimates, faults, fixation_z, level_z, ratio_z
from systems import rough, segregated, star, weighted_graph

import hpcoop
from hpcoop import engines
from hpcoop.engines.lane_potentials import Potentials
from hpcoop.engines.lane_series import LaneSeries
from hpcoop.engines.lanes import LaneRuns

SEEDS = range(200)
GRAPHS = {"cycle": hpcoop.cycle(12), "torus": hpcoop.torus(3, 3), "weighted": weighted_graph(9, 1)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("graph", "w", "method"),
    [
        ("cycle", 1e-6, "martingale"),
        ("cycle", 0.5, "count"),
        ("cycle", 0.5, "martingale"),
        ("torus", 0, "count"),
        ("torus", 0, "martingale"),
        ("torus", 1e-6, "martingale"),
        ("torus", 0.4, "count"),
        ("torus", 0.4, "martingale"),
        ("weighted", 1e-6, "martingale"),
        ("weighted", 0.5, "count"),
        ("weighted", 0.5, "martingale"),
    ],
)
def test_rho(graph, w, method):
    assert not faults(fixation_z(rough(GRAPHS[graph], w), SEEDS, method=method, runs=1e4))


@pytest.mark.parametrize("method", ["count", "martingale"])
@pytest.mark.slow
def test_ratio(method):
    assert not faults(ratio_z("torus:2x4", 0.2, method, SEEDS))


@pytest.mark.parametrize("runs", [1200, 1800])
@pytest.mark.slow
def test_the_martingale_with_a_few_dozen_fixations(runs):
    model = rough(GRAPHS["cycle"], 0.1)
    assert not faults(fixation_z(model, range(600), "defector", method="martingale", runs=runs))


@pytest.mark.parametrize("method", ["count", "martingale"])
@pytest.mark.slow
def test_rel_error_is_reached_without_bias(method):
    model = rough(GRAPHS["torus"], 0.2)
    rho, stderr = estimates(model, SEEDS, method=method, rel_error=0.02)
    assert (stderr <= 0.02 * rho).all()
    assert not faults((rho - hpcoop.fixation_probability(model, "exact").rho) / stderr)


@pytest.mark.parametrize(
    ("model", "steps", "initial"),
    [
        (rough(GRAPHS["cycle"], 0.5), 100, 0.5),
        (segregated("torus:3x4", 0.01), 30, 0.25),
        (rough(GRAPHS["weighted"], 0.5), 30, 0.5),
        (segregated("torus:20x20", 0.01), 1e4, 0.1),
    ],
    ids=["cycle", "small torus", "weighted", "torus with wide packs"],
)
@pytest.mark.slow
def test_level(model, steps, initial):
    assert not faults(level_z(model, SEEDS, steps, initial))


class AllSeriesLanes(LaneSeries):
    pack_width = 128


class AllRunLanes(LaneRuns):
    runs_at_once = 512


@pytest.mark.slow
def test_level_errors_would_fail_with_too_many_lanes(monkeypatch):
    model = rough(star(10), 0.01)
    assert not faults(level_z(model, SEEDS, 30, 0.5))
    monkeypatch.setattr(engines, "SERIES_ENGINES", [AllSeriesLanes])
    with np.errstate(divide="ignore"):  # now and then all lanes agree
        z = level_z(model, SEEDS, 30, 0.5)
    assert "spread" in faults(z[np.isfinite(z)])[-1]


@pytest.mark.slow
def test_binomial_errors_would_fail_where_block_errors_hold(monkeypatch):
    monkeypatch.setattr(engines, "RUN_ENGINES", [AllRunLanes])
    model = rough(star(6), 0.3)
    truth = hpcoop.fixation_probability(model, "exact").rho
    rho, stderr = estimates(model, SEEDS, method="count", runs=3e4)
    assert not faults((rho - truth) / stderr)
    assert faults((rho - truth) / np.sqrt(rho * (1 - rho) / 3e4))


def test_a_drift_one_percent_off_would_be_noticed(monkeypatch):
    model, honest = rough(GRAPHS["torus"], 0.01), Potentials.at_start
    assert not faults(fixation_z(model, SEEDS, method="martingale", runs=1e4))
    monkeypatch.setattr(Potentials, "at_start", lambda *given: 1.01 * honest(*given))
    z = fixation_z(model, range(20), method="martingale", runs=1e4)
    assert "mean" in faults(z)[0]
