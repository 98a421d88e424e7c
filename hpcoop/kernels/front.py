"""The model's rule on the front alone: the edges whose ends hold different types.

Only such an edge can change anything, so the cost of an event does not depend on the size of the
graph. Each edge has a fixed bound on the sum of the rates of its two flips, and edges with
similar bounds form a class. An event picks an edge of the front in proportion to its class's
bound, and flips one end or the other with the true rate over that bound, or else does nothing.
Where the bounds are far too high, as under extreme selection, an event can instead work out
every rate on the front, and then always flips a site. Both kinds follow the model's law.

A rate is the chance of a flip in one step, times the number of sites or, under birth-death, times
the total fitness. An event lasts for its mean number of steps.

An *edge* joins two sites, and a *link* is one of its two entries in the adjacency matrix. Type 1
is the mutant, whichever strategy it plays.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined
from hpcoop.kernels.plain import BIRTH_DEATH, IMITATION, PAIRWISE
from hpcoop.kernels.random import ONE, Generator, draw, fraction, split

Floats = NDArray[np.float64]
Indices = NDArray[np.uint32]

# The total fitness, its highest value since it was last summed afresh, the score that counts as
# a fitness of 1, and the factor by which that choice multiplies the bounds.
TOTAL, PEAK, REFERENCE, SCALE = range(4)
HUB_LINKS = 16  # a site with more has its rate worked out for only some of the events at it


class Network(NamedTuple):
    """The rule and the graph, in CSR form."""

    rule: int
    exponential: bool  # whether fitness is exp(score), and not the score itself
    weighted: bool  # whether any weight is other than 1
    links_each: int  # the number of links of every site, or 0 if that varies
    first_link: Indices
    neighbour: Indices
    weight: Floats
    degree: Floats


class Edges(NamedTuple):
    """The edges, and what a flip at one end does to the other."""

    of_link: Indices
    ends: Indices  # (edges, 2)
    weight: Floats
    # What a mutant adds to the score of the link's neighbour, by that neighbour's type. One
    # column serves if both types gain alike.
    gift: Floats
    class_of: NDArray[np.uint8]
    class_bound: Floats
    class_start: NDArray[np.int64]  # where each class begins in ``Front.edges``
    are_even: bool  # whether half of an edge's bound is a bound for each of its flips
    top_score: float  # birth-death's bounds count this score as a fitness of 1


class Front(NamedTuple):
    """The state of one population."""

    is_mutant: NDArray[np.uint8]
    mutant_neighbours: NDArray[np.uint8]  # of each site; a hub's count may wrap round
    score: Floats  # (sites, 2): as the type that the site holds, and as the other type
    edges: Indices  # those on the front, class by class
    place: Indices  # where each edge of the front is in that list
    class_end: NDArray[np.int64]
    total: Floats  # see TOTAL; under the other rules than birth-death, the number of sites


class Event(NamedTuple):
    """An edge of the front, and what happens there."""

    one: np.uint32
    other: np.uint32
    one_chance: float  # unbiased for the chance that this end flips
    other_chance: float
    flips: bool
    site: np.uint32  # the end that is to change its type, if the event flips one
    steps: float
    # The event's length in generations. For any quantity that edges have, this edge's times
    # ``edge_scale`` is unbiased for the sum over the front times that length. Both are given as 0
    # if the edge was not picked by its bound.
    generations: float
    edge_scale: float


@inlined
def links_of(network: Network, site: int) -> tuple[np.uint64, np.uint64]:
    """The first link of a site, and how many it has."""
    at, each = np.uint64(site), np.uint64(network.links_each)
    if each:
        return at * each, each
    first = np.uint64(network.first_link[at])
    return first, network.first_link[at + ONE] - first


@inlined
def fitness(network: Network, score: float, reference: float) -> float:
    """Exponential fitness is relative to that of a reference score, so that it cannot overflow."""
    return math.exp(score - reference) if network.exponential else score


@inlined
def has_claims(network: Network) -> bool:
    """Whether all neighbours of a site compete for it, as under death-birth and imitation."""
    return network.rule != BIRTH_DEATH and network.rule != PAIRWISE


@inlined
def claims_to(network: Network, score: Floats, site: int, reference: float) -> float:
    """The sum of all claims to a site."""
    total = fitness(network, score[site, 0], reference) if network.rule == IMITATION else 0.0
    first, count = links_of(network, site)
    for link in range(first, first + count):
        claim = fitness(network, score[network.neighbour[link], 0], reference)
        total += network.weight[link] * claim if network.weighted else claim
    return total


@inlined
def _rate(network: Network, front: Front, site: int, parent: int, weight: float) -> float:
    """The rate at which ``site`` takes the type of its neighbour ``parent``."""
    score = front.score[parent, 0]
    if network.rule == BIRTH_DEATH:
        return weight * fitness(network, score, front.total[REFERENCE]) / network.degree[parent]
    own = 1.0 if network.exponential else score
    if network.rule == PAIRWISE:
        both = own + fitness(network, front.score[site, 0], score)
        return weight * own / (network.degree[site] * both)
    return weight * own / claims_to(network, front.score, site, score)


@inlined
def thinning_at(network: Network, site: int) -> float:
    """One over the share of the events at a site for which its rate is worked out."""
    links = np.int64(links_of(network, site)[1])
    return links / HUB_LINKS if links > HUB_LINKS and has_claims(network) else 1.0


@inlined
def _sampled_rate(
    network: Network, front: Front, site: int, parent: int, weight: float, bits: np.uint64
) -> tuple[float, float]:
    """Two unbiased estimates of the rate: one to flip by, and a steadier one for the drift."""
    thinning = thinning_at(network, site)
    if thinning == 1:
        rate = _rate(network, front, site, parent, weight)
        return rate, rate
    neutral = weight / (network.degree[site] + (network.rule == IMITATION))
    if fraction(bits) * thinning >= 1:
        return 0.0, neutral
    rate = _rate(network, front, site, parent, weight)
    return thinning * rate, neutral + thinning * (rate - neutral)


@inlined
def front_size(edges: Edges, front: Front) -> int:
    """The number of edges on the front."""
    size = 0
    for group in range(edges.class_start.size):
        size += front.class_end[group] - edges.class_start[group]
    return size


@inlined
def proposed_event(
    network: Network, edges: Edges, front: Front, generator: Generator
) -> tuple[Generator, Event]:
    """An event at an edge that is picked by its bound. It may flip nothing."""
    total_bound = 0.0
    for group in range(edges.class_start.size):
        size = front.class_end[group] - edges.class_start[group]
        total_bound += size * edges.class_bound[group]
    picked, spare_bits = 0, ONE
    if not 0 < network.links_each <= HUB_LINKS:
        generator, spare_bits = draw(generator)
    if edges.class_start.size > 1:
        generator, bits = draw(generator)
        height, below = fraction(bits) * total_bound, 0.0
        for group in range(edges.class_start.size - 1):
            size = front.class_end[group] - edges.class_start[group]
            below += size * edges.class_bound[group]
            picked += below <= height
    generator, bits = draw(generator)
    start = edges.class_start[picked]
    offset, bits = split(bits, front.class_end[picked] - start)
    edge = front.edges[np.uint64(start + offset)]
    side = bits >> np.uint64(63) if edges.are_even else np.uint64(0)
    one, other = edges.ends[edge, side], edges.ends[edge, side ^ ONE]
    weight = edges.weight[edge] if network.weighted else 1.0
    one_rate, one_mean = _sampled_rate(network, front, one, other, weight, spare_bits)
    other_rate, other_mean = _sampled_rate(network, front, other, one, weight, spare_bits)
    scale = front.total[SCALE] if network.rule == BIRTH_DEATH else 1.0
    bound = edges.class_bound[picked] * scale
    if edges.are_even:  # the site is known before its rate, so the processor can go ahead with it
        site, flips = one, fraction(bits << ONE) * bound < 2 * one_rate
    else:
        height = fraction(bits) * bound
        site, flips = one if height < one_rate else other, height < one_rate + other_rate
    per_bound, per_total = 1 / bound, 1 / (total_bound * scale)
    one_chance, other_chance = one_mean * per_bound, other_mean * per_bound
    steps = front.total[TOTAL] * per_total
    mean_fitness = front.total[TOTAL] / front.is_mutant.size if network.rule == BIRTH_DEATH else 1.0
    generations, edge_scale = mean_fitness * per_total, mean_fitness * per_bound
    return generator, Event(
        one, other, one_chance, other_chance, flips, site, steps, generations, edge_scale
    )


@inlined
def certain_event(
    network: Network, edges: Edges, front: Front, generator: Generator
) -> tuple[Generator, Event]:
    """The next flip, from all rates on the front. If they are all zero, it takes for ever."""
    total_rate, choice = 0.0, (np.uint32(0), np.uint32(0), 0.0)
    for group in range(edges.class_start.size):
        for place in range(edges.class_start[group], front.class_end[group]):
            edge = front.edges[place]
            one, other = edges.ends[edge, 0], edges.ends[edge, 1]
            one_rate = _rate(network, front, one, other, edges.weight[edge])
            other_rate = _rate(network, front, other, one, edges.weight[edge])
            both = one_rate + other_rate
            total_rate += both
            generator, bits = draw(generator)
            height = fraction(bits) * total_rate
            # This edge may displace the choice among those before it.
            if height < one_rate:
                choice = one, other, one_rate / both
            elif height < both:
                choice = other, one, other_rate / both
    site, other, chance = choice
    flips, steps = total_rate > 0, front.total[TOTAL] / total_rate
    return generator, Event(site, other, chance, 1 - chance, flips, site, steps, 0.0, 0.0)


@inlined
def flip(network: Network, edges: Edges, front: Front, site: np.uint32) -> None:
    """Give a site the other type. Scores are rounded so that flipping back restores them."""
    now = front.is_mutant[site] ^ 1
    front.is_mutant[site] = now
    before = front.score[site, 0]
    front.score[site, 0], front.score[site, 1] = front.score[site, 1], before
    if network.rule == BIRTH_DEATH:
        _add_to_total(network, front, before, front.score[site, 0])
    sign, last_column = 2.0 * now - 1.0, (edges.gift.shape[1] - 1) & 1
    first, count = links_of(network, site)
    has_one_class, end = edges.class_start.size == 1, front.class_end[0]
    for link in range(first, first + count):
        other, edge = network.neighbour[link], edges.of_link[link]
        held = front.is_mutant[other] & 1
        before, as_other = front.score[other, 0], front.score[other, 1]
        as_other += sign * edges.gift[link, (held ^ 1) & last_column]
        front.score[other, 0] = before + sign * edges.gift[link, held & last_column]
        front.score[other, 1] = as_other
        front.mutant_neighbours[other] += 2 * now - 1
        if network.rule == BIRTH_DEATH:
            _add_to_total(network, front, before, front.score[other, 0])
        if has_one_class:  # its end can stay in a register
            end = _toggle(front, edge, np.int64(held ^ now), end)
        else:
            group = edges.class_of[edge]
            end = _toggle(front, edge, np.int64(held ^ now), front.class_end[group])
            front.class_end[group] = end
    if has_one_class:
        front.class_end[0] = end
    if network.rule == BIRTH_DEATH and not 1e-6 * front.total[PEAK] < front.total[TOTAL] < 1e100:
        _sum_fitness(network, edges, front)


@inlined
def _toggle(front: Front, edge: int, joins: int, end: int) -> int:
    """Append an edge to its class's list, or move the last into its place. Return the new end."""
    # By arithmetic, since no processor could predict a branch here.
    leaves = joins - 1
    slot = (front.place[edge] & leaves) | (end & ~leaves)
    moved = (front.edges[np.uint64(end - 1)] & leaves) | (edge & ~leaves)
    front.edges[np.uint64(slot)] = moved
    front.place[np.uint64(moved)] = slot
    return end + 2 * joins - 1


@inlined
def _add_to_total(network: Network, front: Front, before: float, after: float) -> None:
    if before != after:
        total, reference = front.total, front.total[REFERENCE]
        total[TOTAL] += fitness(network, after, reference) - fitness(network, before, reference)
        total[PEAK] = max(total[PEAK], total[TOTAL])


@inlined
def _sum_fitness(network: Network, edges: Edges, front: Front) -> None:
    """Sum the total fitness afresh, before overflow or cancellation can spoil it."""
    reference, total = -math.inf, 0.0
    for site in range(front.is_mutant.size):
        reference = max(reference, front.score[site, 0])
    for site in range(front.is_mutant.size):
        total += fitness(network, front.score[site, 0], reference)
    front.total[TOTAL] = front.total[PEAK] = total
    front.total[REFERENCE] = reference
    front.total[SCALE] = math.exp(edges.top_score - reference) if network.exponential else 1.0


@inlined
def any_mutant(edges: Edges, front: Front) -> np.uint32:
    """A site that holds a mutant, if there is one, found without a search."""
    site = np.uint32(0)  # without a front, every site holds a mutant
    for group in range(edges.class_start.size):
        if front.class_end[group] > edges.class_start[group]:
            edge = front.edges[front.class_end[group] - 1]
            site = edges.ends[edge, front.is_mutant[edges.ends[edge, 1]]]
    return site
