"""Fixation runs in lanes.

Lanes advance in rounds. After each, those that were absorbed are counted and given a new start,
until a block has started all of its runs. Every run that was started is then finished.
The martingale's drift is sampled at evenly spaced steps, from one group of lanes after another.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.lane_drift import GROUP, Drift, add_drift, add_undecided
from hpcoop.kernels.lane_rules import Tables, advance
from hpcoop.kernels.lanes import Lanes, draw_ahead, last_change, seed, uniform_lanes
from hpcoop.kernels.random import ONE, AliasTable, Generator, draw, seeded, split, weighted_index
from hpcoop.kernels.tally import (
    DRIFT,
    FIXED,
    FIXED_STEPS,
    INDEX,
    RUNS,
    SMALLEST_BLOCK,
    STEPS,
    UNFINISHED,
    is_set,
)
from hpcoop.kernels.vectors import (
    any_bit,
    bit_counts,
    element,
    load,
    lowest_bit,
    repeat,
    store,
    word_sum,
)


class Runs(NamedTuple):
    """How the runs go, and room for their bookkeeping."""

    resident: int  # the residents' bit, in every position: 0 or -1
    max_steps: int
    most_lanes: int
    most_starts: int  # in one round
    founders: NDArray[np.int64]  # the sites of the first mutants; empty if one site is drawn
    start_table: AliasTable  # that draws it; empty if all sites are equally likely
    samples: int  # of a group's drift in each round; 0 when only counting
    live: NDArray[np.uint64]  # the lanes that hold a run
    began: NDArray[np.int64]  # the step at which each lane's run did


@inlined
def _take_round(
    tables: Tables,
    lanes: Lanes,
    runs: Runs,
    drift: Drift,
    turn: int,
    bits: int,
    row: NDArray[np.float64],
) -> None:
    """Advance by a round, and add the drift of some groups of lanes, beginning at ``turn``.

    The turn and the first step to be sampled are both uniform, so all steps of all lanes have the
    same chance to be in the sample.
    """
    steps, groups = lanes.changed.shape[0], -(-runs.most_lanes // GROUP)
    offset, taken = split(bits, steps)[0], np.int64(0)
    for sample in range(runs.samples):
        word, shift = divmod((turn + sample) % groups * GROUP, 64)
        if (runs.live[word] >> shift) << (64 - GROUP):
            step = (offset + sample * steps) // runs.samples
            advance(tables, lanes, taken, step)
            taken = step
            for site in range(lanes.sites):
                drift.bits[site] = lanes.state[site, word] >> shift
            add_drift(tables, drift, runs.resident, steps * groups / runs.samples, row[DRIFT:])
    advance(tables, lanes, taken, steps)


@inlined
def _compact(lanes: Lanes, runs: Runs) -> None:
    """Move a block's last runs into as few groups as can hold them, so that few need a drift."""
    live = word_sum(bit_counts(load(runs.live, 0, lanes.words)))
    needed, new_word = -(-live // GROUP) * GROUP, 0
    for word in range(needed >> 6, len(lanes.words)):
        beyond = ~np.uint64(0) << max(0, needed - 64 * word)
        while runs.live[word] & beyond:
            while not ~runs.live[new_word]:
                new_word += 1
            bit, new_bit = lowest_bit(runs.live[word] & beyond), lowest_bit(~runs.live[new_word])
            for site in range(lanes.sites):
                is_mutant = ((lanes.state[site, word] ^ np.uint64(runs.resident)) >> bit) & ONE
                lanes.state[site, word] ^= is_mutant << bit
                lanes.state[site, new_word] ^= is_mutant << new_bit
            runs.live[word] ^= ONE << bit
            runs.live[new_word] ^= ONE << new_bit
            runs.began[64 * new_word + new_bit] = runs.began[64 * word + bit]


@inlined
def _place_mutants(
    lanes: Lanes, runs: Runs, word: int, bit: int, generator: Generator
) -> Generator:
    if runs.founders.size:
        for founder in range(runs.founders.size):
            lanes.state[runs.founders[founder], word] ^= ONE << bit
        return generator
    generator, bits = draw(generator)
    if runs.start_table.keep.size:
        site = weighted_index(runs.start_table, bits)
    else:
        site = np.uint64(split(bits, lanes.sites)[0])
    lanes.state[site, word] ^= ONE << bit
    return generator


@inlined
def _start_runs(
    lanes: Lanes, runs: Runs, width: int, most: int, now: int, generator: Generator
) -> tuple[int, Generator]:
    """Start up to ``most`` runs in the free lanes among the first ``width``. Return how many."""
    started = 0
    for word in range((width + 63) >> 6):
        usable = ~np.uint64(0) >> max(0, 64 * (word + 1) - width)
        free = usable & ~runs.live[word]
        while free and started < most:
            bit = lowest_bit(free)
            generator = _place_mutants(lanes, runs, word, bit, generator)
            runs.began[np.uint64(64 * word + bit)] = now
            free &= free - ONE
            started += 1
        runs.live[word] = usable ^ free
    return started, generator


@inlined
def _idle_steps(lanes: Lanes, ended: Any) -> int:
    """The steps of this round that came after these lanes' last change, added up."""
    idle = repeat(0, ended)
    for step in range(lanes.changed.shape[0] - 1, -1, -1):
        ended &= ~load(lanes.changed, step, ended)
        idle += bit_counts(ended)
    return word_sum(idle)


@inlined
def _clear(lanes: Lanes, runs: Runs, these: Any) -> None:
    for site in range(lanes.sites):
        store(lanes.state, site, load(lanes.state, site, these) & ~these | these & runs.resident)


@inlined
def _count_absorbed(lanes: Lanes, runs: Runs, now: int, row: NDArray[np.float64]) -> None:
    steps, live = lanes.changed.shape[0], load(runs.live, 0, lanes.words)
    lost, fixed = uniform_lanes(lanes)
    if runs.resident:
        lost, fixed = fixed, lost
    ended = live & (lost | fixed)
    row[STEPS] += steps * word_sum(bit_counts(live))
    if any_bit(ended):
        row[STEPS] -= _idle_steps(lanes, ended)
        store(runs.live, 0, live ^ ended)
    if any_bit(fixed):
        _clear(lanes, runs, fixed)
        for word in range(len(lanes.words)):
            left = element(fixed, word)
            while left:
                bit = lowest_bit(left)
                end = now - steps + last_change(lanes, steps, word, bit)
                row[FIXED] += 1
                row[FIXED_STEPS] += end - runs.began[64 * word + bit]
                left &= left - ONE


@inlined
def _give_up(lanes: Lanes, runs: Runs, drift: Drift, now: int, row: NDArray[np.float64]) -> int:
    """End the runs that have used their budget. Return the step at which the next one could."""
    live, oldest = load(runs.live, 0, lanes.words), now
    for lane in range(runs.most_lanes):
        if (runs.live[lane >> 6] >> (lane & 63)) & ONE:
            if now - runs.began[lane] >= runs.max_steps:
                runs.live[lane >> 6] ^= ONE << (lane & 63)
                row[UNFINISHED] += 1
                for site in range(drift.bits.size):
                    drift.bits[site] = lanes.state[site, lane >> 6] >> (lane & 63)
                add_undecided(drift, runs.resident, row[DRIFT:])
            else:
                oldest = min(oldest, runs.began[lane])
    _clear(lanes, runs, live ^ load(runs.live, 0, lanes.words))
    return oldest + runs.max_steps


@kernel
def run_blocks(
    tables: Tables,
    lanes: Lanes,
    runs: Runs,
    drift: Drift,
    key: NDArray[np.uint64],
    rows: NDArray[np.float64],
    stop: NDArray[np.uint8],
) -> int:
    """Fill the rows, each of which names a block and its runs. Return how many were finished."""
    steps = lanes.changed.shape[0]
    stock: Any = lanes.stock
    _clear(lanes, runs, repeat(-1, lanes.words))
    for done in range(rows.shape[0]):
        row = rows[done]
        generator = seed(lanes, seeded(key, np.int64(row[INDEX])))
        draw_ahead(lanes, stock.masks)
        generator, bits = draw(generator)
        turn = np.int64(bits >> 8)
        waiting, now, deadline = np.int64(row[RUNS]), np.int64(0), runs.max_steps
        width = runs.most_lanes if waiting > SMALLEST_BLOCK else 1
        while waiting or any_bit(load(runs.live, 0, lanes.words)):
            if is_set(stop):
                return done
            most = min(waiting, runs.most_starts)
            started, generator = _start_runs(lanes, runs, width, most, now, generator)
            waiting -= started
            if runs.samples and not waiting:
                _compact(lanes, runs)
            generator, bits = draw(generator)
            draw_ahead(lanes, stock.words)
            _take_round(tables, lanes, runs, drift, turn, bits, row)
            turn += runs.samples
            now += steps
            _count_absorbed(lanes, runs, now, row)
            if now >= deadline:
                deadline = _give_up(lanes, runs, drift, now, row)
    return rows.shape[0]
