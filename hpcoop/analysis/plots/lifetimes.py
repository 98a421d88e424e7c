"""Lifetimes of coexistence, on a logarithmic scale."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hpcoop import checks
from hpcoop.analysis import tables
from hpcoop.analysis.plots import style


def plot_lifetimes(
    lifetimes: pd.DataFrame, x: str = "sites", *, unit: str = "steps", ax: Axes | None = None
) -> Axes:
    """Draw lifetimes with bars of one standard error. A triangle is a lower bound.

    Parameters
    ----------
    lifetimes : DataFrame
        Rows of ``results.lifetime``.
    x : str
        The column along the bottom: "sites", "sci", or a parameter such as "w". There is a line
        for each setting of the other parameters.
    unit : "steps" or "generations"
        The unit of time. A generation is as many steps as there are sites.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    checks.choice("unit", unit, ("steps", "generations"))
    tables.require_rows(lifetimes, (x, "sites", "steps", "steps_stderr", "steps_low"))
    ax, entries = style.axes(ax), []
    for name, rows, colour in style.lines(pooled_along(lifetimes, x), x):
        scale = rows["sites"] if unit == "generations" else 1
        found, stderr = rows["steps"] / scale, rows["steps_stderr"] / scale
        bars = ax.errorbar(rows[x], found, stderr, color=colour, marker="o", markersize=3.5)
        bounds = (rows["steps_low"] / scale).where(np.isnan(found))
        ax.plot(rows[x], bounds, "^", color=colour, markerfacecolor="none")
        entries.append((bars[0], name))
    ax.set(
        xlabel="sites, N" if x == "sites" else style.label(x),
        ylabel=f"lifetime ({unit})",
        yscale="log",
    )
    style.legend(ax, entries)
    return ax


def pooled_along(lifetimes: pd.DataFrame, x: str) -> pd.DataFrame:
    """The ``lifetimes``, with one name for graphs or landscapes that differ only along ``x``."""
    if x == "sites":
        return lifetimes.assign(graph=lifetimes["graph"].str.partition(":")[0])
    return lifetimes.assign(landscape="all landscapes") if x == "sci" else lifetimes
