"""Landscapes: one value in [-1, 1] per site, from poor (-1) to rich (+1).

Every generator returns a plain array of mean zero, because a mean m acts like a benefit of
b + m sigma and would move rho/rho0 by itself. So with an odd number of sites the two-level
landscapes give one site the value 0, and a pattern that cannot be balanced is refused.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.sparse import csgraph

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.space.convert import as_graph
from hpcoop.space.graphs import Graph
from hpcoop.space.lattices import Grid

Values = NDArray[np.float64]

SWAP_CLASSES = {"lightly-mixed": (1, 10), "moderately-mixed": (10, 100), "well-mixed": (100, 1000)}
MAX_SWAPS = 100_000_000
_SWAPS_AT_ONCE = 1 << 16
_DIRECTIONS = ("rows", "columns")


def uniform(graph: Any) -> Values:
    """The landscape whose sites are all alike, with the value 0.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        The sites and their links.

    Returns
    -------
    array
        A value from -1 (poor) to 1 (rich) for each site.
    """
    return np.zeros(as_graph(graph).size)


def segregated(graph: Any) -> Values:
    """One rich half and one poor half.

    On a full lattice the first half of the sites is rich. Elsewhere a short border is sought by
    letting a slope across the graph diffuse, and the first half is kept if its border is no longer.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        The sites and their links.

    Returns
    -------
    array
        A value from -1 (poor) to 1 (rich) for each site.
    """
    graph = as_graph(graph)
    halves = np.sign((graph.size - 1) / 2 - np.arange(graph.size))
    if graph.grid is not None and graph.grid.present is None:
        return halves
    slope = _slope(graph)
    candidates = [halves]
    for field in (slope, _diffused(graph, slope, 300)):
        candidates.append(np.empty(graph.size))
        candidates[-1][np.argsort(-field.round(9), kind="stable")] = halves
    return max(candidates, key=lambda values: round(float(values @ (graph.adjacency @ values)), 6))


def checkerboard(graph: Any) -> Values:
    """Rich and poor sites in turn, starting with a rich site 0.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        A lattice with even sides, or a graph whose sites form two equal sets with links only
        between them.

    Returns
    -------
    array
        A value from -1 (poor) to 1 (rich) for each site.
    """
    graph = as_graph(graph)
    if graph.grid is not None:
        return _pattern(graph, "checkerboard", 1, (0, 1))
    values = 1.0 - 2 * (_hops_from(graph, 0) % 2)
    links = graph.adjacency.tocoo()
    if (values[links.row] == values[links.col]).any() or values.sum():
        raise InputError(
            f"a checkerboard does not fit {graph.name}, whose sites are not two equal sets with "
            "links only between them: use a lattice with even sides, or a random landscape"
        )
    return values


def stripes(graph: Any, width: int = 1, *, along: str = "rows") -> Values:
    """Rich and poor bands in turn, starting with a rich one. On a cycle they are arcs.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        A cycle or another lattice.
    width : int
        The width of a band, in sites. The side that crosses the bands must be a multiple of twice
        this.
    along : "rows" or "columns"
        Whether a band is made of whole rows or whole columns.

    Returns
    -------
    array
        A value from -1 (poor) to 1 (rich) for each site.
    """
    graph = as_graph(graph)
    return _pattern(graph, "stripes", width, (_axis(graph, along),))


def blocks(graph: Any, width: int) -> Values:
    """A checkerboard of squares, starting with a rich one. On a cycle they are arcs.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        A cycle or another lattice.
    width : int
        The side of a square, in sites. The sides of the lattice must be multiples of twice this.

    Returns
    -------
    array
        A value from -1 (poor) to 1 (rich) for each site.
    """
    return _pattern(as_graph(graph), "blocks", width, (0, 1))


def swaps(graph: Any, swaps: int | tuple[int, int] | str, *, seed: Any = None) -> Values:
    """The segregated landscape after some swaps, each of two different, uniformly drawn sites.

    A swap of two equal values counts, and changes nothing.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        The sites and their links.
    swaps : int, (low, high) or str
        The number of swaps, or a range to draw it from, ends included. Three ranges have names:
        "lightly-mixed" is (1, 10), "moderately-mixed" is (10, 100) and "well-mixed" is (100, 1000).
    seed : int, optional
        The same seed gives the same landscape. The default is a fresh one.

    Returns
    -------
    array
        A value from -1 (poor) to 1 (rich) for each site.
    """
    low, high = swap_range(swaps)
    generator = _generator(seed)
    values = segregated(graph).tolist()
    total = int(generator.integers(low, high, endpoint=True))
    for done in range(0, total, _SWAPS_AT_ONCE):
        first = generator.integers(len(values), size=min(_SWAPS_AT_ONCE, total - done))
        second = (first + generator.integers(1, len(values), size=first.size)) % len(values)
        for i, j in zip(first.tolist(), second.tolist(), strict=True):
            values[i], values[j] = values[j], values[i]
    return np.array(values)


def random(graph: Any, *, seed: Any = None) -> Values:
    """Equally many rich and poor sites, in uniformly random places.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        The sites and their links.
    seed : int, optional
        The same seed gives the same landscape. The default is a fresh one.

    Returns
    -------
    array
        A value from -1 (poor) to 1 (rich) for each site.
    """
    size = as_graph(graph).size
    return _generator(seed).permutation(np.sign((size - 1) / 2 - np.arange(size)))


def correlated(graph: Any, length: float, *, seed: Any = None) -> Values:
    """A smooth random field (a Gaussian one), centred and scaled to a largest deviation of 1.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        The sites and their links.
    length : float
        The size of its patches. On a lattice, values r cells apart have the correlation ``exp(-(r /
        length)**2)``, for lengths from about 2 to well below the side. On other graphs noise
        diffuses along the links for as long as would give that on a square lattice.
    seed : int, optional
        The same seed gives the same landscape. The default is a fresh one.

    Returns
    -------
    array
        A value from -1 (poor) to 1 (rich) for each site.
    """
    graph = as_graph(graph)
    length = checks.number("length", length, 0, checks.MAX_SITES)
    generator = _generator(seed)
    if graph.grid is not None:
        return _normalised(_smooth_noise(graph.grid, length, generator))
    # Far beyond the graph's own extent, more diffusion changes nothing.
    length = min(length, 4 * float(np.ptp(_slope(graph))))
    return _normalised(_diffused(graph, generator.standard_normal(graph.size), length**2))


def gradient(graph: Any, *, along: str = "rows") -> Values:
    """An even slope from rich to poor, centred and scaled to a largest deviation of 1.

    A periodic lattice has a cliff where its edges meet. If the sites have no positions, the slope
    runs between two far ends of the graph.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        The sites and their links.
    along : "rows" or "columns"
        Whether it falls from the first row to the last, or from left to right.

    Returns
    -------
    array
        A value from -1 (poor) to 1 (rich) for each site.
    """
    graph = as_graph(graph)
    axis = _axis(graph, along)
    if graph.grid is not None:
        field = -graph.grid.cells()[axis].astype(np.float64)
    elif graph.positions is not None:
        field = -graph.positions[:, 0] if axis else graph.positions[:, 1]
    else:
        field = _slope(graph)
    if np.ptp(field) == 0:
        raise InputError(f"{graph.name} has no extent for along={along!r}: use the other direction")
    return _normalised(field)


def swap_range(swaps: object) -> tuple[int, int]:
    """The least and the greatest number of swaps that ``swaps`` stands for."""
    if isinstance(swaps, str):
        word = "-".join(swaps.lower().replace("_", " ").split())
        return SWAP_CLASSES[checks.choice("swaps", word, SWAP_CLASSES)]
    ends = list(swaps) if isinstance(swaps, list | tuple | np.ndarray) else [swaps, swaps]
    if len(ends) != 2:
        raise InputError(f"swaps is {swaps!r}: give a number, a pair [low, high] or a class")
    low, high = (checks.whole("swaps", end, 0, MAX_SWAPS) for end in ends)
    if low > high:
        raise InputError(f"swaps is {swaps!r}: give the lower end of the range first")
    return low, high


def _generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        return np.random.default_rng(checks.whole("seed", seed, 0))


def _axis(graph: Graph, along: str) -> int:
    """The axis across which values change. A single row or column has only one."""
    axis = _DIRECTIONS.index(checks.choice("along", along, _DIRECTIONS))
    return 1 - axis if graph.grid is not None and graph.grid.shape[axis] == 1 else axis


def _pattern(graph: Graph, name: str, width: int, axes: tuple[int, ...]) -> Values:
    width = checks.whole("width", width, 1, checks.MAX_SITES)
    if (grid := graph.grid) is None:
        raise InputError(
            f"{name} need a lattice, and {graph.name} is none: use segregated, swaps, random, "
            "correlated or gradient"
        )
    cells = grid.cells()
    values = np.where(sum(cells[axis] // width for axis in axes) % 2, -1.0, 1.0)
    sides = [grid.shape[axis] for axis in axes if grid.shape[axis] > 1]
    if not any(side % (2 * width) for side in sides) and values.sum() == 0:
        return values
    common = math.gcd(*sides)
    if common % 2:
        problem, remedy = "has an odd side", "use even sides"
    elif common % (2 * width):
        fitting = [str(each) for each in range(1, common // 2 + 1) if common % (2 * each) == 0]
        problem = f"has a side that is no multiple of 2 * width = {2 * width}"
        remedy = f"use a width of {', '.join(fitting[:20])}"
    else:
        problem, remedy = "lacks some cells", "use segregated, swaps or random"
    raise InputError(
        f"{name} cannot alternate evenly between rich and poor, as {graph.name} {problem}: {remedy}"
    )


def _hops_from(graph: Graph, site: int) -> Values:
    return csgraph.dijkstra(graph.adjacency, unweighted=True, indices=site)


def _slope(graph: Graph) -> Values:
    """How many hops nearer each site is to one far end of the graph than to the other."""
    from_poor_end = _hops_from(graph, int(np.argmax(_hops_from(graph, 0))))
    return from_poor_end - _hops_from(graph, int(np.argmax(from_poor_end)))


def _diffused(graph: Graph, field: Values, time: float) -> Values:
    """Mix each value half and half with its neighbours' mean, ``time`` times."""
    steps = math.ceil(time)
    for _ in range(steps):
        change = graph.adjacency @ field / graph.degrees - field
        field = field + time / (2 * steps) * change
        field = _normalised(field)  # or the differences would sink below rounding
    return field


def _smooth_noise(grid: Grid, length: float, generator: np.random.Generator) -> Values:
    # An open grid is cut from a larger periodic one, so that opposite edges are unrelated.
    margins = [0 if grid.periodic else min(math.ceil(3 * length), 3 * side) for side in grid.shape]
    rows, columns = (side + margin for side, margin in zip(grid.shape, margins, strict=True))
    row_spacing = math.sqrt(3) / 2 if grid.lattice == "triangular" else 1.0
    waves = np.add.outer(fft.fftfreq(rows, row_spacing) ** 2, fft.rfftfreq(columns) ** 2)
    waves[0, 0] = np.inf
    damping = np.exp(-((np.pi * length + 1e-9) ** 2) / 2 * (waves - waves.min()))
    noise = generator.standard_normal((rows, columns))
    field = fft.irfft2(fft.rfft2(noise) * damping, (rows, columns))
    return grid.gather(field[: grid.shape[0], : grid.shape[1]])


def _normalised(field: Values) -> Values:
    deviations = field - field.mean()
    return deviations / (np.abs(deviations).max() or 1.0)
