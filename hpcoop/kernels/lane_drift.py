"""The expected change of the martingale's potentials in one step, for a sample of the lanes.

That drift takes arithmetic at every site, so it costs far more than a step. But it changes
slowly, and a fair sample of it, scaled up, is just as unbiased as the whole sum.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.lanes import Tables
from hpcoop.kernels.vectors import add_product, element, load, repeat, store, where

GROUP = 32  # lanes whose drift is computed together
_GROUP = (0,) * GROUP


class Drift(NamedTuple):
    """The potentials of ``hpcoop.engines.potentials``, the model, and room to work."""

    exponent: NDArray[np.float64]  # (potentials, N): a_i
    rise: NDArray[np.float64]  # 1 - exp(-a_i), over N and the potential's full range
    fall: NDArray[np.float64]  # exp(a_i) - 1, likewise
    is_level: NDArray[np.bool_]  # whether a_i is the same at all sites, so that sums can be reused
    share: NDArray[np.float64]  # A_ij / d_i of each link
    gift: NDArray[np.float64]  # w A_ij b_j
    base: float  # 1 - w
    cost: NDArray[np.float64]  # w c d_i
    bits: NDArray[np.uint64]  # a group's state,
    fitness: NDArray[np.float64]  # its fitness
    flip: NDArray[np.float64]  # and the chance that each site changes if it dies


@inlined
def _claims(tables: Tables, drift: Drift, site: int) -> tuple[Any, Any]:
    """The claim on a site of its neighbours of the other strategy, and of all of them."""
    unlike = total = repeat(0.0, _GROUP)
    for link in range(tables.first_link[site], tables.first_link[site + 1]):
        parent, share = tables.neighbour[link], drift.share[link]
        fitness, differs = (
            load(drift.fitness, parent, _GROUP),
            drift.bits[parent] ^ drift.bits[site],
        )
        total = add_product(total, fitness, share)
        unlike = where(differs, add_product(unlike, fitness, share), unlike)
    return unlike, total


@inlined
def _flip_chances(tables: Tables, drift: Drift) -> None:
    """Fill ``drift.flip`` for the group of lanes in ``drift.bits``."""
    bits, base = drift.bits, repeat(drift.base, _GROUP)
    for site in range(bits.size):
        fitness = where(bits[site], base - drift.cost[site], base)
        for link in range(tables.first_link[site], tables.first_link[site + 1]):
            fitness = where(bits[tables.neighbour[link]], fitness + drift.gift[link], fitness)
        store(drift.fitness, site, fitness)
    for site in range(0, bits.size, 2):  # division is the slowest part, so two sites share one
        twin = min(site + 1, bits.size - 1)
        unlike, total = _claims(tables, drift, site)
        twin_unlike, twin_total = _claims(tables, drift, twin)
        inverse = 1.0 / (total * twin_total)
        store(drift.flip, site, unlike * twin_total * inverse)
        store(drift.flip, twin, twin_unlike * total * inverse)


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


@kernel
def add_drift(
    tables: Tables, drift: Drift, resident: int, scale: float, totals: NDArray[np.float64]
) -> None:
    """Add ``scale`` times each potential's drift in the group of lanes in ``drift.bits``."""
    _flip_chances(tables, drift)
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
