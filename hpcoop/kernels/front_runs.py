"""Runs from a single mutant on the event-driven step of ``front``, with the martingale.

Each of four potentials is a product Z over the mutant sites, which a flip multiplies by a factor
of its site. For each, a run yields the expected fall of Z, summed over its events, less the fall
that really happened. That has a mean of zero whatever the factors are, and it cancels most of the
luck in the run's outcome if Z is near to the chance that the lineage is lost.

Once a lineage looks safe, following it adds little. It then plays Russian roulette: a fair coin
either drops the run or doubles the weight of all that it does from there on.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.front import (
    Edges,
    Event,
    Front,
    Network,
    certain_event,
    flip,
    front_size,
    proposed_event,
    remove_mutants,
)
from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.random import Generator, draw, fraction, seeded, split
from hpcoop.kernels.tally import DRIFT, FIXED, FIXED_STEPS, INDEX, RUNS, STEPS, UNFINISHED, is_set

Floats = NDArray[np.float64]
Four = tuple[float, float, float, float]

POTENTIALS = 4
# Further columns: the sum of the squares of the first score, and the most sites that a lineage
# held before it was lost.
SQUARES, LARGEST_LOST = DRIFT + POTENTIALS, DRIFT + POTENTIALS + 1
GAINED, LOST = range(2)
_SAFE_BELOW = 0.15  # roulette is played when the weight times the first potential is less
_NEGLIGIBLE = 1e-60  # a smaller potential is set to zero, as subnormal numbers are slow
_PATIENCE = 24  # idle events in a row, besides the size of the front, before a certain one


class Guide(NamedTuple):
    """The potentials, and how far they are trusted. Its arrays have no sites when only counting."""

    change: NDArray[np.float32]  # (sites, 2, 4): the relative change of Z when GAINED or LOST
    mixture: Floats  # (4, 4): score k is built on h = sum over l of mixture[k, l] (1 - Z_l)
    is_safe: NDArray[np.bool_]  # whether a lineage that gains the site may play roulette
    heaviest: float  # the greatest weight from roulette that is worth its noise
    start_chance: NDArray[np.float32]  # with which tilted starts keep a drawn site
    mean_start_chance: float
    mean_start: Floats  # the mean of each Z - 1 over the starts


class Runs(NamedTuple):
    """How the runs of each row begin and end."""

    target: int
    max_steps: float
    first_sites: NDArray[np.int64]  # sites that all hold the mutant at the start; or none, and
    cumulative: Floats  # one site is drawn by these cumulative chances; or none, uniformly
    site_of_row: NDArray[np.int64]  # overrides both where it is not negative
    heaviest: Floats  # for each row, the greatest weight from roulette; at 1, runs have no weights


class _Ending(NamedTuple):
    mutants: int
    peak: int  # the most mutants at any time
    weight: float  # 0 if roulette dropped the run
    steps: float
    weighted_steps: float
    surprise: Four  # the weighted sum of the expected falls of Z, plus the last Z - 1


@inlined
def _scaled(values: Four, factor: float) -> Four:
    return values[0] * factor, values[1] * factor, values[2] * factor, values[3] * factor


@inlined
def _plus(one: Four, other: Four) -> Four:
    return one[0] + other[0], one[1] + other[1], one[2] + other[2], one[3] + other[3]


@inlined
def _times(one: Four, other: Four) -> Four:
    return one[0] * other[0], one[1] * other[1], one[2] * other[2], one[3] * other[3]


@inlined
def _change(guide: Guide, site: int, direction: int) -> Four:
    row = guide.change[np.uint64(site), np.uint64(direction)]
    return np.float64(row[0]), np.float64(row[1]), np.float64(row[2]), np.float64(row[3])


@inlined
def _expected_change(guide: Guide, event: Event) -> Four:
    gained = _scaled(_change(guide, event.resident_site, GAINED), event.gain)
    return _plus(gained, _scaled(_change(guide, event.mutant_site, LOST), event.loss))


@inlined
def _follow(
    network: Network,
    edges: Edges,
    front: Front,
    guide: Guide,
    runs: Runs,
    mutants: int,
    potential: Four,
    heaviest: float,
    generator: Generator,
    stop: NDArray[np.uint8],
) -> tuple[Generator, _Ending]:
    """Follow the lineage that is on the front to its end."""
    guided = guide.is_safe.size > 0
    weight, steps, weighted_steps, idle = 1.0, 0.0, 0.0, 0
    drift, peak = (0.0, 0.0, 0.0, 0.0), mutants
    while 0 < mutants < runs.target and not is_set(stop):
        if idle > _PATIENCE and idle > _PATIENCE + front_size(edges, front):
            generator, event = certain_event(network, edges, front, generator)
        else:
            generator, event = proposed_event(network, edges, front, generator)
        if not steps + event.steps <= runs.max_steps:
            weighted_steps += weight * (runs.max_steps - steps)
            break
        steps += event.steps
        weighted_steps += weight * event.steps
        if guided:
            expected = _times(potential, _expected_change(guide, event))
            drift = _plus(drift, _scaled(expected, -weight))
        idle += 1
        if event.flipped < 0:
            continue
        idle, direction = 0, np.int64(front.is_mutant[event.flipped])
        flip(network, edges, front, event.flipped)
        mutants += -1 if direction == LOST else 1
        peak = max(peak, mutants)
        if not guided:
            continue
        potential = _plus(potential, _times(potential, _change(guide, event.flipped, direction)))
        if weight * potential[0] >= _SAFE_BELOW:
            continue
        if weight < heaviest and guide.is_safe[event.flipped] and 0 < mutants < runs.target:
            generator, bits = draw(generator)
            weight *= 2 * (fraction(bits) < 0.5)
            if weight == 0:
                break
        if potential[0] < _NEGLIGIBLE:
            potential, guided = (0.0, 0.0, 0.0, 0.0), weight < heaviest
    last = _scaled(_plus(potential, (-1.0, -1.0, -1.0, -1.0)), weight)
    return generator, _Ending(mutants, peak, weight, steps, weighted_steps, _plus(drift, last))


@inlined
def _drawn_site(
    guide: Guide, runs: Runs, sites: int, tilted: bool, generator: Generator
) -> tuple[Generator, int, float]:
    """A starting site, and the weight that makes up for preferring the promising ones."""
    while True:
        generator, bits = draw(generator)
        site, _ = split(bits, sites)
        if runs.cumulative.size:
            site, above = 0, sites - 1
            while site < above:
                middle = (site + above) // 2
                if runs.cumulative[middle] <= fraction(bits):
                    site = middle + 1
                else:
                    above = middle
        if not tilted:
            return generator, site, 1.0
        generator, bits = draw(generator)
        if fraction(bits) < guide.start_chance[site]:
            return generator, site, guide.mean_start_chance / guide.start_chance[site]


@kernel
def run_blocks(
    network: Network,
    edges: Edges,
    front: Front,
    guide: Guide,
    runs: Runs,
    key: NDArray[np.uint64],
    rows: Floats,
    stop: NDArray[np.uint8],
) -> int:
    """Fill rows as ``tally`` describes, and two more columns. Return how many are done.

    The DRIFT columns get whole scores, in which an unfinished run counts as lost. The front holds
    residents alone before and after.
    """
    guided, resident_total = guide.is_safe.size > 0, front.total.copy()
    for done in range(rows.shape[0]):
        row, heaviest, given = rows[done], runs.heaviest[done], runs.site_of_row[done]
        generator = seeded(key, np.int64(row[INDEX]))
        listed = given < 0 and runs.first_sites.size > 0
        drawn = given < 0 and not listed
        for _ in range(np.int64(row[RUNS])):
            site, start_weight = given, 1.0
            if drawn:
                generator, site, start_weight = _drawn_site(
                    guide, runs, front.is_mutant.size, heaviest > 1, generator
                )
            mutants, potential = runs.first_sites.size if listed else 1, (1.0, 1.0, 1.0, 1.0)
            for first in range(mutants):
                site = runs.first_sites[first] if listed else site
                flip(network, edges, front, site)
                if guided:
                    potential = _plus(potential, _times(potential, _change(guide, site, GAINED)))
            generator, ending = _follow(
                network, edges, front, guide, runs, mutants, potential, heaviest, generator, stop
            )
            remove_mutants(network, edges, front, ending.mutants)
            for entry in range(resident_total.size):
                front.total[entry] = resident_total[entry]
            if is_set(stop):
                return done
            arrived = start_weight * ending.weight * (ending.mutants >= runs.target)
            row[FIXED] += arrived
            row[FIXED_STEPS] += arrived * ending.steps
            row[STEPS] += start_weight * ending.weighted_steps
            row[UNFINISHED] += start_weight * ending.weight * (0 < ending.mutants < runs.target)
            row[LARGEST_LOST] = max(row[LARGEST_LOST], ending.peak * (ending.mutants == 0))
            for k in range(POTENTIALS if guided else 1):
                score = arrived
                for term in range(POTENTIALS * guided):
                    at_start = guide.mean_start[term] if drawn else potential[term] - 1
                    noise = start_weight * ending.surprise[term] - at_start
                    score += guide.mixture[k, term] * noise
                row[DRIFT + k] += score * guided
                row[SQUARES] += score * score * (k == 0)
    return rows.shape[0]
