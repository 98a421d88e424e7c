"""Draw a value for each site: lattices as images, other graphs as points and links."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse import csgraph

from hpcoop.space.graphs import Graph
from hpcoop.space.lattices import Grid
from hpcoop.tasks.site_map_kind import outcome_words

# A colour-blind-safe scale, less its ends, which are both nearly black. Grey is no data.
_SHADES = np.linspace(0.13, 0.87, 255)
_COLOURS: dict[str, Any] = {
    "cmap": ListedColormap(colormaps["BrBG"](_SHADES)).with_extremes(bad="0.6"),
    "vmin": -1,
    "vmax": 1,
}
_MOST_LINKS = 20_000
_MOST_NAMES = 40
_MOST_FOR_WHOLE_SCALE = 2000


def draw_landscape(
    graph: Graph, values: ArrayLike, ax: Axes | None = None, *, colorbar: bool = True
) -> Axes:
    """Draw poor sites brown and rich ones green. Row 0 of a lattice is at the top.

    Parameters
    ----------
    graph : Graph
    values : array_like
        The landscape, from -1 to 1.
    ax : Axes, optional
        The default is new axes.
    colorbar : bool
        Whether to add the scale of colours.
    """
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    drawn = _draw_sites(graph, values, ax, _COLOURS)
    if colorbar:
        ax.figure.colorbar(drawn, ax=ax, label="v, from poor (-1) to rich (+1)", shrink=0.85)
    return ax


def draw_chances(graph: Graph, rho: ArrayLike, target: int | None, ax: Axes) -> Axes:
    """Draw the chance of success from each site, brighter where it is higher.

    Parameters
    ----------
    graph : Graph
    rho : array_like
        The chance from each site.
    target : int or None
        The size that counted as established; None or 0 for fixation.
    ax : Axes
    """
    rho = np.asarray(rho, dtype=np.float64)
    # On a large map with few runs a site, a few lucky sites would use up the scale.
    tail = 0.01 if rho.size > _MOST_FOR_WHOLE_SCALE else 0
    low, high = np.quantile(rho, [tail, 1 - tail])
    margin = max(0.0, 1e-3 * high - (high - low)) / 2 if high > 0 else 0.0
    scale = {"vmin": low - margin, "vmax": high + margin or rho.max() or 1}
    shades = colormaps["viridis"].with_extremes(bad="0.6")
    drawn = _draw_sites(graph, rho, ax, {"cmap": shades, **scale})
    label = f"chance of {outcome_words(target)}"
    ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.85, extend="both" if tail else "neither")
    return ax


def _draw_sites(graph: Graph, values: ArrayLike, ax: Axes, colours: dict[str, Any]) -> Any:
    values = np.asarray(values, dtype=np.float64).ravel()
    if graph.grid is not None and graph.nodes is None:
        return _draw_grid(graph.grid, values, ax, colours)
    return _draw_network(graph, values, ax, colours)


def _draw_grid(grid: Grid, values: NDArray[np.float64], ax: Axes, colours: dict[str, Any]) -> Any:
    rows, columns = grid.shape
    cells = grid.spread(values)
    right = columns - 0.5
    if grid.lattice == "triangular":
        doubled = np.repeat(cells, 2, axis=1)
        cells = np.full((rows, 2 * columns + 1), np.nan)
        cells[0::2, :-1], cells[1::2, 1:] = doubled[0::2], doubled[1::2]
        right += 0.5
    narrow = max(rows, columns) > 10 * min(rows, columns) or 1 in grid.shape
    image = ax.imshow(
        cells,
        extent=(-0.5, right, rows - 0.5, -0.5),
        origin="upper",
        aspect="auto" if narrow else "equal",
        interpolation="nearest" if max(grid.shape) <= 400 else "antialiased",
        **colours,
    )
    for axis, side, label in ((ax.xaxis, columns, "column"), (ax.yaxis, rows, "row")):
        if side == 1:
            axis.set_ticks([])
        else:
            axis.set_major_locator(MaxNLocator("auto", integer=True))
            axis.set_label_text("site" if 1 in grid.shape else label)
    return image


def _draw_network(
    graph: Graph, values: NDArray[np.float64], ax: Axes, colours: dict[str, Any]
) -> Any:
    measured = graph.grid is None and graph.positions is not None
    places = graph.positions if measured else _layout(graph)
    assert places is not None
    links = sparse.triu(graph.adjacency, format="coo")
    if links.nnz <= _MOST_LINKS:
        ends = np.stack([places[links.row], places[links.col]], axis=1)
        widths = 0.3 + 0.9 * links.data / links.data.max()
        ax.add_collection(LineCollection(list(ends), colors="0.7", linewidths=widths, zorder=1))
    area = float(np.clip(8000 / graph.size, 1, 160))
    outline: dict[str, Any] = {"edgecolors": "0.3", "linewidths": 0.5 if area > 10 else 0}
    points = ax.scatter(places[:, 0], places[:, 1], area, values, zorder=2, **outline, **colours)
    if graph.nodes is not None and graph.size <= _MOST_NAMES:
        beside: dict[str, Any] = {"xytext": (7, 6), "textcoords": "offset points", "fontsize": 7}
        for name, place in zip(graph.nodes, places, strict=True):
            ax.annotate(name, tuple(place), parse_math=False, **beside)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    if measured:
        ax.set(xlabel="x", ylabel="y")
    else:
        ax.set_axis_off()
    return points


def _layout(graph: Graph) -> NDArray[np.float64]:
    """Places whose distances resemble hops: multidimensional scaling from up to 300 pivots."""
    pivots = np.unique(np.linspace(0, graph.size - 1, min(300, 2 + 10**7 // graph.size), dtype=int))
    hops = csgraph.dijkstra(graph.adjacency, unweighted=True, indices=pivots)
    squares = hops**2 - (hops**2).mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(squares, full_matrices=False)
    places = axes[:2].T * np.sqrt(sizes[:2] / 2)
    if pivots.size < graph.size:
        return places
    # Scaling alone puts the leaves of one hub on one spot; stress majorisation parts them.
    places = places + np.random.default_rng(0).normal(0, 0.05, places.shape)
    pull = 1 / np.where(hops > 0, hops, np.inf) ** 2
    for _ in range(150):
        apart = places[:, None] - places
        wanted = places + apart * (hops / np.maximum(np.hypot(*apart.T), 1e-9))[..., None]
        places = (places + np.einsum("ij,ijk->ik", pull, wanted) / pull.sum(axis=1)[:, None]) / 2
    return places
