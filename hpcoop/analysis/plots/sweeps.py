"""Fixation along the parameters of a sweep: curves, heat maps, and theory beside simulation."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.markers import CARETUPBASE
from numpy.typing import NDArray

from hpcoop import checks
from hpcoop.analysis import settings, tables
from hpcoop.analysis.plots import style
from hpcoop.tasks import intervals


def plot_curves(
    points: pd.DataFrame, *, x: str = "sigma_rel", y: str = "ratio", ax: Axes | None = None
) -> Axes:
    """Draw rho/rho0 or rho against a parameter, with a line for each setting of the others.

    Bars are standard errors. Where those say too little (unfinished runs, few fixations), a dotted
    span is the 95% interval, and it has an arrow if it has no upper end.

    Parameters
    ----------
    points : DataFrame
        Rows of ``results.fixation``.
    x : str
        The parameter along the axis.
    y : "ratio" or "rho"
        What to draw.
    ax : Axes, optional
        Where to draw it.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    tables.require_rows(points, (*settings.PLACES, checks.choice("y", y, ("ratio", "rho"))))
    points = settings.along(points, "x", x)
    ax = style.axes(ax)
    entries = []
    for at, (name, rows, colour) in enumerate(style.lines(_along(points, x, y), x)):
        known = tables.measured(rows, y)
        marker = style.MARKERS[at % len(style.MARKERS)]
        entries.append((_bars(ax, known, x, y, color=colour, marker=marker, linewidth=1.1), name))
        _spans(ax, rows, x, y, colour)
    _finish(ax, points, x, y)
    style.legend(ax, entries)
    return ax


def plot_theory(
    comparison: pd.DataFrame, *, x: str = "b_over_c", y: str = "ratio", ax: Axes | None = None
) -> Axes:
    """Draw one curve of points beside the exact values and the paper's formula.

    Parameters
    ----------
    comparison : DataFrame
        Rows from ``compare_with_theory`` that differ in ``x`` alone.
    x : str
        The parameter along the axis.
    y : "ratio" or "rho"
        What to draw.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    y = checks.choice("y", y, ("ratio", "rho"))
    tables.require_rows(comparison, (*settings.PLACES, f"{y}_exact", f"{y}_formula"))
    settings.require_one(comparison, but=[x])
    rows = settings.along(comparison, "x", x).sort_values(x)
    ax = style.axes(ax)
    entries: list[tuple[Any, str]] = []
    for values, name, colour, width in (
        (rows[f"{y}_exact"], "exact chain", "0.7", 2.8),
        (rows[f"{y}_formula"], rows["formula"].iloc[-1], style.BLUE, 1.1),
    ):
        if values.notna().any():
            entries.append((ax.plot(rows[x], values, color=colour, linewidth=width)[0], name))
    known = tables.measured(rows, y)
    bars = _bars(ax, known, x, y, color=style.RED, marker="o", linestyle="none", zorder=3)
    _spans(ax, rows, x, y, style.RED)
    entries.append((bars, "result" if (rows["method"] == "exact").any() else "simulation"))
    _finish(ax, rows, x, y)
    style.legend(ax, entries)
    return ax


def plot_heatmap(
    table: pd.DataFrame,
    *,
    x: str = "b_over_c",
    y: str = "sigma_rel",
    span: float | None = None,
    neutral: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one landscape over two parameters, with a coloured cell for each point.

    Rows of ``results.fixation`` show rho/rho0 from 1 - ``span`` to 1 + ``span`` (by default
    just wide enough). Rows of ``results.series`` show the last level, given persistence; a
    cell has a cross where cooperators died out in every trajectory, and a dot where they persist
    in under half, or under 30. A ratio has a dot if it rests on fewer than 30 fixations.
    Points that are missing, failed or have only bounds are grey.

    Parameters
    ----------
    table : DataFrame
        Rows of either table.
    x, y : str
        The parameters along the axes.
    span : float, optional
        How far the colours of a ratio reach from 1.
    neutral : float, optional
        Show rho in place of the ratio, with this value, such as 1/N, in white.
    ax : Axes, optional
        Where to draw it.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    tables.require_rows(table, settings.PLACES)
    checks.choice("y", y, [name for name in settings.NUMBERS if name != x])
    table = settings.along(settings.along(table, "x", x), "y", y)
    if "level" in table:
        table, value = tables.last_samples(table), "level"
        shown, colours, scale = table, style.LEVELS, Normalize(0, 1)
    elif neutral is not None:
        shown, value = tables.measured(table), "rho"
        neutral = checks.number("neutral", neutral, 1e-300, 1)
        highest = shown[value].to_numpy(float).max(initial=2 * neutral)
        colours, scale = style.DIVERGING, TwoSlopeNorm(neutral, 0, highest)
    else:
        table, value = _along(table, y if y in settings.STRENGTHS else x, "ratio"), "ratio"
        shown = tables.measured(table, value)
        widest = np.abs(shown[value].to_numpy(float) - 1).max(initial=1e-6)
        span = widest if span is None else checks.number("span", span, 1e-12)
        colours, scale = style.DIVERGING, TwoSlopeNorm(1, max(0, 1 - span), 1 + span)
    settings.require_one(table, but=[x, y])
    across, up = np.unique(table[x]), np.unique(table[y])
    cells = np.full((up.size, across.size), np.nan)
    cells[np.searchsorted(up, shown[y]), np.searchsorted(across, shown[x])] = shown[value]

    ax = style.axes(ax)
    ax.set_facecolor("0.85")
    mesh = ax.pcolormesh(
        _edges(across), _edges(up), cells, cmap=colours, norm=scale, rasterized=True
    )
    bar = ax.figure.colorbar(mesh, ax=ax, label=style.label(value, table))
    bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    if value == "level":
        persisting, trajectories = table["persisting"], table["trajectories"]
        lost = table[(persisting == 0) & (trajectories > 0)]
        ax.plot(lost[x], lost[y], "x", color="0.35", markersize=4, markeredgewidth=0.8)
        few = table[(persisting > 0) & (persisting < np.maximum(trajectories / 2, intervals.FEW))]
    else:
        few = tables.with_bounds(shown, value)
        few = few[few["fixations"] < intervals.FEW] if len(few) else few
    ax.plot(few[x], few[y], "o", color="w", markersize=4, markeredgecolor="0.2")
    if up.size <= 6:
        ax.set_yticks(up)
    ax.set(xlabel=style.label(x), ylabel=style.label(y))
    return ax


def _along(points: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    """The rows to draw: baselines start the curves along sigma, and their ratio is no news."""
    if x in settings.STRENGTHS:
        return tables.with_baselines(points, x)
    varied = tables.heterogeneous(points)
    return varied if y == "ratio" and len(varied) else points


def _bars(ax: Axes, rows: pd.DataFrame, x: str, y: str, **look: Any) -> Any:
    values = rows[[x, y, f"{y}_stderr"]].to_numpy(float).T
    return ax.errorbar(*values, markersize=3, elinewidth=0.8, **look)


def _spans(ax: Axes, rows: pd.DataFrame, x: str, y: str, colour: str) -> None:
    places, low, high = tables.with_bounds(rows, y)[[x, f"{y}_low", f"{y}_high"]].to_numpy(float).T
    ends = np.isfinite(high)
    if ends.any():
        ax.vlines(places[ends], low[ends], high[ends], color=colour, linestyle=":")
    if not ends.all():
        ax.plot(places[~ends], low[~ends], linestyle="none", marker=CARETUPBASE, color=colour)


def _finish(ax: Axes, points: pd.DataFrame, x: str, y: str) -> None:
    if y == "ratio":
        ax.axhline(1, **style.GUIDE)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel=style.label(x), ylabel=style.label(y, points))


def _edges(centres: NDArray[np.float64]) -> NDArray[np.float64]:
    if centres.size == 1:
        return centres + np.array([-0.5, 0.5]) * (centres[0] or 1)
    between = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - between[0]], between, [2 * centres[-1] - between[-1]]])
