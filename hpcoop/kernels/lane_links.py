"""Each lane chooses its own neighbour j of a site i, with probability A_ij / k_i.

A lane draws a number in [0, 1), which falls on one of the links. It draws the leading binary
digits for itself, and shares the trailing ones. Where the links split evenly in four, as on a
torus, two digits settle the choice.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined
from hpcoop.kernels.lane_fitness import Fitness, Ladders, first_height, next_height, passes
from hpcoop.kernels.lanes import Lanes
from hpcoop.kernels.random import ONE, Generator, draw
from hpcoop.kernels.vectors import element, load, mix, repeat, store

_QUARTERS = (0,) * 4
Four = tuple[Any, Any, Any, Any]


class Links(NamedTuple):
    """The graph."""

    # A site whose links split evenly in four takes a shortcut. The others have a shortcut of 0,
    # and the state's two constant rows as quarters, so that they always look contested.
    quarters: NDArray[np.uint32]  # (N, 4)
    shortcut: NDArray[np.uint32]  # the top half of ``Fitness.safe``
    first_link: NDArray[np.uint32]
    neighbour: NDArray[np.uint32]
    start: NDArray[np.uint64]  # the share of the weight that comes before a link, times 2^64


@inlined
def four_neighbours(links: Links, lanes: Lanes, site: int) -> Four:
    """The types in a site's four quarters."""
    quarters, state, like = load(links.quarters, site, _QUARTERS), lanes.state, lanes.words
    return (
        load(state, element(quarters, 0), like),
        load(state, element(quarters, 1), like),
        load(state, element(quarters, 2), like),
        load(state, element(quarters, 3), like),
    )


@inlined
def one_of_four(options: Four, low: Any, high: Any) -> Any:
    """In each lane, the option whose number has these two binary digits."""
    return mix(high, mix(low, options[0], options[1]), mix(low, options[2], options[3]))


@inlined
def disagree(options: Four) -> Any:
    """The lanes in which the options are not all alike."""
    return (options[0] ^ options[1]) | (options[0] ^ options[2]) | (options[0] ^ options[3])


@inlined
def choose(
    links: Links, lanes: Lanes, site: int, own: Generator, shared: Generator
) -> tuple[Generator, Generator]:
    """Let each lane choose a neighbour. The functions below read the choice in ``lanes.reached``.

    With a shortcut, its rows are the two digits. Otherwise row k has the lanes whose number
    reaches the site's link k, and a lane has chosen the last link that it reaches.
    """
    if links.shortcut[site]:
        for digit in range(2):
            own, bits = draw(own)
            store(lanes.reached, digit, bits)
        return own, shared
    like, depth, first = lanes.words, lanes.digits.shape[0], links.first_link[site]
    shared, trailing = draw(shared)
    for digit in range(depth):
        own, bits = draw(own)
        store(lanes.digits, digit, bits)
    for link in range(first, links.first_link[site + ONE]):
        start = links.start[link]
        reached = repeat(-np.int64(trailing >= start << depth), like)
        for digit in range(depth):  # from the lowest up: the highest that differs decides
            bits, needed = load(lanes.digits, digit, like), np.int64(start << (depth - 1 - digit))
            reached = mix(bits ^ (needed >> 63), reached, bits)
        store(lanes.reached, link - first, reached)
    return own, shared


@inlined
def _two_digits(lanes: Lanes) -> tuple[Any, Any]:
    return load(lanes.reached, 0, lanes.words), load(lanes.reached, 1, lanes.words)


@inlined
def chosen_type(links: Links, lanes: Lanes, site: int) -> tuple[Any, Any]:
    """The type of the chosen neighbour, and the lanes in which the neighbours disagree."""
    if links.shortcut[site]:
        offered, (low, high) = four_neighbours(links, lanes, site), _two_digits(lanes)
        return one_of_four(offered, low, high), disagree(offered)
    like, first = lanes.words, links.first_link[site]
    chosen = of_first = load(lanes.state, links.neighbour[first], like)
    contested = repeat(0, like)
    for link in range(first, links.first_link[site + ONE]):
        of_this = load(lanes.state, links.neighbour[link], like)
        chosen = mix(load(lanes.reached, link - first, like), chosen, of_this)
        contested |= of_this ^ of_first
    return chosen, contested


@inlined
def _chosen_passes(links: Links, ladders: Ladders, lanes: Lanes, site: int, height: float) -> Any:
    if links.shortcut[site]:
        quarters, (low, high) = load(links.quarters, site, _QUARTERS), _two_digits(lanes)
        options = (
            passes(ladders, lanes, element(quarters, 0), height),
            passes(ladders, lanes, element(quarters, 1), height),
            passes(ladders, lanes, element(quarters, 2), height),
            passes(ladders, lanes, element(quarters, 3), height),
        )
        return one_of_four(options, low, high)
    passed, first = repeat(0, lanes.words), links.first_link[site]
    for link in range(first, links.first_link[site + ONE]):
        of_this = passes(ladders, lanes, links.neighbour[link], height)
        passed = mix(load(lanes.reached, link - first, passed), passed, of_this)
    return passed


@inlined
def chosen_test(
    links: Links, fitness: Fitness, lanes: Lanes, site: int, bits: int, shared: Generator
) -> tuple[Any, Generator]:
    """The lanes in which the chosen neighbour passes the whole fitness test."""
    passed = repeat(-1, lanes.words)
    goes_on, height = True, first_height(fitness, site, bits)
    while goes_on:
        passed &= _chosen_passes(links, fitness.ladders, lanes, site, height)
        goes_on, height, shared = next_height(fitness, site, height, shared)
    return passed, shared


@inlined
def _replace(lanes: Lanes, site: int, these: Any, offspring: Any) -> Any:
    before = load(lanes.state, site, these)
    changed = (before ^ offspring) & these
    store(lanes.state, site, before ^ changed)
    return changed


@inlined
def replace_chosen(links: Links, lanes: Lanes, site: int, these: Any, offspring: Any) -> Any:
    """Give the chosen neighbour the offspring's type in these lanes. Return those that change."""
    if links.shortcut[site]:
        quarters, (low, high) = load(links.quarters, site, _QUARTERS), _two_digits(lanes)
        return (
            _replace(lanes, element(quarters, 0), these & ~high & ~low, offspring)
            | _replace(lanes, element(quarters, 1), these & ~high & low, offspring)
            | _replace(lanes, element(quarters, 2), these & high & ~low, offspring)
            | _replace(lanes, element(quarters, 3), these & high & low, offspring)
        )
    changed, first = repeat(0, these), np.int64(links.first_link[site])
    for link in range(np.int64(links.first_link[site + ONE]) - 1, first - 1, -1):
        reached = load(lanes.reached, link - first, these)
        changed |= _replace(lanes, links.neighbour[np.uint64(link)], these & reached, offspring)
        these &= ~reached
    return changed
