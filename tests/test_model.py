import itertools
import re

import numpy as np
import pytest
from systems import COMBINATIONS, combination, rough, weighted_graph

import hpcoop
from hpcoop import games
from hpcoop.model import baseline_of, feels_landscape


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sigma": 3}, "sigma_rel = sigma / b must be a number from 0 to 1"),
        ({"sigma": -1}, "sigma is -1"),
        ({"b": np.nan}, "b is nan"),
        ({"c": "0.1"}, "c is '0.1'"),
        ({"w": 0.7}, "fitness can reach zero .* below 0.666667"),
        ({"landscape": np.ones(15)}, "has 16 sites"),
        ({"landscape": np.ones((2, 8))}, r"has shape .* in the shape \(4, 4\)"),
        ({"landscape": "segregated"}, r"landscapes.segregated\(graph\)"),
        ({"landscape": np.full(16, 2)}, "2.0 at site 0: scale it"),
        ({"landscape": [0] * 15 + [np.nan]}, "nan at site 15"),
    ],
)
def test_bad_models(options, words):
    with pytest.raises(ValueError, match=words):
        hpcoop.Model("torus:4x4", **options)


def test_mix_ups_are_told_what_belongs_there():
    model = hpcoop.Model("cycle:4")
    with pytest.raises(ValueError, match=r"give sigma, which is sigma_rel \* b"):
        model.replace(sigma_rel=0.5)
    for not_a_graph in (model, model.landscape):
        with pytest.raises(ValueError, match="the graph of a model"):
            hpcoop.as_graph(not_a_graph)


@pytest.mark.parametrize("graph", [hpcoop.cycle(5), weighted_graph(6, 1)])
def test_the_largest_w_that_is_named_is_where_some_fitness_reaches_zero(graph):
    with pytest.raises(ValueError, match="largest w") as refusal:
        rough(graph, 1)
    model = rough(graph, float(re.search(r"about ([\d.]+)", str(refusal.value))[1]))
    states = np.array(list(itertools.product((0, 1), repeat=graph.size)))
    payoffs = (states * model.benefits) @ graph.adjacency - model.c * states * graph.degrees
    assert 0 < (1 - model.w + model.w * payoffs).min() < 1e-3


def test_a_model_keeps_its_own_landscape():
    values = np.ones((4, 4))
    model = hpcoop.Model("torus:4x4", values, sigma=1)
    values[:] = 0
    assert (model.benefits == 3.5).all()


def test_the_landscape_is_no_part_of_a_baseline():
    flat, ignored, felt = (
        hpcoop.Model("cycle:4", v, sigma=sigma)
        for v, sigma in ((None, 0), ([1, -1, 1, -1], 0), ([1, -1, 1, -1], 1))
    )
    assert flat.digest == ignored.digest != felt.digest


def test_replace_keeps_every_other_option():
    model = combination(hpcoop.cycle(5), "pairwise", "matrix", "averaged", "exponential")
    changed = model.replace(w=3)
    assert changed.w == 3 and changed.digest != model.digest
    assert changed.replace(w=model.w).digest == model.digest
    with pytest.raises(ValueError, match="did you mean 'sigma'"):
        model.replace(sigm=0)


def test_each_combination_has_a_digest_of_its_own_and_a_baseline_without_the_landscape():
    models = [combination(hpcoop.cycle(5), *names) for names in COMBINATIONS]
    assert len({model.digest for model in models}) == len(models)
    for model in models:
        baseline = baseline_of(model)
        assert feels_landscape(model) and not feels_landscape(baseline)
        assert baseline.digest == baseline.replace(landscape=-model.landscape).digest


def test_constant_selection_ignores_what_does_not_apply():
    model = hpcoop.Model("cycle:5", game=games.Constant(1.1))
    assert model.digest == model.replace(b=1, c=9, w=7, fitness="exponential").digest


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rule": "birthdeath"}, "did you mean 'birth-death'"),
        ({"game": "matrix"}, "give hpcoop.games.Matrix"),
        ({"game": np.eye(2)}, "give hpcoop.games.Matrix"),
        ({"w": 2}, 'from 0 to 1, or use fitness = "exponential"'),
        ({"game": "ff", "c": 1, "w": 0.5}, "below 0.5 "),
        ({"payoffs": "averaged", "c": 3, "w": 0.3}, "below 0.25 "),
        ({"game": games.Matrix([[1, -1], [2, 0]]), "w": 0.2}, "payoff of -4: keep w below 0.2 "),
        ({"game": games.Matrix([[1, 1], [-2, 0]]), "w": 0.2}, "payoff of -8"),
        ({"game": games.Constant(1), "sigma": 1}, "r . sigma . v is 0 at site 8"),
        ({"game": games.Constant(2, -1.5)}, "resident_sigma . v is -0.5 at site 0"),
    ],
)
def test_bad_rules_and_games(options, words):
    with pytest.raises(ValueError, match=words):
        hpcoop.Model("torus:4x4", hpcoop.landscapes.segregated("torus:4x4"), **options)


@pytest.mark.parametrize("matrix", [[1, 2, 3, 4], [[1, 2], [3]], [[1, 2], [3, np.nan]], "ab", None])
def test_bad_matrices(matrix):
    with pytest.raises(ValueError, match="matrix"):
        games.Matrix(matrix)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": "hot"}, "uniform, temperature, or list sites"),
        ({"start": 3}, "list sites"),
        ({"start": []}, "at least one site"),
        ({"start": [1, 1]}, "only once"),
        ({"start": [5]}, "from 0 to 4"),
        ({"start": range(5)}, "leave some"),
        ({"target": 6}, "from 2 to 5"),
        ({"target": 2, "start": [0, 1]}, "from 3 to 5"),
    ],
)
def test_bad_starts_and_targets(options, words):
    with pytest.raises(ValueError, match=words):
        hpcoop.fixation_probability(hpcoop.Model("cycle:5"), **options)
