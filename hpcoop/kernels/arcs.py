"""Fixation runs on a cycle, where a mutant's descendants always form one arc: two walls.

Under weak selection an attempt is nearly a toss of a fair coin. So it is split in two kinds. With
the chance ``fair`` it is exactly such a toss, wherever the wall is, and otherwise it has the
chances that are left. Many tosses in a row are made in one leap, by counting random bits.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.random import ONE, Generator, draw, fraction, seeded, split
from hpcoop.kernels.tally import FIXED, FIXED_STEPS, INDEX, RUNS, STEPS, UNFINISHED, is_set
from hpcoop.kernels.vectors import bit_count
from hpcoop.kernels.walls import Tables, attempt, chances, first_row, moved, side

# Of each run in flight. The last two are the attempts left, and the tosses that come next. Those
# cannot be shared: the attempt that cuts one run's leap short must fall on that same run.
_LEFT_WALL, _RIGHT_WALL, _LENGTH, _ALLOWANCE, _TOSSES = range(5)
_INTERLEAVED = 8  # runs in flight, so that the processor never waits for one run's next load
_LONGEST_LEAP = 32  # tosses, each of which takes two of 64 bits


class Start(NamedTuple):
    """A run's first arc. Its left end is drawn uniformly from ``choices`` sites in a row."""

    first: int
    choices: int
    length: int


@inlined
def _start(
    tables: Tables,
    start: Start,
    arcs: NDArray[np.int64],
    run: int,
    budget: int,
    generator: Generator,
) -> Generator:
    generator, bits = draw(generator)
    left = start.first + split(bits, start.choices)[0]
    right = left + start.length - 1
    arcs[run, _LEFT_WALL] = moved(tables, left, -1)
    arcs[run, _RIGHT_WALL] = right - tables.sites * (right >= tables.sites)
    arcs[run, _LENGTH], arcs[run, _ALLOWANCE] = start.length, budget
    return generator


@inlined
def _tosses(scale: float, generator: Generator) -> tuple[int, Generator]:
    """How many attempts in a row will be tosses. ``scale`` is 1 / log(fair)."""
    generator, bits = draw(generator)
    return int(math.log(1 - fraction(bits)) * scale), generator


@inlined
def _leap(sites: int, arcs: NDArray[np.int64], run: int, tosses: int, bits: int) -> int:
    """Make so many tosses, and return by how much the arc grew."""
    used, rightward = (ONE << np.uint64(tosses)) - ONE, bits >> _LONGEST_LEAP
    by_left, by_right = used & ~bits, used & bits
    left = 2 * bit_count(by_left & rightward) - bit_count(by_left)
    right = 2 * bit_count(by_right & rightward) - bit_count(by_right)
    arcs[run, _LEFT_WALL] = _wrapped(arcs[run, _LEFT_WALL] + left, sites)
    arcs[run, _RIGHT_WALL] = _wrapped(arcs[run, _RIGHT_WALL] + right, sites)
    return right - left


@inlined
def _wrapped(place: int, sites: int) -> int:
    # Signs as masks, since a branch here would often be mispredicted.
    return place + (sites & (place >> 63)) - (sites & ((sites - 1 - place) >> 63))


@kernel
def run_arcs(
    tables: Tables,
    fair: float,
    mutant: int,
    start: Start,
    max_steps: int,
    key: NDArray[np.uint64],
    row: NDArray[np.float64],
    flows: NDArray[np.float64] | None,
    stop: NDArray[np.uint8],
) -> bool:
    """Fill one block's row, or return False if stopped.

    An attempt counts as its mean number of steps, which leaves the mean times exact. The
    ``tables`` are of the attempts that are no tosses. Unless ``flows`` is None, ``fair`` must be 0,
    and row n gets the chances to grow and to shrink, less and plus one another, of every attempt
    at length n. Its third entry counts the runs that are left unfinished at that length.
    """
    sites, generator = tables.sites, seeded(key, np.int64(row[INDEX]))
    first_rows = np.empty((sites, 2), np.int64)
    for mutants in range(1, sites):
        inside, outside = side(mutants, sites - mutants), side(sites - mutants, mutants)
        first_rows[mutants, 0] = first_row(tables, 1 - mutant, outside, inside)
        first_rows[mutants, 1] = first_row(tables, mutant, inside, outside)
    per_attempt = 1 / (2 * tables.rate)
    budget = max(1, int(max_steps / per_attempt))
    leaps = flows is None and fair > 0
    scale = 1 / math.log(fair) if leaps else 0.0
    waiting, attempts = int(row[RUNS]), 0
    live = min(waiting, _INTERLEAVED)
    arcs = np.empty((_INTERLEAVED, 5), np.int64)
    for first in range(live):
        generator = _start(tables, start, arcs, first, budget, generator)
        if leaps:
            arcs[first, _TOSSES], generator = _tosses(scale, generator)
    waiting -= live
    while live:
        if is_set(stop):
            return False
        for run in range(np.uint64(live)):
            generator, bits = draw(generator)
            length, allowance = arcs[run, _LENGTH], arcs[run, _ALLOWANCE]
            if leaps and arcs[run, _TOSSES]:  # so few at a time that only the last can end the run
                made = min(length, sites - length, allowance, arcs[run, _TOSSES], _LONGEST_LEAP)
                mutants = length + _leap(sites, arcs, run, made, bits)
                arcs[run, _TOSSES] -= made
            else:
                if leaps:
                    arcs[run, _TOSSES], generator = _tosses(scale, generator)
                end, made = bits & ONE, 1
                place, outward = arcs[run, end], 2 * np.int64(end) - 1
                entry = first_rows[np.uint64(length), end] + place
                if flows is not None:
                    right, left = chances(tables, entry)
                    flows[np.uint64(length), 0] += outward * (right - left)
                    flows[np.uint64(length), 1] += right + left
                move = attempt(tables, entry, bits)
                arcs[run, end] = moved(tables, place, move)
                mutants = length + outward * move
            allowance -= made
            arcs[run, _LENGTH], arcs[run, _ALLOWANCE] = mutants, allowance
            if 0 < mutants < sites and allowance:
                continue
            attempts += budget - allowance
            if mutants == sites:
                row[FIXED] += 1
                row[FIXED_STEPS] += (budget - allowance) * per_attempt
            elif mutants:
                row[UNFINISHED] += 1
                if flows is not None:
                    flows[mutants, 2] += 1
            if not waiting:
                live -= 1
                for column in range(5):
                    arcs[run, column] = arcs[live, column]
                break
            waiting, generator = waiting - 1, _start(tables, start, arcs, run, budget, generator)
    row[STEPS] = attempts * per_attempt
    return True
