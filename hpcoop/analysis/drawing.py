"""Draw a landscape on any graph: lattices as images, other graphs as points and links."""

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

# A colour-blind-safe scale, less its ends, which are both nearly black. Grey is no data.
_SHADES = np.linspace(0.13, 0.87, 255)
_COLOURS: dict[str, Any] = {
    "cmap": ListedColormap(colormaps["BrBG"](_SHADES)).with_extremes(bad="0.6"),
    "vmin": -1,
    "vmax": 1,
}
_MOST_LINKS = 20_000
_MOST_NAMES = 40


def draw_landscape(
    graph: Graph, values: ArrayLike, ax: Axes | None = None, *, colorbar: bool = True
) -> Axes:
    """Draw poor sites brown and rich ones green. Row 0 of a lattice is at the top."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    values = np.asarray(values, dtype=np.float64).ravel()
    if graph.grid is not None and graph.nodes is None:
        drawn = _draw_grid(graph.grid, values, ax)
    else:
        drawn = _draw_network(graph, values, ax)
    if colorbar:
        ax.figure.colorbar(drawn, ax=ax, label="v, from poor (-1) to rich (+1)", shrink=0.85)
    return ax


def _draw_grid(grid: Grid, values: NDArray[np.float64], ax: Axes) -> Any:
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
        **_COLOURS,
    )
    for axis, side, label in ((ax.xaxis, columns, "column"), (ax.yaxis, rows, "row")):
        if side == 1:
            axis.set_ticks([])
        else:
            axis.set_major_locator(MaxNLocator("auto", integer=True))
            axis.set_label_text("site" if 1 in grid.shape else label)
    return image


def _draw_network(graph: Graph, values: NDArray[np.float64], ax: Axes) -> Any:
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
    points = ax.scatter(places[:, 0], places[:, 1], area, values, zorder=2, **outline, **_COLOURS)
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
