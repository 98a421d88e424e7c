"""Trajectories in lanes: their start, their absorption and their count of cooperators."""

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.lane_rules import Tables, advance
from hpcoop.kernels.lanes import Lanes, last_change, seed, uniform_lanes
from hpcoop.kernels.random import ONE, draw, seeded, split
from hpcoop.kernels.vectors import element, lowest_bit, repeat, store, where

NOW, SAMPLES = range(2)  # the entries of a pack's clock
_WORD = (0,) * 64


@kernel
def scatter(
    lanes: Lanes, width: int, cooperators: int, key: NDArray[np.uint64], block: int
) -> None:
    """Seed the lanes, and give each of the first ``width`` its own random set of cooperators."""
    generator = seed(lanes, seeded(key, block))
    for lane in range(width):
        word, bit = lane >> 6, ONE << (lane & 63)
        for last in range(lanes.sites - cooperators, lanes.sites):  # Floyd's sampling
            generator, bits = draw(generator)
            site = split(bits, last + 1)[0]
            lanes.state[last if lanes.state[site, word] & bit else site, word] |= bit


@inlined
def _note_absorbed(lanes: Lanes, now: int, steps: int, absorbed_at: NDArray[np.int64]) -> int:
    """Time the lanes that were absorbed in the round after ``now``. Return how many."""
    lost, fixed = uniform_lanes(lanes)
    newly = 0
    for word in range(len(lanes.words)):
        ended = element(lost | fixed, word)
        while ended:
            bit = lowest_bit(ended)
            if 64 * word + bit >= absorbed_at.size:
                break
            if absorbed_at[64 * word + bit] < 0:
                absorbed_at[64 * word + bit] = now + last_change(lanes, steps, word, bit)
                newly += 1
            ended &= ended - ONE
    return newly


@inlined
def _count_cooperators(lanes: Lanes, totals: NDArray[np.uint64]) -> None:
    for word in range(len(lanes.words)):
        total = repeat(0, _WORD)
        for site in range(lanes.sites):
            total = where(lanes.state[site, word], total + ONE, total)
        store(totals, word, total)


@kernel
def run_lanes(
    tables: Tables,
    lanes: Lanes,
    clock: NDArray[np.int64],
    absorbed_at: NDArray[np.int64],
    times: NDArray[np.int64],
    counts: NDArray[np.int32],
    stride: int,
) -> None:
    """Carry the trajectories on for at most ``stride`` steps, counting cooperators at ``times``."""
    now, sample, running = clock[NOW], clock[SAMPLES], 0
    for lane in range(absorbed_at.size):
        running += absorbed_at[lane] < 0
    pause, totals = now + stride, np.empty(64 * len(lanes.words), np.uint64)
    while sample < times.size and now < pause:
        if running and now < times[sample]:
            steps = min(lanes.changed.shape[0], times[sample] - now)
            advance(tables, lanes, np.int64(0), steps)
            if lanes.mutation is None:
                running -= _note_absorbed(lanes, now, steps, absorbed_at)
            now += steps
            continue
        _count_cooperators(lanes, totals)
        filled = sample + 1 if running else times.size
        for lane in range(absorbed_at.size):
            counts[lane, sample:filled] = totals[lane]
        sample, pause = filled, pause - lanes.sites // 2  # about what the count cost in steps
    clock[NOW], clock[SAMPLES] = now, sample
