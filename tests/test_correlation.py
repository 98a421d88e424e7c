"""SCI by FFT, by search and by sampling, each against the sum over pairs."""

import itertools

import numpy as np
import pytest
from scipy.sparse import csgraph

import hpcoop
from hpcoop import landscapes
from hpcoop.space import correlation, graphs

LATTICES = [
    *("cycle:7", "cycle:8", "torus:2x2", "torus:2x5", "torus:5x6", "grid:1x9", "grid:9x1"),
    *("grid:4x7", "moore:1x5", "moore:6x4", "moore:5x8,periodic", "moore:3x3,periodic"),
    *(f"triangular:{size}" for size in ("1x5", "5x1", "2x6", "9x2", "5x6", "6x5")),
    *(f"triangular:{size},periodic" for size in ("4x3", "12x3", "4x9", "6x6")),
]


def weights(graph, alpha=0.5):
    hops = csgraph.shortest_path(graph.adjacency, unweighted=True)
    np.fill_diagonal(hops, np.inf)
    return np.where(np.isinf(hops), 0, hops**-alpha)


def by_pairs(graph, values, alpha=0.5):
    return values @ weights(graph, alpha) @ values / 2


def walled(side, lattice="square"):
    present = np.ones((side, side), bool)
    present[side // 2, side // 5 :] = False
    full = graphs.lattice_graph(side, side, lattice=lattice)
    return graphs.without_cells(full, present, largest_component=False)


@pytest.mark.parametrize("name", [*LATTICES, "scale-free:30"])
def test_sci_is_the_sum_over_pairs(name):
    graph = hpcoop.as_graph(name)
    values = np.random.default_rng(0).uniform(-1, 1, graph.size)
    for alpha in (0, 0.5, 2):
        assert hpcoop.sci(graph, values, alpha) == pytest.approx(by_pairs(graph, values, alpha))
    by_search = correlation.pair_sums(hpcoop.as_graph(graph.adjacency), values)
    assert correlation.pair_sums(graph, values)[: by_search.size] == pytest.approx(by_search)


def test_hops_go_round_missing_cells_and_ignore_weights():
    graph = walled(34)  # large enough for the compiled search
    values = landscapes.gradient(graph)
    assert hpcoop.sci(graph, values) == pytest.approx(by_pairs(graph, values))
    assert hpcoop.sci(3 * graph.adjacency, values) == pytest.approx(by_pairs(graph, values))
    straight = hpcoop.sci("grid:34x34", graph.grid.spread(values, 0.0).ravel())
    assert straight != pytest.approx(by_pairs(graph, values), rel=0.01)


def test_a_million_sites():
    # Stripes make every row alike, so the sum over pairs is one over offsets.
    offsets = np.minimum(np.arange(1000), 1000 - np.arange(1000))
    hops = np.add.outer(offsets, offsets).astype(float)
    hops[0, 0] = np.inf
    expected = 1e6 / 2 * ((-1.0) ** offsets[:, None] / np.sqrt(hops)).sum()
    graph = hpcoop.torus(1000, 1000)
    assert hpcoop.sci(graph, landscapes.stripes(graph)) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("kind", ["square", "triangular", "network"])
def test_the_sampled_sci_has_an_honest_error(kind, monkeypatch):
    monkeypatch.setattr(correlation, "EXACT_WORK", 0)
    monkeypatch.setattr(correlation, "_SAMPLED_WORK", 0)
    graph = hpcoop.as_graph("small-world:1100") if kind == "network" else walled(34, kind)
    matrix = weights(graph)
    maps = [landscapes.correlated(graph, 5, seed=seed) for seed in range(60)]
    scores = []
    for seed, values in enumerate(maps):
        estimate, stderr = correlation._sampled_sci(graph, values, 0.5, seed)
        scores.append((estimate - values @ matrix @ values / 2) / stderr)
    assert abs(np.mean(scores)) < 0.5
    assert 0.7 < np.std(scores) < 1.5
    with pytest.warns(UserWarning, match="estimated"):
        hpcoop.sci(graph, maps[0])
    assert hpcoop.sci(graph, maps[0], exact=True) == pytest.approx(by_pairs(graph, maps[0]))


@pytest.mark.parametrize(
    "name", ["grid:2x4", "cycle:8", "cycle:7", "triangular:2x4", "scale-free:8"]
)
def test_shuffles_follow_the_law_of_all_arrangements(name):
    graph = hpcoop.as_graph(name)
    values = np.array([1.0, 1, -1, 1, -1, -1, 1, -1])[: graph.size]
    arranged, matrix = np.array(list(set(itertools.permutations(values)))), weights(graph)
    every = ((arranged @ matrix) * arranged).sum(axis=1) / 2
    found = correlation.among_shuffles(graph, values, seed=0)
    assert abs(found.mean - every.mean()) < 4 * every.std() / np.sqrt(found.count)
    assert found.spread == pytest.approx(every.std(), rel=0.15)
    own = by_pairs(graph, values)
    assert found.lower / found.count == pytest.approx((every < own - 1e-9).mean(), abs=0.06)
    assert found.higher / found.count == pytest.approx((every > own + 1e-9).mean(), abs=0.06)
