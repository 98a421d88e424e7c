"""Pictures of the sites: a landscape, and the cooperators of a series moving over it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.patches import Patch
from numpy.typing import ArrayLike, NDArray

from hpcoop import checks
from hpcoop.analysis.drawing import draw_landscape
from hpcoop.analysis.plots import style
from hpcoop.analysis.plots.dynamics import is_logarithmic
from hpcoop.checks import InputError
from hpcoop.space.convert import as_graph
from hpcoop.space.graphs import Graph
from hpcoop.space.sites import site_values

if TYPE_CHECKING:
    from hpcoop.tasks.series_kind import SeriesResult

_Array = NDArray[np.float64]
# The hue tells the strategy and the depth tells the site.
_KEY = {
    "defector, poor": "#fdf3dc",
    "defector, rich": "#efc575",
    "cooperator, poor": "#6db4e3",
    "cooperator, rich": "#0b4f86",
}
_STATES = LinearSegmentedColormap.from_list("states", list(_KEY.values()))
_MOST_RING_SITES = 400
_MOST_BORDERS = 12  # more lines than this would hide the picture


def plot_landscape(graph: Any, landscape: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw a landscape, with rich sites dark green and poor ones light.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        The sites and their links.
    landscape : array
        A value from -1 (poor) to 1 (rich) for each site.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    graph = as_graph(graph)
    ax = style.axes(ax)
    _paint(ax, graph, site_values(graph, landscape), style.RICHNESS)
    return ax


def plot_snapshots(
    graph: Any,
    landscape: ArrayLike,
    series: "SeriesResult",
    *,
    frame: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw which sites cooperate, with a dashed border between rich and poor sites.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        The sites and their links.
    landscape : array
        A value from -1 (poor) to 1 (rich) for each site.
    series : SeriesResult
        A series on that graph, made with ``snapshots`` above 0.
    frame : int, optional
        The snapshot to draw, counted from 0. By default a cycle, or a graph whose sites have no
        positions, is drawn in space and time, and any other graph at the last snapshot.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    graph = as_graph(graph)
    values = _checked(graph, landscape, series)
    ax = style.axes(ax)
    count = len(series.snapshots)
    if frame is None and (graph.kind == "cycle" or graph.positions is None):
        _space_time(ax, values, series)
    else:
        frame = checks.whole("frame", -1 if frame is None else frame, -count, count - 1)
        _paint(ax, graph, _states(values, series.snapshots[frame]), _STATES)
        _border(ax, graph, values)
        ax.set_title(f"{series.snapshot_times[frame]:,} steps", fontsize="medium")
    entries = [(Patch(facecolor=_KEY[name], edgecolor="0.6"), name) for name in reversed(_KEY)]
    style.legend(
        ax, entries, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1, frameon=False
    )
    return ax


def animate_snapshots(
    graph: Any, landscape: ArrayLike, series: "SeriesResult", *, ax: Axes | None = None
) -> FuncAnimation:
    """Make a film of the snapshots of a series.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        The sites and their links.
    landscape : array
        A value from -1 (poor) to 1 (rich) for each site.
    series : SeriesResult
        A series on that graph, made with ``snapshots`` above 0.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    FuncAnimation
        Write it with ``save("front.gif")``, or show it in a notebook with ``to_jshtml()``.
    """
    graph = as_graph(graph)
    values = _checked(graph, landscape, series)
    shown = plot_snapshots(graph, values, series, frame=0, ax=ax)

    def show(frame: int) -> tuple[()]:
        shown.clear()
        plot_snapshots(graph, values, series, frame=frame, ax=shown)
        return ()

    figure = shown.get_figure()
    assert figure is not None
    return FuncAnimation(figure.figure, show, frames=len(series.snapshots), interval=150)


def _checked(graph: Graph, landscape: ArrayLike, series: "SeriesResult") -> _Array:
    if len(series.snapshots) == 0:
        raise InputError(
            "the series has no snapshots: set snapshots = 50, say, in time_series or [series]"
        )
    if series.snapshots.shape[1] != graph.size:
        raise InputError(
            f"the snapshots have {series.snapshots.shape[1]} sites, but {graph.name} has "
            f"{graph.size}: give the graph that the series ran on"
        )
    return site_values(graph, landscape)


def _states(values: _Array, cooperates: NDArray[np.uint8]) -> _Array:
    """Where each site lies on the scale ``_STATES``, from -1 to 1."""
    return np.clip(values, -1, 1) / 3 + np.where(cooperates > 0, 2 / 3, -2 / 3)


def _paint(ax: Axes, graph: Graph, values: _Array, colours: Colormap) -> None:
    """Colour the sites by values from -1 to 1, in whatever geometry the graph has."""
    if graph.kind == "cycle" and graph.size <= _MOST_RING_SITES:
        wedges = {"width": 0.3, "antialiased": graph.size < 40}
        shades = list(colours((values + 1) / 2))
        ax.pie(np.ones(graph.size), colors=shades, wedgeprops=wedges, startangle=90)
        ax.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05))
        return
    draw_landscape(graph, values, ax, colorbar=False)
    if ax.images:
        ax.images[-1].set(cmap=colours, interpolation_stage="rgba")
    else:
        ax.collections[-1].set(cmap=colours, rasterized=graph.size > _MOST_RING_SITES)
    ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
    ax.spines[:].set_visible(False)


def _border(ax: Axes, graph: Graph, values: _Array) -> None:
    if graph.grid is None or not ax.images or min(graph.grid.shape) < 2:
        return
    field = graph.grid.spread(np.where(values > 0, 1.0, -1.0))
    crossings = sum(np.sum(np.abs(np.diff(field, axis=axis)) > 0) for axis in (0, 1))
    if 0 < crossings <= min(_MOST_BORDERS * max(field.shape), graph.size / 4):
        ax.contour(field, [0], colors="k", linewidths=0.9, linestyles="--")


def _space_time(ax: Axes, values: _Array, series: "SeriesResult") -> None:
    times = series.snapshot_times.astype(float)
    logarithmic = is_logarithmic(times)
    keep = times >= logarithmic
    places = np.log(times[keep]) if logarithmic else times
    between = (places[1:] + places[:-1]) / 2
    edges = np.concatenate([places[:1], between, [places[-1] + (places.size == 1)]])
    stride = max(1, values.size // 4000)  # no screen shows more
    ax.pcolormesh(
        np.append(np.arange(0, values.size, stride), values.size),
        np.exp(edges) if logarithmic else edges,
        _STATES((_states(values[::stride], series.snapshots[keep, ::stride]) + 1) / 2),
        rasterized=True,
    )
    borders = np.flatnonzero(np.diff(values > 0)) + 1
    for site in borders if borders.size <= _MOST_BORDERS else ():
        ax.axvline(int(site), color="k", linewidth=0.9, linestyle="--")
    ax.set(xlabel="site", ylabel=style.label("time"), yscale="log" if logarithmic else "linear")
