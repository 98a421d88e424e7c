"""The generators: the paper's conventions, balance, and what they refuse."""

import json
from pathlib import Path

import networkx
import numpy as np
import pytest

import hpcoop
from hpcoop import landscapes

REFERENCE = json.loads((Path(__file__).parent / "reference_values.json").read_text())
PINNED = {
    (key.split()[0], row["landscape"]): row["sci"]
    for key in ("cycle:100 exact", "torus:10x10 estimated")
    for row in REFERENCE[key]
}
GRAPHS = ["cycle:9", "torus:4x6", "grid:5x7", "triangular:6x5", "scale-free:41", "small-world:30"]


@pytest.mark.parametrize(("graph", "name"), PINNED)
def test_reference_landscapes_have_the_reference_sci(graph, name):
    kind, _, width = name.partition(", width ")
    values = getattr(landscapes, kind)(graph, *([int(width)] if width else []))
    assert hpcoop.sci(graph, values) == pytest.approx(PINNED[graph, name], abs=1e-7)


def test_patterns_start_rich_and_stripes_are_rows():
    assert landscapes.segregated("cycle:4").tolist() == [1, 1, -1, -1]
    assert landscapes.checkerboard("torus:2x2").tolist() == [1, -1, -1, 1]
    assert landscapes.stripes("torus:2x4").tolist() == [1] * 4 + [-1] * 4
    assert landscapes.stripes("torus:2x4", 2, along="columns").tolist() == [1, 1, -1, -1] * 2
    assert landscapes.blocks("grid:4x4", 2).tolist() == [1, 1, -1, -1] * 2 + [-1, -1, 1, 1] * 2
    assert landscapes.gradient("grid:3x2").tolist() == [1, 1, 0, 0, -1, -1]
    assert landscapes.gradient("grid:2x3", along="columns").tolist() == [1, 0, -1] * 2


@pytest.mark.parametrize("graph", GRAPHS)
def test_every_generator_is_balanced_and_reaches_one(graph):
    for values in (
        landscapes.segregated(graph),
        landscapes.swaps(graph, 20, seed=1),
        landscapes.random(graph, seed=1),
        landscapes.gradient(graph),
        *(landscapes.correlated(graph, length, seed=1) for length in (0, 2, 1e6)),
    ):
        assert values.shape == (hpcoop.as_graph(graph).size,)
        assert abs(values.mean()) < 1e-12
        assert np.abs(values).max() == 1


def test_an_odd_site_is_neutral():
    assert landscapes.segregated("cycle:5").tolist() == [1, 1, 0, -1, -1]


def test_segregated_finds_the_two_communities_whatever_their_numbering():
    order = np.random.default_rng(0).permutation(20)
    matrix = networkx.to_numpy_array(networkx.barbell_graph(10, 0), nodelist=order)
    values = landscapes.segregated(matrix)
    assert abs(values[order < 10].sum()) == 10


def test_a_lattice_given_as_a_matrix_gets_the_same_patterns():
    torus = hpcoop.torus(6, 6)
    for make in (landscapes.segregated, landscapes.checkerboard):
        assert (make(torus.adjacency) == make(torus)).all()


@pytest.mark.parametrize("count", [1, 3, 10])
def test_swaps_mix_at_the_rate_of_random_transpositions(count):
    ring = hpcoop.cycle(10)
    start, generator = landscapes.segregated(ring), np.random.default_rng(count)
    overlaps = [start @ landscapes.swaps(ring, count, seed=generator) / 10 for _ in range(3000)]
    stderr = np.std(overlaps) / np.sqrt(3000)
    assert abs(np.mean(overlaps) - (1 - 2 / 9) ** count) < 4 * stderr
    if count == 1:  # the control: swaps of a site with itself would mix more slowly
        assert abs(np.mean(overlaps) - (1 - 2 / 10)) > 4 * stderr


def test_classes_are_the_papers_ranges_and_seeds_repeat():
    for name, ends in [("Lightly Mixed", (1, 10)), ("well-mixed", [100, 1000])]:
        by_name, by_range = (landscapes.swaps("cycle:100", each, seed=4) for each in (name, ends))
        assert (by_name == by_range).all()
    assert (landscapes.random("cycle:100", seed=1) != landscapes.random("cycle:100", seed=2)).any()


@pytest.mark.parametrize("as_matrix", [False, True])
def test_correlation_falls_to_one_over_e_at_the_length(as_matrix):
    graph = hpcoop.torus(200, 200)
    values = landscapes.correlated(graph.adjacency if as_matrix else graph, 4, seed=0)
    field = values.reshape(200, 200) / values.std()
    for axis in (0, 1):
        assert (field * np.roll(field, 4, axis)).mean() == pytest.approx(np.exp(-1), abs=0.06)


def test_an_open_field_does_not_wrap():
    def seam(graph):
        field = landscapes.correlated(graph, 4, seed=0).reshape(30, 1000)
        return np.corrcoef(field[0], field[-1])[0, 1]

    assert abs(seam("grid:30x1000")) < 0.25 < 0.8 < seam("torus:30x1000")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: landscapes.checkerboard("torus:5x4"), "checkerboard.*odd side"),
        (lambda: landscapes.checkerboard("cycle:7"), "odd side"),
        (lambda: landscapes.checkerboard("scale-free:20"), "does not fit"),
        (lambda: landscapes.stripes("cycle:100", 20), "width of 1, 2, 5, 10, 25, 50"),
        (lambda: landscapes.stripes("cycle:100", 0), "width is 0"),
        (lambda: landscapes.stripes("torus:4x4", along="row"), "did you mean 'rows'"),
        (lambda: landscapes.blocks("scale-free:20", 2), "need a lattice"),
        (lambda: landscapes.swaps("cycle:10", (5, 2)), "lower end"),
        (lambda: landscapes.swaps("cycle:10", -1), "swaps is -1"),
        (lambda: landscapes.swaps("cycle:10", "mixed"), "well-mixed"),
        (lambda: landscapes.random("cycle:10", seed=-1), "seed is -1"),
        (lambda: landscapes.correlated("cycle:10", float("nan")), "length is nan"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
