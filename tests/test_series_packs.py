"""The ways in which packs of trajectories take their steps, against exact chains."""

import numpy as np
import pytest
from scipy import stats
from systems import COMBINATIONS, combination, complete, rough, segregated, star
from test_engine_rules import KEY, TORUS, WEIGHTED, FullWidth, final_counts, hardest, misfit

import hpcoop
from hpcoop import engines, games
from hpcoop.engines.cycle import WallSeries
from hpcoop.engines.lane_series import BatchSeries, LaneSeries, SumSeries
from hpcoop.model.fitness import by_link, by_site, scores_of
from hpcoop.tasks.series import SeriesRequest, SeriesTask
from hpcoop.threads import Stop

CONTESTS = ["death-birth", "imitation", "pairwise"]
# Cooperators are favoured, and gains have both signs and depend on the site's own type.
HELPFUL = games.Matrix([[2, 1], [0, 0.5]], [[0.3, 0], [0.1, -0.2]], [[0.3, -0.1], [0.4, 0]])


class AllSums(SumSeries):
    pack_width = 16


class AllBatches(BatchSeries):
    pack_width, takes_turns = 128, False


class TakingTurns(AllBatches):
    takes_turns = True


def inflation(engine, steps, packs, cooperators):
    """The variance of a pack's mean level, over that of as many independent trajectories."""
    counts = final_counts(engine, steps, packs, cooperators)
    return counts.mean(axis=1).var(ddof=1) * counts.shape[1] / counts.var()


@pytest.mark.parametrize("names", [n for n in COMBINATIONS if n[0] in CONTESTS], ids="-".join)
def test_sums_follow_the_exact_law(names):
    for graph, mutation, steps in ((WEIGHTED, 0, 20), (TORUS, 0.05, 100)):
        model = combination(graph, *names)
        assert misfit(AllSums(model, mutation), model, mutation, steps, 300) > 1e-4


@pytest.mark.parametrize("rule", CONTESTS)
def test_sums_of_another_model_would_be_noticed(rule):
    model = hardest(TORUS, rule)
    assert misfit(AllSums(model, 0.075), model, 0.05, 100, 300) < 1e-4
    assert misfit(AllSums(model.replace(w=0.1), 0.05), model, 0.05, 100, 300) < 1e-4


@pytest.mark.parametrize("mutation", [0, 2e-4])
@pytest.mark.parametrize("fitness", ["linear", "exponential"])
def test_sums_keep_every_fitness_and_miss_no_active_site(fitness, mutation):
    graph = hpcoop.as_graph("grid:30x30")
    model = segregated(graph, 0.2).replace(fitness=fitness)
    if mutation:
        model = model.replace(game=games.Matrix([[2, -0.4], [1, 0.5]]), sigma=0)
    pack = AllSums(model, mutation).start_pack(KEY, 0, 300)
    while not pack.fill(np.array([200_000]), np.zeros((16, 1), np.int32)):
        pass
    types = (pack.arrays["state"][:-2].T >> np.arange(16, dtype=np.uint64)[:, None] & 1).astype(int)
    (alone, gain, _), links = scores_of(model), graph.adjacency
    held, theirs = by_link(graph, types), types[:, links.indices]
    score = alone[types, np.arange(900)] + by_site(graph, gain[held, np.arange(links.nnz)] * theirs)
    ratio = pack.arrays["fitness"].T / (np.exp(score) if fitness == "exponential" else score)
    np.testing.assert_allclose(ratio / abs(ratio[0, 0]), 2 * types - 1, rtol=1e-12)
    active = pack.arrays["order"][: pack.arrays["active"][0]]
    contested = np.flatnonzero(by_site(graph, (held != theirs).any(axis=0) * 1.0))
    assert set(contested) <= set(active)
    assert 0 < contested.size <= active.size < 800


def test_sums_pass_over_idle_steps_at_the_right_pace():
    """Most sites are at rest here, and the walls of a cycle give the law by other means."""
    model = hpcoop.Model("cycle:600", game=games.Constant(3))
    sums, walls = (engine(model) for engine in (SumSeries, WallSeries))
    assert sums.pack_width == 2
    found, truth = final_counts(sums, 30_000, 1000, 2)[:, 0], final_counts(walls, 30_000, 1000, 2)
    assert stats.mannwhitneyu(found, truth[:, 0]).pvalue > 1e-4
    assert stats.mannwhitneyu(found, final_counts(walls, 35_000, 1000, 2)[:, 0]).pvalue < 1e-4


def test_strong_selection_leaves_few_sums_in_a_pack():
    model = hpcoop.Model("torus:10x10", game=games.Constant(2))
    assert inflation(SumSeries(model), 400, 2000, 30) < 1.12 * (1 + 4 * np.sqrt(2 / 2000))
    assert inflation(AllSums(model), 400, 2000, 30) > 1.2


@pytest.mark.parametrize("rule", CONTESTS[:2])
def test_a_site_that_parents_most_others_leaves_few_sums_in_a_pack(rule):
    """It is fit for both types, so nothing is selected, and the graph has no hub."""
    model = hpcoop.Model(complete(30), np.eye(30)[0], sigma=100, game=games.Constant(1, 100))

    def among_persisting(engine):
        counts = final_counts(engine(model.replace(rule=rule)), 150, 3000, 15)
        gaps = np.where(counts > 0, counts - counts[counts > 0].mean(), 0)
        return np.square(gaps.sum(axis=1)).sum() / np.square(gaps).sum()

    assert among_persisting(SumSeries) < 1.12 * (1 + 4 * np.sqrt(2 / 3000))
    assert among_persisting(AllSums) > 1.3


# Each pair is compiled by itself, and tests/verification has the other two.
@pytest.mark.parametrize(("rule", "mutation"), list(zip(CONTESTS, (0, 0.01, 0.01), strict=True)))
@pytest.mark.parametrize("fitness", ["linear", "exponential"])
def test_batches_follow_the_exact_law(rule, mutation, fitness):
    for engine, graph, w in (
        (AllBatches, hpcoop.torus(3, 3), 0.2),
        (AllBatches, hpcoop.as_graph("grid:3x3"), 0.2),
        (TakingTurns, hpcoop.torus(3, 3), 0.04),
    ):
        model = hardest(graph, rule, fitness, w).replace(game=HELPFUL)
        assert engine(model).is_supported()
        assert engine is AllBatches or engine(model).estimates.fitness_span < np.log(2)
        assert misfit(engine(model, mutation), model, mutation, 70, 500) > 1e-4
        assert misfit(engine(model.replace(w=w / 2), mutation), model, mutation, 70, 500) < 1e-4


def test_taking_turns_halves_the_correlation():
    model = hpcoop.Model("torus:30x30", game=games.Constant(1.8))
    excess = [inflation(engine(model), 200, 1500, 450) - 1 for engine in (TakingTurns, AllBatches)]
    assert excess[0] < 0.6 * excess[1]


@pytest.mark.parametrize(
    ("model", "engine", "width"),
    [
        (segregated("torus:150x150", 0.01), BatchSeries, 128),
        (segregated("torus:20x20", 0.01), LaneSeries, 48),
        (segregated("torus:150x150", 0.2), SumSeries, 16),
        (segregated("scale-free:10000", 0.01), SumSeries, 16),
        (segregated("torus:150x150", 0.01).replace(rule="birth-death"), LaneSeries, 47),
    ],
)
def test_the_choice_of_engine(model, engine, width):
    chosen = engines.for_series(model, 10**8)
    assert (type(chosen), chosen.pack_width) == (engine, width)


@pytest.mark.parametrize(
    ("engine", "rule", "version", "cooperators"),
    [
        (LaneSeries, "death-birth", 1, 1082),
        (BatchSeries, "imitation", 1, 1576),
        (SumSeries, "pairwise", 2, 4680),
    ],
)
def test_mutations_change_only_with_an_engines_version(engine, rule, version, cooperators):
    """As with the fingerprints of test_kernels.py, other numbers need a higher version."""
    counts = final_counts(engine(hardest(hpcoop.torus(8, 8), rule, w=0.05), 0.01), 3000, 10, 32)
    assert (engine.version, counts.sum()) == (version, cooperators)


def test_engines_refuse_what_they_would_get_wrong():
    assert not BatchSeries(hardest(TORUS, "birth-death")).is_supported()
    assert not BatchSeries(segregated("grid:50x50", 0.01)).takes_turns
    assert not BatchSeries(segregated("torus:50x50", 0.05)).takes_turns
    assert not SumSeries(hardest(TORUS, "birth-death")).is_supported()
    assert not SumSeries(hpcoop.Model("torus:3x3", b=2.5, c=0, w=1 - 1e-7)).is_supported()
    assert not SumSeries(hardest(star(9), "pairwise", w=100)).is_supported()


@pytest.mark.parametrize(
    ("engine", "mutation"), [(LaneSeries, 0.01), (BatchSeries, 0), (SumSeries, 0)]
)
def test_many_short_series_are_those_of_packs_run_one_by_one(engine, mutation, monkeypatch):
    monkeypatch.setattr(engines, "SERIES_ENGINES", [engine])
    model = rough(hpcoop.torus(3, 4), 0.01)
    tasks = [SeriesTask(model, SeriesRequest(50, count, 0.25), 1) for count in (9000, 200)]
    assert tasks[0].width > 20 * tasks[1].width
    many = hpcoop.time_series(model, 50, 9000, 0.25, seed=1, mutation=mutation)
    monkeypatch.setattr("hpcoop.engines.lane_series._STRIDE_SECONDS", 5e-7)
    few = hpcoop.time_series(model, 50, 200, 0.25, seed=1, mutation=mutation)
    np.testing.assert_array_equal(many.level[:200], few.level)
    np.testing.assert_array_equal(many.extinction_times[:200], few.extinction_times)
    assert len(np.unique(many.level, axis=0)) > 7000


def test_cooperators_are_counted_in_every_lane_of_a_large_graph():
    pack = FullWidth(segregated("torus:30x30", 0.01)).start_pack(KEY, 0, 880)
    counts = np.zeros((128, 1), np.int32)
    while not pack.fill(np.array([3000]), counts):
        pass
    bits = np.unpackbits(pack.arrays["state"][:-2].view(np.uint8), axis=1, bitorder="little")
    np.testing.assert_array_equal(counts[:, 0], bits.sum(axis=0))


@pytest.mark.parametrize(
    ("engine", "mutation"), [(BatchSeries, 0), (SumSeries, 0), (SumSeries, 1e-4)]
)
def test_numbers_depend_on_no_sample_and_no_checkpoint(engine, mutation, monkeypatch):
    monkeypatch.setattr(engines, "SERIES_ENGINES", [engine])
    model = segregated("torus:12x12", 0.01)
    ends_only = hpcoop.time_series(model, 6000, 16, 0.1, 2, seed=1, mutation=mutation)
    task = SeriesTask(model, SeriesRequest(6000, 16, 0.1, 6001, mutation=mutation), 1)
    monkeypatch.setattr(engine, "step_seconds", lambda self: 1e-5)
    run, restarts = task.start((0, task.width)), 0
    while not run.advance(Stop(), 0):
        run, restarts = task.start((0, task.width), run.checkpoint()), restarts + 1
    counts = run.result()["counts"][:16]
    assert restarts > 50
    np.testing.assert_array_equal(counts[:, -1] / 144, ends_only.level[:, -1])
    if not mutation:
        lost = np.where(counts[:, -1] == 0, counts.argmin(axis=1), np.nan)
        np.testing.assert_array_equal(ends_only.extinction_times, lost)
        assert np.isfinite(lost).any()
