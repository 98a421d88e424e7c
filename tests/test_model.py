import itertools
import re

import numpy as np
import pytest
from systems import rough, weighted_graph

import hpcoop


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sigma": 3}, "sigma_rel = sigma / b must be a number from 0 to 1"),
        ({"sigma": -1}, "sigma is -1"),
        ({"b": np.nan}, "b is nan"),
        ({"c": "0.1"}, "c is '0.1'"),
        ({"w": 0.7}, "fitness can reach zero .* below 0.666667"),
        ({"landscape": np.ones(15)}, "has 16 sites"),
        ({"landscape": np.ones((2, 8))}, "has shape"),
        ({"landscape": np.full(16, 2)}, "2.0 at site 0: scale it"),
        ({"landscape": [0] * 15 + [np.nan]}, "nan at site 15"),
    ],
)
def test_bad_models(options, words):
    with pytest.raises(ValueError, match=words):
        hpcoop.Model("torus:4x4", **options)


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
