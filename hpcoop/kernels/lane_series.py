"""Trajectories in lanes: their start, their absorption and their count of cooperators."""

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import kernel
from hpcoop.kernels.lanes import Lanes, Tables, advance, last_change, seed, uniform_lanes
from hpcoop.kernels.random import ONE, draw, seeded, split
from hpcoop.kernels.vectors import element, load, lowest_bit, repeat, store, where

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


@kernel
def run_rounds(
    tables: Tables, lanes: Lanes, now: int, until: int, absorbed_at: NDArray[np.int64]
) -> None:
    """Go from step ``now`` to ``until``, and note when lanes are absorbed (-1: not yet)."""
    running = 0
    for lane in range(absorbed_at.size):
        running += absorbed_at[lane] < 0
    while now < until and running:
        steps = min(lanes.changed.shape[0], until - now)
        advance(tables, lanes, np.int64(0), steps)
        lost, fixed = uniform_lanes(lanes)
        for word in range(len(lanes.words)):
            ended = element(lost | fixed, word)
            while ended:
                bit = lowest_bit(ended)
                if 64 * word + bit < absorbed_at.size and absorbed_at[64 * word + bit] < 0:
                    absorbed_at[64 * word + bit] = now + last_change(lanes, steps, word, bit)
                    running -= 1
                ended &= ended - ONE
        now += steps


@kernel
def count_cooperators(state: NDArray[np.uint64], counts: NDArray[np.uint64]) -> None:
    """Add each lane's cooperators to ``counts``, which has 64 entries for each word."""
    for word in range(state.shape[1]):
        total = load(counts, word, _WORD)
        for site in range(state.shape[0]):
            total += where(state[site, word], repeat(1, _WORD))
        store(counts, word, total)
