"""The event-driven engine against exact chains, known laws and the plain engine."""

import numpy as np
import pytest
from landscape_systems import islands, overrated_comb, stretches
from systems import COMBINATIONS, combination, rough, segregated, weighted_graph

import hpcoop
from hpcoop import engines, games
from hpcoop.engines.base import stream_key
from hpcoop.engines.event_setup import setup_of
from hpcoop.engines.events import EventRuns
from hpcoop.engines.plain import PlainRuns
from hpcoop.kernels.tally import FIXED, INDEX, RUNS
from hpcoop.model.invasion import invasion_of
from hpcoop.model.parameters import RULES
from hpcoop.tasks.fixation import FixationTask
from hpcoop.tasks.fixation_kind import FixationRequest
from hpcoop.tasks.local import complete
from hpcoop.theory import exact
from hpcoop.threads import Stop

FOR_EVER = 10**15
COORDINATION = games.Matrix([[2.5, -0.3], [0, 1]])


@pytest.fixture(autouse=True)
def events_only(monkeypatch):
    monkeypatch.setattr(engines, "RUN_ENGINES", [EventRuns])


def simulate(model, method, runs, **options):
    return hpcoop.fixation_probability(model, method, runs, seed=1, threads=1, **options)


def assert_agrees(found, truth, followed=None):
    """Times have a scatter of about their mean, over the successes that were followed."""
    assert abs(found.rho - truth.rho) < 4.5 * np.hypot(found.stderr, truth.stderr)
    tolerance = 5 / np.sqrt(followed or found.fixations)
    assert found.fixation_time == pytest.approx(truth.fixation_time, rel=tolerance)
    assert found.absorption_time == pytest.approx(truth.absorption_time, rel=tolerance)


def blocks(model, indices, size, target, martingale=True, stop=None):
    rows = np.zeros((len(indices), 10))
    rows[:, INDEX], rows[:, RUNS] = indices, size
    engine, key = EventRuns(model, invasion_of(model, target=target)), stream_key(1, model, "")
    return rows[: engine.run_blocks(rows, key, FOR_EVER, martingale, stop or Stop())]


@pytest.mark.parametrize(("number", "choice"), list(enumerate(COMBINATIONS)))
def test_every_rule_game_and_start_matches_the_exact_chain(number, choice):
    model = combination(weighted_graph(7, seed=1), *choice)
    options = {
        "start": ["uniform", "temperature", [1, 3]][number % 3],
        "mutant": ["cooperator", "defector"][number // 3 % 2],
        "target": [None, 4][number // 6 % 2],
    }
    truth = hpcoop.fixation_probability(model, "exact", **options)
    counted, guided = (simulate(model, how, 3e4, **options) for how in ("count", "martingale"))
    assert_agrees(counted, truth)
    assert_agrees(guided, truth)
    assert guided.engine == "events"
    assert guided.stderr < counted.stderr / 2


@pytest.mark.parametrize("rule", RULES)
def test_a_cost_that_is_a_tenth_lower_would_be_noticed(rule):
    model = combination(weighted_graph(7, seed=1), rule, "donation", "accumulated", "linear")
    found = simulate(model.replace(c=0.9 * model.c), "martingale", 3e4)
    assert abs(found.rho - hpcoop.fixation_probability(model, "exact").rho) > 4.5 * found.stderr


@pytest.mark.parametrize("rule", RULES)
def test_weights_of_very_different_sizes(rule):
    model = rough(weighted_graph(8, seed=2, spread=4), 0.3).replace(rule=rule, payoffs="averaged")
    found = simulate(model, "martingale", 2e4, max_steps=FOR_EVER)
    assert_agrees(found, hpcoop.fixation_probability(model, "exact"))


@pytest.mark.filterwarnings("ignore:.*an error bar needs")  # under some rules no run is lost
@pytest.mark.parametrize("w", [8, 2000])
@pytest.mark.parametrize("rule", RULES)
def test_extreme_selection_neither_overflows_nor_stalls(rule, w):
    game = games.Matrix([[1, 1], [0.2, 0]], own_site=[[1, 1], [0, 0]])
    model = rough(hpcoop.torus(3, 3), 0).replace(
        game=game, sigma=0.2 / w, rule=rule, fitness="exponential", w=w
    )
    assert_agrees(simulate(model, "martingale", 2e4), hpcoop.fixation_probability(model, "exact"))


@pytest.mark.parametrize("rule", RULES)
def test_hubs_match_the_plain_engine(rule, monkeypatch):
    links = weighted_graph(40, seed=3).adjacency.toarray()
    links[0, 1:] = links[1:, 0] = np.linspace(0.2, 1, 39)
    links[1, 2:30] = links[2:30, 1] = 0.5
    model = combination(hpcoop.as_graph(links), rule, "matrix", "averaged", "linear", w=0.6)
    options = {"start": [0, 5, 9, 30], "target": 8}
    found = [simulate(model, how, 3e4, **options) for how in ("count", "martingale")]
    monkeypatch.setattr(engines, "RUN_ENGINES", [PlainRuns])
    truth = simulate(model, "count", 6e3, **options)
    for each in found:
        assert_agrees(each, truth, truth.fixations)


def half_barren_ring(sites):
    ring = hpcoop.cycle(sites)
    return hpcoop.Model(
        ring, hpcoop.landscapes.segregated(ring), sigma=0.2, game=games.Constant(1.1)
    )


def test_roulette_and_tilted_starts_keep_the_chance_and_the_times():
    model = half_barren_ring(300)
    weights = blocks(model, range(40), 512, target=50)[:, FIXED]
    assert np.any(weights != np.round(weights))
    found = simulate(model, "martingale", 4e5, target=50)
    truth = hpcoop.fixation_probability(model, "exact", target=50)
    assert_agrees(found, truth, followed=found.fixations / 4)


def test_birth_death_under_roulette_has_morans_chance_and_times():
    sites, r, target = 60, 1.25, 30
    mutants = np.arange(1, target)
    down = mutants * (sites - mutants) / (sites - 1) / (sites + (r - 1) * mutants)
    leaving = np.diag((1 + r) * down) - np.diag(r * down[:-1], 1) - np.diag(down[1:], -1)
    rho = np.expm1(-mutants * np.log(r)) / np.expm1(-target * np.log(r))
    model = hpcoop.Model(1 - np.eye(sites), game=games.Constant(r), rule="birth-death")
    assert blocks(model, range(20), 64, target)[:, FIXED].max() >= 24
    found = simulate(model, "martingale", 1e5, target=target)
    assert abs(found.rho - rho[0]) < 4 * found.stderr
    assert found.fixation_time == pytest.approx(np.linalg.solve(leaving, rho)[0] / rho[0], rel=0.04)
    assert found.absorption_time == pytest.approx(np.linalg.inv(leaving)[0].sum(), rel=0.07)


def test_counting_has_no_weights():
    found = simulate(half_barren_ring(300), "count", 5e4, target=50)
    assert found.rho == found.fixations / found.runs


def test_fixation_has_weights_only_if_it_is_asked_for_as_a_target():
    model = hpcoop.Model("torus:8x8", game=games.Constant(1.3), rule="birth-death")
    tasks = [
        FixationTask(model, FixationRequest("martingale", 10, target=k), 1) for k in (None, 64)
    ]
    sizes = np.column_stack([np.arange(40), np.full(40, 64)])
    plain, weighted = (task.run(sizes, Stop()).arrays["rows"] for task in tasks)
    for rows, low, high in ((plain, 0.6, 1.4), (weighted, 2, np.inf)):
        assert low < rows[:, FIXED].std() / np.sqrt(64 * 0.23 * 0.77) < high
    assert tasks[0].stream != tasks[1].stream


def test_a_few_successes_from_a_barren_site_are_not_hidden_behind_weights():
    model = stretches(200, [100], inside=1.4, outside=0.7)
    expected = 24_000 * exact.by_site(model, invasion_of(model, target=30))[189]
    request = FixationRequest("martingale", 24_000, start=[189], target=30)
    tasks = (FixationTask(model, request, seed) for seed in range(30))
    counts = [task.estimate(complete(task, 1)).fixations for task in tasks]
    assert np.mean(counts) == pytest.approx(expected, abs=4 * np.sqrt(expected / 30))
    assert np.std(counts) < 1.5 * np.sqrt(expected)


@pytest.mark.parametrize(
    ("model", "target", "safe"),
    [
        (islands(40, [12]), 100, True),
        (islands(40, [6]), 100, False),
        (islands(40, [12]), 1600, False),
        (segregated("torus:40x40", 0.01, b=0), 100, False),
        (hpcoop.Model("torus:20x20", game=games.Matrix([[0, 1], [1, 0]]), w=0.2), 40, True),
        (hpcoop.Model("torus:20x20", game=games.Matrix([[0, 1], [1, 0]]), w=0.2), 300, False),
        (hpcoop.Model("torus:24x24", game=COORDINATION, w=0.4, rule="pairwise"), 40, False),
    ],
)
def test_roulette_needs_room_beyond_the_target(model, target, safe):
    guide = setup_of(model, 1).guide(invasion_of(model, target=target))
    assert (guide.heaviest > 1) == safe


def test_roulette_needs_a_potential_that_passes_its_trial():
    overrated = overrated_comb()
    sound = overrated.replace(game=games.Constant(1.15))
    stopped = Stop()
    stopped.set()
    for model, has_weights in ((overrated, False), (sound, True)):
        assert setup_of(model, 1).guide(invasion_of(model, target=80)).heaviest > 1
        assert not len(blocks(model, [0], 200, 80, stop=stopped))  # which must leave no verdict
        arrived = blocks(model, range(40), 200, 80)[:, FIXED]
        assert (arrived.var() > 3 * arrived.mean()) == has_weights


@pytest.mark.parametrize("rule", RULES)
def test_a_block_does_not_depend_on_what_ran_before_it(rule):
    model = combination(hpcoop.as_graph("grid:9x9"), rule, "matrix", "accumulated", "exponential")
    stopped = Stop()
    stopped.set()
    in_order = blocks(model, [0, 1, 2], 200, 30)
    assert not len(blocks(model, [5], 200, 30, stop=stopped))
    np.testing.assert_array_equal(blocks(model, [2, 1, 0], 200, 30), in_order[::-1])


def test_runs_that_reach_max_steps_are_unfinished():
    model = segregated("torus:3x4", 0.1)
    truth = hpcoop.fixation_probability(model, "exact")
    with pytest.warns(RuntimeWarning, match="unfinished"):
        found = simulate(model, "martingale", 2e4, max_steps=round(truth.fixation_time))
    assert 0.2 * truth.rho < found.unfinished / found.runs < truth.rho
    assert found.rho_low < truth.rho < found.rho_high


@pytest.mark.parametrize("martingale", [False, True])
def test_runs_from_listed_sites_give_each_sites_chance_and_error(martingale):
    model, runs = rough(weighted_graph(10, seed=4), 0.2), 400
    invasion, sites = invasion_of(model, target=6), np.array([7, 2, 3, 9])
    engine, key = EventRuns(model, invasion), stream_key(1, model, "")
    truth, z = exact.by_site(model, invasion)[sites], []
    for batch in range(100):
        sums = engine.run_sites(sites, runs, key, FOR_EVER, martingale, Stop(), batch)
        mean = sums.scores / runs
        z.append((mean - truth) / np.sqrt((sums.squares / runs - mean**2) / (runs - 1)))
    assert np.abs(np.mean(z, axis=0)).max() < 0.5
    assert np.std(z) == pytest.approx(1, abs=0.15)
