"""Hundreds of replicas at once, one in each bit of a vector.

Row i of ``state`` holds site i of every replica, or lane. The lanes share one clock, the site
that a step starts from, and the random numbers of its fitness tests. Each lane chooses its own
links and has its own mutations. So each follows the exact law, and they are slightly correlated.

``lane_rules`` takes the steps, from the parts in ``lane_links`` and ``lane_fitness``. A lane is
nothing but its column of ``state``, so columns may be copied or overwritten between steps.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined
from hpcoop.kernels.random import ONE, Generator, draw, fraction, recall, remember
from hpcoop.kernels.vectors import load, repeat, single_bit, store

LONGEST_WAIT = 2.0**62  # for a mutation, in steps of single lanes: longer than any series
MASKS, WORDS_A_STEP = 64, 3


class Mutation(NamedTuple):
    """Mutations, placed by geometric waits that count through the lanes and then the steps."""

    width: int  # the lanes in use
    scale: float  # 1 / log(1 - u)
    wait: NDArray[np.int64]  # one entry: how many lanes are passed over before the next mutation


class Stock(NamedTuple):
    """Random words drawn ahead for the steps that need no test, which then take much less time.

    The lanes' own bits in such a step come from one word, in which each of their words flips some
    bits, by masks that are taken in turn. Every lane still gets a fair bit that is independent of
    all its others, which keeps its law exact.
    """

    masks: NDArray[np.uint64]  # MASKS random rows
    words: NDArray[np.uint64]  # for each step of the round: its site, and two digits of a choice


class Lanes(NamedTuple):
    """The replicas. Rows are as long as ``words``, whose type tells the compiler so."""

    words: tuple[int, ...]
    sites: int
    state: NDArray[np.uint64]  # a row per site, then a row of zeros and a row of ones
    changed: NDArray[np.uint64]  # the lanes that each step of this round changed
    digits: NDArray[np.uint64]  # room for the leading binary digits of a number per lane
    reached: NDArray[np.uint64]  # room for a row per link of one site
    own_noise: NDArray[np.uint64]  # the lanes' generator
    shared_noise: NDArray[np.uint64]
    mutation: Mutation | None
    stock: Stock | None = None


@inlined
def site_bits(stock: Stock | None, step: int, shared: Generator) -> tuple[Generator, Any]:
    """The random word that picks the site of a step."""
    if stock is None:
        return draw(shared)
    return shared, stock.words[np.uint64(WORDS_A_STEP * step)]


@inlined
def digit_bits(stock: Stock | None, step: int, digit: int, own: Generator) -> tuple[Generator, Any]:
    """A random bit for each lane: digit 0 or 1 of its choice, in a step that needs no test."""
    if stock is None:
        return draw(own)
    word = stock.words[np.uint64(WORDS_A_STEP * step + 1 + digit)]
    return own, load(stock.masks, (2 * step + digit) & (MASKS - 1), own[0]) ^ word


@inlined
def draw_ahead(lanes: Lanes, words: NDArray[np.uint64]) -> None:
    """Fill the ``words``, which are a whole number of rows, from the lanes' generator."""
    own = recall(lanes.own_noise, lanes.words)
    for row in range(words.size // len(lanes.words)):
        own, bits = draw(own)
        store(words, row, bits)
    remember(lanes.own_noise, own)


@inlined
def mutations(mutation: Mutation | None, like: Any, shared: Generator) -> tuple[Any, Any, Any]:
    """The lanes that mutate in this step, and the type that each of them gets."""
    mutated = coins = repeat(0, like)
    if mutation is not None:
        lane = mutation.wait[0]
        while lane < mutation.width:
            shared, bits = draw(shared)
            bit = single_bit(lane, like)
            mutated, coins = mutated | bit, coins | bit & -np.int64(bits & ONE)
            lane += 1 + np.int64(min(math.log(1 - fraction(bits)) * mutation.scale, LONGEST_WAIT))
        mutation.wait[0] = lane - mutation.width
    return mutated, coins, shared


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
