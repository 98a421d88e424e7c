"""The long-run level under mutation."""

import numpy as np
import pytest
from sweeping import sweep
from systems import combination, weighted_graph
from verification.stationary import bistable

import hpcoop
from hpcoop.model.parameters import RULES
from hpcoop.store.summary import summary
from hpcoop.tasks import stationary
from hpcoop.theory import exact, multigrid


@pytest.mark.parametrize("rule", RULES)
def test_simulation_matches_the_exact_chain(rule):
    model = combination(weighted_graph(10, 1), rule, "donation", "accumulated", "exponential")
    truth, other = (hpcoop.stationary_level(model, mutation) for mutation in (0.05, 0.2))
    found = hpcoop.stationary_level(model, 0.05, "count", 5e-3, seed=1)
    assert (truth.method, truth.stderr, found.converged) == ("exact", 0, True)
    assert abs(found.level - truth.level) < 4 * found.stderr <= 4 * 5e-3 * found.level
    assert abs(found.level - other.level) > 4 * found.stderr


def test_threads_change_nothing():
    model = hpcoop.Model("torus:5x5")
    one, two = (
        hpcoop.stationary_level(model, 0.1, rel_error=0.01, seed=2, threads=n) for n in (1, 2)
    )
    assert one == two


@pytest.mark.slow
def test_the_burn_in_grows_where_selection_slows_mixing(monkeypatch):
    model = bistable(0.8)
    truth = hpcoop.stationary_level(model, 0.05, "exact").level
    found = hpcoop.stationary_level(model, 0.05, "count", 0.02, seed=1)
    assert found.converged and abs(found.level - truth) < 4 * found.stderr
    monkeypatch.setattr(stationary, "_FALSE_ALARM", 1e-300)  # the starts then always "agree"
    hasty = hpcoop.stationary_level(model, 0.05, "count", 0.02, seed=1)
    assert hasty.burn_in < found.burn_in and abs(hasty.level - truth) > 4 * hasty.stderr


def test_a_level_that_never_forgets_its_start_is_flagged():
    model = bistable(5)
    truth = hpcoop.stationary_level(model, 0.01, "exact").level
    with pytest.warns(RuntimeWarning, match="still depends on the start"):
        found = hpcoop.stationary_level(model, 0.01, "count", seed=1, max_steps=2e5)
    assert not found.converged and abs(found.level - truth) <= found.stderr
    # By the exact chain half the gap between the starts is 0.487, and sampling adds 0.004.
    assert found.stderr == pytest.approx(0.491, abs=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mutation": 0}, "needs mutation"),
        ({"mutation": 1.5}, "mutation is 1.5"),
        ({"mutation": 0.1, "method": "exact"}, 'use method="count"'),
        ({"mutation": 1e-12}, "raise mutation or max_steps"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(ValueError, match=words):
        hpcoop.stationary_level(hpcoop.Model("torus:5x5"), **options)


def test_an_exact_level_out_of_reach_names_a_method_that_exists(monkeypatch):
    def fail(*_):
        raise multigrid.NoConvergence

    monkeypatch.setattr(multigrid, "solve", fail)
    with pytest.raises(exact.AccuracyError, match='a larger mutation, or method="count"'):
        hpcoop.stationary_level(hpcoop.Model("cycle:14"), 0.1)


def test_a_job_gives_the_numbers_of_the_call(tmp_path):
    job = """
        seed = 3
        graph = ["cycle:8", "torus:5x5"]
        game = {sigma_rel = 0, rule = "imitation"}
        stationary = {mutation = 0.1, rel_error = 0.01}
    """
    assert sweep(tmp_path / "out.h5", job) == 0
    table = hpcoop.load(tmp_path / "out.h5").stationary
    models = (hpcoop.Model(graph, rule="imitation") for graph in table.graph)
    called = [hpcoop.stationary_level(model, 0.1, rel_error=0.01, seed=3) for model in models]
    np.testing.assert_array_equal(table.level, [each.level for each in called])
    assert table.method.tolist() == ["exact", "count"] and table.mutation.eq(0.1).all()


def test_show_and_the_report_name_a_point_that_has_not_mixed(tmp_path):
    job = """
        graph = "torus:3x3"
        stationary = {mutation = 0.01, method = "count", rel_error = 0.05, max_steps = 2e5}
        [game]
        kind = "matrix"
        S = 0
        T = 0
        P = 0.9
        w = [0.01, 5]
        fitness = "exponential"
    """
    assert sweep(tmp_path / "out.h5", "seed = 1" + job) == 0
    results = hpcoop.load(tmp_path / "out.h5")
    hpcoop.analysis.write_report(results, tmp_path / "out.html")
    for text in (summary(results), (tmp_path / "out.html").read_text(encoding="utf-8")):
        assert text.count("still depends on the start") == 1
