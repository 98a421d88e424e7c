"""Exact fixation probabilities and mean times, by the cheapest chain that supports the question."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.model import Model
from hpcoop.model.invasion import Invasion, invasion_of
from hpcoop.theory import arc_chain, full_chain
from hpcoop.theory.absorption import AccuracyError, Moments, Solution, solution_from

__all__ = ["AccuracyError", "Solution", "by_site", "check", "seconds", "solve"]


class _Solver(Protocol):
    def seconds(self, model: Model, invasion: Invasion) -> float:
        """Rough CPU seconds; infinite for what it does not support."""

    def moments(self, model: Model, invasion: Invasion, each_site: bool) -> Moments:
        """From the invasion's start, or from a lone mutant at each site."""


_SOLVERS: tuple[_Solver, ...] = (arc_chain, full_chain)


def solve(model: Model, invasion: Invasion | None = None) -> Solution:
    """rho and both mean times to a relative 1e-9, or an ``AccuracyError`` that says why not.

    The default invasion is that of one uniformly placed cooperator, to fixation.
    """
    invasion = invasion or invasion_of(model)
    return solution_from(_solver(model, invasion).moments(model, invasion, each_site=False))


def by_site(model: Model, invasion: Invasion) -> NDArray[np.float64]:
    """The chance of success of a lone mutant at each site."""
    moments = _solver(model, invasion).moments(model, invasion, each_site=True)
    solution_from(moments)  # refuses what floating point could not hold
    return np.minimum(moments.rho, 1.0)


def seconds(model: Model, invasion: Invasion | None = None) -> float:
    """Rough CPU seconds of ``solve``; infinite if no solver supports the question."""
    return min(solver.seconds(model, invasion or invasion_of(model)) for solver in _SOLVERS)


def check(model: Model, invasion: Invasion | None = None) -> None:
    """Refuse a question that cannot be solved exactly."""
    if math.isinf(seconds(model, invasion)):
        raise InputError(
            f'method is "exact", but {model.graph.name} has {model.graph.size:,} sites: it solves '
            f"any graph of up to {full_chain.MAX_SITES} sites, and {arc_chain.SUPPORTS}, so use "
            'method="martingale"'
        )


def _solver(model: Model, invasion: Invasion) -> _Solver:
    check(model, invasion)
    return min(_SOLVERS, key=lambda solver: solver.seconds(model, invasion))
