"""Fixation runs on a cycle, where a mutant's descendants always form one arc: two walls."""

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import kernel
from hpcoop.kernels.random import ONE, draw, seeded, split
from hpcoop.kernels.tally import FIXED, FIXED_STEPS, INDEX, RUNS, STEPS, UNFINISHED, is_set
from hpcoop.kernels.walls import Tables, attempt, first_row, wrapped

_INTERLEAVED = 8  # runs in flight, so that the processor never waits for one run's next load


@kernel
def run_arcs(
    tables: Tables,
    mutant: int,
    max_steps: int,
    key: NDArray[np.uint64],
    row: NDArray[np.float64],
    flows: NDArray[np.float64],
    stop: NDArray[np.uint8],
) -> bool:
    """Fill one block's row, or return False if stopped.

    An attempt counts as its mean number of steps, which leaves the mean times exact. Unless
    ``flows`` is empty, its row n gets the chances to grow and to shrink, less and plus one
    another, of every attempt at length n.
    """
    sites, generator = tables.sites, seeded(key, np.int64(row[INDEX]))
    first_rows = np.empty((sites, 2), np.int64)
    for mutants in range(1, sites):
        first_rows[mutants, 0] = first_row(tables, 1 - mutant, sites - mutants, mutants)
        first_rows[mutants, 1] = first_row(tables, mutant, mutants, sites - mutants)
    arcs = np.empty((_INTERLEAVED, 4), np.int64)  # left wall, right wall, length, start
    per_attempt = 1 / (2 * tables.rate)
    budget = max(1, np.int64(max_steps / per_attempt))
    waiting, live, now, attempts = np.int64(row[RUNS]), 0, 0, 0
    while waiting or live:
        if is_set(stop):
            return False
        while waiting and live < _INTERLEAVED:
            generator, bits = draw(generator)
            site = split(bits, sites)[0]
            arcs[live, 0], arcs[live, 1] = wrapped(tables, site - 1), site
            arcs[live, 2], arcs[live, 3] = 1, now
            waiting, live = waiting - 1, live + 1
        pause = now + 1_000_000
        for run in range(live):
            pause = min(pause, arcs[run, 3] + budget)
        while now < pause:
            now += 1
            for run in range(np.uint64(live)):
                generator, bits = draw(generator)
                end, length = bits & ONE, np.uint64(arcs[run, 2])
                entry, outward = first_rows[length, end] + arcs[run, end], 2 * np.int64(end) - 1
                if flows.size:
                    right = tables.moves[np.uint64(entry), 0]
                    left = 1 - tables.moves[np.uint64(entry), 1]
                    flows[length, 0] += outward * (right - left)
                    flows[length, 1] += right + left
                move = attempt(tables, entry, bits)
                arcs[run, end] = wrapped(tables, arcs[run, end] + move)
                arcs[run, 2] += outward * move
                if np.uint64(arcs[run, 2] - 1) >= np.uint64(sites - 1):
                    pause = now
        for run in range(live - 1, -1, -1):
            length, age = np.uint64(arcs[run, 2]), now - arcs[run, 3]
            if length == sites:
                row[FIXED] += 1
                row[FIXED_STEPS] += age * per_attempt
            elif length > 0:
                if age < budget:
                    continue
                row[UNFINISHED] += 1
            attempts, live = attempts + age, live - 1
            for column in range(4):
                arcs[run, column] = arcs[live, column]
    row[STEPS] = attempts * per_attempt
    return True
