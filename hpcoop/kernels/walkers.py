"""Move the walkers of an ensemble on, and count their cooperators.

Each walker is one column of ``states``, so that copying a walker needs to know no engine. A walker
that has lost a type stays as it is.
"""

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels import lane_rules, plain, walls
from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.lanes import Lanes, seed
from hpcoop.kernels.random import ONE, Generator, draw, fraction
from hpcoop.kernels.vectors import bit_counts, count_at_most, load, repeat, store, word_sum

Words = NDArray[np.uint64]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

LEFT_WALL, RIGHT_WALL, LENGTH = range(3)  # the rows of arcs of cooperators
LEAP = 16
_LEAP_ROW = (0,) * 2 * LEAP
_REACH = 3  # walls this far apart do not feel each other


@kernel
def move_plainly(
    tables: plain.Tables, contest: plain.Contest, states: plain.State, steps: int, noise: Words
) -> Ints:
    """``states`` has a row for each site."""
    sites, counts = states.shape[0], np.empty(states.shape[1], np.int64)
    cooperates = np.empty(sites, np.uint8)
    for walker in range(counts.size):
        for site in range(sites):
            cooperates[site] = states[site, walker]
        ends = (np.int64(0), sites)
        counts[walker] = plain.advance(tables, cooperates, contest, noise, steps, ends)[1]
        for site in range(sites):
            states[site, walker] = cooperates[site]
    return counts


@kernel
def first_rows_of_arcs(tables: walls.Tables) -> Ints:
    """Where the chances of an arc's left and right wall begin in the tables, by its length."""
    rows = np.zeros((tables.sites, 2), np.int64)
    for length in range(1, tables.sites):
        rest = tables.sites - length
        inside, outside = walls.side(length, rest), walls.side(rest, length)
        rows[length, LEFT_WALL] = walls.first_row(tables, 0, outside, inside)
        rows[length, RIGHT_WALL] = walls.first_row(tables, 1, inside, outside)
    return rows


@kernel
def move_arcs(
    tables: walls.Tables, first_rows: Ints, leaps: Floats, states: Ints, attempts: int, noise: Words
) -> None:
    """Make so many ``attempts`` to move a wall of each arc.

    Walls that are far apart do not feel each other, so each can make its share of the attempts by
    itself, ``LEAP`` at a time. Row ``end * sites + place`` of ``leaps`` has the chances that a leap
    moves that wall by at most -LEAP, ..., LEAP - 1. With no rows there are no leaps.
    """
    generator, sites = (noise[0], noise[1], noise[2], noise[3]), tables.sites
    for arc in range(states.shape[1]):
        left, length = attempts, states[LENGTH, arc]
        while left and 0 < length < sites:
            coins = min(left, length - _REACH, sites - length - _REACH) >> 6
            if coins > 0 and leaps.size:
                on_right = 0
                for _ in range(coins):
                    generator, bits = draw(generator)
                    on_right += word_sum(bit_counts(repeat(bits, (0,))))
                for end, share in enumerate((64 * coins - on_right, on_right)):
                    row, start = first_rows[sites // 2, end], states[end, arc]
                    move, generator = _wander(tables, row, leaps, end, start, share, generator)
                    states[end, arc] = _wrapped(start + move, sites)
                    length += (2 * end - 1) * move
                left -= 64 * coins
                continue
            generator, bits = draw(generator)
            side = bits & ONE
            place = states[side, arc]
            move = walls.attempt(tables, first_rows[np.uint64(length), side] + place, bits)
            states[side, arc] = walls.moved(tables, place, move)
            left, length = left - 1, length + (2 * np.int64(side) - 1) * move
        states[LENGTH, arc] = length
    noise[0], noise[1], noise[2], noise[3] = generator


@inlined
def _wander(
    tables: walls.Tables,
    first_row: int,
    leaps: Floats,
    end: int,
    start: int,
    attempts: int,
    generator: Generator,
) -> tuple[int, Generator]:
    """How far a wall with none other near it moves in so many ``attempts``."""
    move = 0
    for _ in range(attempts // LEAP):
        generator, bits = draw(generator)
        row = end * tables.sites + _wrapped(start + move, tables.sites)
        move += count_at_most(load(leaps, row, _LEAP_ROW), fraction(bits)) - LEAP
    for _ in range(attempts % LEAP):
        generator, bits = draw(generator)
        move += walls.attempt(tables, first_row + _wrapped(start + move, tables.sites), bits)
    return move, generator


@inlined
def _wrapped(place: int, sites: int) -> int:
    if place < 0:
        return place + sites
    return place - sites if place >= sites else place


@kernel
def move_lanes(
    tables: lane_rules.Tables, lanes: Lanes, states: Words, width: int, steps: int, noise: Words
) -> None:
    """``states`` has a row for each 64 sites. Each ``width`` walkers in turn go into the lanes."""
    generator, words = (noise[0], noise[1], noise[2], noise[3]), len(lanes.words)
    square = np.zeros((64, words), np.uint64)
    flat = square.reshape(-1)
    for first in range(0, states.shape[1], width):
        for row in range(states.shape[0]):
            flat[:] = 0
            for lane in range(width):
                flat[lane] = states[row, first + lane]
            _transpose(square, lanes)
            for site in range(64 * row, min(64 * row + 64, lanes.sites)):
                store(lanes.state, site, load(square, site - 64 * row, lanes.words))
        generator, stride = seed(lanes, generator), lanes.changed.shape[0]
        for taken in range(0, steps, stride):
            lane_rules.advance(tables, lanes, np.int64(0), min(stride, steps - taken))
        for row in range(states.shape[0]):
            flat[:] = 0
            for site in range(64 * row, min(64 * row + 64, lanes.sites)):
                store(square, site - 64 * row, load(lanes.state, site, lanes.words))
            _transpose(square, lanes)
            for lane in range(width):
                states[row, first + lane] = flat[lane]
    noise[0], noise[1], noise[2], noise[3] = generator


@inlined
def _transpose(square: Words, lanes: Lanes) -> None:
    """In each column of words, swap bit j of row i with bit i of row j, by halves of halves."""
    span, mask = 32, np.uint64(0xFFFFFFFF)
    while span:
        for row in range(64):
            if not row & span:
                upper, lower = load(square, row, lanes.words), load(square, row + span, lanes.words)
                swapped = ((upper >> span) ^ lower) & mask
                store(square, row, upper ^ (swapped << span))
                store(square, row + span, lower ^ swapped)
        span >>= 1
        mask ^= mask << np.uint64(span)
