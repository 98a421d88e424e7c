"""fixation_probability as a user meets it: choices, repeatability, budgets and refusals."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from systems import rough, segregated, weighted_graph

import hpcoop
from hpcoop.tasks import run_plan
from hpcoop.tasks.fixation import FixationRequest, FixationTask
from hpcoop.tasks.work import StackedWork
from hpcoop.threads import Stop

MODELS = [rough(hpcoop.cycle(30), 0.05), rough(hpcoop.torus(5, 5), 0.05)]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("amount", [{"runs": 12_345}, {"rel_error": 0.01}])
def test_the_seed_alone_decides_the_numbers(model, amount):
    one, three, other = (
        hpcoop.fixation_probability(model, "martingale", seed=seed, threads=threads, **amount)
        for seed, threads in ((1, 1), (1, 3), (2, 1))
    )
    assert one == three
    assert one.rho != other.rho
    assert one.runs == amount.get("runs", one.runs)


def test_an_unseeded_result_can_be_repeated():
    first = hpcoop.fixation_probability(MODELS[1], "count", 2000)
    assert first == hpcoop.fixation_probability(MODELS[1], "count", 2000, seed=first.seed)


@pytest.mark.parametrize("model", MODELS)
def test_the_martingale_keeps_a_plain_count_and_beats_it(model):
    count, martingale = (
        hpcoop.fixation_probability(model, method, 1e5, seed=1)
        for method in ("count", "martingale")
    )
    assert count.fixations == round(count.rho * 1e5)
    assert martingale.fixations != round(martingale.rho * 1e5)
    assert abs(martingale.fixations / 1e5 - martingale.rho) < 4 * count.stderr
    assert martingale.stderr < count.stderr / 2


@pytest.mark.parametrize("graph", ["cycle:12", "torus:4x4", weighted_graph(12, 1)])
@pytest.mark.parametrize("mutant", ["cooperator", "defector"])
def test_the_martingale_is_no_worse_at_strong_selection(graph, mutant):
    count, martingale = (
        hpcoop.fixation_probability(segregated(graph, 0.5), method, 1e5, mutant=mutant, seed=1)
        for method in ("count", "martingale")
    )
    assert martingale.stderr < 1.1 * count.stderr


@pytest.mark.parametrize(
    ("graph", "options", "method"),
    [
        ("cycle:100", {"rel_error": 0.01}, "exact"),
        ("torus:4x4", {}, "exact"),
        ("torus:4x5", {"rel_error": 0.01}, "martingale"),
        ("torus:4x5", {"rel_error": 1e-8}, "exact"),
        ("cycle:1000", {"runs": 1000}, "martingale"),
        ("torus:10x10", {}, "martingale"),
    ],
)
def test_auto_picks_the_cheapest_method(graph, options, method):
    assert FixationTask(hpcoop.Model(graph), FixationRequest(**options), 1).method == method


def test_extreme_selection_goes_to_the_event_driven_engine():
    model = hpcoop.Model("torus:3x3", b=2.5, c=0, w=1 - 1e-7)
    found = hpcoop.fixation_probability(model, "martingale", 5000, seed=1)
    assert (found.engine, found.method) == ("events", "martingale")
    assert abs(found.rho - hpcoop.fixation_probability(model, "exact").rho) < 4 * found.stderr


@pytest.mark.parametrize("method", ["count", "martingale"])
def test_no_fixation_is_not_zero_plus_or_minus_zero(method):
    model = hpcoop.Model("torus:10x10", b=0, w=0.3)
    with pytest.warns(RuntimeWarning, match="raise max_runs"):
        found = hpcoop.fixation_probability(model, method, rel_error=0.1, max_runs=1e4, seed=1)
    assert (found.rho, found.runs, found.converged) == (0, 10_000, False)
    assert found.stderr > 0
    assert found.rho_high == pytest.approx(3e-4, rel=0.01)
    assert math.isnan(found.fixation_time)


@pytest.mark.parametrize("graph", ["cycle:12", "torus:3x4"])
@pytest.mark.parametrize("amount", [{"runs": 2e4}, {"rel_error": 1e-3}])
def test_unfinished_runs_give_bounds_and_are_no_losses(graph, amount):
    model = segregated(graph, 0.3)
    truth = hpcoop.fixation_probability(model, "exact").rho
    with pytest.warns(RuntimeWarning, match="raise max_steps"):
        found = hpcoop.fixation_probability(model, "martingale", max_steps=50, seed=1, **amount)
    assert not found.converged
    lost, fixed = found.fixations, found.fixations + found.unfinished
    assert found.rho_low <= lost / found.runs < truth < fixed / found.runs < found.rho_high
    assert found.rho_low <= stats.binomtest(lost, found.runs).proportion_ci().low + 1e-12
    assert found.rho_high >= stats.binomtest(fixed, found.runs).proportion_ci().high - 1e-12
    assert abs(found.rho - truth) <= found.stderr
    assert math.isnan(found.absorption_time)


SEGREGATED = segregated("torus:3x4", 0.01)


def test_a_rare_unfinished_run_widens_the_error_by_its_worth():
    truth = hpcoop.fixation_probability(SEGREGATED, "exact").rho
    whole = hpcoop.fixation_probability(SEGREGATED, "martingale", 1e6, seed=1)
    with pytest.warns(RuntimeWarning, match="raise max_steps"):
        cut = hpcoop.fixation_probability(SEGREGATED, "martingale", 1e6, seed=1, max_steps=880)
    assert 0 < cut.unfinished < 10
    assert cut.stderr < 1.1 * whole.stderr + cut.unfinished / 1e6
    assert cut.rho_low < truth < cut.rho_high < cut.rho_low + 4.6 * cut.stderr
    assert whole.rho_low == whole.rho == whole.rho_high


@pytest.mark.filterwarnings("ignore:.*unfinished")
@pytest.mark.slow
def test_a_rare_unfinished_run_neither_ends_nor_prolongs_a_request():
    found = [
        hpcoop.fixation_probability(SEGREGATED, "martingale", None, 1e-3, seed=seed, max_steps=700)
        for seed in range(50)
    ]
    assert sum(each.unfinished > 0 for each in found) >= 5
    assert all(each.stderr <= 1e-3 * each.rho for each in found)
    assert max(each.runs for each in found) < 2e5  # counting would take 1e7


@pytest.mark.parametrize("method", ["count", "martingale"])
def test_an_error_out_of_reach_ends_near_the_least_that_is_possible(method):
    with pytest.warns(RuntimeWarning, match="raise max_steps"):
        found = hpcoop.fixation_probability(SEGREGATED, method, None, 1e-3, seed=1, max_steps=400)
    assert 1e-3 * found.rho < found.stderr < 1.5 * found.unfinished / found.runs
    assert found.runs < 1e6


@pytest.mark.parametrize("model", MODELS)
def test_a_stopped_task_returns_no_half_blocks(model):
    task, stop = FixationTask(model, FixationRequest("count", 1e4), 1), Stop()
    stop.set()
    assert len(task.run(task.missing(StackedWork()), stop).blocks) == 0


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(1, 10**7), st.integers(0, 10**7), st.integers(1, 10**6))
def test_a_longer_plan_begins_with_a_shorter_one(runs, more, ample):
    short, long = run_plan.for_runs(runs, ample), run_plan.for_runs(runs + more, ample)
    assert short[:, 1].sum() == runs
    assert short[:, 1].min() > 0
    np.testing.assert_array_equal(short[:-1], long[: len(short) - 1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"runs": -5}, "runs is -5: give a whole number from 1"),
        ({"runs": 2.5}, "runs is 2.5"),
        ({"runs": True}, "runs is True"),
        ({"rel_error": math.nan}, "rel_error is nan"),
        ({"runs": 10, "rel_error": 0.1}, "keep one of them"),
        ({"method": "martingal"}, "did you mean 'martingale'"),
        ({"method": "exact"}, 'use method="martingale"'),
        ({"mutant": "C"}, "cooperator, defector"),
        ({"seed": -1}, "seed is -1"),
        ({"threads": 0}, "threads is 0"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ValueError, match=words):
        hpcoop.fixation_probability(MODELS[1], **options)


def test_numpy_numbers_are_numbers():
    found = hpcoop.fixation_probability(MODELS[1], "count", np.float32(64), seed=np.int64(1))
    assert (found.runs, found.seed) == (64, 1)
