"""Simulated stationary levels against the exact chain, where mixing is quick or slow."""

from functools import partial

import numpy as np
from systems import combination, star, weighted_graph

import hpcoop
from hpcoop.model.parameters import RULES
from verification import Case


def bistable(w):
    """A coordination game, which stays long with either type: some 3,000 steps at w = 1."""
    game = hpcoop.games.Matrix([[1, 0], [0, 0.9]])
    return hpcoop.Model(hpcoop.torus(3, 3), w=w, game=game, rule="pairwise", fitness="exponential")


def stationary_z(model, mutation, seeds, rel_error=0.02):
    truth = hpcoop.stationary_level(model, mutation, "exact").level
    found = [
        hpcoop.stationary_level(model, mutation, "count", rel_error, seed, 1) for seed in seeds
    ]
    return np.array([(each.level - truth) / each.stderr for each in found])


def cases():
    for rule in RULES:
        model = combination(weighted_graph(10, 1), rule, "matrix", "averaged", "exponential", w=0.5)
        # Birth-death seldom updates some sites, which makes the burn-in far longer.
        yield Case(rule, partial(stationary_z, model, 0.05 if rule == "birth-death" else 0.01))
    model = combination(star(8), "birth-death", "constant", "accumulated", "linear")
    yield Case("star", partial(stationary_z, model, 0.05))
    yield Case("slower than neutral drift", partial(stationary_z, bistable(0.7), 0.05))
