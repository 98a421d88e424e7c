"""What makes small requests quick: leaps on arcs, the pair term, and few blocks on lanes."""

import numpy as np
import pytest
from calibration import faults
from systems import rough, segregated, star, weighted_graph

import hpcoop
from hpcoop import engines
from hpcoop.engines import cycle, lane_potentials
from hpcoop.engines.lanes import LaneRuns
from hpcoop.engines.pair_term import PairTerm, pair_term
from hpcoop.engines.selection import neutral_drift
from hpcoop.engines.wall_tables import wall_tables
from hpcoop.kernels.tally import DRIFT, FIXED, INDEX, RUNS, UNFINISHED
from hpcoop.model.invasion import invasion_of
from hpcoop.model.parameters import RULES
from hpcoop.tasks import estimator, local
from hpcoop.tasks.fixation import FixationRequest, FixationTask
from hpcoop.tasks.work import Batch, StackedWork
from hpcoop.threads import Stop

KEY = np.array([1, 2], np.uint64)


def misses(engine, model, runs, martingale=False, **options):
    """By how many errors rho and the two mean times are off, from 200 blocks of these runs."""
    rows = np.zeros((200, 10))
    rows[:, 0], rows[:, 1] = np.arange(200), runs
    made = engine(model, invasion_of(model, **options))
    made.run_blocks(rows, KEY, 10**9, martingale, Stop())
    starts = made.martingale_starts() if martingale else np.empty(0)
    found = estimator.estimate(rows, starts, independent=False)
    truth = hpcoop.fixation_probability(model, "exact", **options)
    steps = runs * truth.absorption_time, runs * truth.rho * truth.fixation_time
    off = rows[:, 4:6] - steps
    times = off.mean(axis=0) / off.std(axis=0) * np.sqrt(len(rows))
    return np.abs([(found.rho - truth.rho) / found.stderr, *times])


@pytest.mark.parametrize(
    ("graph", "rule", "options"),
    [
        ("cycle:80", "death-birth", {}),
        ("cycle:30", "imitation", {"mutant": "defector"}),
        ("cycle:30", "pairwise", {"start": [28, 29, 0]}),
        ("cycle:3", "death-birth", {}),
    ],
)
def test_leaps_on_arcs(graph, rule, options):
    model = segregated(graph, 0.01).replace(rule=rule)
    assert cycle._take_out_tosses(wall_tables(model)) > 0
    assert misses(cycle.ArcRuns, model, 2000, **options).max() < 4


def test_too_many_tosses_would_be_noticed(monkeypatch):
    honest = cycle._take_out_tosses
    monkeypatch.setattr(cycle, "_take_out_tosses", lambda tables: honest(tables) + 0.01)
    assert misses(cycle.ArcRuns, segregated("cycle:80", 0.01), 2000).max() > 4


def test_a_leap_ends_with_the_step_budget():
    model = segregated("cycle:80", 0.01)
    with pytest.warns(RuntimeWarning, match="unfinished"):
        with_leaps, without = (
            hpcoop.fixation_probability(model, method, 2e5, seed=1, max_steps=2000).unfinished
            for method in ("count", "martingale")
        )
    assert abs(with_leaps - without) < 4 * np.sqrt(2 * without)


@pytest.mark.parametrize("rule", RULES)
def test_the_pair_term_is_the_exact_answer_to_first_order(rule):
    model = rough(weighted_graph(9, 1), 1e-4).replace(rule=rule)
    single, pairs, rate = pair_term(model)
    exact, by_rate, by_term = [], [], []
    for sites in ([0], [7], [1, 2, 5], [0, 3, 4, 6, 8]):
        share = neutral_drift(model.graph, rule).values[sites].sum()
        exact.append(hpcoop.fixation_probability(model, "exact", start=sites).rho - share)
        by_rate.append(rate * share * (1 - share) / 2)
        by_term.append(single[sites].sum() + pairs[np.ix_(sites, sites)].sum() / 2)
    left = np.subtract(exact, by_rate)
    assert np.abs(left - by_term).max() < 0.1 * np.abs(left).max()
    assert abs(single.sum() + pairs.sum() / 2) < 1e-12 * np.abs(single).sum()


@pytest.mark.parametrize("options", [{}, {"mutant": "defector", "start": [1, 2, 3]}])
def test_hundreds_of_lanes_with_the_pair_term(options):
    """Each block ends by moving its last runs, with their ages, into the first lanes."""
    model = segregated("cycle:40", 0.02)
    assert LaneRuns(model, invasion_of(model)).runs_at_once > 256
    assert misses(LaneRuns, model, 400, martingale=True, **options).max() < 4


def test_a_pair_term_left_out_of_the_start_would_be_noticed(monkeypatch):
    honest = lane_potentials.Potentials.at_start
    monkeypatch.setattr(
        lane_potentials.Potentials,
        "at_start",
        lambda self, invasion: honest(self._replace(with_term=0), invasion),
    )
    model = segregated("cycle:40", 0.02)
    assert misses(LaneRuns, model, 400, martingale=True, start=[1, 2, 3])[0] > 4


def test_the_pair_term_saves_variance_and_larger_graphs_do_without(monkeypatch):
    monkeypatch.setattr(engines, "RUN_ENGINES", [LaneRuns])
    model = segregated("cycle:24", 0.01)
    with_term = hpcoop.fixation_probability(model, "martingale", 1e5, seed=1)
    monkeypatch.setattr(lane_potentials, "MOST_SITES_FOR_PAIRS", 23)
    without = hpcoop.fixation_probability(model, "martingale", 1e5, seed=1)
    assert with_term.stderr < without.stderr / 3
    assert abs(without.rho - hpcoop.fixation_probability(model, "exact").rho) < 4 * without.stderr


def test_blocks_hold_where_another_processor_finds_another_pair_term(monkeypatch):
    model, request = rough(weighted_graph(9, 1), 0.01), FixationRequest("martingale", 2e4)
    here = FixationTask(model, request, 1)
    single, pairs, rate = pair_term(model)
    with monkeypatch.context() as elsewhere:
        other = PairTerm(single, pairs, rate + 0.1)
        elsewhere.setattr(lane_potentials, "pair_term", lambda _: other)
        work = local.complete(FixationTask(model, request, 1))
    found = here.estimate(work)
    assert found.stderr < 1e-3 * found.rho
    assert abs(found.rho - hpcoop.fixation_probability(model, "exact").rho) < 4 * found.stderr


@pytest.mark.parametrize("engine", [cycle.ArcRuns, LaneRuns])
@pytest.mark.parametrize("mutant", ["cooperator", "defector"])
def test_each_martingale_takes_an_unfinished_run_as_half_a_fixation(engine, mutant):
    """Then so does any mixture. Each type holds its own half here, and the potentials are poor."""
    game = hpcoop.games.Constant(1.1, resident_sigma=-0.6)
    model = segregated("cycle:16", 0).replace(game=game, sigma=0.6)
    rows = np.zeros((200, 10))
    rows[:, INDEX], rows[:, RUNS] = np.arange(200), 200
    made = engine(model, invasion_of(model, mutant))
    made.run_blocks(rows, KEY, 320, True, Stop())
    scores = rows[:, RUNS, None] * made.martingale_starts() + rows[:, DRIFT:]

    def errors_off(worth):
        off = scores - (rows[:, FIXED] + worth * rows[:, UNFINISHED])[:, None]
        return np.abs(off.mean(axis=0) / off.std(axis=0) * np.sqrt(len(rows)))

    assert errors_off(0.5).max() < 4 < errors_off(0.7).min()


def blocks_of(method, runs, **choices):
    task = FixationTask(segregated("torus:10x10", 0.01), FixationRequest(method, runs), 1, choices)
    return task.missing(StackedWork())


@pytest.mark.parametrize("method", ["count", "martingale"])
def test_any_request_has_blocks_enough_for_an_error_or_else_independent_runs(method):
    for runs in (1, 511, 512, 545, 767, 1000, 12_345, 10**5, 10**7):
        sizes = blocks_of(method, runs)[:, 1]
        assert sizes.sum() == runs
        assert sizes.max() <= 16 or sizes.sum() ** 2 / (sizes**2).sum() >= 32
    assert len(blocks_of(method, 10**5)) < 50


@pytest.mark.slow
def test_the_error_allows_for_weights_that_a_few_erratic_blocks_sway(monkeypatch):
    """Under strong selection the drift of a small block comes from a few large samples."""
    model = hpcoop.Model("grid:1x60", game=hpcoop.games.Constant(3))
    pool = np.zeros((4000, 10))
    pool[:, INDEX], pool[:, RUNS] = np.arange(len(pool)), 42
    LaneRuns(model, invasion_of(model)).run_blocks(pool, KEY, 10**9, True, Stop())
    pool[:, DRIFT:] += pool[:, FIXED].mean() - pool[:, DRIFT:].mean(axis=0)
    requests = pool[np.random.default_rng(0).integers(len(pool), size=(1000, 40))]

    def z_scores():
        found = [estimator.estimate(rows, np.zeros(4), independent=False) for rows in requests]
        return [(each.rho - pool[:, FIXED].mean() / 42) / each.stderr for each in found]

    def scatter_alone(scores, *rest):
        return estimator._by_blocks(scores[np.arange(40) % 8, np.arange(40)], *rest)

    assert not faults(z_scores())
    monkeypatch.setattr(estimator, "_by_folds", scatter_alone)
    assert "spread" in faults(z_scores())[-1]


def test_the_first_few_blocks_of_an_interrupted_request_have_an_honest_error():
    """Runs that start together on a hub are as correlated as any."""
    model = rough(star(6), 0.01)
    rows = np.zeros((800, 10))
    rows[:, INDEX], rows[:, RUNS] = np.arange(800), 500
    LaneRuns(model, invasion_of(model, start=[0])).run_blocks(rows, KEY, 10**9, False, Stop())

    def spread(independent):
        pairs = rows.reshape(-1, 2, 10)
        found = [estimator.estimate(pair, np.empty(0), independent=independent) for pair in pairs]
        return np.std([each.rho for each in found]) / np.mean([each.stderr for each in found])

    assert spread(independent=False) < 1.1 < 1.4 < spread(independent=True)


@pytest.mark.parametrize(
    ("shorter", "longer"),
    [({"runs": 1e4}, {"runs": 3e4}), ({"rel_error": 0.01}, {"rel_error": 0.002})],
)
def test_blocks_of_other_sizes_from_a_shorter_request_change_nothing(shorter, longer):
    model = segregated("torus:10x10", 0.01)
    before, task = (
        FixationTask(model, FixationRequest("martingale", **each), 1) for each in (shorter, longer)
    )
    old = local.complete(before, threads=1)
    batches = [Batch(old.blocks, old.arrays)]
    while len(blocks := task.missing(StackedWork(batches))):
        batches.append(task.run(blocks[::-1], Stop()))
    extended = StackedWork(batches)
    assert len(set(extended.blocks[:, 0])) < len(extended)
    assert task.estimate(extended) == task.estimate(local.complete(task, threads=2))


def test_long_requests_share_their_blocks_and_stored_sizes_are_kept():
    shorter, longer = (blocks_of("count", runs) for runs in (3e6, 1e7))
    np.testing.assert_array_equal(shorter[:-1], longer[: len(shorter) - 1])
    assert blocks_of("count", 3e6, ample_block=10**5, first_block=777)[0, 1] == 777
    assert blocks_of("count", 3e6, ample_block=10**5)[0, 1] == 16
