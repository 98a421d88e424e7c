"""Rough forecasts of an invasion, from the pair approximation.

They choose methods, budgets and block sizes, and estimate run times. A poor forecast costs
time, never accuracy. The rate also shapes the martingale's potentials, so a change to it needs
new engine versions.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from hpcoop.model import Model
from hpcoop.space.graphs import Graph


class Forecast(NamedTuple):
    rate: float  # the mutant's advantage: g in ``potentials``
    rho: float
    fixation_steps: float
    run_steps: float
    max_steps: int  # a budget that only runs caught in a metastable state exhaust
    may_stall: bool  # selection is strong, and favours each type somewhere


class _Structure(NamedTuple):
    effective_size: float
    mean_degree: float
    return_chance: float  # that a random walk is back after two steps
    stretch: float  # above 1 if the graph is long and thin, which slows drift


def forecast(model: Model, mutant: str) -> Forecast:
    sites, graph = model.graph.size, _structure(model.graph)
    benefits = model.benefits
    mean_benefit = float(np.average(benefits, weights=model.graph.degrees))
    sign = 1 if mutant == "cooperator" else -1

    def rate_at(b: float) -> float:
        size, degree = graph.effective_size, graph.mean_degree
        advantage = degree * (b * (graph.return_chance * size - 2) - model.c * (size - 2))
        return sign * model.w * advantage / (1 - model.w + model.w * degree * b / 2)

    rate = rate_at(mean_benefit)
    extremes = rate_at(float(benefits.min())), rate_at(float(benefits.max()))
    bounded = max(rate, -200.0) or 1e-30
    rho = math.expm1(-bounded / sites) / math.expm1(-bounded)
    speed_up = max(1.0, abs(rate) / (2 + 2 * math.log1p(abs(rate))))
    fixation_steps = 1.6 * sites**2 * graph.stretch / speed_up
    return Forecast(
        rate=rate,
        rho=rho,
        fixation_steps=fixation_steps,
        run_steps=2 * rho * fixation_steps + 2 * sites,
        max_steps=round(min(max(3e6, 100 * sites**2 * graph.stretch), 1e18)),
        may_stall=min(extremes) < -3 and max(extremes) > 3,
    )


@lru_cache(maxsize=8)
def _structure(graph: Graph) -> _Structure:
    links, degrees = graph.adjacency, graph.degrees
    value = degrees / degrees.sum()
    if graph.kind == "general":
        across = csgraph.dijkstra(links, unweighted=True, indices=0).max()
    else:
        across = max(graph.shape or ()) / 2
    return _Structure(
        effective_size=float(1 / np.sum(value**2)),
        mean_degree=float(np.sum(value * degrees)),
        return_chance=float(np.sum(links.power(2) @ (1 / degrees)) / degrees.sum()),
        stretch=max(1.0, 0.4 * float(across) ** 2 / graph.size),
    )
