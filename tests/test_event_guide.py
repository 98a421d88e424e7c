"""What makes the event-driven engine's martingale quick must leave its mean alone."""

import numpy as np
import pytest
from landscape_systems import islands
from systems import rough, weighted_graph

import hpcoop
from hpcoop import games, landscapes
from hpcoop.engines import crowding
from hpcoop.engines.base import stream_key
from hpcoop.engines.event_setup import setup_of
from hpcoop.kernels import front_runs
from hpcoop.kernels.front_guide import CROWDING, IS_SAFE, LEVEL, OUTFLOW
from hpcoop.kernels.front_lineages import new_stack
from hpcoop.kernels.tally import DRIFT, FIXED, FIXED_STEPS, INDEX, RUNS, STEPS, UNFINISHED
from hpcoop.model.invasion import invasion_of
from hpcoop.model.parameters import RULES
from hpcoop.threads import Stop

BLOCKS = 400


@pytest.fixture
def however_uneven(monkeypatch):
    monkeypatch.setattr(crowding, "_MOST_UNEVEN", np.inf)


def guide_of(model, target):
    guide = setup_of(model, 1).guide(invasion_of(model, target=target))
    return guide._replace(sites=guide.sites.copy())


def means(model, target, guide, size, heaviest=1.0, stack=None, kernel=None, max_steps=1e6):
    """For each block, the mean of each column over its runs."""
    rows = np.zeros((BLOCKS, front_runs.LARGEST_LOST + 1))
    rows[:, INDEX], rows[:, RUNS] = np.arange(BLOCKS), size
    runs = front_runs.Runs(
        target=target,
        max_steps=max_steps,
        first_sites=np.empty(0, np.int64),
        cumulative=np.empty(0),
        site_of_row=np.full(BLOCKS, -1),
        heaviest=np.full(BLOCKS, heaviest),
        stack=stack or new_stack(target),
    )
    tables, key = setup_of(model, 1).tables, stream_key(1, model, "")
    kernel = kernel or front_runs.run_blocks
    kernel(tables.network, tables.edges, tables.new_front(), guide, runs, key, rows, Stop().flag)
    return rows / size


def z_scores(values, truth):
    return np.abs(values.mean(axis=0) - truth) / values.std(axis=0) * np.sqrt(BLOCKS)


def patchy(graph, width, **options):
    graph = hpcoop.as_graph(graph)
    return hpcoop.Model(graph, landscapes.blocks(graph, width), **options)


@pytest.mark.parametrize("graph", ["torus:3x4", "grid:3x4"])
@pytest.mark.parametrize("rule", RULES)
def test_crowding_and_outflow_keep_the_exact_chance(rule, graph, however_uneven):
    game = games.Matrix([[2.2, 2], [1, 0.6]], own_site=[[1, 1], [0, 0]])
    model = rough(hpcoop.as_graph(graph), 0).replace(game=game, sigma=0.8, w=0.2, rule=rule)
    guide, truth = guide_of(model, 12), hpcoop.fixation_probability(model, "exact").rho
    assert guide.has_crowding
    assert guide.sites[:, [CROWDING, OUTFLOW]].any(axis=0).all()
    assert z_scores(means(model, 12, guide, 100)[:, DRIFT : DRIFT + 4], truth).max() < 4
    guide.sites[:, OUTFLOW] += 0.02
    assert z_scores(means(model, 12, guide, 100)[:, DRIFT], truth) > 6


@pytest.mark.parametrize("room", [{}, {"lineages": 1}, {"sites": 4}, {"lineages": 0}])
@pytest.mark.parametrize("rule", ["death-birth", "birth-death"])
def test_roulette_and_splitting_keep_the_chance_and_the_times(rule, room):
    model = hpcoop.Model(weighted_graph(10, 1), game=games.Constant(1.6), rule=rule)
    guide = guide_of(model, 10)._replace(safe_below=0.6)
    guide.sites[:, IS_SAFE] = 1
    found = means(model, 10, guide, 200, heaviest=8.0, stack=new_stack(10, **room))
    truth = hpcoop.fixation_probability(model, "exact")
    exact = [truth.rho, truth.rho, truth.rho * truth.fixation_time, truth.absorption_time]
    assert z_scores(found[:, [DRIFT, FIXED, FIXED_STEPS, STEPS]], exact).max() < 4
    other = hpcoop.fixation_probability(model.replace(game=games.Constant(1.7)), "exact")
    assert z_scores(found[:, DRIFT], other.rho) > 6


def test_splitting_keeps_a_loss_from_counting_for_much():
    model = hpcoop.Model("torus:20x20", game=games.Constant(1.3))
    guide = guide_of(model, 60)
    split, whole = (
        means(model, 60, guide, 200, 64.0, new_stack(60, lineages))[:, DRIFT]
        for lineages in (32, 0)
    )
    assert split.var() < whole.var() / 1.5


@pytest.mark.parametrize(("columns", "saving"), [([CROWDING], 2), ([LEVEL, OUTFLOW], 1.2)])
def test_each_correction_lowers_the_variance(columns, saving):
    model = patchy("torus:40x40", 10, b=2.5, sigma=2.5, w=0.02)
    guide, without = guide_of(model, 150), guide_of(model, 150)
    without.sites[:, columns] = 0
    variances = [means(model, 150, each, 20, 8.0)[:, DRIFT].var() for each in (guide, without)]
    assert saving * variances[0] < variances[1]


def test_the_unit_of_fitness_does_not_change_the_noise():
    graph, variances = hpcoop.torus(20, 20), []
    for unit in (1, 1 / 128):
        game = games.Matrix(unit * np.array([[1.2, 1.2], [1, 1]]), [[unit, unit], [0, 0]])
        model = patchy(graph, 5, sigma=0.1, w=1, game=game, rule="birth-death", payoffs="averaged")
        guide = guide_of(model, 50)
        assert guide.has_crowding
        variances.append(means(model, 50, guide, 20)[:, DRIFT].var())
    assert variances[1] == pytest.approx(variances[0], rel=0.3)


@pytest.mark.parametrize(("sigma", "saving"), [(0.1, 2000), (3, 30)])
def test_sites_that_are_good_for_both_types_add_little_noise(sigma, saving):
    game = games.Matrix([[0.2, 0.2], [0, 0]], own_site=[[1, 1], [1, 1]])
    options = {"rule": "pairwise", "fitness": "exponential", "payoffs": "averaged"}
    model = patchy("torus:10x10", 1, sigma=sigma, w=1, game=game, **options)
    scores = means(model, 40, guide_of(model, 40), 1, max_steps=1e9)[:, DRIFT]
    assert saving * scores.var() < scores.mean() * (1 - scores.mean())


def test_a_full_crowd_cannot_turn_a_site_into_a_handicap():
    links = hpcoop.torus(20, 20).adjacency.toarray()
    links[0, :], links[:, 0] = 0, 0  # a dead end, whose one neighbour has many
    links[210, :12], links[:12, 210] = 1, 1
    game = games.Matrix([[2.6, 1.8], [1.6, 1]])
    model = hpcoop.Model(links, game=game, w=0.5, rule="birth-death", payoffs="averaged")
    guide, degrees = guide_of(model, 100), model.graph.degrees
    change = guide.sites[:, CROWDING] * (degrees**2 + links @ degrees)
    assert guide.has_crowding
    assert np.all(np.abs(change) < np.abs(guide.sites[:, 0]))


def test_a_negligible_first_potential_does_not_bias_the_others():
    model = hpcoop.Model("cycle:40", game=games.Constant(1.5))
    guide = guide_of(model, 30)
    guide.sites[:, 0], guide.sites[:, 1], guide.sites[:, CROWDING] = -0.9999, -0.01, 0
    guide = guide._replace(mean_start=guide.sites[0, :4].astype(float))
    truth = hpcoop.fixation_probability(model, "exact", target=30).rho
    assert z_scores(means(model, 30, guide, 20)[:, DRIFT + 1], truth) < 4


def test_a_potential_does_not_wander_while_a_lineage_is_caught(however_uneven):
    model = islands(14, [4], inside=1.6, outside=0.4)
    guide = guide_of(model, 150)
    guide.sites[:, CROWDING] = 0.004 * np.cos(2.0 * np.arange(196))  # far from any true potential
    fresh, stale = (means(model, 150, each, 1) for each in (guide, guide._replace(fresh_for=10**9)))
    assert fresh[:, UNFINISHED].sum() > 10
    assert np.abs(fresh[:, DRIFT]).max() < 5
    assert not np.abs(stale[:, DRIFT]).max() < 1e3


def test_the_kernel_for_simple_models_gives_the_same_numbers():
    model = patchy("torus:24x24", 6, b=2.5, sigma=2.5, w=0.03)
    guide = guide_of(model, 100)
    simple = means(model, 100, guide, 5, 8.0, kernel=front_runs.run_simple_blocks)
    np.testing.assert_array_equal(simple, means(model, 100, guide, 5, 8.0))
    for other in (model.replace(rule="imitation"), patchy("grid:24x24", 6, w=0.03)):
        with pytest.raises(AssertionError):
            means(other, 100, guide, 1, kernel=front_runs.run_simple_blocks)
