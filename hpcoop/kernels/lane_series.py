"""Packs of trajectories in lanes: their start, their absorption and their count of cooperators."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels import lane_batches, lane_rules, lane_sums
from hpcoop.kernels.dispatch import by_class
from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.lanes import LONGEST_WAIT, Lanes, Mutation, last_change, seed, uniform_lanes
from hpcoop.kernels.random import ONE, Generator, draw, fraction, seeded, split
from hpcoop.kernels.vectors import element, load, lowest_bit, repeat, store

Stepper = lane_batches.Batched | lane_sums.Summed | lane_rules.Tables  # how the steps are taken
NOW, SAMPLES = range(2)  # the entries of a pack's clock
NOT_BEGUN = -1  # as NOW
_EIGHT, _SHIFTS = (0,) * 8, np.arange(8, dtype=np.uint64)
_LOW_BITS, _FULL_BYTE = np.uint64(0x0101010101010101), 255


class Start(NamedTuple):
    """Which packs are run."""

    key: NDArray[np.uint64]
    first: int  # the number of the first
    cooperators: int


@inlined
def _begin_rules(tables: lane_rules.Tables, lanes: Lanes, generator: Generator) -> None:
    pass


@inlined
def _advance_rules(tables: lane_rules.Tables, lanes: Lanes, now: int, steps: int) -> None:
    lane_rules.advance(tables, lanes, np.int64(0), steps)


_begin = by_class(
    {
        lane_batches.Batched: lane_batches.begin,
        lane_sums.Summed: lane_sums.begin,
        lane_rules.Tables: _begin_rules,
    }
)
_advance = by_class(
    {
        lane_batches.Batched: lane_batches.advance,
        lane_sums.Summed: lane_sums.advance,
        lane_rules.Tables: _advance_rules,
    }
)


@inlined
def _scatter(lanes: Lanes, width: int, cooperators: int, generator: Generator) -> Generator:
    """Give each of the first ``width`` lanes its own random set of cooperators."""
    for site in range(lanes.sites):
        store(lanes.state, site, repeat(0, lanes.words))
    for lane in range(width):
        word, bit = lane >> 6, ONE << (lane & 63)
        for last in range(lanes.sites - cooperators, lanes.sites):  # Floyd's sampling
            generator, bits = draw(generator)
            site = split(bits, last + 1)[0]
            lanes.state[last if lanes.state[site, word] & bit else site, word] |= bit
    return generator


@inlined
def _place_first(mutation: Mutation | None, bits: int) -> None:
    if mutation is not None:
        mutation.wait[0] = min(math.log(1 - fraction(bits)) * mutation.scale, LONGEST_WAIT)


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
def _count_cooperators(
    lanes: Lanes, tallies: NDArray[np.uint64], counts: NDArray[np.int32], sample: int
) -> None:
    """Fill a column of ``counts``. Lane 8 i + k of a word is tallied in byte i of tally k."""
    width, shifts = counts.shape[0], load(_SHIFTS, 0, _EIGHT)
    for lane in range(width):
        counts[lane, sample] = 0
    for first in range(0, lanes.sites, _FULL_BYTE):
        for word in range((width + 63) >> 6):
            tally = repeat(0, _EIGHT)
            for site in range(first, min(first + _FULL_BYTE, lanes.sites)):
                tally += (lanes.state[np.uint64(site), word] >> shifts) & _LOW_BITS
            store(tallies, word, tally)
        for lane in range(width):
            counts[lane, sample] += np.uint8(tallies[lane >> 6, lane & 7] >> (lane & 56))


@kernel
def run_packs(
    stepper: Stepper,
    lanes: Lanes,
    start: Start,
    clock: NDArray[np.int64],
    times: NDArray[np.int64],
    counts: NDArray[np.int32],
    absorbed_at: NDArray[np.int64],
    stride: int,
) -> None:
    """Carry a pack on, or run several short ones whole, counting cooperators at ``times``.

    Parameters
    ----------
    stepper : Stepper
        The model, in the form that takes its steps.
    lanes : Lanes
        The state of the pack under way.
    start : Start
        How each pack begins.
    clock : array
        How far the first pack has come. Afterwards it is that of the last.
    times : array
        The steps at which to count.
    counts, absorbed_at : array
        To be filled. The axes are the pack, its trajectory and, for ``counts``, the sample.
    stride : int
        A pack is left after about this many steps.
    """
    tallies = np.empty((len(lanes.words), 8), np.uint64)
    packs, width = absorbed_at.shape
    for pack in range(packs):
        now, sample, of_pack, ends = clock[NOW], clock[SAMPLES], counts[pack], absorbed_at[pack]
        if pack or now == NOT_BEGUN:
            generator = seed(lanes, seeded(start.key, start.first + pack))
            generator, bits = draw(_scatter(lanes, width, start.cooperators, generator))
            _place_first(lanes.mutation, bits)
            _begin(stepper, lanes, generator)
            now = sample = 0
            is_absorbed = lanes.mutation is None and start.cooperators % lanes.sites == 0
            for lane in range(width):
                ends[lane] = 0 if is_absorbed else -1
        running, pause = 0, now + stride
        for lane in range(width):
            running += ends[lane] < 0
        while sample < times.size and now < pause:
            if running and now < times[sample]:
                steps = min(lanes.changed.shape[0], times[sample] - now)
                _advance(stepper, lanes, now, steps)
                if lanes.mutation is None:
                    running -= _note_absorbed(lanes, now, steps, ends)
                now += steps
                continue
            _count_cooperators(lanes, tallies, of_pack, sample)
            filled = sample + 1 if running else times.size
            for lane in range(width):
                for later in range(sample + 1, filled):
                    of_pack[lane, later] = of_pack[lane, sample]
            sample, pause = filled, pause - lanes.sites // 4  # about what the count cost in steps
        clock[NOW], clock[SAMPLES] = now, sample
