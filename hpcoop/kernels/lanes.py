"""The update rule for hundreds of replicas at once, one in each bit of a vector.

Row i of ``state`` holds site i of every replica, or lane. All lanes share the dying site. Each
proposes its own neighbour j with probability proportional to A_ij, and keeps it with probability
F_j / ceiling, or else proposes again. That is rejection sampling of the model's rule.

The test needs no arithmetic in the lanes, since fitness is a sum of terms that single bits
switch on:

    F_j = (1 - w - w c d_j) + w c d_j (1 - s_j) + sum_l w A_jl b_l s_l.

Stack the terms as the rungs of a ladder and draw one height below the ceiling. The rung at that
height names one bit, its witness, and a lane keeps j if that bit is set. Under weak selection
the height nearly always falls on the first rung, and the step is a plain copy.

Each lane follows the exact law. Lanes share sites and heights, so they are slightly correlated.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import kernel, piece
from hpcoop.kernels.random import ONE, Generator, draw, fraction, recall, remember, split
from hpcoop.kernels.vectors import any_bit, count_at_most, load, mix, repeat, store

RUNGS_PER_ROW = 8
_RUNG_ROW = (0,) * RUNGS_PER_ROW


class Tables(NamedTuple):
    """A model as the lanes read it."""

    quarters: NDArray[np.uint32]  # (N, 4) equally likely neighbours, or N where there are none
    first_link: NDArray[np.uint32]  # the other sites use CSR links
    neighbour: NDArray[np.uint32]
    link_start: NDArray[np.uint64]  # the share of the weight that comes before a link, times 2^64
    safe: NDArray[np.uint64]  # heights (times 2^64 / ceiling) at which every neighbour is kept
    ceiling: NDArray[np.float64]  # the highest fitness that a neighbour can have
    first_rung_row: NDArray[np.uint32]
    rung_tops: NDArray[np.float64]  # (rows, RUNGS_PER_ROW), each ladder padded with infinity
    witness: NDArray[np.uint32]  # for each rung, twice a row of the state, plus 1 to negate it


class Lanes(NamedTuple):
    """The replicas. Rows are as long as ``words``, whose type tells the compiler so."""

    words: tuple[int, ...]
    state: NDArray[np.uint64]  # a row per site, and one more that stays zero
    changed: NDArray[np.uint64]  # the lanes that each step of this round changed
    digits: NDArray[np.uint64]  # room for the leading binary digits of a number per lane
    own_noise: NDArray[np.uint64]  # the lanes' generator
    shared_noise: NDArray[np.uint64]


@piece
def _kept(tables: Tables, lanes: Lanes, parent: int, height: float) -> Any:
    """The lanes in which ``parent`` passes the test at this height."""
    row = np.int64(tables.first_rung_row[parent])
    below = RUNGS_PER_ROW
    while below == RUNGS_PER_ROW:
        below = count_at_most(load(tables.rung_tops, row, _RUNG_ROW), height)
        row += 1
    witness = np.int64(tables.witness[np.uint64((row - 1) * RUNGS_PER_ROW + below)])
    return load(lanes.state, witness >> 1, lanes.words) ^ -(witness & 1)


@piece
def _propose(
    tables: Tables, lanes: Lanes, site: int, height: float, own: Generator, shared: Generator
) -> tuple[Any, Any, Generator, Generator]:
    """Each lane's proposed strategy, and the lanes that must propose again.

    A negative height skips the test. Lanes whose neighbours all agree need none.
    """
    state, like = lanes.state, lanes.words
    again = repeat(0, like)
    if tables.quarters[site, 0] < tables.safe.size:
        own, low = draw(own)
        own, high = draw(own)
        i, j = tables.quarters[site, 0], tables.quarters[site, 1]
        k, m = tables.quarters[site, 2], tables.quarters[site, 3]
        a, b = load(state, i, like), load(state, j, like)
        c, d = load(state, k, like), load(state, m, like)
        strategy = mix(high, mix(low, a, b), mix(low, c, d))
        if height >= 0:
            left = mix(low, _kept(tables, lanes, i, height), _kept(tables, lanes, j, height))
            right = mix(low, _kept(tables, lanes, k, height), _kept(tables, lanes, m, height))
            again = ((a ^ b) | (a ^ c) | (a ^ d)) & ~mix(high, left, right)
        return strategy, again, own, shared

    # Each lane draws the leading digits of a number in [0, 1), which falls on one link.
    depth = lanes.digits.shape[0]
    for digit in range(depth):
        own, bits = draw(own)
        store(lanes.digits, digit, bits)
    shared, trailing = draw(shared)
    strategy = first = load(state, tables.neighbour[tables.first_link[site]], like)
    contested = repeat(0, like)
    for link in range(tables.first_link[site], tables.first_link[site + ONE]):
        start = tables.link_start[link]
        reached = repeat(-np.int64(trailing >= start << depth), like)
        for digit in range(depth):
            bits, needed = load(lanes.digits, digit, like), np.int64(start << (depth - 1 - digit))
            reached = mix(bits ^ (needed >> 63), reached, bits)
        parent = tables.neighbour[link]
        offered = load(state, parent, like)
        strategy = mix(reached, strategy, offered)
        if height >= 0:
            contested |= offered ^ first
            again = mix(reached, again, ~_kept(tables, lanes, parent, height))
    return strategy, again & contested, own, shared


@kernel
def advance(tables: Tables, lanes: Lanes, first: int, last: int) -> None:
    """Take the steps ``first`` to ``last - 1`` of a round."""
    own, saved = recall(lanes.own_noise, lanes.words), lanes.shared_noise
    shared = (saved[0], saved[1], saved[2], saved[3])
    for step in range(first, last):
        shared, bits = draw(shared)
        index, bits = split(bits, tables.safe.size)
        site = np.uint64(index)
        old = new = load(lanes.state, site, lanes.words)
        open_lanes = repeat(-1, lanes.words)
        while bits >= tables.safe[site]:
            height = abs(fraction(bits) * tables.ceiling[site])
            strategy, again, own, shared = _propose(tables, lanes, site, height, own, shared)
            new = mix(open_lanes, new, strategy)
            open_lanes &= again
            if not any_bit(open_lanes):
                break
            shared, bits = draw(shared)
        else:
            strategy, _, own, shared = _propose(tables, lanes, site, -1.0, own, shared)
            new = mix(open_lanes, new, strategy)
        store(lanes.state, site, new)
        store(lanes.changed, step, old ^ new)
    remember(lanes.own_noise, own)
    saved[0], saved[1], saved[2], saved[3] = shared


@piece
def seed(lanes: Lanes, generator: Generator) -> Generator:
    """Start both of the lanes' generators from a block's."""
    for row in range(4):
        generator, lanes.shared_noise[row] = draw(generator)
        for word in range(len(lanes.words)):
            generator, lanes.own_noise[row, word] = draw(generator)
    return generator


@piece
def uniform_lanes(lanes: Lanes) -> tuple[Any, Any]:
    """The lanes with no cooperator, and those with no defector."""
    some = every = load(lanes.state, 0, lanes.words)
    for site in range(1, lanes.state.shape[0] - 1):
        row = load(lanes.state, site, lanes.words)
        some, every = some | row, every & row
    return ~some, every


@piece
def last_change(lanes: Lanes, steps: int, word: int, bit: int) -> int:
    """How many of the round's steps had been taken when a lane last changed."""
    while steps > 0 and not (lanes.changed[steps - 1, word] >> bit) & ONE:
        steps -= 1
    return steps
