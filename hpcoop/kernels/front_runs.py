"""Runs from a single mutant on the event-driven step of ``front``, with the martingale.

For each potential Z of ``front_guide``, a run yields the expected fall of Z, summed over its
events, less the fall that really happened. That has a mean of zero whatever Z is, and it cancels
most of the luck in the run's outcome if Z is near to the chance that the lineage is lost.

Once a lineage looks safe, following it adds little. It then plays Russian roulette: a fair coin
either drops it or doubles the weight of all that it does from there on. If a heavy lineage gets
into danger again, it is split into two of half the weight, so that no one loss counts for much.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.front import (
    Edges,
    Floats,
    Front,
    Indices,
    Network,
    certain_event,
    flip,
    front_size,
    proposed_event,
)
from hpcoop.kernels.front_guide import (
    COLUMNS,
    FOUR,
    IS_SAFE,
    OUTFLOW,
    POTENTIALS,
    Four,
    Guide,
    changes_in,
)
from hpcoop.kernels.front_lineages import Lineage, Stack, popped, push, put_on, take_off
from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.plain import DEATH_BIRTH
from hpcoop.kernels.random import Generator, draw, fraction, seeded, split
from hpcoop.kernels.tally import DRIFT, FIXED, FIXED_STEPS, INDEX, RUNS, STEPS, UNFINISHED, is_set
from hpcoop.kernels.vectors import element, load, load_singles, repeat, store

# Further columns: the sum of the squares of the first score, and the most sites that a lineage
# held before it was lost.
SQUARES, LARGEST_LOST = DRIFT + POTENTIALS, DRIFT + POTENTIALS + 1
_NEGLIGIBLE = 1e-60  # a smaller potential is set to zero, as subnormal numbers are slow
_WINDOW = 3.0  # a lineage is split at this many times the risk at which it plays roulette
_ENDED, _SPLIT, _STALE = range(3)
_PATIENCE = 24  # idle events in a row, besides the size of the front, before a certain one


class Runs(NamedTuple):
    """How the runs of each row begin and end."""

    target: int
    max_steps: float
    first_sites: NDArray[np.int64]  # sites that all hold the mutant at the start; or none, and
    cumulative: Floats  # one site is drawn by these cumulative chances; or none, uniformly
    site_of_row: NDArray[np.int64]  # overrides both where it is not negative
    heaviest: Floats  # for each row, the greatest weight from roulette; at 1, runs have no weights
    stack: Stack


class _Stretch(NamedTuple):
    """What a lineage did while it was on the front."""

    outcome: int  # _ENDED, _SPLIT, or _STALE if its potentials are to be worked out afresh
    weighted_steps: float
    surprise: Four  # the rise of the weight times Z - 1, less what was expected of it


@inlined
def _follow(
    network: Network,
    edges: Edges,
    front: Front,
    guide: Guide,
    runs: Runs,
    lineage: Lineage,
    sites: Indices,
    heaviest: float,
    room: int,
    generator: Generator,
    stop: NDArray[np.uint8],
) -> tuple[Generator, Lineage, _Stretch]:
    """Put a lineage on these sites and follow it. It is split only if it has ``room`` or fewer."""
    guided = guide.sites.size > 0
    mutants, peak, weight, steps = lineage
    potential, outflow = put_on(network, edges, front, guide, sites)
    outcome, weighted_steps, surprise, idle, flips = _ENDED, 0.0, (1.0 - potential) * weight, 0, 0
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
        change = repeat(0.0, FOUR)
        if guided:
            change, expected = changes_in(network, front, guide, event, outflow)
            surprise -= potential * weight * expected
        idle += 1
        if not event.flips:
            continue
        idle, flips, site = 0, flips + 1, event.site
        is_loss = int(front.is_mutant[site])
        flip(network, edges, front, site)
        mutants += 1 - 2 * is_loss
        peak = max(peak, mutants)
        if not guided:
            continue
        potential += potential * change
        outflow += (1.0 - 2 * is_loss) * guide.sites[site, OUTFLOW]
        risk = weight * element(potential, 0)
        if risk > _WINDOW * guide.safe_below and weight > 1 and mutants <= room:
            outcome = _SPLIT
            break
        if flips > guide.fresh_for * (mutants + 10):
            outcome = _STALE
            break
        if risk >= guide.safe_below:
            continue
        if weight < heaviest and guide.sites[site, IS_SAFE] and 0 < mutants < runs.target:
            generator, bits = draw(generator)
            weight *= 2 * (fraction(bits) < 0.5)
            if weight == 0:
                break
        if element(potential, 0) < _NEGLIGIBLE:
            surprise += potential * weight  # the others need not be as small
            potential, guided = repeat(0.0, FOUR), weight < heaviest
    stretch = _Stretch(outcome, weighted_steps, surprise + (potential - 1.0) * weight)
    weight /= 1 + (outcome == _SPLIT)
    return generator, Lineage(mutants, peak, weight, steps), stretch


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


@inlined
def _run(
    network: Network,
    edges: Edges,
    front: Front,
    guide: Guide,
    runs: Runs,
    founders: int,
    start_weight: float,
    heaviest: float,
    row: Floats,
    generator: Generator,
    stop: NDArray[np.uint8],
) -> tuple[Generator, float, Four]:
    """Follow the founders at the foot of the stack, and all copies, and add them to the counts.

    Return the weight that reached the target, and the sum of the surprises.
    """
    stack, resident_total = runs.stack, load(front.total, 0, FOUR)
    lineage, arrived, surprise = Lineage(founders, founders, 1.0, 0.0), 0.0, repeat(0.0, FOUR)
    waiting = first = free = 0
    while True:
        room = stack.sites.size - runs.target - free if waiting < len(stack.lineages) else -1
        sites = stack.sites[first : first + lineage.mutants]
        generator, lineage, stretch = _follow(
            network, edges, front, guide, runs, lineage, sites, heaviest, room, generator, stop
        )
        first = free
        take_off(network, edges, front, stack.sites[first : first + lineage.mutants])
        store(front.total, 0, resident_total)
        row[STEPS] += start_weight * stretch.weighted_steps
        surprise += stretch.surprise * start_weight
        if stretch.outcome == _SPLIT:  # one half goes on at once
            push(stack, waiting, lineage)
            waiting, free = waiting + 1, free + lineage.mutants
        elif stretch.outcome == _ENDED:
            arrived += _count_ending(row, lineage, start_weight, runs.target)
            if not waiting:
                return generator, arrived, surprise
            waiting -= 1
            lineage = popped(stack, waiting)
            first = free = free - lineage.mutants


@inlined
def _count_ending(row: Floats, lineage: Lineage, start_weight: float, target: int) -> float:
    """Add a lineage's end to the counts. Return its weight if it has reached the target, or 0."""
    weight = start_weight * lineage.weight
    arrived = weight * (lineage.mutants >= target)
    row[FIXED] += arrived
    row[FIXED_STEPS] += arrived * lineage.steps
    row[UNFINISHED] += weight * (0 < lineage.mutants < target)
    row[LARGEST_LOST] = max(row[LARGEST_LOST], lineage.peak * (lineage.mutants == 0))
    return arrived


@inlined
def _run_blocks(
    network: Network,
    edges: Edges,
    front: Front,
    guide: Guide,
    runs: Runs,
    key: NDArray[np.uint64],
    rows: Floats,
    stop: NDArray[np.uint8],
) -> int:
    # Asserting a shape lets the compiler work out addresses without it.
    assert front.score.shape[1] == edges.ends.shape[1] == 2
    assert guide.sites.shape[1] == COLUMNS
    guided = guide.sites.size > 0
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
            founders = runs.first_sites.size if listed else 1
            for count in range(founders):
                runs.stack.sites[count] = runs.first_sites[count] if listed else site
            generator, arrived, surprise = _run(
                network,
                edges,
                front,
                guide,
                runs,
                founders,
                start_weight,
                heaviest,
                row,
                generator,
                stop,
            )
            if is_set(stop):
                return done
            if drawn and guided:  # the start had its own luck
                surprise += load_singles(guide.sites, site, FOUR) * start_weight
                surprise -= load(guide.mean_start, 0, FOUR)
            for k in range(POTENTIALS if guided else 1):
                score = arrived
                for term in range(POTENTIALS * guided):
                    score += guide.mixture[k, term] * element(surprise, term)
                row[DRIFT + k] += score * guided
                row[SQUARES] += score * score * (k == 0)
    return rows.shape[0]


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
    return _run_blocks(network, edges, front, guide, runs, key, rows, stop)


@inlined
def is_simple(network: Network, edges: Edges) -> bool:
    """Whether it is the paper's kind of model on a graph like a torus, with one class of edges."""
    if network.rule != DEATH_BIRTH or network.exponential or network.weighted:
        return False
    is_like_a_torus = network.links_each == 4 and edges.are_even and edges.class_start.size == 1
    return is_like_a_torus and edges.gift.shape[1] == 1


@kernel
def run_simple_blocks(
    network: Network,
    edges: Edges,
    front: Front,
    guide: Guide,
    runs: Runs,
    key: NDArray[np.uint64],
    rows: Floats,
    stop: NDArray[np.uint8],
) -> int:
    """``run_blocks`` with the same numbers, compiled without all that ``is_simple`` rules out."""
    assert is_simple(network, edges)
    return _run_blocks(network, edges, front, guide, runs, key, rows, stop)
