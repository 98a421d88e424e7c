"""The spatial correlation index: SCI = sum over pairs j < i of v_i v_j / d(i, j)^alpha.

d counts hops, whatever the links weigh. Every such index is a weighted sum of ``pair_sums``,
the products v_i v_j added up by distance. On a full lattice, open or periodic, d depends on
the offset alone and an FFT gives them. Any other graph, a grid with missing cells included,
needs a search from each site, which is quadratic. Past ``EXACT_WORK``, the sum over i in
SCI = 1/2 sum_i v_i sum_j v_j / d^alpha is therefore sampled. On a grid, only its difference
from the FFT's sum, whose distances pass straight over missing cells, needs sampling.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.sparse import csgraph

from hpcoop import checks
from hpcoop.space.convert import as_graph
from hpcoop.space.graphs import Graph
from hpcoop.space.lattices import Grid
from hpcoop.space.sites import site_values
from hpcoop.terminal import with_error

Values = NDArray[np.float64]

EXACT_WORK = 4e9  # sites * (sites + links): about 28,000 cells of a grid, and some seconds
_SAMPLED_WORK = 1e9
_DISTANCES_AT_ONCE = 2_000_000
_WORTH_COMPILING = 1000  # sites


def sci(graph: Any, landscape: ArrayLike, alpha: float = 0.5, *, exact: bool = False) -> float:
    """The spatial correlation index (SCI), which is high if the rich sites lie together.

    It is the sum of ``v[i] * v[j] / d**alpha`` over all pairs of sites, where d is the number of
    links on the shortest path between them.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        The sites and their links.
    landscape : array
        A value from -1 (poor) to 1 (rich) for each site.
    alpha : float
        How quickly the weight of a pair falls with its distance.
    exact : bool
        Never estimate. Otherwise a graph of more than about 28,000 sites that is not a full lattice
        is sampled, and a warning gives the standard error.

    Returns
    -------
    float
        The index.
    """
    graph = as_graph(graph)
    value, stderr = sci_with_error(graph, site_values(graph, landscape), alpha, exact=exact)
    if stderr is not None:
        warnings.warn(
            f"SCI on {graph.name} is estimated from a sample of sites, as "
            f"{with_error(value, stderr)}; exact=True searches from every site",
            stacklevel=2,
        )
    return value


def sci_with_error(
    graph: Graph, values: Values, alpha: float = 0.5, *, exact: bool = False
) -> tuple[float, float | None]:
    """SCI and its standard error, which is None if nothing was sampled."""
    alpha = checks.number("alpha", alpha)
    if not exact and not _affordable(graph):
        return _sampled_sci(graph, values, alpha, seed=0)
    sums = pair_sums(graph, values)
    return float(sums @ _weights(sums.size, alpha)), None


def pair_sums(graph: Graph, values: Values) -> Values:
    """Element d > 0 is the sum of v_i v_j over the pairs that lie d hops apart."""
    if (grid := _full_grid(graph)) is not None:
        hops = _offset_hops(grid)
        products = fft.irfft2(_power(grid, values, hops.shape), hops.shape)
        sums = np.bincount(hops.ravel(), products.ravel()) / 2
        return sums[: _diameter(grid) + 1]
    sums = np.zeros(graph.size)
    farthest = 0
    for sources, hops in _searches(graph, np.arange(graph.size)):
        sums += np.bincount(hops.ravel(), np.outer(values[sources], values).ravel(), graph.size)
        farthest = max(farthest, int(hops.max()))
    return sums[: farthest + 1] / 2


def search_seconds(graph: Graph) -> float:
    """Rough CPU seconds of a search from every site."""
    return 2e-9 * _search_work(graph)


@dataclass(frozen=True)
class Shuffles:
    """SCI of the same values in random places: how many had a ``lower`` or a ``higher`` one.

    If ``straight``, the map and its shuffles were compared with distances over missing cells.
    """

    count: int
    mean: float
    spread: float
    lower: int
    higher: int
    straight: bool


def among_shuffles(
    graph: Graph, values: Values, alpha: float = 0.5, *, seed: Any = None
) -> Shuffles | None:
    """Compare SCI with that of 19 to 999 shuffles, by size. None on a very large network."""
    generator = np.random.default_rng(seed)
    straight = not _affordable(graph)
    if graph.grid is not None and (straight or graph.grid.present is None):
        indices = _shuffled_on_grid(graph.grid, values, alpha, generator)
    elif straight:
        return None
    else:
        indices = _shuffled_by_search(graph, values, alpha, generator)
    own, others = indices[0], indices[1:]
    rounding = 1e-9 * np.abs(indices).max()
    lower, higher = int((others < own - rounding).sum()), int((others > own + rounding).sum())
    spread = float(others.std(ddof=1))
    return Shuffles(others.size, float(others.mean()), spread, lower, higher, straight)


def _shuffled_on_grid(
    grid: Grid, values: Values, alpha: float, generator: np.random.Generator
) -> Values:
    spectrum, shape = _weight_spectrum(grid, alpha)
    spectrum[:, 1 : (shape[1] + 1) // 2] *= 2  # the half of the waves that rfft2 leaves out
    spectrum /= 2 * shape[0] * shape[1]
    indices = np.empty(1 + int(np.clip(5e7 / (shape[0] * shape[1]), 19, 999)))
    for shuffle in range(indices.size):
        placed = generator.permutation(values) if shuffle else values
        indices[shuffle] = np.vdot(_power(grid, placed, shape), spectrum)
    return indices


def _shuffled_by_search(
    graph: Graph, values: Values, alpha: float, generator: np.random.Generator
) -> Values:
    count = int(np.clip(2e10 / graph.size**2, 19, 999))
    maps = np.column_stack([values, *(generator.permutation(values) for _ in range(count))])
    weights = _weights(graph.size, alpha)
    indices = np.zeros(1 + count)
    for sources, hops in _searches(graph, np.arange(graph.size)):
        indices += (maps[sources] * (weights[hops] @ maps)).sum(axis=0) / 2
    return indices


def _sampled_sci(graph: Graph, values: Values, alpha: float, seed: int) -> tuple[float, float]:
    straight = np.zeros(graph.size)
    if (grid := graph.grid) is not None:
        spectrum, shape = _weight_spectrum(grid, alpha)
        field = fft.irfft2(fft.rfft2(grid.plane(values), shape) * spectrum, shape)
        rows, columns = grid.cells()
        straight = field[rows, 2 * columns + rows % 2 if grid.lattice == "triangular" else columns]
    # Two sites from each of many runs of consecutive sites: their difference gives the error.
    runs = int(np.clip(_SAMPLED_WORK / (graph.size + graph.adjacency.nnz) / 2, 32, 1000))
    edges = np.linspace(0, graph.size, min(runs, graph.size) + 1).astype(np.int64)
    sample = np.random.default_rng(seed).integers(edges[:-1], edges[1:], (2, edges.size - 1))
    weights = _weights(graph.size, alpha)
    found = [weights[hops] @ values for _, hops in _searches(graph, sample.ravel())]
    detours = np.concatenate(found).reshape(sample.shape) - straight[sample]
    first, second = np.diff(edges) * values[sample] * detours / 2
    estimate = values @ straight / 2 + (first + second).sum() / 2
    return float(estimate), float(np.linalg.norm(first - second) / 2)


def _full_grid(graph: Graph) -> Grid | None:
    return graph.grid if graph.grid is not None and graph.grid.present is None else None


def _affordable(graph: Graph) -> bool:
    return _full_grid(graph) is not None or _search_work(graph) <= EXACT_WORK


def _search_work(graph: Graph) -> int:
    return graph.size * (graph.size + graph.adjacency.nnz)


def _weights(count: int, alpha: float) -> Values:
    """The weight of a pair at each distance below ``count``."""
    return np.append(0.0, np.arange(1.0, count) ** -alpha)


def _searches(graph: Graph, sources: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
    """Some of the sources at a time, with their hops to every site."""
    links = graph.adjacency
    stride = max(1, _DISTANCES_AT_ONCE // graph.size)
    for first in range(0, sources.size, stride):
        some = sources[first : first + stride]
        if graph.size < _WORTH_COMPILING:
            yield some, csgraph.dijkstra(links, unweighted=True, indices=some).astype(np.intp)
            continue
        from hpcoop.kernels.hops import fill_hops

        hops = np.empty((some.size, graph.size), np.int32)
        fill_hops(links.indptr, links.indices, some, hops)
        yield some, hops


def _plane_shape(grid: Grid) -> tuple[int, int]:
    return grid.shape[0], grid.shape[1] * (2 if grid.lattice == "triangular" else 1)


def _diameter(grid: Grid) -> int:
    reach = [side // 2 if grid.periodic else side - 1 for side in _plane_shape(grid)]
    return int(grid.hops(*np.array(reach)))


def _offset_hops(grid: Grid) -> NDArray[np.intp]:
    """Hops for each offset of a circular correlation. Open grids are padded so as not to wrap."""
    sides = [
        side if grid.periodic else fft.next_fast_len(2 * side - 1, real=True)
        for side in _plane_shape(grid)
    ]
    down, across = (np.minimum(np.arange(side), side - np.arange(side)) for side in sides)
    return grid.hops(down[:, None], across)


def _power(grid: Grid, values: Values, shape: tuple[int, ...]) -> Values:
    waves = fft.rfft2(grid.plane(values), shape)
    return waves.real**2 + waves.imag**2


def _weight_spectrum(grid: Grid, alpha: float) -> tuple[Values, tuple[int, ...]]:
    hops = _offset_hops(grid)
    return fft.rfft2(_weights(int(hops.max()) + 1, alpha)[hops]).real.copy(), hops.shape
