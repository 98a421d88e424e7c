"""A model on a cycle as the chances that its walls move, which ``kernels.walls`` reads."""

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.base import fixed_point
from hpcoop.kernels.walls import SIDES, Tables
from hpcoop.model import Model
from hpcoop.model.fitness import scores_of
from hpcoop.model.parameters import IMITATION, PAIRWISE

Floats = NDArray[np.float64]


def wall_tables(model: Model) -> Tables:
    """The tables of arcs and walls.

    Parameters
    ----------
    model : Model
        Any game on a cycle, under a rule that updates a uniformly chosen site.
    """
    sites = model.graph.size
    alone, gain, exponential = scores_of(model)
    # Each site has two links. Put the one to the left first.
    is_swapped = model.graph.adjacency.indices[::2] != (np.arange(sites) - 1) % sites
    gain = gain.reshape(2, sites, 2)
    gains = np.where(is_swapped[:, None], gain[..., ::-1], gain).transpose(2, 0, 1)
    # In a mirror, wall x is wall -2 - x, and its two sides trade places.
    mirrored = _conquests(model.rule, alone[:, ::-1], gains[::-1, :, ::-1], exponential)
    moves = np.empty((2, len(SIDES), len(SIDES), sites, 2))
    moves[..., 1] = np.roll(mirrored[::-1, :, :, ::-1], -1, axis=-1).swapaxes(1, 2)
    del mirrored
    moves[..., 0] = _conquests(model.rule, alone, gains, exponential)
    most = max(float((part[..., 0] + part[..., 1]).max()) for part in moves)
    # In place and row by row, as the table of a long cycle is large.
    for part in moves.reshape(2 * len(SIDES), -1):
        part.view(np.uint64)[:] = fixed_point(part / most)
    places = np.arange(-1, sites + 1, dtype=np.int32) % sites
    return Tables(moves.view(np.uint64).ravel(), places, sites, most / sites)


def _conquests(rule: str, alone: Floats, gains: Floats, exponential: bool) -> Floats:
    """The chance that a wall moves right, if the site x + 1 on its right is the one updated.

    The axes are x's type, the left side, the right side, and x.
    """

    def score(offset: int, left: int, own: int, right: int) -> Floats:
        return np.roll(alone[own] + left * gains[0, own] + right * gains[1, own], -offset)

    chances = np.empty((2, len(SIDES), len(SIDES), alone.shape[1]))
    for own, left, right in np.ndindex(chances.shape[:3]):
        types = [own ^ SIDES[left][1], own, *(1 - own ^ differs for differs in SIDES[right])]
        scores = np.stack([score(offset, *types[offset : offset + 3]) for offset in range(3)])
        is_lone = types[3] == own
        # The wall on the far side of a lone site claims the other half of its fall.
        chances[own, left, right] = _flip(rule, scores, exponential, is_lone) / (1 + is_lone)
    return chances


def _flip(rule: str, scores: Floats, exponential: bool, is_lone: bool) -> Floats:
    """The chance that the middle of three sites changes. The left one is of the other type."""

    def wins(unlike: list[int], rivals: list[int]) -> Floats:
        fitness = scores
        if exponential:
            fitness = np.exp(np.minimum(scores - scores[rivals].max(axis=0), 0))
        return fitness[unlike].sum(axis=0) / fitness[rivals].sum(axis=0)

    unlike = [0, 2] if is_lone else [0]
    if rule == PAIRWISE:
        return np.sum([wins([partner], [partner, 1]) for partner in unlike], axis=0) / 2
    return wins(unlike, [0, 1, 2] if rule == IMITATION else [0, 2])
