import _thread
import math
import threading
from decimal import Decimal, localcontext

import long_arithmetic
import numpy as np
import pytest
from theory_cases import REFERENCE, irregular_graph, path_graph, rough_landscape

from hpcoop import Model, as_graph, critical_ratio, cycle, games, landscapes, torus
from hpcoop.model.parameters import GOODS, RULES
from hpcoop.space.graphs import Graph
from hpcoop.theory import exact, threshold


def from_slopes(graph, landscape, sigma_rel, **options):
    """The b/c at which the exact chain's slope in w vanishes at w = 0."""
    model = Model(graph, landscape, b=1, sigma=sigma_rel, c=0, **options)
    with localcontext(prec=400):
        gain, loss = (
            long_arithmetic.solve(model, b=b, c=c, w="1e-100")[0] - Decimal(1) / graph.size
            for b, c in ((1, 0), (0, 1))
        )
    return float(-loss / gain) if gain > 1e-150 else math.inf


def test_reference_values():
    assert critical_ratio("cycle:100") == pytest.approx(49 / 24, rel=1e-14)
    blocks = landscapes.blocks(torus(10, 10), 5)
    assert critical_ratio("torus:10x10", blocks, 1) == pytest.approx(98 / 23, rel=1e-14)
    for entry in REFERENCE["critical b/c"][2:]:
        links = [np.isin(range(8), row) for row in entry["neighbours"]]
        found = critical_ratio(np.array(links, float), entry["v"], entry["sigma_rel"])
        assert found == pytest.approx(entry["value"], abs=5e-7)


@pytest.mark.parametrize(("seed", "decades"), [(0, 1), (1, 1), (2, 2), (3, 3), (4, 6), (5, 10)])
def test_matches_the_slope_of_the_exact_chain(seed, decades):
    graph, landscape = irregular_graph(6, seed, decades), rough_landscape(6, seed)
    expected = from_slopes(graph, landscape, 0.75)
    assert critical_ratio(graph, landscape, 0.75) == pytest.approx(expected, rel=1e-7)
    assert critical_ratio(graph) != pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("side", [-1, 1])
def test_selection_turns_there_on_a_larger_graph(side):
    graph, landscape = irregular_graph(12, seed=7), rough_landscape(12)
    b = critical_ratio(graph, landscape, 1) * (1 + 1e-3 * side)
    assert np.sign(exact.solve(Model(graph, landscape, b, b, 1, 1e-6)).rho - 1 / 12) == side


@pytest.mark.parametrize("graph", [cycle(5), cycle(300), torus(2, 3), torus(9, 2), torus(7, 12)])
def test_closed_form_matches_coalescence(graph):
    landscape = 0.3 + 0.7 * rough_landscape(graph.size)
    rescaled = as_graph(3 * graph.adjacency)
    assert rescaled.kind == "general"
    expected = critical_ratio(rescaled, landscape, 0.9)
    assert critical_ratio(graph, landscape, 0.9) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("graph", "landscape"),
    [
        (1 - np.eye(2), None),
        (1 - np.eye(9), None),
        (1.0 * np.not_equal.outer(np.arange(40) < 1, np.arange(40) < 1), rough_landscape(40)),
        (1.0 * np.not_equal.outer(np.arange(12) < 5, np.arange(12) < 5), None),
        (cycle(3), None),
        (cycle(4), None),
        (torus(2, 2), None),
        (cycle(10), -np.ones(10)),
        (path_graph([1] * 9), -np.ones(10)),
    ],
)
def test_says_when_no_ratio_favours_cooperation(graph, landscape):
    with pytest.warns(UserWarning, match="no positive b/c favours cooperation"):
        assert critical_ratio(graph, landscape, 1) == math.inf


def test_refuses_what_rounding_would_spoil():
    with pytest.raises(ValueError, match="weights are too unequal"):
        critical_ratio(path_graph([1, 1, 1e-18, 1, 1]))


def test_refuses_a_large_graph_but_no_torus():
    large = as_graph(3 * cycle(5001).adjacency)
    assert threshold.seconds(large) == math.inf
    with pytest.raises(ValueError, match="up to 5,000"):
        critical_ratio(large)
    assert critical_ratio(torus(1000, 1000)) == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize(
    ("landscape", "sigma_rel", "words"),
    [(None, 1.5, "sigma_rel"), ([1, -1], 1, "one value per site"), ([2] * 10, 1, "from -1 to 1")],
)
def test_bad_input(landscape, sigma_rel, words):
    with pytest.raises(ValueError, match=words):
        critical_ratio(cycle(10), landscape, sigma_rel)


@pytest.mark.filterwarnings("ignore:no positive b/c")
@pytest.mark.parametrize("payoffs", ["accumulated", "averaged"])
@pytest.mark.parametrize("game", GOODS)
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_and_good_matches_the_slope_of_the_exact_chain(rule, game, payoffs):
    options = {"game": game, "rule": rule, "payoffs": payoffs}
    # Heavy links make even imitation favour cooperation, and rich hubs the other two rules.
    chain, hubs = path_graph([5, 20, 3, 30]), path_graph([1, 9, 0.2, 1])
    for graph, landscape in ((chain, rough_landscape(5)), (hubs, [-1, 1, -1, -1, 1])):
        expected = from_slopes(graph, landscape, 1, **options)
        assert critical_ratio(graph, landscape, 1, **options) == pytest.approx(expected, rel=1e-7)
    for graph in (cycle(9), torus(2, 7), torus(4, 5)):
        landscape = rough_landscape(graph.size)
        unmarked = Graph("unmarked", adjacency=graph.adjacency)
        expected = critical_ratio(unmarked, landscape, 1, **options)
        assert critical_ratio(graph, landscape, 1, **options) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("graph", "degree"), [(cycle(10**6), 2), (torus(1000, 1000), 4)])
def test_imitation_needs_two_more_than_the_degree(graph, degree):
    assert critical_ratio(graph, rule="imitation") == pytest.approx(degree + 2, rel=1e-4)


def test_a_game_without_b_and_c_is_refused_by_name():
    with pytest.raises(ValueError, match=r"Constant.*benefit and a cost"):
        critical_ratio("cycle:10", game=games.Constant(1.1))


def test_ctrl_c_does_not_wait_for_the_eigenvectors(monkeypatch):
    may_end, has_ended = threading.Event(), threading.Event()

    def slow_eigh(matrix):
        _thread.interrupt_main()
        try:
            may_end.wait(60)
        finally:
            has_ended.set()

    monkeypatch.setattr(np.linalg, "eigh", slow_eigh)
    with pytest.raises(KeyboardInterrupt):
        critical_ratio(irregular_graph(9, 0, 1))
    assert not has_ended.is_set()
    may_end.set()
