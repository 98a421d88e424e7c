"""The update rules in lanes, by rejection sampling.

Every rule picks a parent with probability proportional to a weight times its fitness. So a lane
proposes a parent by weight alone, keeps it if it passes the test of ``lane_fitness``, and
otherwise proposes again. A step lasts until every lane has a parent, so all keep the same time.

    rule          the lanes share   the proposal
    death-birth   the dying site    a neighbour
    imitation     the learner       itself with probability 1 / (1 + k), or else a neighbour
    pairwise      the learner       itself with probability 1 / 2, or else its one partner
    birth-death   each proposal     any site
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.dispatch import by_class
from hpcoop.kernels.jit import inlined, subroutine
from hpcoop.kernels.lane_fitness import Fitness, site_test
from hpcoop.kernels.lane_links import (
    Links,
    choose,
    chosen_test,
    chosen_type,
    disagree,
    four_neighbours,
    one_of_four,
    replace_chosen,
)
from hpcoop.kernels.lanes import Lanes, digit_bits, mutations, site_bits
from hpcoop.kernels.random import (
    AliasTable,
    Generator,
    draw,
    recall,
    remember,
    split,
    weighted_index,
)
from hpcoop.kernels.vectors import align_stack, any_bit, load, mix, repeat, store

Chances = NDArray[np.uint64]  # times 2^64


class Contest(NamedTuple):
    """A rule under which a uniformly chosen site takes the type of one of its rivals."""

    stay: Chances | None  # that a site is proposed as its own parent; None if it never is
    one_partner: bool  # whether all proposals of a step have the same neighbour


class Births(NamedTuple):
    """Birth-death. Each site is tested against a ceiling of its own."""

    proposals: AliasTable  # in proportion to the fitness at that ceiling


class Tables(NamedTuple):
    """A model as the lanes read it."""

    rule: Contest | Births
    links: Links
    fitness: Fitness


@inlined
def proposes_itself(stay: Chances | None, site: int, shared: Generator) -> tuple[bool, Generator]:
    """Whether a site is proposed as its own parent. The lanes share this choice."""
    if stay is None:
        return False, shared
    shared, bits = draw(shared)
    return bits < stay[site], shared


@inlined
def contest(
    stay: Chances | None,
    tables: Tables,
    lanes: Lanes,
    site: int,
    bits: int,
    own: Generator,
    shared: Generator,
) -> tuple[Any, Generator, Generator]:
    """Propose until every lane has kept a parent. ``bits`` are for the first test."""
    links, fitness = tables.links, tables.fitness
    present = load(lanes.state, site, lanes.words)
    heir = undecided = repeat(-1, lanes.words)
    must_choose = True
    while True:
        stays, shared = proposes_itself(stay, site, shared)
        is_safe = bits < fitness.safe[site]
        if stays and is_safe:
            return mix(undecided, heir, present), own, shared
        if must_choose:
            own, shared = choose(links, lanes, site, own, shared)
        offered, contested = chosen_type(links, lanes, site)
        if stay is not None:
            must_choose = not tables.rule.one_partner  # type: ignore[union-attr]
            contested = (offered ^ present) | contested & -np.int64(must_choose)
        heir = mix(undecided, heir, present if stays else offered)
        if is_safe:
            return heir, own, shared
        if stay is not None and stays:
            passed, shared = site_test(fitness, lanes, site, bits, shared)
        else:
            passed, shared = chosen_test(links, fitness, lanes, site, bits, shared)
        undecided &= contested & ~passed  # where all rivals agree, any of them will do
        if not any_bit(undecided):
            return heir, own, shared
        shared, bits = draw(shared)


@inlined
def settle(lanes: Lanes, step: int, site: int, heir: Any, shared: Generator) -> Generator:
    """End a step: give the site its new type, or a mutant one."""
    mutated, coins, shared = mutations(lanes.mutation, lanes.words, shared)
    heir = mix(mutated, heir, coins)
    store(lanes.changed, step, heir ^ load(lanes.state, site, heir))
    store(lanes.state, site, heir)
    return shared


@inlined
def _contests(
    rule: Contest,
    tables: Tables,
    lanes: Lanes,
    step: int,
    last: int,
    own: Generator,
    shared: Generator,
) -> tuple[Generator, Generator]:
    while step < last:
        # Most steps need no test. A loop of their own keeps all that they use in registers.
        while step < last:
            shared, bits = site_bits(lanes.stock, step, shared)
            index, bits = split(bits, lanes.sites)
            site = np.uint64(index)
            offered = four_neighbours(tables.links, lanes, site)
            heir = load(lanes.state, site, lanes.words)
            if bits >> 32 >= tables.links.shortcut[site]:
                contested = disagree(offered)
                if rule.stay is not None:
                    contested |= heir ^ offered[0]
                if any_bit(contested):
                    break
            stays, shared = proposes_itself(rule.stay, site, shared)
            if not stays:
                own, low = digit_bits(lanes.stock, step, np.int64(0), own)
                own, high = digit_bits(lanes.stock, step, np.int64(1), own)
                heir = one_of_four(offered, low, high)
            shared = settle(lanes, step, site, heir, shared)
            step += 1
        else:
            break
        heir, own, shared = contest(rule.stay, tables, lanes, site, bits, own, shared)
        shared = settle(lanes, step, site, heir, shared)
        step += 1
    return own, shared


@inlined
def _births(
    rule: Births,
    tables: Tables,
    lanes: Lanes,
    step: int,
    last: int,
    own: Generator,
    shared: Generator,
) -> tuple[Generator, Generator]:
    for now in range(step, last):
        mutated, coins, shared = mutations(lanes.mutation, lanes.words, shared)
        undecided, changed = repeat(-1, lanes.words), repeat(0, lanes.words)
        goes_on = True
        while goes_on:
            shared, bits = draw(shared)
            parent = weighted_index(rule.proposals, bits)
            shared, bits = draw(shared)
            breeding, goes_on = undecided, False
            if bits >= tables.fitness.safe[parent]:
                passed, shared = site_test(tables.fitness, lanes, parent, bits, shared)
                breeding, undecided = undecided & passed, undecided & ~passed
                goes_on = any_bit(undecided)
            offspring = mix(mutated, load(lanes.state, parent, lanes.words), coins)
            own, shared = choose(tables.links, lanes, parent, own, shared)
            changed |= replace_chosen(tables.links, lanes, parent, breeding, offspring)
        store(lanes.changed, now, changed)
    return own, shared


_take_steps = by_class({Contest: _contests, Births: _births})


@subroutine
def advance(tables: Tables, lanes: Lanes, step: int, last: int) -> None:
    """Take some of the steps of a round, in every lane.

    Parameters
    ----------
    tables : Tables
        The model.
    lanes : Lanes
        The replicas, which are changed in place.
    step, last : int
        The steps from ``step`` to ``last - 1`` are taken. Each fills its row of ``lanes.changed``.
    """
    align_stack()
    own, saved = recall(lanes.own_noise, lanes.words), lanes.shared_noise
    shared = (saved[0], saved[1], saved[2], saved[3])
    own, shared = _take_steps(tables.rule, tables, lanes, step, last, own, shared)
    remember(lanes.own_noise, own)
    saved[0], saved[1], saved[2], saved[3] = shared
