"""Fixation runs on a cycle, where a mutant's descendants always form one arc: two walls."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.random import ONE, Generator, draw, seeded, split
from hpcoop.kernels.tally import FIXED, FIXED_STEPS, INDEX, RUNS, STEPS, UNFINISHED, is_set
from hpcoop.kernels.walls import Tables, attempt, chances, first_row, moved, side

_LEFT_WALL, _RIGHT_WALL, _LENGTH, _ALLOWANCE = range(4)  # the last is the attempts left
_INTERLEAVED = 8  # runs in flight, so that the processor never waits for one run's next load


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


@kernel
def run_arcs(
    tables: Tables,
    mutant: int,
    start: Start,
    max_steps: int,
    key: NDArray[np.uint64],
    row: NDArray[np.float64],
    flows: NDArray[np.float64] | None,
    stop: NDArray[np.uint8],
) -> bool:
    """Fill one block's row, or return False if stopped.

    An attempt counts as its mean number of steps, which leaves the mean times exact. Unless
    ``flows`` is None, its row n gets the chances to grow and to shrink, less and plus one
    another, of every attempt at length n.
    """
    sites, generator = tables.sites, seeded(key, np.int64(row[INDEX]))
    first_rows = np.empty((sites, 2), np.int64)
    for mutants in range(1, sites):
        inside, outside = side(mutants, sites - mutants), side(sites - mutants, mutants)
        first_rows[mutants, 0] = first_row(tables, 1 - mutant, outside, inside)
        first_rows[mutants, 1] = first_row(tables, mutant, inside, outside)
    per_attempt = 1 / (2 * tables.rate)
    budget = max(1, int(max_steps / per_attempt))
    waiting, attempts = int(row[RUNS]), 0
    live = min(waiting, _INTERLEAVED)
    arcs = np.empty((_INTERLEAVED, 4), np.int64)
    for first in range(live):
        generator = _start(tables, start, arcs, first, budget, generator)
    waiting -= live
    while live:
        if is_set(stop):
            return False
        for run in range(np.uint64(live)):
            generator, bits = draw(generator)
            end, length = bits & ONE, np.uint64(arcs[run, _LENGTH])
            place, outward = arcs[run, end], 2 * np.int64(end) - 1
            entry = first_rows[length, end] + place
            if flows is not None:
                right, left = chances(tables, entry)
                flows[length, 0] += outward * (right - left)
                flows[length, 1] += right + left
            move = attempt(tables, entry, bits)
            arcs[run, end] = moved(tables, place, move)
            arcs[run, _LENGTH] = mutants = np.int64(length) + outward * move
            arcs[run, _ALLOWANCE] = allowance = arcs[run, _ALLOWANCE] - 1
            if 0 < mutants < sites and allowance:
                continue
            attempts += budget - allowance
            if mutants == sites:
                row[FIXED] += 1
                row[FIXED_STEPS] += (budget - allowance) * per_attempt
            elif mutants:
                row[UNFINISHED] += 1
            if not waiting:
                live -= 1
                for column in range(4):
                    arcs[run, column] = arcs[live, column]
                break
            waiting, generator = waiting - 1, _start(tables, start, arcs, run, budget, generator)
    row[STEPS] = attempts * per_attempt
    return True
