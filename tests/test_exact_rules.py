"""The exact solvers under every rule, game, start and target."""

import itertools

import long_arithmetic
import numpy as np
import pytest
from scipy import sparse
from systems import COMBINATIONS, REFERENCE, combination, complete, star, weighted_graph

from hpcoop import Model, cycle, fixation_probability, games, torus
from hpcoop.model.invasion import invasion_of
from hpcoop.model.parameters import RULES
from hpcoop.theory import absorption, arc_chain, exact, full_chain, stationary


def solved(model, solver=exact, **options):
    invasion = invasion_of(model, **options)
    if solver is exact:
        return list(exact.solve(model, invasion))
    return list(absorption.solution_from(solver.moments(model, invasion, False)))


def close(expected):
    return pytest.approx([float(value) for value in expected], rel=1e-9, abs=0)


@pytest.mark.parametrize("entry", REFERENCE["rules and games"]["values"])
def test_reference_values(entry):
    setting = REFERENCE["rules and games"]["setting"]
    first, second, weights = zip(*setting["edges (i, j, weight)"], strict=True)
    links = sparse.coo_array((weights, (first, second)), shape=(7, 7))
    made = {
        "matrix": games.Matrix(*setting["matrix"].values()),
        "constant": games.Constant(**setting["constant"]),
    }
    model = Model(
        links + links.T,
        *(setting[name] for name in ("landscape", "b", "sigma", "c", "w")),
        game=made.get(entry["game"], entry["game"]),
        **{name: entry[name] for name in ("rule", "payoffs", "fitness") if name in entry},
    )
    result = fixation_probability(model, "exact")
    found = {name: getattr(result, name) for name in ("rho", "absorption_time", "fixation_time")}
    found["rho_temperature"] = fixation_probability(model, "exact", start="temperature").rho
    found["rho_target_4"] = fixation_probability(model, "exact", target=4).rho
    found["level_at_mutation_0_1"] = stationary.level(model, 0.1)
    assert found == pytest.approx({name: entry[name] for name in found}, rel=2e-9)


@pytest.mark.parametrize("names", COMBINATIONS, ids="-".join)
def test_every_combination_matches_long_arithmetic(names):
    mutant = ("cooperator", "defector")[COMBINATIONS.index(names) % 3 == 0]
    for graph, solver in ((weighted_graph(5, seed=1), full_chain), (cycle(9), arc_chain)):
        model = combination(graph, *names)
        assert solved(model, solver, mutant=mutant) == close(long_arithmetic.solve(model, mutant))


def test_the_comparison_tells_all_combinations_apart():
    graph = weighted_graph(5, seed=1)
    times = sorted(solved(combination(graph, *names))[1] for names in COMBINATIONS)
    assert np.diff(times).min() > 1e-7 * times[-1]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "options", [{"target": 2}, {"target": 6}, {"start": [9, 0, 1]}, {"start": [4], "target": 9}]
)
def test_starts_and_targets_in_both_chains(rule, options):
    model = combination(cycle(10), rule, "matrix", "accumulated", "exponential")
    expected = close(long_arithmetic.solve(model, **options))
    assert solved(model, arc_chain, **options) == expected
    assert solved(model, full_chain, **options) == expected


def test_a_scattered_start_on_a_cycle_needs_the_full_chain():
    model = combination(cycle(6), "imitation", "pf", "averaged", "linear")
    assert solved(model, start=[0, 3]) == close(long_arithmetic.solve(model, start=[0, 3]))
    with pytest.raises(ValueError, match="side by side"):
        fixation_probability(Model(cycle(30)), "exact", start=[0, 3])


@pytest.mark.parametrize("target", [None, 4])
@pytest.mark.parametrize("graph", [cycle(40), weighted_graph(7, 1), weighted_graph(10, 2)])
def test_the_chance_from_each_site(graph, target):
    model = combination(graph, "birth-death", "constant", "averaged", "linear")
    chances = exact.by_site(model, invasion_of(model, target=target))
    assert chances.mean() == pytest.approx(solved(model, target=target)[0], rel=1e-9)
    for site in (0, 5):
        assert chances[site] == pytest.approx(
            solved(model, start=[site], target=target)[0], rel=1e-9
        )


@pytest.mark.parametrize(("rule", "mutation"), [*itertools.product(RULES, (1e-6, 0.3, 1.0))])
def test_both_ways_to_the_stationary_level_agree(rule, mutation, monkeypatch):
    model = combination(weighted_graph(8, 3), rule, "matrix", "accumulated", "exponential", w=1)
    eliminated = stationary.level(model, mutation)
    monkeypatch.setattr(full_chain, "ELIMINATE_FIRST", 0)
    monkeypatch.setattr(full_chain, "ELIMINATE_AT_MOST", 0)
    assert stationary.level(model, mutation) == pytest.approx(eliminated, abs=2e-9)
    if rule != "birth-death":  # there, fitness still decides how often a site is updated
        assert (eliminated == pytest.approx(0.5)) == (mutation == 1)


def moran(r, size):
    return (1 - 1 / r) / (1 - r**-size)


@pytest.mark.parametrize("graph", [cycle(50), torus(3, 4), torus(2, 5), complete(7)])
def test_the_isothermal_theorem(graph):
    model = Model(graph, game=games.Constant(1.3), rule="birth-death")
    assert solved(model)[0] == pytest.approx(moran(1.3, graph.size), rel=1e-9)
    assert solved(model.replace(rule="death-birth"))[0] < 0.99 * moran(1.3, graph.size)


@pytest.mark.parametrize("r", [0.8, 1.25])
def test_the_star_amplifies_selection_unless_mutants_arise_by_temperature(r):
    model = Model(star(12), game=games.Constant(r), rule="birth-death")
    assert (
        min(moran(r, 12), moran(r**2, 12)) < solved(model)[0] < max(moran(r, 12), moran(r**2, 12))
    )
    assert solved(model, start="temperature")[0] < moran(r, 12)


@pytest.mark.parametrize("side", [-1, 1])
def test_imitation_turns_at_b_over_c_of_k_plus_two(side):
    model = Model(cycle(300), b=4 + 0.1 * side, c=1, w=1e-5, rule="imitation")
    assert np.sign(solved(model)[0] - 1 / 300) == side


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("graph", [cycle(8), weighted_graph(5, 1)])
def test_exponential_fitness_never_overflows(rule, graph):
    # Fitness is near exp(2000), and only its ratios matter.
    game = games.Matrix(2000 + np.array([[1.0, 0.5], [0.8, 0.0]]))
    model = Model(graph, w=1, game=game, rule=rule, payoffs="averaged", fitness="exponential")
    assert solved(model) == close(long_arithmetic.solve(model))
