"""The chance that a branching walk on a graph survives, from each site."""

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.front import Network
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
    for site in range(exposed.size):
        odds = 0.0
        for link in range(network.first_link[site], network.first_link[site + 1]):
            odds += network.weight[link] * exposed[network.neighbour[link]]
        odds *= fertility[site]
        step = exposure[site] * odds / (1 + odds) - exposed[site]
        exposed[site] = max(0.0, exposed[site] + pace * step)
        moved += abs(step)
        total += exposed[site]
    return moved / total
