"""The tuned engines under every rule and game: against exact chains, at strong selection."""

import numpy as np
import pytest
from scipy import stats
from systems import COMBINATIONS, combination, complete, exact_counts, star, weighted_graph
from test_engine_law import assert_agrees

import hpcoop
from hpcoop import engines, games
from hpcoop.engines.alias import alias_table
from hpcoop.engines.cycle import ArcRuns, WallSeries
from hpcoop.engines.forecast import forecast
from hpcoop.engines.lane_series import LaneSeries
from hpcoop.engines.lanes import LaneRuns
from hpcoop.engines.plain import PlainRuns, PlainSeries
from hpcoop.engines.selection import neutral_drift
from hpcoop.model.invasion import invasion_of
from hpcoop.model.model import game_name
from hpcoop.model.parameters import RULES

WEIGHTED, TORUS, CYCLE = weighted_graph(7, seed=1), hpcoop.torus(2, 4), hpcoop.cycle(7)
ON_WALLS = [names for names in COMBINATIONS if names[0] != "birth-death"]
SNOWDRIFT = games.Matrix([[1, 0.5], [1.5, 0]])
KEY = np.array([1, 2], np.uint64)


class FullWidth(LaneSeries):
    """All lanes in use, however correlated: each must still follow the law."""

    pack_width = 128


def hardest(graph, rule, fitness="exponential", w=0.2):
    """Gains of both signs that depend on the site's own type."""
    return combination(graph, rule, "matrix", "accumulated", fitness, w)


@pytest.fixture
def simulate(monkeypatch):
    def simulate(engine, model, method, runs, **options):
        monkeypatch.setattr(engines, "RUN_ENGINES", [engine])
        return hpcoop.fixation_probability(model, method, runs, seed=1, threads=1, **options)

    return simulate


def assert_exact(found, model, **options):
    truth = hpcoop.fixation_probability(model, "exact", **options)
    assert_agrees(found, truth.rho, truth.absorption_time, truth.fixation_time)


@pytest.mark.parametrize("names", COMBINATIONS, ids="-".join)
def test_runs_on_lanes(names, simulate):
    for graph, method, mutant in (
        (WEIGHTED, "martingale", "cooperator"),
        (WEIGHTED, "count", "defector"),
        (TORUS, "martingale", "defector"),
    ):
        model = combination(graph, *names)
        assert_exact(simulate(LaneRuns, model, method, 3e4, mutant=mutant), model, mutant=mutant)


@pytest.mark.parametrize("names", ON_WALLS, ids="-".join)
def test_runs_on_arcs(names, simulate):
    for graph, method, mutant in (
        (CYCLE, "martingale", "cooperator"),
        (CYCLE, "count", "defector"),
        (hpcoop.cycle(3), "martingale", "defector"),
    ):
        model = combination(graph, *names, w=0.3)
        assert_exact(simulate(ArcRuns, model, method, 3e4, mutant=mutant), model, mutant=mutant)


@pytest.mark.parametrize("engine", [LaneRuns, ArcRuns])
@pytest.mark.parametrize(
    "change", [{"rule": "imitation"}, {"fitness": "linear"}, {"payoffs": "averaged"}, {"sigma": 0}]
)
def test_runs_of_another_model_would_be_noticed(engine, change, simulate):
    model = hardest(CYCLE if engine is ArcRuns else WEIGHTED, "pairwise", w=0.3)
    with pytest.raises(AssertionError):
        assert_exact(simulate(engine, model.replace(**change), "martingale", 3e5), model)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("method", ["count", "martingale"])
@pytest.mark.parametrize("start", ["temperature", [2], [1, 4]], ids=str)
def test_starts_on_lanes(rule, method, start, simulate):
    model = hardest(WEIGHTED, rule)
    assert_exact(simulate(LaneRuns, model, method, 3e4, start=start), model, start=start)


@pytest.mark.parametrize("start", [[0], [6], [2, 3], [5, 6, 0]], ids=str)
def test_starts_on_arcs(start, simulate):
    model = hardest(CYCLE, "imitation")
    assert_exact(simulate(ArcRuns, model, "martingale", 3e4, start=start), model, start=start)


@pytest.mark.parametrize("rule", RULES)
def test_lanes_match_the_plain_engine_past_the_exact_chain(rule, simulate):
    model = hardest(weighted_graph(24, seed=3), rule, w=0.1)
    tuned = simulate(LaneRuns, model, "martingale", 1e5)
    plain = simulate(PlainRuns, model, "count", 5000)
    assert_agrees(plain, tuned.rho, tuned.absorption_time, tuned.fixation_time)


@pytest.mark.parametrize("rule", RULES)
def test_the_step_budget_is_exact(rule, simulate):
    """Lanes look at it every 2N steps. A retry under birth-death must not count as a step."""
    model, budget = hardest(WEIGHTED, rule, w=0.3), 4 * WEIGHTED.size
    with pytest.warns(RuntimeWarning, match="unfinished"):
        found = simulate(LaneRuns, model, "count", 4e4, max_steps=budget)
    chance = exact_counts(model, 1, [budget])[0, 1:-1].sum()
    inflated_error = np.sqrt(3 * chance * (1 - chance) / found.runs)
    assert abs(found.unfinished / found.runs - chance) < 4 * inflated_error


def final_counts(engine, steps, packs, cooperators=3):
    """The cooperators after so many steps, with a row for each pack."""
    counts = np.zeros((packs, engine.pack_width, 1), np.int32)
    for index in range(packs):
        pack = engine.start_pack(KEY, index, cooperators)
        while not pack.fill(np.array([steps]), counts[index]):
            pass
    return counts[..., 0]


def misfit(engine, truth, mutation, steps, packs):
    """The p-value of the count of cooperators against the exact law.

    Packs are independent, so Hotelling's test on their histograms allows for correlated lanes.
    """
    law = exact_counts(truth, 3, [steps], mutation)[0]
    bins = np.unique(np.minimum(law.cumsum() * 6, 5.5).astype(int), return_inverse=True)[1]
    expected = np.bincount(bins, law)
    found = bins[final_counts(engine, steps, packs)]
    gaps = np.stack([(found == k).mean(axis=1) - expected[k] for k in range(1, expected.size)])
    mean, free = gaps.mean(axis=1), len(gaps)
    distance = packs * mean @ np.linalg.solve(np.atleast_2d(np.cov(gaps)), mean)
    return stats.f.sf(distance * (packs - free) / (free * (packs - 1)), free, packs - free)


@pytest.mark.parametrize("names", COMBINATIONS, ids="-".join)
def test_series_on_lanes(names):
    for graph, mutation, steps in ((WEIGHTED, 0, 20), (TORUS, 0.05, 100)):
        model = combination(graph, *names)
        assert misfit(FullWidth(model, mutation), model, mutation, steps, 200) > 1e-4


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("mutation", [1e-3, 0.3, 1])
@pytest.mark.parametrize("engine", [FullWidth, LaneSeries])
def test_mutation_on_an_irregular_graph(rule, mutation, engine):
    model = hardest(WEIGHTED, rule)
    assert misfit(engine(model, mutation), model, mutation, 40, 400) > 1e-4


@pytest.mark.parametrize("names", ON_WALLS, ids="-".join)
def test_series_on_walls(names):
    model = combination(CYCLE, *names, w=0.3)
    assert misfit(WallSeries(model), model, 0, 15, 800) > 1e-4


@pytest.mark.parametrize("rule", RULES)
def test_series_of_another_model_would_be_noticed(rule):
    model = hardest(TORUS, rule)
    assert misfit(FullWidth(model, 0.06), model, 0.05, 100, 200) < 1e-4
    assert misfit(FullWidth(model.replace(w=0.1), 0.05), model, 0.05, 100, 200) < 1e-4


@pytest.mark.parametrize("rule", RULES)
def test_mutations_are_not_shared(rule):
    """From no cooperators, one step makes one with probability u / 2, in each lane by itself."""
    mutants = final_counts(FullWidth(hardest(TORUS, rule), 0.1), 1, 500, 0).sum(axis=1)
    assert mutants.mean() == pytest.approx(128 * 0.05, abs=4 * np.sqrt(128 * 0.05 / 500))
    assert mutants.var() == pytest.approx(128 * 0.05 * 0.95, rel=4 * np.sqrt(2 / 500))


@pytest.mark.parametrize("mutation", [0.03, 0.3])
def test_lanes_that_share_their_turns_to_mutate_keep_the_error_of_a_level_honest(mutation):
    def inflation(engine, packs):
        """The variance of a pack's mean, over that of as many independent trajectories."""
        counts = final_counts(engine(hpcoop.Model("torus:20x20", w=0), mutation), 400, packs, 0)
        return counts.mean(axis=1).var(ddof=1) * counts.shape[1] / counts.var()

    assert inflation(LaneSeries, 3000) < 1.12 * (1 + 4 * np.sqrt(2 / 3000))
    assert inflation(FullWidth, 1000) > 1 + 8 * mutation


@pytest.mark.parametrize("rule", RULES)
def test_a_pack_with_mutation_resumes_from_its_arrays(rule):
    engine, times = LaneSeries(hardest(TORUS, rule), 0.01), np.array([500, 1000])
    first, second = engine.start_pack(KEY, 0, 3), engine.start_pack(KEY, 1, 0)
    counts = np.zeros((2, engine.pack_width, 2), np.int32)
    assert first.fill(times[:1], counts[0]) == 1
    for name, array in second.arrays.items():
        array[...] = first.arrays[name]
    assert first.fill(times, counts[0]) == second.fill(times, counts[1]) == 2
    np.testing.assert_equal(second.arrays, first.arrays)
    assert (first.absorbed_at == -1).all()


def test_the_rarest_mutation_never_comes():
    assert not final_counts(LaneSeries(hardest(TORUS, "pairwise"), 5e-324), 1000, 3, 0).any()


def test_engines_refuse_what_they_would_get_wrong():
    def arcs_support(rule="pairwise", **options):
        model = hardest(CYCLE, rule)
        return ArcRuns(model, invasion_of(model, **options)).is_supported()

    assert arcs_support()
    assert not arcs_support("birth-death")
    assert not arcs_support(start=[1, 3])
    assert not arcs_support(target=4)
    assert not WallSeries(hardest(CYCLE, "birth-death")).is_supported()
    assert not WallSeries(hardest(CYCLE, "pairwise"), 0.1).is_supported()
    model = hardest(TORUS, "pairwise")
    assert not LaneRuns(model, invasion_of(model, target=4)).is_supported()


def test_birth_death_on_a_cycle_takes_the_right_time():
    model = hpcoop.Model("cycle:12", game=games.Constant(2), rule="birth-death")
    assert_exact(hpcoop.fixation_probability(model, "martingale", 1e5, seed=1), model)


@pytest.mark.parametrize("rule", ["death-birth", "imitation", "pairwise"])
@pytest.mark.parametrize("sites", [3, 10, 30, 64, 100, 1000])
def test_arcs_are_forecast_to_beat_lanes(rule, sites):
    model = hpcoop.Model(hpcoop.cycle(sites), w=0, rule=rule)
    invasion = invasion_of(model)
    assert ArcRuns(model, invasion).costs().run < LaneRuns(model, invasion).costs().run


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("graph", [WEIGHTED, CYCLE], ids=["weighted", "cycle"])
def test_a_large_constant_in_exponential_fitness_changes_nothing(rule, graph, simulate):
    game = games.Matrix([[1.0, 0.5], [0.8, 0.0]])
    model = hpcoop.Model(
        graph, w=1, game=game, rule=rule, payoffs="averaged", fitness="exponential"
    )
    shifted = model.replace(game=games.Matrix(np.add(game.matrix, 2000)))
    engine = ArcRuns if graph is CYCLE and rule != "birth-death" else LaneRuns
    assert_exact(simulate(engine, shifted, "martingale", 3e4), model)


@pytest.mark.filterwarnings("ignore:.*unfinished")  # the fittest site may breed for ever
@pytest.mark.filterwarnings("ignore:.*runs succeeded")  # or always win
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("w", [30, 1e200])
@pytest.mark.parametrize("graph", [star(6), CYCLE], ids=["star", "cycle"])
def test_extreme_selection_goes_to_an_engine_that_can_follow_it(rule, w, graph):
    options = {"rule": rule, "payoffs": "averaged", "fitness": "exponential"}
    model = hpcoop.Model(graph, w=w, game=games.Matrix([[3, 2], [1, 0]]), **options)
    assert not isinstance(engines.for_series(model, 1000), LaneSeries)
    found = hpcoop.fixation_probability(model, "martingale", 1000, seed=1, max_steps=1000)
    assert np.isfinite([found.rho, found.stderr]).all()
    fixed = np.count_nonzero(final_counts(PlainSeries(model), 1000, 300, 1) == graph.size)
    table = [[found.fixations, 1000 - found.fixations], [fixed, 300 - fixed]]
    assert stats.fisher_exact(table).pvalue > 1e-4


@pytest.mark.parametrize("rule", ["death-birth", "imitation"])
def test_lanes_are_not_left_to_wait_for_a_fit_rival_on_a_light_link(rule):
    """A step would take a billion proposals, and could not be interrupted."""
    links = np.diag([1e9, 1] * 14 + [1e9], 1)
    model = hpcoop.Model(links + links.T, game=games.Constant(1e-9), rule=rule)
    assert not isinstance(engines.for_fixation(model, invasion_of(model)), LaneRuns)
    assert not isinstance(engines.for_series(model, 10**6, 0.01, may_correlate=True), LaneSeries)


@pytest.mark.parametrize("rule", RULES)
def test_reproductive_values_are_the_neutral_chances(rule):
    model = hpcoop.Model(WEIGHTED, w=0, rule=rule)
    chances = [hpcoop.fixation_probability(model, "exact", start=[k]).rho for k in range(7)]
    np.testing.assert_allclose(neutral_drift(WEIGHTED, rule).values, chances, rtol=1e-8)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("game", ["donation", games.Constant(1.1)], ids=game_name)
@pytest.mark.parametrize("mutant", ["cooperator", "defector"])
def test_the_forecast_finds_most_of_the_effect_of_selection(rule, game, mutant):
    model = hpcoop.Model("cycle:10", b=1, c=0.2, w=0.05, game=game, rule=rule)
    rho = hpcoop.fixation_probability(model, "exact", mutant=mutant).rho
    guess = forecast(model, invasion_of(model, mutant)).rho
    assert guess - 0.1 == pytest.approx(rho - 0.1, rel=0.25, abs=1e-3)


@pytest.mark.parametrize("rule", RULES)
def test_the_forecast_sees_that_a_snowdrift_favours_the_rare_type(rule):
    """A constant rate would help one mutant as much as it hinders the other."""
    model, exact, guess = hpcoop.Model(complete(10), w=0.01, game=SNOWDRIFT, rule=rule), -0.2, -0.2
    for mutant in ("cooperator", "defector"):
        exact += hpcoop.fixation_probability(model, "exact", mutant=mutant).rho
        guess += forecast(model, invasion_of(model, mutant)).rho
    assert 0 < exact / 2 < guess < 2 * exact


@pytest.mark.parametrize("seed", range(20))
def test_an_alias_table_gives_each_index_its_chance(seed):
    generator = np.random.default_rng(seed)
    weights = generator.lognormal(0, seed, generator.integers(1, 60)).round(1) + (seed < 9) / 10
    weights[0] += 0.1 * seed
    keep, alias = alias_table(weights)
    keep = keep / 2.0**64
    chances = (keep + np.bincount(alias, 1 - keep, weights.size)) / weights.size
    np.testing.assert_allclose(chances, weights / weights.sum(), rtol=1e-12, atol=1e-14)
