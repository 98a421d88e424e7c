"""Fixation runs in lanes.

Lanes advance in rounds. After each, those that were absorbed are counted and given a new mutant,
until a block has started all of its runs. Every run that was started is then finished.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import kernel, piece
from hpcoop.kernels.lanes import Lanes, Tables, advance, last_change, seed, uniform_lanes
from hpcoop.kernels.random import ONE, Generator, draw, seeded, split
from hpcoop.kernels.tally import DRIFT, FIXED, FIXED_STEPS, INDEX, RUNS, STEPS, UNFINISHED, is_set
from hpcoop.kernels.vectors import (
    any_bit,
    bit_counts,
    element,
    load,
    lowest_bit,
    repeat,
    store,
    where,
    word_sum,
)

GROUP = 16  # lanes whose drift is computed together
_GROUP = (0,) * GROUP


class Runs(NamedTuple):
    """How the runs go, and room for their bookkeeping."""

    resident: int  # the residents' bit, in every position: 0 or -1
    max_steps: int
    most_lanes: int
    live: NDArray[np.uint64]  # the lanes that hold a run
    began: NDArray[np.int64]  # the step at which each lane's run did


class Drift(NamedTuple):
    """The potentials h(s) = sum_i a_i m_i -> 1 - exp(-h), m_i being 1 for a mutant."""

    exponent: NDArray[np.float64]  # (potentials, N): a_i
    rise: NDArray[np.float64]  # 1 - exp(-a_i), over N and the potential's full range
    fall: NDArray[np.float64]  # exp(a_i) - 1, likewise
    weight: NDArray[np.float64]  # A_ij of each link
    gift: NDArray[np.float64]  # w A_ij b_j
    base: float  # 1 - w
    cost: NDArray[np.float64]  # w c d_i
    bits: NDArray[np.uint64]  # room for a group's state,
    fitness: NDArray[np.float64]  # its fitness
    flip: NDArray[np.float64]  # and the chance that each site changes if it dies


@piece
def _flip_chances(tables: Tables, drift: Drift) -> None:
    """Fill ``drift.flip`` for the group of lanes in ``drift.bits``."""
    bits, first_link = drift.bits, tables.first_link
    for site in range(bits.size):
        fitness = drift.base - where(bits[site], repeat(drift.cost[site], _GROUP))
        for link in range(first_link[site], first_link[site + 1]):
            fitness += where(bits[tables.neighbour[link]], repeat(drift.gift[link], _GROUP))
        store(drift.fitness, site, fitness)
    for site in range(bits.size):
        total = unlike = repeat(0.0, _GROUP)
        for link in range(first_link[site], first_link[site + 1]):
            parent = tables.neighbour[link]
            claim = load(drift.fitness, parent, _GROUP) * drift.weight[link]
            total += claim
            unlike += where(bits[parent] ^ bits[site], claim)
        store(drift.flip, site, unlike / total)


@piece
def _sample_drift(
    tables: Tables, lanes: Lanes, runs: Runs, drift: Drift, bits: int, row: NDArray[np.float64]
) -> None:
    """Add the drift of one random group of live lanes, scaled up to the whole round."""
    occupied, groups = np.uint64(0), 0
    for group in range(len(lanes.words) * 64 // GROUP):
        live = (runs.live[group * GROUP // 64] >> (group * GROUP % 64)) << (64 - GROUP) != 0
        occupied |= np.uint64(live) << group
        groups += live
    for _ in range(split(bits, groups)[0]):
        occupied &= occupied - ONE
    word, shift = divmod(lowest_bit(occupied) * GROUP, 64)
    for site in range(drift.bits.size):
        drift.bits[site] = lanes.state[site, word] >> shift
    _flip_chances(tables, drift)
    for potential in range(drift.exponent.shape[0]):
        exponent = change = repeat(0.0, _GROUP)
        for site in range(drift.bits.size):
            mutants = drift.bits[site] ^ np.uint64(runs.resident)
            flip = load(drift.flip, site, _GROUP)
            exponent += where(mutants, repeat(drift.exponent[potential, site], _GROUP))
            change += where(~mutants, flip * drift.rise[potential, site]) - where(
                mutants, flip * drift.fall[potential, site]
            )
        total = 0.0
        for lane in range(GROUP):
            if element(change, lane) != 0:
                total += math.exp(-element(exponent, lane)) * element(change, lane)
        row[DRIFT + potential] += total * groups * lanes.changed.shape[0]


@piece
def _start_runs(
    lanes: Lanes, runs: Runs, waiting: int, now: int, generator: Generator
) -> tuple[int, Generator]:
    """Put a mutant in each free lane, while runs are waiting."""
    for word in range(runs.most_lanes // 64):
        free = ~runs.live[word]
        while free and waiting:
            bit = lowest_bit(free)
            generator, bits = draw(generator)
            site = np.uint64(split(bits, lanes.state.shape[0] - 1)[0])
            lanes.state[site, word] ^= ONE << bit
            runs.began[np.uint64(64 * word + bit)] = now
            free &= free - ONE
            waiting -= 1
        runs.live[word] = ~free
    return waiting, generator


@piece
def _idle_steps(lanes: Lanes, ended: Any) -> int:
    """The steps of this round that came after these lanes' last change, added up."""
    idle = repeat(0, ended)
    for step in range(lanes.changed.shape[0] - 1, -1, -1):
        ended &= ~load(lanes.changed, step, ended)
        idle += bit_counts(ended)
    return word_sum(idle)


@piece
def _clear(lanes: Lanes, runs: Runs, these: Any) -> None:
    for site in range(lanes.state.shape[0] - 1):
        store(lanes.state, site, load(lanes.state, site, these) & ~these | these & runs.resident)


@piece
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


@piece
def _give_up(lanes: Lanes, runs: Runs, now: int, row: NDArray[np.float64]) -> int:
    """End the runs that have used their budget. Return the step at which the next one could."""
    live, oldest = load(runs.live, 0, lanes.words), now
    for lane in range(runs.most_lanes):
        if (runs.live[lane >> 6] >> (lane & 63)) & ONE:
            if now - runs.began[lane] >= runs.max_steps:
                runs.live[lane >> 6] ^= ONE << (lane & 63)
                row[UNFINISHED] += 1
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
    _clear(lanes, runs, repeat(-1, lanes.words))
    for done in range(rows.shape[0]):
        row = rows[done]
        generator = seed(lanes, seeded(key, np.int64(row[INDEX])))
        waiting, now, deadline = np.int64(row[RUNS]), 0, runs.max_steps
        while waiting or any_bit(load(runs.live, 0, lanes.words)):
            if is_set(stop):
                return done
            waiting, generator = _start_runs(lanes, runs, waiting, now, generator)
            generator, bits = draw(generator)
            sampled, bits = split(bits, steps)
            advance(tables, lanes, np.int64(0), sampled)
            if drift.exponent.shape[0]:
                _sample_drift(tables, lanes, runs, drift, bits, row)
            advance(tables, lanes, sampled, steps)
            now += steps
            _count_absorbed(lanes, runs, now, row)
            if now >= deadline:
                deadline = _give_up(lanes, runs, now, row)
    return rows.shape[0]
