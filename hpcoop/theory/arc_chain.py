"""The exact chain on a cycle.

The descendants of one mutant always form one arc, so the N (N - 1) transient states are its
first site and its length. Each end moves one site at a time: the states form a square lattice,
wrapped diagonally round a cylinder. Lines of equal length, or of equal midpoint, cut that
lattice in two, and removing the halves before the cut (nested dissection) takes time N^3 and
memory N^2.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcoop.model import Model
from hpcoop.theory.absorption import FIXED, LOST, Solution, by_elimination
from hpcoop.theory.rule import flip_chances

Ints = NDArray[np.int32]

# (change of first site, change of length): grow or shrink on the left, then on the right.
MOVES = ((-1, 1), (1, -1), (0, 1), (0, -1))

_LEAF_SIDE = 7  # boxes this narrow are cut no further


def solve(model: Model, mutant: str) -> Solution:
    """rho and the mean times of one "cooperator" or "defector" on a cycle."""
    size = model.graph.size
    number, bounds, children = _dissection(size)
    states = number.size
    lost, fixed = (np.full((1, size), states + end, np.int32) for end in (LOST, FIXED))
    by_length = np.vstack([lost, number, fixed])

    targets = np.empty(4 * states + size, np.int32)
    chances = np.empty(4 * states + size)
    for move, ((shift, growth), table) in enumerate(
        zip(MOVES, _move_chances(model, mutant), strict=True)
    ):
        targets[4 * number + move] = np.roll(by_length[1 + growth : size + growth], -shift, axis=1)
        chances[4 * number + move] = table
    targets[4 * states :], chances[4 * states :] = number[0], 1 / size
    starts = np.append(np.arange(0, 4 * states + 1, 4), [targets.size] * 3).astype(np.int32)
    chain = sparse.csr_array((chances, targets, starts), shape=(states + 3, states + 3))
    return by_elimination(chain, bounds, children)


def _move_chances(model: Model, mutant: str) -> NDArray[np.float64]:
    """The chance per step of each of ``MOVES``, indexed [move, length - 1, first site]."""
    size = model.graph.size
    first = np.arange(size)
    from_first = (first[:, None] - first) % size
    table = np.empty((4, size - 1, size))
    for length in range(1, size):
        if 3 < length < size - 2:  # a contest sees two sites each way, so not the other end
            table[:2, length - 1] = table[:2, 2]
            table[2:, length - 1] = np.roll(table[2:, 2], 3 - length, axis=1)
            continue
        flips = flip_chances(model, (from_first < length) == (mutant == "cooperator"))
        table[:, length - 1] = flips[(first + flipped_sites(np.array([length]))) % size, first]
    table *= move_shares(size)[:, :, None]
    return table


def flipped_sites(lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    """The site that each move flips, counted from the arc's first, indexed [move, length]."""
    return np.array(np.broadcast_arrays(-1, 0, lengths, lengths - 1))


def move_shares(size: int) -> NDArray[np.float64]:
    """1, by [move, length - 1], but 1/2 for a lone site, whose flip is a move of both ends."""
    shares = np.ones((4, size - 1))
    shares[1::2, 0] = shares[0::2, -1] = 0.5
    return shares


@lru_cache(maxsize=4)
def _dissection(size: int) -> tuple[Ints, Ints, Ints]:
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
