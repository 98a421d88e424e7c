"""How well an index predicts rho/rho0: the fitted line, its residuals, and SCI's rivals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hpcoop.analysis import tables
from hpcoop.analysis.fit import SciFit
from hpcoop.analysis.plots import style

_MOST_VECTOR_POINTS = 500


def plot_sci(fit: SciFit, *, ax: Axes | None = None) -> Axes:
    """Draw rho/rho0 against SCI by family, with the line and a band of two standard errors.

    Parameters
    ----------
    fit : SciFit
        The result of ``fit_sci``.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    ax = style.axes(ax)
    entries = plot_families(ax, fit.points, "sci", "ratio", "ratio_stderr")
    x = np.linspace(fit.points["sci"].min(), fit.points["sci"].max(), 100)
    y, band = fit.predict(x), 2 * fit.stderr(x)
    ax.fill_between(x, y - band, y + band, color="0.85", linewidth=0, zorder=0)
    entries.append((ax.plot(x, y, **style.GUIDE)[0], f"line, R² = {fit.r_squared:.3f}"))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel=style.label("sci"), ylabel=style.label("ratio", fit.points))
    style.legend(ax, entries, loc="upper left" if fit.slope > 0 else "upper right")
    return ax


def plot_residuals(fit: SciFit, *, ax: Axes | None = None) -> Axes:
    """Draw how far each landscape lies from the line. The error of rho0 cancels in these.

    Parameters
    ----------
    fit : SciFit
        The result of ``fit_sci``.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    ax = style.axes(ax)
    points = fit.points.assign(own_stderr=fit.points["rho_stderr"] / fit.points["rho0"])
    entries = plot_families(ax, points, "sci", "residual", "own_stderr")
    ax.axhline(0, **style.GUIDE)
    ax.set(xlabel=style.label("sci"), ylabel=f"{style.RATIO} \N{MINUS SIGN} line")
    style.legend(ax, entries)
    return ax


def plot_indices(comparison: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw how well each index predicts rho/rho0, with a row for each kernel.

    Parameters
    ----------
    comparison : DataFrame
        The result of ``compare_indices``.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    tables.require_rows(comparison, ("distance", "kernel", "parameter", "r_squared"))
    ax = style.axes(ax)
    symbols = {"power": style.ALPHA, "exponential": "length", "gaussian": "length"}
    names = [
        f"{kernel}, {symbols[kernel]} = {value:g}" if kernel in symbols else kernel
        for kernel, value in zip(comparison["kernel"], comparison["parameter"], strict=True)
    ]
    places, kernels = pd.factorize(pd.Series(names))
    entries = []
    for at, (metric, rows) in enumerate(comparison.groupby("distance", sort=False).indices.items()):
        r_squared = comparison["r_squared"].iloc[rows]
        marks = ax.scatter(r_squared, places[rows], 16, style.COLOURS[at], marker=style.MARKERS[at])
        entries.append((marks, str(metric)))
    ax.set_yticks(range(len(kernels)), list(kernels), fontsize="small")
    ax.set(xlabel="R² of the line", ylabel="kernel", ylim=(len(kernels) - 0.5, -0.5))
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    style.legend(ax, entries, title="distance", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_families(
    ax: Axes, points: pd.DataFrame, x: str, y: str, stderr: str
) -> list[tuple[Any, str]]:
    """Scatter the points with a colour and a marker for each family; return legend entries."""
    families = points.groupby("family", sort=False)
    entries = []
    for at, ((family, rows), colour) in enumerate(
        zip(families, style.colours(families.ngroups), strict=True)
    ):
        few = len(rows) < 5
        bars = ax.errorbar(
            *rows[[x, y, stderr]].to_numpy(float).T,
            color=colour,
            marker=style.MARKERS[at % len(style.MARKERS)],
            markersize=5.5 if few or len(points) < 30 else 3,
            markeredgewidth=0,
            linestyle="none",
            elinewidth=0.6,
            zorder=3 if few else 2,
            rasterized=len(points) > _MOST_VECTOR_POINTS,
        )
        entries.append((bars, str(family)))
    return entries
