"""A model on a cycle as the chances that its walls move, which ``kernels.walls`` reads."""

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.base import fixed_point
from hpcoop.kernels.walls import SIDES, Tables
from hpcoop.model import Model
from hpcoop.model.fitness import scores_of
from hpcoop.model.parameters import IMITATION, PAIRWISE

Floats = NDArray[np.float64]
_SITES_AT_ONCE = 1024  # keeps the temporary arrays of a long cycle small


def _window(own: int, left: int, right: int) -> list[int]:
    """The types of the sites x - 1 to x + 3, from x's type and the two sides of wall x."""
    return [own ^ SIDES[left][1], own, *((1 - own) ^ differs for differs in SIDES[right])]


_ROWS = (2, len(SIDES), len(SIDES))
_WINDOW = np.array([_window(*row) for row in np.ndindex(_ROWS)]).T.reshape(-1, *_ROWS)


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
    moves = np.empty((*_ROWS, sites, 2))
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
    sites, bit = alone.shape[1], np.arange(2)[:, None, None]
    # A score for each type of the left neighbour, the right neighbour and the site itself.
    table = alone + bit[:, None] * gains[0] + bit * gains[1]
    table = np.concatenate([table, table[..., :2]], axis=-1)
    chances = np.empty((*_ROWS, sites))
    is_lone = (_WINDOW[3] == _WINDOW[1])[..., None]
    for first in range(0, sites, _SITES_AT_ONCE):
        last = min(first + _SITES_AT_ONCE, sites)
        scores = np.stack(
            [
                table[_WINDOW[k], _WINDOW[k + 2], _WINDOW[k + 1], first + k : last + k]
                for k in range(3)
            ]
        )
        # The wall on the far side of a lone site claims the other half of its fall.
        chances[..., first:last] = _flip(rule, scores, exponential, is_lone) / (1 + is_lone)
    return chances


def _flip(rule: str, scores: Floats, exponential: bool, is_lone: NDArray[np.bool_]) -> Floats:
    """The chance that the middle of three sites changes. The left one is of the other type."""

    def shares(*rivals: int) -> Floats:
        fitness = scores[list(rivals)]
        if exponential:
            fitness = np.exp(fitness - fitness.max(axis=0))
        return fitness / fitness.sum(axis=0)

    if rule == PAIRWISE:
        return (shares(0, 1)[0] + is_lone * shares(2, 1)[0]) / 2
    left, *_, right = shares(0, 1, 2) if rule == IMITATION else shares(0, 2)
    return left + is_lone * right
