"""The expected change of the martingale's potentials in one step, for a sample of the lanes.

That drift takes arithmetic at every site, so it costs far more than a step. But it changes
slowly, and a fair sample of it, scaled up, is just as unbiased as the whole sum.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import kernel, piece
from hpcoop.kernels.lanes import Tables
from hpcoop.kernels.vectors import add_product, element, load, repeat, store, where

GROUP = 32  # lanes whose drift is computed together
_GROUP = (0,) * GROUP


class Drift(NamedTuple):
    """The potentials of ``hpcoop.potentials``, the model, and room to work."""

    exponent: NDArray[np.float64]  # (potentials, N): a_i
    rise: NDArray[np.float64]  # 1 - exp(-a_i), over N and the potential's full range
    fall: NDArray[np.float64]  # exp(a_i) - 1, likewise
    weight: NDArray[np.float64]  # A_ij of each link
    gift: NDArray[np.float64]  # w A_ij b_j
    base: float  # 1 - w
    cost: NDArray[np.float64]  # w c d_i
    bits: NDArray[np.uint64]  # a group's state,
    fitness: NDArray[np.float64]  # its fitness
    flip: NDArray[np.float64]  # and the chance that each site changes if it dies


@piece
def _flip_chances(tables: Tables, drift: Drift) -> None:
    """Fill ``drift.flip`` for the group of lanes in ``drift.bits``."""
    bits, first_link = drift.bits, tables.first_link
    base = repeat(drift.base, _GROUP)
    for site in range(bits.size):
        fitness = where(bits[site], base - drift.cost[site], base)
        for link in range(first_link[site], first_link[site + 1]):
            fitness = where(bits[tables.neighbour[link]], fitness + drift.gift[link], fitness)
        store(drift.fitness, site, fitness)
    for site in range(bits.size):
        total = unlike = repeat(0.0, _GROUP)
        for link in range(first_link[site], first_link[site + 1]):
            parent = tables.neighbour[link]
            fitness, weight = load(drift.fitness, parent, _GROUP), drift.weight[link]
            total = add_product(total, fitness, weight)
            unlike = where(bits[parent] ^ bits[site], add_product(unlike, fitness, weight), unlike)
        store(drift.flip, site, unlike / total)


@kernel
def add_drift(
    tables: Tables, drift: Drift, resident: int, scale: float, totals: NDArray[np.float64]
) -> None:
    """Add ``scale`` times each potential's drift in the group of lanes in ``drift.bits``."""
    _flip_chances(tables, drift)
    for potential in range(drift.exponent.shape[0]):
        exponent = rises = falls = repeat(0.0, _GROUP)
        for site in range(drift.bits.size):
            mutants = drift.bits[site] ^ np.uint64(resident)
            flip = load(drift.flip, site, _GROUP)
            exponent = where(mutants, exponent + drift.exponent[potential, site], exponent)
            rises = where(~mutants, add_product(rises, flip, drift.rise[potential, site]), rises)
            falls = where(mutants, add_product(falls, flip, drift.fall[potential, site]), falls)
        total, change = 0.0, rises - falls
        for lane in range(GROUP):
            if element(change, lane) != 0:
                total += math.exp(-element(exponent, lane)) * element(change, lane)
        totals[potential] += scale * total
