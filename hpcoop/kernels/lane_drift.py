"""The expected change of the martingale's potentials in one step, for a sample of the lanes.

That drift takes arithmetic at every site, so it costs far more than a step. But it changes
slowly, and a fair sample of it, scaled up, is just as unbiased as the whole sum.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.dispatch import by_class
from hpcoop.kernels.jit import inlined, subroutine
from hpcoop.kernels.lane_links import Links
from hpcoop.kernels.lane_rules import Births, Contest, Tables
from hpcoop.kernels.vectors import add_product, element, load, repeat, store, where

GROUP = 16  # lanes whose drift is computed together: as many as AVX2 can keep in registers
_GROUP = (0,) * GROUP


class Drift(NamedTuple):
    """The potentials of ``hpcoop.engines.potentials``, the model, and room to work."""

    exponent: NDArray[np.float64]  # (potentials, N): a_i
    rise: NDArray[np.float64]  # 1 - exp(-a_i), over N and the potential's full range
    fall: NDArray[np.float64]  # exp(a_i) - 1, likewise
    is_level: NDArray[np.bool_]  # whether a_i is the same at all sites, so that sums can be reused
    share: NDArray[np.float64]  # of each link from i to j: A_ij / k_i, or A_ij / k_j for births
    own_share: NDArray[np.float64] | None  # 1 / k_i, if a site is among its own rivals
    alone: NDArray[np.float64]  # (2, N): the fitness of each type among defectors
    # A cooperating neighbour turns fitness F into F factor + gift. The first axis has one entry
    # if that holds for both types, and else one for each.
    factor: NDArray[np.float64]
    gift: NDArray[np.float64]
    bits: NDArray[np.uint64]  # a group's state,
    fitness: NDArray[np.float64]  # its fitness
    flip: NDArray[np.float64]  # and N times the chance that a step changes each site


@inlined
def _fill_fitness(links: Links, drift: Drift) -> None:
    bits, alone = drift.bits, drift.alone
    for own in range(drift.gift.shape[0]):
        for site in range(bits.size):
            fitness = where(
                bits[site], repeat(alone[1, site], _GROUP), repeat(alone[0, site], _GROUP)
            )
            for link in range(links.first_link[site], links.first_link[site + 1]):
                gift, factor = repeat(drift.gift[own, link], _GROUP), drift.factor[own, link]
                fitness = where(
                    bits[links.neighbour[link]], add_product(gift, fitness, factor), fitness
                )
            if own:
                fitness = where(bits[site], fitness, load(drift.fitness, site, _GROUP))
            store(drift.fitness, site, fitness)


@inlined
def _claims(
    links: Links, drift: Drift, own_share: NDArray[np.float64] | None, site: int
) -> tuple[Any, Any]:
    """The claim on a site of its rivals of the other type, and of all of them."""
    unlike = total = repeat(0.0, _GROUP)
    if own_share is not None:
        total = load(drift.fitness, site, _GROUP) * own_share[site]
    for link in range(links.first_link[site], links.first_link[site + 1]):
        parent, share = links.neighbour[link], drift.share[link]
        fitness, differs = (
            load(drift.fitness, parent, _GROUP),
            drift.bits[parent] ^ drift.bits[site],
        )
        total = add_product(total, fitness, share)
        unlike = where(differs, add_product(unlike, fitness, share), unlike)
    return unlike, total


@inlined
def _comparisons(links: Links, drift: Drift) -> None:
    for site in range(drift.bits.size):
        own, flip = load(drift.fitness, site, _GROUP), repeat(0.0, _GROUP)
        for link in range(links.first_link[site], links.first_link[site + 1]):
            partner = links.neighbour[link]
            other = load(drift.fitness, partner, _GROUP)
            with_this = add_product(flip, other / (own + other), drift.share[link])
            flip = where(drift.bits[partner] ^ drift.bits[site], with_this, flip)
        store(drift.flip, site, flip)


@inlined
def _contest_flips(
    rule: Contest, links: Links, drift: Drift, own_share: NDArray[np.float64] | None
) -> None:
    if own_share is not None and rule.one_partner:
        _comparisons(links, drift)
        return
    for site in range(0, drift.bits.size, 2):  # division is slow, so two sites share one
        twin = min(site + 1, drift.bits.size - 1)
        unlike, total = _claims(links, drift, own_share, site)
        twin_unlike, twin_total = _claims(links, drift, own_share, twin)
        inverse = 1.0 / (total * twin_total)
        store(drift.flip, site, unlike * twin_total * inverse)
        store(drift.flip, twin, twin_unlike * total * inverse)


@inlined
def _birth_flips(rule: Births, links: Links, drift: Drift, own_share: None) -> None:
    total = repeat(0.0, _GROUP)
    for site in range(drift.bits.size):
        total += load(drift.fitness, site, _GROUP)
    inverse_mean = float(drift.bits.size) / total
    for site in range(drift.bits.size):
        store(drift.flip, site, _claims(links, drift, own_share, site)[0] * inverse_mean)


_fill_flips = by_class({Contest: _contest_flips, Births: _birth_flips})


@inlined
def _sums_over_sites(drift: Drift, resident: int, potential: int) -> tuple[Any, Any, Any]:
    """A potential's exponent, and its expected rise and fall in units of exp(-exponent)."""
    exponent = rises = falls = repeat(0.0, _GROUP)
    for site in range(drift.bits.size):
        mutants, flip = drift.bits[site] ^ np.uint64(resident), load(drift.flip, site, _GROUP)
        exponent = where(mutants, exponent + drift.exponent[potential, site], exponent)
        rises = where(~mutants, add_product(rises, flip, drift.rise[potential, site]), rises)
        falls = where(mutants, add_product(falls, flip, drift.fall[potential, site]), falls)
    return exponent, rises, falls


@subroutine
def add_drift(
    tables: Tables, drift: Drift, resident: int, scale: float, totals: NDArray[np.float64]
) -> None:
    """Add ``scale`` times each potential's drift in the group of lanes in ``drift.bits``."""
    _fill_fitness(tables.links, drift)
    _fill_flips(tables.rule, tables.links, drift, drift.own_share)
    exponent = rises = falls = repeat(0.0, _GROUP)
    for potential in range(drift.exponent.shape[0]):
        if potential and drift.is_level[potential] and drift.is_level[potential - 1]:
            exponent *= drift.exponent[potential, 0] / drift.exponent[potential - 1, 0]
            rises *= drift.rise[potential, 0] / drift.rise[potential - 1, 0]
            falls *= drift.fall[potential, 0] / drift.fall[potential - 1, 0]
        else:
            exponent, rises, falls = _sums_over_sites(drift, resident, potential)
        total, change = 0.0, rises - falls
        for lane in range(GROUP):
            if element(change, lane) != 0:
                total += math.exp(-element(exponent, lane)) * element(change, lane)
        totals[potential] += scale * total
