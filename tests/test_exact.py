import math
from concurrent.futures import ThreadPoolExecutor

import long_arithmetic
import numpy as np
import pytest
from theory_cases import (
    REFERENCE,
    game,
    irregular_graph,
    named_landscape,
    path_graph,
    rough_landscape,
)
from threadpoolctl import threadpool_limits

from hpcoop import Model, as_graph, cycle, landscapes, theory, torus
from hpcoop.model.invasion import invasion_of
from hpcoop.theory import absorption, exact, full_chain, multigrid

MUTANTS = ("cooperator", "defector")


def close(expected, rel=1e-9):
    return pytest.approx([float(value) for value in expected], rel=rel, abs=0)


def both_full_solvers(model, mutant):
    invasion, size = invasion_of(model, mutant), model.graph.size
    flips = full_chain.flip_table(model, invasion.mutant)
    starts = absorption.start_rows(1 << np.arange(size), invasion, False, 2**size)
    return tuple(
        list(absorption.solution_from(solver(flips, starts, size)))
        for solver in (full_chain.by_elimination, full_chain.by_iteration)
    )


def by_full_chain(model):
    return list(absorption.solution_from(full_chain.moments(model, invasion_of(model), False)))


@pytest.mark.parametrize(
    ("name", "entry"),
    [
        (name, entry)
        for name in ("cycle:100", "cycle:1000", "torus:4x4")
        for entry in REFERENCE[f"{name} exact"]
    ],
)
def test_reference_values(name, entry):
    graph = as_graph(name)
    model = Model(graph, named_landscape(graph, entry["landscape"]), **game(entry))
    found = exact.solve(model)._asdict()
    found["rho_cooperator"] = found["rho"]
    if "rho_defector" in entry:
        found["rho_defector"] = exact.solve(model, invasion_of(model, "defector")).rho
    expected = {key: entry[key] for key in found if key in entry}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("mutant", MUTANTS)
@pytest.mark.parametrize("size", [3, 4, 5, 6, 7, 8, 9, 16, 17])
def test_cycles_match_long_arithmetic(size, mutant):
    model = Model(cycle(size), rough_landscape(size), sigma=2.5, w=0.6)
    assert list(exact.solve(model, invasion_of(model, mutant))) == close(
        long_arithmetic.solve(model, mutant), 1e-13
    )


@pytest.mark.parametrize("size", [32, 33, 65, 129, 257])
def test_deeper_dissections_match_the_uniform_formula(size):
    model = Model(cycle(size), w=0.1)
    rho = exact.solve(model, invasion_of(model, "defector")).rho
    assert [rho] == close([theory.uniform_cycle(size, w=0.1, mutant="defector")], 1e-11)


@pytest.mark.parametrize("mutant", MUTANTS)
@pytest.mark.parametrize(("size", "decades"), [(2, 1), (3, 1), (5, 1), (6, 1), (6, 6), (6, 12)])
def test_weighted_graphs_match_long_arithmetic(size, decades, mutant):
    graph = irregular_graph(size, seed=size + decades, decades=decades)
    model = Model(graph, rough_landscape(size), sigma=2.5, w=0.5)
    expected = close(long_arithmetic.solve(model, mutant))
    assert both_full_solvers(model, mutant) == (expected, expected)


def test_the_comparison_sees_a_slightly_different_model():
    model, other = (Model(cycle(6), rough_landscape(6), sigma=s, w=0.6) for s in (2.0, 2.00001))
    assert list(exact.solve(other)) != close(long_arithmetic.solve(model))


def test_tiny_rho_on_a_cycle():
    model = Model(cycle(24), rough_landscape(24), b=1e-4, sigma=1e-4, c=0.5, w=0.4996)
    expected = long_arithmetic.solve(model)
    assert expected[0] < 1e-55
    assert list(exact.solve(model)) == close(expected, 1e-12)


def test_tiny_rho_on_a_weighted_graph():
    ring = np.roll(np.diag([1.0, 2.0] * 3), 1, axis=1)
    model = Model(ring + ring.T, rough_landscape(6), b=1e-16, sigma=1e-16, c=1, w=0.25 - 1e-15)
    expected = long_arithmetic.solve(model)
    assert expected[0] < 1e-55
    assert both_full_solvers(model, "cooperator") == (close(expected), close(expected))


def test_tiny_rho_on_a_graph_too_large_for_elimination():
    model = Model(cycle(15), rough_landscape(15), b=1e-6, sigma=1e-6, c=0.5, w=0.499995)
    expected = exact.solve(model)
    assert expected.rho < 1e-60
    assert by_full_chain(model) == close(expected)


@pytest.mark.parametrize("mutant", MUTANTS)
def test_metastable_cycle(mutant):
    model = Model(cycle(24), landscapes.segregated(cycle(24)), b=1e4, sigma=1e4, c=1, w=0.3333)
    expected = long_arithmetic.solve(model, mutant)
    assert expected[1] > 1e14
    assert list(exact.solve(model, invasion_of(model, mutant))) == close(expected, 1e-12)


def test_iteration_solves_a_metastable_landscape():
    model = Model(cycle(14), landscapes.segregated(cycle(14)), b=1e6, sigma=1e6, c=1, w=0.33333)
    expected = exact.solve(model)
    assert expected.fixation_time > 1e9
    assert by_full_chain(model) == close(expected)


def test_elimination_takes_over_where_iteration_fails():
    model = Model(path_graph([1] * 4 + [1e-30] + [1] * 4), w=0)
    with pytest.raises(multigrid.NoConvergence), np.errstate(all="ignore"):
        both_full_solvers(model, "cooperator")
    found = exact.solve(model)
    assert found.rho == pytest.approx(1 / 10, rel=1e-12)
    assert found.fixation_time > 1e30


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Model(cycle(150), b=0, c=0.5, w=0.4999), "underflows"),
        (Model(path_graph([1, 1e-300, 1])), "too long.*martingale"),
        (Model(path_graph([1] * 6 + [1e-30] + [1] * 6)), "did not converge.*martingale"),
        (Model(path_graph([1e-320] * 3)), "overflow or underflow"),
        (Model(path_graph([1] * 3), b=1e296, w=0.5), "overflow or underflow"),
    ],
)
def test_says_when_it_cannot_be_accurate(model, words):
    with pytest.raises(exact.AccuracyError, match=words):
        exact.solve(model)


@pytest.mark.parametrize("graph", [cycle(2001), torus(3, 7), torus(1000, 1000)])
def test_refuses_past_its_limits(graph):
    assert exact.seconds(Model(graph)) == math.inf
    for call in (exact.check, exact.solve):
        with pytest.raises(ValueError, match='method="martingale"'):
            call(Model(graph))


@pytest.mark.parametrize("graph", [cycle(2000), torus(4, 5)])
def test_accepts_up_to_its_limits(graph):
    exact.check(Model(graph))
    assert 0 < exact.seconds(Model(graph)) < math.inf


@pytest.mark.parametrize("graph", [cycle(120), torus(2, 7)])
def test_threads_do_not_change_a_bit(graph):
    model = Model(graph, rough_landscape(graph.size), sigma=2.5, w=0.2)
    with threadpool_limits(1):
        alone = exact.solve(model)
    with threadpool_limits(4), ThreadPoolExecutor(2) as pool:
        assert list(pool.map(exact.solve, [model] * 2)) == [alone] * 2


def test_transition_matrix_gives_the_reference_levels():
    entry = REFERENCE["cycle:10 mean level exact"]
    entry = entry[0] if isinstance(entry, list) else entry
    model = Model(cycle(10), landscapes.segregated(cycle(10)), **game(entry))
    step = full_chain.transition_matrix(model)
    counts = np.array([state.bit_count() for state in range(2**10)])
    chances, levels = (counts == 3) / math.comb(10, 3), []
    for _ in range(max(entry["times"]) + 1):
        levels.append(chances @ counts / 10)
        chances = chances @ step
    assert [levels[time] for time in entry["times"]] == pytest.approx(entry["level"], abs=1e-8)
