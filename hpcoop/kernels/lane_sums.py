"""A few lanes that keep every fitness as a number, and sum the claims to a site.

The lanes share the clock and the site that a step updates. No parent is ever rejected, so a step
costs the same however strong the selection or unequal the degrees. A defector's fitness is kept
with a minus sign, so that one number gives both type and fitness.

A site that agrees with all its neighbours in every lane cannot change. The other sites are
*active*, and come first in a list of all sites. A step picks a uniform place in that list, so its
random bits alone tell whether it is idle, and idle steps are passed over many at a time. A site
joins the active ones when a neighbour changes, and leaves them when a step finds it at rest.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined
from hpcoop.kernels.lanes import Lanes, mutations
from hpcoop.kernels.random import ONE, Generator, draw, fill, recall, remember, seed_rows, split
from hpcoop.kernels.vectors import (
    add_product,
    any_bit,
    below,
    element,
    load,
    lowest_bit,
    magnitude,
    prefetch,
    repeat,
    short_integers,
    store,
    where,
)

Floats = NDArray[np.float64]
WIDTH = 16
BATCH = 64  # steps, one for each bit of a word
_SPARE_PLACES = 16  # for sites that become active during a batch
_ROW, _NOISE = (0,) * WIDTH, (0,) * (WIDTH // 4)


class Claims(NamedTuple):
    """A model under which a uniformly chosen site takes the type of one of its rivals.

    An *effect* on a fitness is added to it or, if fitness is exponential, multiplies it.
    """

    pairwise: bool
    exponential: bool
    first_link: NDArray[np.uint32]
    neighbour: NDArray[np.uint32]
    share: Floats  # of each link in the weight of its site's rivals
    own_share: Floats  # the rest, which is each site's own under imitation; otherwise empty
    alone: Floats  # the fitness of a defector among defectors
    own_effect: Floats  # of cooperating there
    synergy: Floats  # on that effect, of a cooperator at each link; empty if there is none
    # The effect of a cooperator on each link's far end, by the type there. One column serves if
    # there is no synergy.
    gift: Floats
    gives: NDArray[np.bool_]  # whether each site has any such effect


class Room(NamedTuple):
    """What the lanes keep beside their types."""

    noise: NDArray[np.uint64]  # (4, 4): a generator, of which one draw gives each lane 16 bits
    fitness: Floats  # (sites, WIDTH), with the sign of the type
    order: NDArray[np.uint32]  # the list of all sites
    place: NDArray[np.uint32]  # of each site in that order
    active: NDArray[np.int64]  # one entry: the number of active sites
    draws: NDArray[np.uint64]  # for each step of the batch under way, the bits that pick a place
    awaited: NDArray[np.uint32]  # room for a site for each of them


class Summed(NamedTuple):
    """A model and its room."""

    claims: Claims
    room: Room


@inlined
def begin(summed: Summed, lanes: Lanes, generator: Generator) -> None:
    """Get ready for lanes that have just been given their first state."""
    claims, room = summed
    seed_rows(room.noise, generator)
    room.active[0] = lanes.sites
    for site in range(lanes.sites):
        room.order[site] = room.place[site] = site
        store(room.fitness, site, repeat(-claims.alone[site], _ROW))
    for site in range(lanes.sites):
        _settle(claims, room, np.uint64(site), lanes.state[site, 0])


@inlined
def _by_type(fitness: Any, of_cooperator: Any, of_defector: Any) -> Any:
    return where(below(repeat(0.0, _ROW), fitness), of_cooperator, of_defector)


@inlined
def _own_effect(claims: Claims, room: Room, site: int) -> Any:
    effect = repeat(claims.own_effect[site], _ROW)
    if claims.synergy.size:
        for link in range(claims.first_link[site], claims.first_link[site + ONE]):
            synergy = claims.synergy[link]
            with_them = effect * synergy if claims.exponential else effect + synergy
            effect = _by_type(load(room.fitness, claims.neighbour[link], _ROW), with_them, effect)
    return effect


@inlined
def _gift(claims: Claims, link: int, fitness: Any) -> Any:
    """The effect of a cooperator on the far end of a link, which has this ``fitness``."""
    gift = repeat(claims.gift[link, 0], _ROW)
    if claims.synergy.size:
        return _by_type(fitness, repeat(claims.gift[link, 1], _ROW), gift)
    return gift


@inlined
def _settle(claims: Claims, room: Room, site: int, heir: int) -> None:
    """Mend all fitness for a site that is to hold a cooperator in the lanes ``heir``."""
    ones, zeros = repeat(1.0, _ROW), repeat(0.0, _ROW)
    effect, own = _own_effect(claims, room, site), load(room.fitness, site, _ROW)
    change = where(heir, ones, zeros) - _by_type(own, ones, zeros)
    links = range(claims.first_link[site], claims.first_link[site + ONE])
    if claims.exponential:
        turned = zeros - _by_type(change, own * effect, own / effect)
        store(room.fitness, site, _by_type(change * change, turned, own))
        for link in links:
            before = load(room.fitness, claims.neighbour[link], _ROW)
            gift = _gift(claims, link, before)
            after = before * _by_type(change, gift, ones) / _by_type(zeros - change, gift, ones)
            store(room.fitness, claims.neighbour[link], after)
        return
    store(room.fitness, site, add_product(own, change * change, effect - own - own))
    if claims.gives[site]:
        for link in links:
            before = load(room.fitness, claims.neighbour[link], _ROW)
            gift = _gift(claims, link, before)
            gift = _by_type(before, gift, zeros - gift)
            store(room.fitness, claims.neighbour[link], add_product(before, change, gift))


@inlined
def _claims_to(claims: Claims, room: Room, lanes: Lanes, site: int) -> tuple[Any, Any, bool]:
    """All claims to a site, the cooperators' less the defectors', and whether it may change."""
    ones, total = repeat(1.0, _ROW), repeat(0.0, _ROW)
    lead, present, differ = total, load(lanes.state, site, lanes.words), repeat(0, lanes.words)
    if claims.own_share.size:
        lead = load(room.fitness, site, _ROW) * claims.own_share[site]
        total = magnitude(lead)
    for link in range(claims.first_link[site], claims.first_link[site + ONE]):
        other, share = claims.neighbour[link], claims.share[link]
        signed = load(room.fitness, other, _ROW)
        claim = magnitude(signed)
        if claims.pairwise:  # each pair settles its share by itself
            own = load(room.fitness, site, _ROW)
            signed, claim = (signed + own) / (claim + magnitude(own)), ones
        total, lead = add_product(total, claim, share), add_product(lead, signed, share)
        differ |= load(lanes.state, other, lanes.words) ^ present
    return total, lead, any_bit(differ)


@inlined
def _winners(room: Room, total: Any, lead: Any, trailing: int) -> int:
    """The lanes in which a cooperator wins a site.

    Each lane draws a number in [-1, 1). Its leading 16 binary digits are its own, and all lanes
    share the ``trailing`` ones. No digit is rounded, so a type that has no claim cannot win.
    """
    own, bits = draw(recall(room.noise, _NOISE))
    remember(room.noise, own)
    rest = np.int64(trailing >> 28) * 2.0**-51 - 1
    return below(add_product(repeat(rest, _ROW), short_integers(bits), 2.0**-15) * total, lead)


@inlined
def _move(room: Room, site: int, place: int) -> None:
    """Swap a site with the one at this place in the order."""
    other, left = room.order[np.uint64(place)], room.place[site]
    room.order[left], room.place[other] = other, left
    room.order[np.uint64(place)], room.place[site] = site, place


@inlined
def _step(
    summed: Summed, lanes: Lanes, place: int, bits: int, active: int, mutated: int, coins: int
) -> tuple[np.uint64, int]:
    """Update the site at a place. Return the lanes that changed, and how many sites are active."""
    claims, room = summed
    site = np.uint64(room.order[np.uint64(place)])
    total, lead, is_contested = _claims_to(claims, room, lanes, site)
    if not (is_contested or mutated):
        _move(room, site, active - 1)
        return np.uint64(0), active - 1
    if mutated and place >= active:
        _move(room, site, active)
        active += 1
    heir = _winners(room, total, lead, bits) & ~mutated | coins
    changed, lanes.state[site, 0] = heir ^ lanes.state[site, 0], heir
    _settle(claims, room, site, heir)
    first_resting = active + lanes.sites * (changed == 0)  # no processor could predict a branch
    for link in range(claims.first_link[site], claims.first_link[site + ONE]):
        if room.place[claims.neighbour[link]] >= first_resting:
            _move(room, claims.neighbour[link], active)
            active += 1
    return changed, active


@inlined
def _steps_within(room: Room, lanes: Lanes, places: int) -> np.uint64:
    """A bit for each step of the batch that may pick one of the first so many ``places``."""
    if lanes.mutation is not None or places >= lanes.sites:
        return ~np.uint64(0)
    limit, steps = repeat(np.uint64(places / lanes.sites * 2.0**64), _ROW), np.uint64(0)
    for row in range(BATCH // WIDTH):
        steps |= below(load(room.draws, row, _ROW), limit) << np.uint64(WIDTH * row)
    return steps


@inlined
def _prefetch(claims: Claims, room: Room, lanes: Lanes, due: np.uint64, active: int) -> None:
    """Fetch for some steps of the batch at once. Each would wait for memory three times over."""
    count = np.uint64(0)
    while due:
        place = split(room.draws[np.uint64(lowest_bit(due))], lanes.sites)[0]
        room.awaited[count] = site = room.order[np.uint64(place)]
        prefetch(claims.first_link, site)
        count, due = count + np.uint64(place < active), due & (due - ONE)
    for each in range(count):
        site = room.awaited[each]
        first = claims.first_link[site]
        prefetch(claims.own_effect, site)
        prefetch(room.fitness, WIDTH * site)
        prefetch(room.fitness, WIDTH * site + 8)
        prefetch(claims.neighbour, first)
        prefetch(claims.share, first)
        prefetch(claims.gift, first * claims.gift.shape[1])
    for each in range(count):
        site = np.uint64(room.awaited[each])
        for link in range(claims.first_link[site], claims.first_link[site + ONE]):
            other = claims.neighbour[link]
            prefetch(lanes.state, other)
            prefetch(room.place, other)
            prefetch(room.fitness, WIDTH * other)
            prefetch(room.fitness, WIDTH * other + 8)


@inlined
def advance(summed: Summed, lanes: Lanes, now: int, steps: int) -> None:
    """Take the ``steps`` that follow step ``now``. Each fills its row of ``lanes.changed``."""
    room, saved = summed.room, lanes.shared_noise
    shared, active = (saved[0], saved[1], saved[2], saved[3]), room.active[0]
    for step in range(steps):
        store(lanes.changed, step, repeat(0, lanes.words))
    done = 0
    while done < steps:
        first = (now + done) & (BATCH - 1)
        if first == 0:
            fill(room.draws, room.noise)
        count, places = min(BATCH - first, steps - done), active + _SPARE_PLACES
        due = _steps_within(room, lanes, places) >> np.uint64(first)
        due &= ~np.uint64(0) >> np.uint64(BATCH - count)
        _prefetch(summed.claims, room, lanes, due << np.uint64(first), active)
        while due:
            step, due = lowest_bit(due), due & (due - ONE)
            place, bits = split(room.draws[np.uint64(first + step)], lanes.sites)
            mutants, coins, shared = mutations(lanes.mutation, lanes.words, shared)
            mutated = element(mutants, 0)
            if place < active or mutated:
                changed, active = _step(
                    summed, lanes, place, bits, active, mutated, element(coins, 0)
                )
                store(lanes.changed, done + step, repeat(changed, lanes.words))
                if active >= places:  # so later steps may have been passed over wrongly
                    count = step + 1
                    break
        done += count
    room.active[0] = active
    saved[0], saved[1], saved[2], saved[3] = shared
