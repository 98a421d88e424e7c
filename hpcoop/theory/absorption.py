"""What becomes of one mutant in an absorbing chain, by direct elimination.

A chain here has its transient states first, in the order of their removal, and then three more:
a start that leads to each place of the first mutant, the mutant's loss, and its fixation. When
only those remain, the two links from the start hold rho and the mean times.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hpcoop.checks import InputError

START, LOST, FIXED = range(3)  # counted from the end of the transient states

# Doubles lose digits below 1e-308. The margin covers the many terms that may each have done so.
_SMALLEST = 1e-280


class Solution(NamedTuple):
    """rho, the mean steps to fixation given that it happens, and the mean steps to either end."""

    rho: float
    fixation_time: float
    absorption_time: float


class AccuracyError(InputError):
    """An exact solver cannot vouch for its answer to this model."""


def by_elimination(chain: sparse.csr_array, bounds: ArrayLike, children: ArrayLike) -> Solution:
    """Solve a chain given by its chances per step; see ``kernels.elimination`` for the groups."""
    from hpcoop.kernels.elimination import eliminate  # importing Numba takes half a second

    outgoing, incoming = (
        (links.indptr.astype(np.int32), links.indices.astype(np.int32, copy=False), links.data)
        for links in (chain, chain.tocsc())
    )
    groups = np.asarray(bounds, np.int32), np.asarray(children, np.int32)
    chances, times, longest = eliminate(outgoing, incoming, *groups, 3)
    if_fixed, if_lost = float(times[START, FIXED]), float(times[START, LOST])
    return from_moments(float(chances[START, FIXED]), if_fixed, if_fixed + if_lost, longest)


def from_moments(rho: float, steps_if_fixed: float, steps: float, longest: float) -> Solution:
    """Make a solution from rho, E[T; fixation] and E[T], unless doubles could not hold them.

    Each step risks a chance that underflowed, which might have led to fixation, or to a state
    from which the mean time is the ``longest`` of all.
    """
    overlooked = _SMALLEST * steps
    if overlooked < 1e-200 and rho < overlooked:
        raise AccuracyError(
            f"rho is below {overlooked:.0e}, where floating point underflows and no method can "
            "give it accurately: use a smaller w, b or graph"
        )
    if not (overlooked <= rho and overlooked * longest <= steps_if_fixed < math.inf):
        raise AccuracyError(
            "the mean times of this model are too long for floating point: use a smaller w, b or "
            'graph, or method="martingale", which gives bounds on rho from unfinished runs'
        )
    return Solution(min(rho, 1.0), steps_if_fixed / rho, steps)
