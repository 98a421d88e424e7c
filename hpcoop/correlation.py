"""The spatial correlation index: SCI = sum over pairs j < i of v_i v_j / d(i, j)^alpha.

d counts hops. Every such index is a weighted sum of ``pair_sums``, the products v_i v_j added
up by distance, which a lattice gives by FFT.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.sparse import csgraph

from hpcoop import checks
from hpcoop.graphs import Graph, as_graph
from hpcoop.model import site_values

_DISTANCES_AT_ONCE = 4_000_000


def sci(graph: Any, landscape: ArrayLike, alpha: float = 0.5) -> float:
    """The spatial correlation index of a landscape, with distances counted in hops."""
    graph = as_graph(graph)
    alpha = checks.number("alpha", alpha)
    sums = pair_sums(graph, site_values(graph, landscape))
    return float(sums[1:] @ np.arange(1.0, sums.size) ** -alpha)


def pair_sums(graph: Graph, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Element d > 0 is the sum of v_i v_j over the pairs that lie d hops apart."""
    if graph.kind == "general":
        return _pair_sums_by_search(graph, values)
    assert graph.shape is not None
    power = np.abs(fft.rfftn(values.reshape(graph.shape))) ** 2
    offsets = (np.minimum(np.arange(side), side - np.arange(side)) for side in graph.shape)
    hops = np.asarray(sum(np.ix_(*offsets)))
    return np.bincount(hops.ravel(), fft.irfftn(power, graph.shape).ravel()) / 2


def _pair_sums_by_search(graph: Graph, values: NDArray[np.float64]) -> NDArray[np.float64]:
    sums = np.zeros(graph.size)
    farthest = 0
    stride = max(1, _DISTANCES_AT_ONCE // graph.size)
    for first in range(0, graph.size, stride):
        sources = np.arange(first, min(first + stride, graph.size))
        hops = csgraph.dijkstra(graph.adjacency, unweighted=True, indices=sources).astype(np.int64)
        sums += np.bincount(hops.ravel(), np.outer(values[sources], values).ravel(), graph.size)
        farthest = max(farthest, int(hops.max()))
    return sums[: farthest + 1] / 2
