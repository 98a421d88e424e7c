"""A test that a site passes with probability F / ceiling, made in all lanes without arithmetic.

In every game a site's score is its lowest value plus terms that single bits switch on: one for
its own type, and one for each neighbour. (A negative gain is a positive one for a defecting
neighbour.) Stack the terms as the rungs of a ladder. The rung at a given height names one bit,
its witness, and the site passes in the lanes where that bit is set. It always passes on the base
of the ladder, and never above the top. If gains depend on the site's own type, each type has a
ladder.

For linear fitness the test is made at one uniform height below the ceiling. For exponential
fitness it is made at every point of a Poisson process of rate 1 that runs down from the ceiling.
The rungs that fail have the total length ceiling - score, so no point meets them with probability
exp(score - ceiling). Under weak selection the first height nearly always lies below every rung,
and nothing needs to be tested.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined
from hpcoop.kernels.lanes import Lanes
from hpcoop.kernels.random import Generator, draw, fraction
from hpcoop.kernels.vectors import count_at_most, load, mix

RUNGS_PER_ROW = 8
SPARE_RUNGS = 3  # beside one for each link: the base, the own type, and the air above the top
_RUNG_ROW = (0,) * RUNGS_PER_ROW


class Ladders(NamedTuple):
    """A ladder for each site, and then another if cooperators have their own."""

    for_cooperators: np.uint64  # the number of the first of those, or 0 if there are none
    first_row: NDArray[np.uint32]  # equal ladders are stored once, to stay in the cache
    tops: NDArray[np.float64]  # (rows, RUNGS_PER_ROW), each ladder padded with infinity
    first_rung: NDArray[np.uint32]
    witness: NDArray[np.uint32]  # for each rung, twice a row of the state, plus 1 to negate it


class Fitness(NamedTuple):
    """The game, and for each site the range of scores in a step that starts from it."""

    ladders: Ladders
    exponential: bool
    floor: NDArray[np.float64]
    ceiling: NDArray[np.float64]
    safe: NDArray[np.uint64]  # random bits below this give a first height below the floor


@inlined
def first_height(fitness: Fitness, site: int, bits: int) -> float:
    """Where a test starts, from 64 random bits."""
    if fitness.exponential:
        return fitness.ceiling[site] + math.log(fraction(bits))
    return fraction(bits) * fitness.ceiling[site]


@inlined
def next_height(
    fitness: Fitness, site: int, height: float, shared: Generator
) -> tuple[bool, float, Generator]:
    """Whether the test goes on, and at which height."""
    if not fitness.exponential:
        return False, height, shared
    shared, bits = draw(shared)
    height += math.log(fraction(bits))
    return height >= fitness.floor[site], height, shared


@inlined
def _witness(ladders: Ladders, lanes: Lanes, ladder: int, height: float) -> Any:
    row, rung = np.int64(ladders.first_row[ladder]), np.int64(ladders.first_rung[ladder])
    below = RUNGS_PER_ROW
    while below == RUNGS_PER_ROW:
        below = count_at_most(load(ladders.tops, row, _RUNG_ROW), height)
        row, rung = row + 1, rung + below
    witness = np.int64(ladders.witness[np.uint64(rung)])
    return load(lanes.state, witness >> 1, lanes.words) ^ -(witness & 1)


@inlined
def passes(ladders: Ladders, lanes: Lanes, site: int, height: float) -> Any:
    """The lanes in which a site passes at this height."""
    passed = _witness(ladders, lanes, np.uint64(site), height)
    if ladders.for_cooperators:
        as_cooperator = _witness(ladders, lanes, site + ladders.for_cooperators, height)
        passed = mix(load(lanes.state, site, lanes.words), passed, as_cooperator)
    return passed


@inlined
def site_test(
    fitness: Fitness, lanes: Lanes, site: int, bits: int, shared: Generator
) -> tuple[Any, Generator]:
    """The lanes in which the site that a step starts from passes the whole test."""
    passed = load(lanes.state, lanes.sites + 1, lanes.words)
    goes_on, height = True, first_height(fitness, site, bits)
    while goes_on:
        passed &= passes(fitness.ladders, lanes, site, height)
        goes_on, height, shared = next_height(fitness, site, height, shared)
    return passed, shared
