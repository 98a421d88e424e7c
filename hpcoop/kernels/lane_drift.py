"""The expected change of the martingale's potentials in one step, for a sample of the lanes.

That drift takes arithmetic at every site, so it costs far more than a step. But it changes
slowly, and a fair sample of it, scaled up, is just as unbiased as the whole sum. Types
are held as the numbers 0 and 1, since multiplying by them is quicker than selecting by bits.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.dispatch import by_class
from hpcoop.kernels.jit import inlined, subroutine
from hpcoop.kernels.lane_links import Links
from hpcoop.kernels.lane_rules import Births, Contest, Tables
from hpcoop.kernels.vectors import add_product, element, load, magnitude, repeat, store, where

GROUP = 16  # lanes whose drift is computed together: as many as AVX2 can keep in registers
_GROUP = (0,) * GROUP


class Drift(NamedTuple):
    """The potentials of ``hpcoop.engines.potentials``, the model, and room to work."""

    exponent: NDArray[np.float64]  # (potentials, N): a_i
    rise: NDArray[np.float64]  # 1 - exp(-a_i), over N and the potential's full range
    fall: NDArray[np.float64]  # exp(a_i) - 1, likewise
    is_level: NDArray[np.bool_]  # whether a_i is the same at all sites, so that sums can be reused
    # The y of ``hpcoop.engines.pair_term`` adds slope y exp(-sum_i a_i m_i) to a potential.
    rate: NDArray[np.float64]  # sum_i a_i, for each of the first potentials, which have that term
    slope: NDArray[np.float64]  # over N
    single: NDArray[np.float64]
    pairs: NDArray[np.float64]
    share: NDArray[np.float64]  # of each link from i to j: A_ij / k_i, or A_ij / k_j for births
    own_share: NDArray[np.float64] | None  # 1 / k_i, if a site is among its own rivals
    alone: NDArray[np.float64]  # (2, N): the fitness of each type among defectors
    exponential: bool
    # What a cooperating neighbour adds to fitness, or multiplies it by if it is exponential. The
    # first axis has one entry if that is the same for both types, and else one for each.
    gain: NDArray[np.float64]
    bits: NDArray[np.uint64]  # a group's state,
    cooperates: NDArray[np.float64]  # the same as 0 or 1,
    fitness: NDArray[np.float64]  # its fitness, with a minus sign for a defector,
    flip: NDArray[np.float64]  # N times the chance that a step changes each site,
    shift: NDArray[np.float64]  # and that times the change that it would make to y


@inlined
def _fill_fitness(links: Links, drift: Drift) -> None:
    for site in range(drift.bits.size):
        as_numbers = where(drift.bits[site], repeat(1.0, _GROUP), repeat(0.0, _GROUP))
        store(drift.cooperates, site, as_numbers)
    for kind in range(drift.gain.shape[0]):
        for site in range(drift.bits.size):
            own = load(drift.cooperates, site, _GROUP)
            fitness = add_product((1.0 - own) * drift.alone[0, site], own, drift.alone[1, site])
            for link in range(links.first_link[site], links.first_link[site + 1]):
                other = load(drift.cooperates, links.neighbour[link], _GROUP)
                if drift.exponential:
                    fitness *= add_product(1.0 - other, other, drift.gain[kind, link])
                else:
                    fitness = add_product(fitness, other, drift.gain[kind, link])
            if kind:
                fitness = where(drift.bits[site], fitness, load(drift.fitness, site, _GROUP))
            else:
                fitness *= own - (1.0 - own)
            store(drift.fitness, site, fitness)


@inlined
def _claims(
    links: Links, drift: Drift, own_share: NDArray[np.float64] | None, site: int
) -> tuple[Any, Any]:
    """The claim on a site of its rivals of the other type, and of all of them."""
    balance = total = repeat(0.0, _GROUP)  # the balance is of cooperators over defectors
    for link in range(links.first_link[site], links.first_link[site + 1]):
        fitness = load(drift.fitness, links.neighbour[link], _GROUP)
        balance = add_product(balance, fitness, drift.share[link])
        total = add_product(total, magnitude(fitness), drift.share[link])
    unlike = add_product(total * 0.5, balance, 0.5 - load(drift.cooperates, site, _GROUP))
    if own_share is not None:
        total = add_product(total, magnitude(load(drift.fitness, site, _GROUP)), own_share[site])
    return unlike, total


@inlined
def _comparisons(links: Links, drift: Drift) -> None:
    for site in range(drift.bits.size):
        own, flip = load(drift.fitness, site, _GROUP), repeat(0.0, _GROUP)
        for link in range(links.first_link[site], links.first_link[site + 1]):
            partner = links.neighbour[link]
            other = load(drift.fitness, partner, _GROUP)
            with_this = add_product(flip, other / (other - own), drift.share[link])
            flip = where(drift.bits[partner] ^ drift.bits[site], with_this, flip)
        store(drift.flip, site, flip)


@inlined
def _contest_flips(
    rule: Contest, links: Links, drift: Drift, own_share: NDArray[np.float64] | None
) -> None:
    if own_share is not None and rule.one_partner:
        _comparisons(links, drift)
        return
    for site in range(drift.bits.size):
        unlike, total = _claims(links, drift, own_share, site)
        store(drift.flip, site, unlike / total)


@inlined
def _birth_flips(rule: Births, links: Links, drift: Drift, own_share: None) -> None:
    total = repeat(0.0, _GROUP)
    for site in range(drift.bits.size):
        total += magnitude(load(drift.fitness, site, _GROUP))
    inverse_mean = float(drift.bits.size) / total
    for site in range(drift.bits.size):
        store(drift.flip, site, _claims(links, drift, own_share, site)[0] * inverse_mean)


_fill_flips = by_class({Contest: _contest_flips, Births: _birth_flips})


@inlined
def _fill_shifts(drift: Drift) -> tuple[Any, Any]:
    """Return y, and the sum of the shifts."""
    sites, term, shifts = drift.single.size, repeat(0.0, _GROUP), repeat(0.0, _GROUP)
    for site in range(0, sites, 2):  # two at a time, which share the loads
        twin = min(site + 1, sites - 1)
        field, twin_field = repeat(drift.single[site], _GROUP), repeat(drift.single[twin], _GROUP)
        for other in range(sites):
            cooperates = load(drift.cooperates, other, _GROUP)
            field = add_product(field, cooperates, drift.pairs[site, other])
            twin_field = add_product(twin_field, cooperates, drift.pairs[np.uint64(twin), other])
        store(drift.shift, site, field)
        store(drift.shift, twin, twin_field)
    for site in range(sites):
        own, field = load(drift.cooperates, site, _GROUP), load(drift.shift, site, _GROUP)
        shift = load(drift.flip, site, _GROUP) * field * (1.0 - own - own)
        store(drift.shift, site, shift)
        term, shifts = add_product(term, own, field + drift.single[site]), shifts + shift
    return term * 0.5, shifts


@inlined
def _sums_over_sites(
    drift: Drift, flips: NDArray[np.float64], resident: int, potential: int
) -> tuple[Any, Any, Any]:
    """A potential's exponent, and its expected rise and fall in units of exp(-exponent)."""
    exponent = rises = falls = repeat(0.0, _GROUP)
    for site in range(drift.bits.size):
        mutants, flip = load(drift.cooperates, site, _GROUP), load(flips, site, _GROUP)
        if resident:
            mutants = 1.0 - mutants
        losses = flip * mutants
        exponent = add_product(exponent, mutants, drift.exponent[potential, site])
        rises = add_product(rises, flip - losses, drift.rise[potential, site])
        falls = add_product(falls, losses, drift.fall[potential, site])
    return exponent, rises, falls


@subroutine
def add_drift(
    tables: Tables, drift: Drift, resident: int, scale: float, totals: NDArray[np.float64]
) -> None:
    """Add ``scale`` times each potential's drift in the group of lanes in ``drift.bits``."""
    _fill_fitness(tables.links, drift)
    _fill_flips(tables.rule, tables.links, drift, drift.own_share)
    term, shifts = _fill_shifts(drift)
    exponent = rises = falls = shifted_rises = shifted_falls = repeat(0.0, _GROUP)
    for potential in range(drift.exponent.shape[0]):
        has_term = potential < drift.rate.size
        if potential and drift.is_level[potential] and drift.is_level[potential - 1]:
            exponent *= drift.exponent[potential, 0] / drift.exponent[potential - 1, 0]
            up = drift.rise[potential, 0] / drift.rise[potential - 1, 0]
            down = drift.fall[potential, 0] / drift.fall[potential - 1, 0]
            rises, shifted_rises = rises * up, shifted_rises * up
            falls, shifted_falls = falls * down, shifted_falls * down
        else:
            exponent, rises, falls = _sums_over_sites(drift, drift.flip, resident, potential)
            if has_term:
                _, shifted_rises, shifted_falls = _sums_over_sites(
                    drift, drift.shift, resident, potential
                )
        total, change = 0.0, rises - falls
        if has_term:
            change -= (term * change + shifted_rises - shifted_falls) * drift.rate[potential]
            change = add_product(change, shifts, drift.slope[potential])
        for lane in range(GROUP):
            if element(change, lane) != 0:
                total += math.exp(-element(exponent, lane)) * element(change, lane)
        totals[potential] += scale * total


@subroutine
def add_undecided(drift: Drift, resident: int, totals: NDArray[np.float64]) -> None:
    """Take each potential to 1/2, from its value in the state in the lowest of ``drift.bits``."""
    sites, term = drift.bits.size, 0.0
    for site in range(drift.single.size):
        if drift.bits[site] & 1:
            term += drift.single[site]
            for other in range(site):
                term += drift.pairs[site, other] * (drift.bits[other] & 1)
    for potential in range(drift.exponent.shape[0]):
        exponent = full = 0.0
        for site in range(sites):
            exponent += drift.exponent[potential, site] * ((drift.bits[site] ^ resident) & 1)
            full += drift.exponent[potential, site]
        value = math.expm1(-exponent) / math.expm1(-full)
        if potential < drift.rate.size:
            value += drift.slope[potential] * sites * term * math.exp(-exponent)
        totals[potential] += 0.5 - value
