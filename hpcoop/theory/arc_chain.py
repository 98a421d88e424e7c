"""The exact chain on a cycle.

The descendants of one mutant always form one arc, so the N (N - 1) transient states are its
first site and its length. Each end moves one site at a time: the states form a square lattice,
wrapped diagonally round a cylinder. Lines of equal length, or of equal midpoint, cut that
lattice in two, and removing the halves before the cut (nested dissection) takes time N^3 and
memory N^2.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcoop.model import Model
from hpcoop.model.fitness import score_range, scores_of
from hpcoop.model.invasion import Invasion
from hpcoop.model.parameters import BIRTH_DEATH, DEATH_BIRTH, IMITATION, PAIRWISE
from hpcoop.theory.absorption import (
    FIXED,
    LOST,
    START,
    Moments,
    by_elimination,
    start_rows,
    with_starts,
)
from hpcoop.theory.rule import flip_chances, scores_in

Ints = NDArray[np.int32]

# (change of first site, change of length): grow or shrink on the left, then on the right.
MOVES = ((-1, 1), (1, -1), (0, 1), (0, -1))

MAX_SITES = 2000
SUPPORTS = (
    f"cycles of up to {MAX_SITES:,} if the mutants start side by side (and, under birth-death, "
    "fitness varies less than 1e260-fold)"
)
# Under these a step sees two sites each way, and birth-death the total fitness as well.
_RULES = (DEATH_BIRTH, BIRTH_DEATH, IMITATION, PAIRWISE)
_WIDEST_SCORES = 600  # total fitness is summed as it is, so it must fit a double
_LEAF_SIDE = 7  # boxes this narrow are cut no further


def seconds(model: Model, invasion: Invasion) -> float:
    size = model.graph.size
    if model.graph.kind != "cycle" or size > MAX_SITES or model.rule not in _RULES:
        return math.inf
    if invasion.sites is not None and _first_sites(invasion.sites, size).size > 1:
        return math.inf
    if model.rule == BIRTH_DEATH and model.fitness == "exponential":
        lowest, highest = score_range(model.graph, *scores_of(model)[:2])
        if highest.max() - lowest.min() > _WIDEST_SCORES:
            return math.inf
    return 2e-3 + 1.5e-6 * size**2 + 4e-9 * size**3


def moments(model: Model, invasion: Invasion, each_site: bool) -> Moments:
    size = model.graph.size
    number, bounds, children = dissection(size)
    targets, chances = moves_of(model, invasion.mutant, invasion.target)
    width, rows = number.size + START, np.arange(0, targets.size + 1, len(MOVES))
    moves = sparse.csr_array((chances.ravel(), targets.ravel(), rows), (number.size, width))
    first_states = number[invasion.founders - 1]
    if invasion.sites is not None:
        first_states = first_states[_first_sites(invasion.sites, size)]
    starts = start_rows(first_states, invasion, each_site, width)
    return by_elimination(with_starts(moves, starts), bounds, children)


def moves_of(model: Model, mutant: int, target: int) -> tuple[Ints, NDArray[np.float64]]:
    """Where each move leads and its chance per step, both indexed [number of the arc, move].

    Parameters
    ----------
    model : Model
    mutant : int
        The type inside the arc: 1 for cooperators.
    target : int
        The length at which an arc has succeeded.
    """
    size = model.graph.size
    number = dissection(size)[0]
    lost, fixed = (np.full((1, size), number.size + end, np.int32) for end in (LOST, FIXED))
    by_length = np.vstack([lost, number, fixed])
    by_length[target:] = fixed
    move_chances = _move_chances(model, mutant)
    move_chances[:, target - 1 :] = 1 / 4  # never reached, but they must lead somewhere

    targets, chances = np.empty((number.size, 4), np.int32), np.empty((number.size, 4))
    for move, (shift, growth) in enumerate(MOVES):
        reached = np.roll(by_length[1 + growth : size + growth], -shift, axis=1)
        reached[target - 1 :] = fixed
        targets[number, move], chances[number, move] = reached, move_chances[move]
    return targets, chances


def _first_sites(sites: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    """Where each arc of these sites begins."""
    return np.setdiff1d(sites, (sites + 1) % size)


def _arcs(size: int, length: int, mutant: int) -> NDArray[np.bool_]:
    """Who cooperates, [site, first site of the arc]."""
    sites = np.arange(size)
    return ((sites[:, None] - sites) % size < length) == mutant


def _move_chances(model: Model, mutant: int) -> NDArray[np.float64]:
    """The chance per step of each of ``MOVES``, indexed [move, length - 1, first site]."""
    size = model.graph.size
    first = np.arange(size)
    table = np.empty((4, size - 1, size))
    # Under birth-death a chance is a local rate over the total fitness.
    totals = _total_fitness(model, mutant) if model.rule == BIRTH_DEATH and size > 6 else None
    for length in range(1, size):
        if 3 < length < size - 2:  # a step sees two sites each way, so not the other end
            rates = table[:, 2] if totals is None else table[:, 2] * totals[2]
            rates = np.vstack([rates[:2], np.roll(rates[2:], 3 - length, axis=1)])
            table[:, length - 1] = rates if totals is None else rates / totals[length - 1]
            continue
        flips = flip_chances(model, _arcs(size, length, mutant))
        table[:, length - 1] = flips[(first + flipped_sites(np.array([length]))) % size, first]
    table *= move_shares(size)[:, :, None]
    return table


def _total_fitness(model: Model, mutant: int) -> NDArray[np.float64]:
    """The sum of all fitness, [length - 1, first site], for lengths from 3 to N - 3."""
    size = model.graph.size
    first = np.arange(size)
    fitness, exponential = scores_in(model, _arcs(size, 3, mutant))
    if exponential:
        fitness = np.exp(fitness - fitness.max())

    def at(offset: int) -> NDArray[np.float64]:
        """The fitness of the site this far into an arc of three, for each first site."""
        return fitness[(first + offset) % size, first]

    onward = (first[:, None] + first) % size  # [offset, first site]
    inside, outside = np.roll(at(1), 1)[onward], np.roll(at(4), 4)[onward]
    totals = np.full((size - 1, size), np.nan)
    totals[2:-2] = (
        (at(-1) + at(0))
        + np.cumsum(inside[1:-4], axis=0)
        + (at(2) + at(3))[onward[:-5]]
        + np.cumsum(outside[-2:3:-1], axis=0)[::-1]
    )
    return totals


def flipped_sites(lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    """The site that each move flips, counted from the arc's first, indexed [move, length]."""
    return np.array(np.broadcast_arrays(-1, 0, lengths, lengths - 1))


def move_shares(size: int) -> NDArray[np.float64]:
    """1, by [move, length - 1], but 1/2 for a lone site, whose flip is a move of both ends."""
    shares = np.ones((4, size - 1))
    shares[1::2, 0] = shares[0::2, -1] = 0.5
    return shares


@lru_cache(maxsize=4)
def dissection(size: int) -> tuple[Ints, Ints, Ints]:
    """Number the arcs, [length - 1, first site], and group them as a binary tree in post-order."""
    length, first = np.indices((size - 1, size), np.int32)
    midpoint = (2 * first + length) % (2 * size)
    depth = 1 + 2 * max(0, int(np.ceil(np.log2(size / (_LEAF_SIDE + 1)))))
    group = np.full(length.shape, 2 ** (depth + 1) - 2, np.int32)
    uncut = midpoint > 0  # the seam of the cylinder belongs to the root
    # For each value of a coordinate, the cuts on either side of it so far.
    boxes = [np.tile([[0], [2 * size]], 2 * size), np.tile([[-1], [size - 1]], size - 1)]
    for level in range(depth):
        axis = level % 2
        low, high = boxes[axis]
        cut = (low + high) // 2
        side = np.sign(np.arange(cut.size) - cut).astype(np.int8)
        boxes[axis] = np.where(side > 0, [cut, high], [low, cut])
        side = side[(midpoint, length)[axis]]
        uncut &= side != 0
        group -= uncut * np.where(side > 0, np.int32(1), np.int32(2 ** (depth - level)))

    children = np.zeros(1, np.int32)
    for _ in range(depth):
        children = np.concatenate([children, children, [2]], dtype=np.int32)
    number = np.empty(group.size, np.int32)
    number[np.argsort(group, axis=None, kind="stable")] = np.arange(group.size)
    bounds = np.append(0, np.cumsum(np.bincount(group.ravel(), minlength=children.size)))
    return number.reshape(group.shape), bounds, children
