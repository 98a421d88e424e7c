"""The b/c above which weak selection favours a cooperator: rho > 1/N as w goes to 0.

To first order in w, rho - 1/N is proportional to b B - c C, with

    B = sum_jm (M A)_jm (1 + sigma_rel v_m) tau_jm,    C = sum_jl M_jl k_l tau_jl,

where tau are the pair coalescence times, k the degrees, and M = A diag(1/k) A - diag(k) says who
competes with whom for a site. This is the method of Allen and others (Nature, 2017), for
accumulated payoffs and benefits that vary. Where all sites are alike, C / B comes to

    (N - 2) / (N p - 2) / (1 + sigma_rel mean(v)),

with p the chance that a random walk is back after two steps: 1/k if all links are equal.
"""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.space.convert import as_graph
from hpcoop.space.graphs import Graph
from hpcoop.space.sites import checked_landscape
from hpcoop.theory.absorption import AccuracyError
from hpcoop.theory.coalescence import pair_times

MAX_SITES = 5000


def critical_ratio(graph: Any, landscape: ArrayLike | None = None, sigma_rel: float = 0.0) -> float:
    """The b/c above which one cooperator fixes with a chance above 1/N, under weak selection.

    Cycles and tori may have any size, other graphs up to 5,000 sites. If no positive b/c favours
    cooperation, as on a star or a complete graph, the result is ``math.inf``, with a warning.
    """
    graph = as_graph(graph)
    sigma_rel = checks.number("sigma_rel", sigma_rel, 0, 1)
    if math.isinf(seconds(graph)):
        raise InputError(
            f"{graph.name} has {graph.size:,} sites, but the critical b/c is computed for up to "
            f"{MAX_SITES:,}: use a smaller graph, or a cycle or torus, which may have any size"
        )
    richness = 1 + sigma_rel * checked_landscape(graph, landscape)
    benefit, cost = (_by_coalescence if graph.kind == "general" else _closed_form)(graph, richness)
    if benefit > 0:
        return cost / benefit
    warnings.warn(
        f"no positive b/c favours cooperation on {graph.name} under weak selection: a larger "
        "benefit does not raise a cooperator's chance to take over, so the threshold is infinite",
        stacklevel=2,
    )
    return math.inf


def seconds(graph: Graph) -> float:
    """Rough CPU seconds of ``critical_ratio``, from the size alone; infinite past the limit."""
    if graph.kind != "general":
        return 1e-8 * graph.size
    return 5e-7 * graph.size**2 + 1.5e-9 * graph.size**3 if graph.size <= MAX_SITES else math.inf


def _closed_form(graph: Graph, richness: NDArray[np.float64]) -> tuple[float, float]:
    assert graph.shape is not None
    squared_weights = sum(4 if side == 2 else 2 for side in graph.shape)  # a side of 2: one link
    back = squared_weights / (2 * len(graph.shape)) ** 2
    return (graph.size * back - 2) * float(richness.mean()), graph.size - 2


def _by_coalescence(graph: Graph, richness: NDArray[np.float64]) -> tuple[float, float]:
    """(B, C), with a B that cannot be told from zero returned as zero."""
    unit = graph.degrees.max()
    links, degrees = graph.adjacency / unit, graph.degrees / unit
    rivals = links @ (sparse.diags_array(1 / degrees) @ links).toarray()
    # Rows of M sum to zero. A diagonal made so has no cancellation where one link dominates.
    np.fill_diagonal(rivals, 0)
    np.fill_diagonal(rivals, -rivals.sum(axis=1))
    helpers = (links @ rivals) * richness[:, None]
    uncancelled = (links @ np.abs(rivals)) * richness[:, None]
    rivals *= degrees

    before = np.full(2, np.inf)
    for times in pair_times(graph):
        benefit, cost = now = np.array([np.vdot(helpers, times), np.vdot(rivals, times)])
        change, before = np.abs(now - before), now
        rounding = 1e-12 * np.vdot(uncancelled, times)
        if benefit + 10 * change[0] <= rounding:
            return 0.0, float(cost)
        if (change <= 1e-7 * now).all():
            return float(benefit), float(cost)
    raise AccuracyError(
        f"the critical b/c of {graph.name} is lost in rounding, as its weights are too unequal: "
        "raise the weakest links, or take the weakly joined parts one by one"
    )
