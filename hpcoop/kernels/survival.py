"""The chance that a branching walk on a graph survives, from each site."""

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.front import Network, links_of
from hpcoop.kernels.jit import kernel

Floats = NDArray[np.float64]


@kernel
def relax(
    network: Network, fertility: Floats, exposure: Floats, exposed: Floats, pace: float
) -> float:
    """One sweep of over-relaxation. Return the sum of the changes, relative to the values.

    The odds of survival from site i are ``fertility[i]`` times the sum over its links of the
    weight times ``exposed[j]``, which is ``exposure[j]`` times the chance of survival from j.
    Each site moves ``pace`` times as far as that equation asks.
    """
    moved, total = 0.0, 1e-300
    for parity in range(2):  # so that a site need not wait for the one before it
        for half in range((exposed.size + 1 - parity) // 2):
            site, odds = np.uint64(2 * half + parity), 0.0
            first, count = links_of(network, site)
            for link in range(first, first + count):
                rival = exposed[network.neighbour[link]]
                odds += network.weight[link] * rival if network.weighted else rival
            odds *= fertility[site]
            step = exposure[site] * odds / (1 + odds) - exposed[site]
            exposed[site] = max(0.0, exposed[site] + pace * step)
            moved += abs(step)
            total += exposed[site]
    return moved / total
