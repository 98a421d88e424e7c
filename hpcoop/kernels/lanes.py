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

from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.random import ONE, Generator, draw, fraction, recall, remember, split
from hpcoop.kernels.vectors import any_bit, count_at_most, element, load, mix, repeat, store

RUNGS_PER_ROW = 8
SPARE_RUNGS = 3  # beside one for each link: the base, the cost, and the air above the top
_RUNG_ROW, _QUARTERS = (0,) * RUNGS_PER_ROW, (0,) * 4


class Tables(NamedTuple):
    """A model as the lanes read it."""

    # A site whose links split evenly in four takes a shortcut. The others have a shortcut of 0,
    # and the state's two constant rows as quarters, so that they always look contested.
    quarters: NDArray[np.uint32]  # (N, 4)
    shortcut: NDArray[np.uint32]  # the top half of ``safe``
    first_link: NDArray[np.uint32]
    neighbour: NDArray[np.uint32]
    link_start: NDArray[np.uint64]  # the share of the weight that comes before a link, times 2^64
    safe: NDArray[np.uint64]  # heights (times 2^64 / ceiling) at which every neighbour is kept
    ceiling: NDArray[np.float64]  # the highest fitness that a neighbour can have
    first_rung_row: NDArray[np.uint32]  # equal ladders are stored once, to stay in the cache
    rung_tops: NDArray[np.float64]  # (rows, RUNGS_PER_ROW), each ladder padded with infinity
    witness: NDArray[np.uint32]  # for each rung, twice a row of the state, plus 1 to negate it


class Lanes(NamedTuple):
    """The replicas. Rows are as long as ``words``, whose type tells the compiler so."""

    words: tuple[int, ...]
    sites: int
    state: NDArray[np.uint64]  # a row per site, then a row of zeros and a row of ones
    changed: NDArray[np.uint64]  # the lanes that each step of this round changed
    digits: NDArray[np.uint64]  # room for the leading binary digits of a number per lane
    own_noise: NDArray[np.uint64]  # the lanes' generator
    shared_noise: NDArray[np.uint64]


@inlined
def _kept(tables: Tables, lanes: Lanes, parent: int, height: float) -> Any:
    """The lanes in which ``parent`` passes the test at this height."""
    row, below = np.int64(tables.first_rung_row[parent]), RUNGS_PER_ROW
    rung = np.int64(tables.first_link[parent]) + SPARE_RUNGS * np.int64(parent)
    while below == RUNGS_PER_ROW:
        below = count_at_most(load(tables.rung_tops, row, _RUNG_ROW), height)
        row, rung = row + 1, rung + below
    witness = np.int64(tables.witness[np.uint64(rung)])
    return load(lanes.state, witness >> 1, lanes.words) ^ -(witness & 1)


@inlined
def _four_neighbours(tables: Tables, lanes: Lanes, site: int) -> tuple[Any, Any, Any, Any]:
    quarters, state, like = load(tables.quarters, site, _QUARTERS), lanes.state, lanes.words
    return (
        load(state, element(quarters, 0), like),
        load(state, element(quarters, 1), like),
        load(state, element(quarters, 2), like),
        load(state, element(quarters, 3), like),
    )


@inlined
def _one_of_four(options: tuple[Any, Any, Any, Any], low: Any, high: Any) -> Any:
    return mix(high, mix(low, options[0], options[1]), mix(low, options[2], options[3]))


@inlined
def _disagree(options: tuple[Any, Any, Any, Any]) -> Any:
    return (options[0] ^ options[1]) | (options[0] ^ options[2]) | (options[0] ^ options[3])


@inlined
def _propose_quarter(
    tables: Tables, lanes: Lanes, site: int, height: float, own: Generator
) -> tuple[Any, Any, Generator]:
    """Each lane's proposed strategy, and the lanes that must propose again.

    A negative height needs no test, and nor does a lane whose neighbours all agree.
    """
    own, low = draw(own)
    own, high = draw(own)
    offered, again = _four_neighbours(tables, lanes, site), repeat(0, lanes.words)
    if height >= 0:
        quarters = load(tables.quarters, site, _QUARTERS)
        kept = (
            _kept(tables, lanes, element(quarters, 0), height),
            _kept(tables, lanes, element(quarters, 1), height),
            _kept(tables, lanes, element(quarters, 2), height),
            _kept(tables, lanes, element(quarters, 3), height),
        )
        again = _disagree(offered) & ~_one_of_four(kept, low, high)
    return _one_of_four(offered, low, high), again, own


@inlined
def _propose_link(
    tables: Tables, lanes: Lanes, site: int, height: float, own: Generator, trailing: int
) -> tuple[Any, Any, Generator]:
    """The same for any links. Each lane's number in [0, 1) falls on one of them.

    Lanes draw its leading binary digits for themselves and share the ``trailing`` ones.
    """
    like, depth = lanes.words, lanes.digits.shape[0]
    for digit in range(depth):
        own, bits = draw(own)
        store(lanes.digits, digit, bits)
    strategy = first = load(lanes.state, tables.neighbour[tables.first_link[site]], like)
    contested = again = repeat(0, like)
    for link in range(tables.first_link[site], tables.first_link[site + ONE]):
        start, parent = tables.link_start[link], tables.neighbour[link]
        reached = repeat(-np.int64(trailing >= start << depth), like)
        for digit in range(depth):  # from the lowest up: the highest that differs decides
            bits, needed = load(lanes.digits, digit, like), np.int64(start << (depth - 1 - digit))
            reached = mix(bits ^ (needed >> 63), reached, bits)
        offered = load(lanes.state, parent, like)
        strategy = mix(reached, strategy, offered)
        if height >= 0:
            contested |= offered ^ first
            again = mix(reached, again, ~_kept(tables, lanes, parent, height))
    return strategy, again & contested, own


@inlined
def _contest(
    tables: Tables, lanes: Lanes, site: int, bits: int, own: Generator, shared: Generator
) -> tuple[Any, Generator, Generator]:
    """Propose until every lane has kept a parent. ``bits`` give the first height."""
    heir = undecided = repeat(-1, lanes.words)
    while True:
        height = -1.0 if bits < tables.safe[site] else fraction(bits) * tables.ceiling[site]
        if tables.shortcut[site]:
            strategy, again, own = _propose_quarter(tables, lanes, site, height, own)
        else:
            shared, trailing = draw(shared)
            strategy, again, own = _propose_link(tables, lanes, site, height, own, trailing)
        heir, undecided = mix(undecided, heir, strategy), undecided & again
        if not any_bit(undecided):
            return heir, own, shared
        shared, bits = draw(shared)


@inlined
def _settle(lanes: Lanes, step: int, site: int, heir: Any) -> None:
    store(lanes.changed, step, heir ^ load(lanes.state, site, heir))
    store(lanes.state, site, heir)


@kernel
def advance(tables: Tables, lanes: Lanes, step: int, last: int) -> None:
    """Take the steps from ``step`` to ``last - 1`` of a round."""
    own, saved = recall(lanes.own_noise, lanes.words), lanes.shared_noise
    shared = (saved[0], saved[1], saved[2], saved[3])
    while step < last:
        # Most steps need no test. A loop of their own keeps all that they use in registers.
        while step < last:
            shared, bits = draw(shared)
            index, bits = split(bits, lanes.sites)
            site = np.uint64(index)
            offered = _four_neighbours(tables, lanes, site)
            if any_bit(_disagree(offered) & -np.int64(bits >> 32 >= tables.shortcut[site])):
                break
            own, low = draw(own)
            own, high = draw(own)
            _settle(lanes, step, site, _one_of_four(offered, low, high))
            step += 1
        else:
            break
        heir, own, shared = _contest(tables, lanes, site, bits, own, shared)
        _settle(lanes, step, site, heir)
        step += 1
    remember(lanes.own_noise, own)
    saved[0], saved[1], saved[2], saved[3] = shared


@inlined
def seed(lanes: Lanes, generator: Generator) -> Generator:
    """Start both of the lanes' generators from a block's."""
    for row in range(4):
        generator, lanes.shared_noise[row] = draw(generator)
        for word in range(len(lanes.words)):
            generator, lanes.own_noise[row, word] = draw(generator)
    return generator


@inlined
def uniform_lanes(lanes: Lanes) -> tuple[Any, Any]:
    """The lanes with no cooperator, and those with no defector."""
    some = every = load(lanes.state, 0, lanes.words)
    for site in range(1, lanes.sites):
        row = load(lanes.state, site, lanes.words)
        some, every = some | row, every & row
    return ~some, every


@inlined
def last_change(lanes: Lanes, steps: int, word: int, bit: int) -> int:
    """How many of the round's steps had been taken when a lane last changed."""
    while steps > 0 and not (lanes.changed[steps - 1, word] >> bit) & ONE:
        steps -= 1
    return steps
