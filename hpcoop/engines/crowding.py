"""How the mutants around a site change what it is worth to the lineage.

Two things happen in a crowd. Mutants that help each other raise the site's fitness and its
neighbours', and so its reproductive value. On a regular graph with a uniform landscape, allowing
for that takes all noise of first order in w out of a run. And a mutant among others adds less to
the front than a lone one, so it matters less whether its own site is better than those around.

A site's *density* is the share of mutants one step away plus the share two steps away. Its exponent
is that of a lone mutant plus a slope times the density. The constants below gave the least variance
on tori with patches of many sizes. Other values would cost time, and never accuracy.
"""

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.advantage import Advantage
from hpcoop.kernels.front import HUB_LINKS, Floats
from hpcoop.kernels.front_guide import CROWDING, LEVEL, OUTFLOW, POTENTIALS

FRESH_FOR = 100  # see ``Guide``; this costs 2% of the time
_MOST_UNEVEN = 0.3  # the scatter of the logarithms of reproductive values
_MUTUAL = 0.9  # the slope, as a share of what first order in w gives
_EVENING = 0.6  # the share of a site's lead over its surroundings that a density of 1 takes away
_SURROUNDING_STEPS = 18
_STEEPEST = 0.3  # relative to the exponent, so that a full crowd cannot change its sign
_WEAK = 0.15  # a larger exponent gets no steeper slope, as first order in w no longer holds
_TYPICAL_DENSITY = 0.7  # at the front
_FLOW = 0.8  # the share of the difference in level across an edge that shows in its drift


def applies(advantage: Advantage) -> bool:
    """Whether sites are so alike that a correction may treat all neighbours the same.

    Elsewhere it can add far more noise than it takes away.
    """
    links = advantage.graph.adjacency
    if (links.data != 1).any() or np.diff(links.indptr).max() > HUB_LINKS:
        return False
    values = advantage.value, advantage.resident_value
    return all(np.log(each).std() <= _MOST_UNEVEN for each in values)


def lone_share(advantage: Advantage, exponent: Floats) -> float:
    """A lone mutant's exponent, as a share of one that holds for a typical density.

    Parameters
    ----------
    advantage : Advantage
    exponent : array
        Each site's exponent. It says where lineages are found.
    """
    gain = _MUTUAL * float(np.average(advantage.mutual_gain, weights=exponent))
    return 1 / (1 + _TYPICAL_DENSITY * min(max(gain, -_STEEPEST), _STEEPEST))


def fill_in(sites: NDArray[np.float32], advantage: Advantage, exponent: Floats) -> None:
    """Fill the columns CROWDING, LEVEL and OUTFLOW.

    Parameters
    ----------
    sites : array
        ``Guide.sites``, with the changes for a lone mutant in place.
    advantage : Advantage
    exponent : array
        Each site's exponent for a lone mutant, in the first potential.
    """
    graph, value = advantage.graph, advantage.resident_value
    surroundings = value * advantage.smoothed(exponent / value, _SURROUNDING_STEPS, staying=0.1)
    slope = _MUTUAL * exponent * advantage.smoothed(advantage.mutual_gain, 3)
    slope -= _EVENING * (exponent - surroundings)
    most = _STEEPEST * np.minimum(exponent, _WEAK)
    # Scaled by the smallest factor of a potential, so that no factor can fall to zero.
    slope = np.clip(slope, -most, most) * (1 + sites[:, :POTENTIALS].min(axis=1))
    full_crowd = graph.degrees**2 + graph.adjacency @ graph.degrees  # which is a density of 2
    sites[:, CROWDING] = -2 * slope / full_crowd
    rate = advantage.turnover.mean() / graph.degrees.mean()  # of a flip across one edge
    sites[:, LEVEL] = _FLOW * rate * (sites[:, 0] - _TYPICAL_DENSITY * slope) / value
    level = sites[:, LEVEL].astype(float)  # as it was rounded
    sites[:, OUTFLOW] = graph.adjacency @ level - graph.degrees * level
