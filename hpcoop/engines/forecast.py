"""Rough forecasts of an invasion, from the pair approximation.

They choose engines, methods, budgets and block sizes, and estimate run times. A poor forecast
costs time, never accuracy.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from hpcoop.engines.selection import fixation_curve, neutral_drift, selection_on
from hpcoop.model import Model
from hpcoop.model.invasion import Invasion
from hpcoop.space.graphs import Graph

_LEAST_RHO = 1e-90


class Forecast(NamedTuple):
    """What to expect of runs that go on to fixation or loss."""

    rate: float  # the mutant's advantage: g in ``selection``, where half of the sites hold it
    rho: float
    fixation_steps: float
    run_steps: float
    max_steps: int  # a budget that only runs caught in a metastable state exhaust
    may_stall: bool  # selection is strong, and favours each type somewhere or when it is rare


def forecast(model: Model, invasion: Invasion) -> Forecast:
    """Forecast the runs of an invasion.

    Parameters
    ----------
    model : Model
        Any rule and game.
    invasion : Invasion
        The mutant and its start. The target is not looked at.
    """
    sites, drift = model.graph.size, neutral_drift(model.graph, model.rule)
    rate, slope, local_rates = selection = selection_on(model, invasion.mutant)
    shares, integral, chances = fixation_curve(selection, sites)
    if invasion.sites is None:
        start = float(np.average(drift.values, weights=invasion.chances))
    else:
        start = float(drift.values[invasion.sites].sum())
    rho = max(float(np.interp(start, shares, chances)), _LEAST_RHO)

    neutral_steps = sites**2 * _stretch(model.graph) * drift.slowdown
    max_steps = round(min(max(3e6, 100 * neutral_steps), 1e18))
    speed_up = max(1.0, abs(rate) / (2 + 2 * math.log1p(abs(rate))))
    # Types that are each favoured when rare coexist, until chance carries them over this barrier.
    barrier = float(integral.max() - max(integral[0], integral[-1]))
    delay = max(1.0, math.exp(min(barrier, 100)) / (1 + barrier) ** 1.5)
    fixation_steps = min(1.6 * neutral_steps * delay / speed_up, max_steps)
    takes_hold = max(rho, -math.expm1(-start * max(rate - slope / 2, 0)))
    return Forecast(
        rate=rate,
        rho=rho,
        fixation_steps=fixation_steps,
        run_steps=2 * takes_hold * fixation_steps + 2 * sites * drift.slowdown,
        max_steps=max_steps,
        may_stall=bool(barrier > 5 or (local_rates.min() < -3 and local_rates.max() > 3)),
    )


@lru_cache(maxsize=8)
def _stretch(graph: Graph) -> float:
    """Above 1 if the graph is long and thin, which slows drift."""
    if graph.grid is None:
        across = csgraph.dijkstra(graph.adjacency, unweighted=True, indices=0).max()
    else:
        across = max(graph.grid.shape) / 2 if graph.grid.periodic else sum(graph.grid.shape) - 2
    return max(1.0, 0.4 * float(across) ** 2 / graph.size)
