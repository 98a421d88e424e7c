"""What becomes of one mutant in an absorbing chain, by direct elimination.

A chain here has its transient states first, in the order of their removal, and then the
mutant's loss, its success, and one or more starts, which lead to the states that a run begins in.
When only those remain, the two links from each start hold rho and the mean times.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from hpcoop.checks import InputError
from hpcoop.model.invasion import Invasion

LOST, FIXED, START = range(3)  # counted from the end of the transient states

# Doubles lose digits below 1e-308. The margin covers the many terms that may each have done so.
_SMALLEST = 1e-280


class Solution(NamedTuple):
    """rho, the mean steps to fixation given that it happens, and the mean steps to either end."""

    rho: float
    fixation_time: float
    absorption_time: float


class Moments(NamedTuple):
    """An entry for each start. T is the number of steps to either end."""

    rho: NDArray[np.float64]
    steps_if_fixed: NDArray[np.float64]  # E[T; success]
    steps: NDArray[np.float64]  # E[T]
    longest: float  # the longest mean time from any state


class AccuracyError(InputError):
    """An exact solver cannot vouch for its answer to this model."""


def with_starts(moves: sparse.csr_array, starts: sparse.csr_array) -> sparse.csr_array:
    """A whole chain, from the rows of its transient states and of its starts."""
    ends = sparse.csr_array((START, moves.shape[1]))
    chain = sparse.vstack([moves, ends, starts], format="csr")
    chain.resize(chain.shape[0], chain.shape[0])
    return chain


def by_elimination(
    chain: sparse.csr_array, bounds: ArrayLike, children: ArrayLike, worth: ArrayLike = 1.0
) -> Moments:
    """Solve a chain given by its chances per step; see ``kernels.elimination`` for the rest."""
    from hpcoop.kernels.elimination import eliminate  # importing Numba takes half a second

    groups = np.asarray(bounds, np.int32), np.asarray(children, np.int32)
    worth = np.full(groups[0][-1], worth, np.float64)
    chances, times, longest = eliminate(*both_ways(chain), worth, *groups, None)
    if_fixed, if_lost = times[START:, FIXED], times[START:, LOST]
    return Moments(chances[START:, FIXED].copy(), if_fixed.copy(), if_fixed + if_lost, longest)


def both_ways(chain: sparse.csr_array) -> list[tuple[NDArray, NDArray, NDArray]]:
    """The outgoing and the incoming links of a ``chain``, as the elimination reads them."""
    return [
        (links.indptr.astype(np.int32), links.indices.astype(np.int32, copy=False), links.data)
        for links in (chain, chain.tocsc())
    ]


def start_rows(
    first_states: NDArray[np.integer], invasion: Invasion, each_site: bool, width: int
) -> sparse.csr_array:
    """A row for each start. ``first_states`` has that of the given sites, or one for each site."""
    count = first_states.size
    if each_site:
        return sparse.csr_array(
            (np.ones(count), first_states, np.arange(count + 1)), (count, width)
        )
    chances = np.full(count, 1 / count) if invasion.chances is None else invasion.chances
    return sparse.csr_array((chances, first_states, [0, count]), (1, width))


def solution_from(moments: Moments) -> Solution:
    """The solution for a mean over the starts, unless doubles could not hold it.

    Each step risks a chance that underflowed, which might have led to fixation, or to a state
    from which the mean time is the longest of all.
    """
    rho, steps_if_fixed = float(moments.rho.mean()), float(moments.steps_if_fixed.mean())
    steps, longest = float(moments.steps.mean()), moments.longest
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
