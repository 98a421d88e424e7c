"""The exact quasi-stationary state, against dense eigenvectors and long arithmetic."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from lifetime_systems import bands, opposed
from systems import COMBINATIONS, combination, complete, segregated, star, weighted_graph

import hpcoop
from hpcoop.checks import InputError
from hpcoop.theory import full_chain, multigrid, quasi_stationary


def by_eigenvector(model):
    steps = full_chain.transition_matrix(model).toarray()
    values, vectors = np.linalg.eig(steps[1:-1, 1:-1].T)
    state = np.abs(vectors[:, values.real.argmax()].real)
    state, lifetime = state / state.sum(), 1 / (1 - values.real.max())
    counts = full_chain.mutant_counts(model.graph.size)[1:-1]
    return lifetime, state @ counts / model.graph.size, state @ steps[1:-1, -1] * lifetime


def in_long_arithmetic(model):
    """The lifetime by squaring the transition matrix with 150 digits, subtractions and all."""
    flips = full_chain.flip_table(model, 1)
    with localcontext(prec=150):
        steps = np.full((len(flips), len(flips)), Decimal(0))
        for state, site in np.ndindex(flips.shape):
            steps[state, state ^ 1 << site] = Decimal(flips[state, site])
        steps[np.diag_indices(len(flips))] = 1 - steps.sum(axis=1)
        power = steps[1:-1, 1:-1]
        for _ in range(250):
            power = power @ power
            power /= power.max()
        state = power.sum(axis=0)
        return float(state.sum() / (state @ (steps[1:-1, 0] + steps[1:-1, -1])))


PATH = hpcoop.as_graph(np.eye(6, k=1) + np.eye(6, k=-1))  # its chain is reducible, as is a star's


@pytest.mark.parametrize("graph", [complete(2), weighted_graph(6, 1), star(6), PATH], ids=str)
def test_every_rule_and_game_matches_the_dense_eigenvector(graph):
    for options in COMBINATIONS[::3]:
        model = combination(graph, *options)
        found = quasi_stationary.solve(model)[:3]
        assert found == pytest.approx(by_eigenvector(model), rel=1e-8), options


def test_one_arc_outlasts_several_under_every_rule_and_game():
    for options in COMBINATIONS[1::3]:
        model = combination(hpcoop.cycle(8), *options)
        arcs, everything = quasi_stationary.of_arcs(model), quasi_stationary.of_all_states(model)
        assert arcs[:3] == pytest.approx(everything[:3], rel=1e-8), options


def test_multigrid_agrees_with_arcs():
    model = opposed("cycle:11", 0.8, r=0.9, rule="imitation")
    found = quasi_stationary.of_all_states(model)
    assert found[:3] == pytest.approx(quasi_stationary.of_arcs(model)[:3], rel=1e-8)


def test_a_lifetime_beyond_1e40_keeps_its_digits():
    snowdrift = hpcoop.games.Matrix([[0, 1], [1.1, 0]])
    model = hpcoop.Model(complete(4), w=50, game=snowdrift, rule="pairwise", fitness="exponential")
    found = hpcoop.lifetime(model)
    assert found.steps > 1e40 and found.method == "exact" and found.stderr == 0
    assert found.steps == pytest.approx(in_long_arithmetic(model), rel=1e-9)
    with pytest.raises(InputError, match="floating point"):
        hpcoop.lifetime(model.replace(w=400), "exact")


def test_the_neutral_cycle_is_a_random_walk_and_not_metastable():
    found = hpcoop.lifetime(hpcoop.Model("cycle:60", w=0))
    assert found.steps == pytest.approx(60 / (2 - 2 * np.cos(np.pi / 60)), rel=1e-9)
    assert (found.level, found.cooperators_win) == pytest.approx((0.5, 0.5))
    assert found.generations == found.steps / 60 and found.winner == ""
    assert found.converged and not found.metastable and "no metastable state" in found.note


def test_steady_selection_against_one_type_converges():
    # The walk of an arc's length has the slowest rate (sqrt(p) - sqrt(q))^2 + O(1 / N^2).
    model = hpcoop.Model("cycle:120", game=hpcoop.games.Constant(2), rule="pairwise")
    slowest = (1 - 2 * np.sqrt(2) / 3 * np.cos(np.pi / 120)) / 120
    assert hpcoop.lifetime(model).steps == pytest.approx(1 / slowest, rel=1e-9)


def test_a_mirror_image_swaps_the_winner():
    rich = hpcoop.lifetime(opposed("cycle:60", 0.4, landscape=bands(20, 10, 12, 18)))
    poor = hpcoop.lifetime(opposed("cycle:60", 0.4, landscape=-bands(20, 10, 12, 18)))
    assert rich.metastable and rich.steps == pytest.approx(poor.steps, rel=1e-9)
    assert rich.level + poor.level == pytest.approx(1)
    assert {rich.winner, poor.winner} == {"cooperator", "defector"}


def test_what_the_solver_cannot_resolve_is_left_to_splitting(monkeypatch):
    def failing(*_):
        raise multigrid.NoConvergence

    monkeypatch.setattr(multigrid, "solve", failing)
    model = segregated("torus:4x4", 0.01)
    with pytest.raises(InputError, match='method="splitting"'):
        hpcoop.lifetime(model, "exact")
    found = hpcoop.lifetime(model, seed=1, threads=1)
    assert found.method == "count" and found.converged


def test_a_large_graph_is_refused_by_name():
    with pytest.raises(InputError, match=r'torus:5x5 has 25 sites.*method="auto"'):
        hpcoop.lifetime(segregated("torus:5x5", 0.01), "exact")
