"""Series in time: the level of cooperation, and the share of trajectories fixed."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from hpcoop.analysis import settings, tables
from hpcoop.analysis.metastability import TimeToFixation
from hpcoop.analysis.plots import style


def plot_levels(series: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the mean level of the persisting trajectories, in a band of one standard error.

    Where few persist, or nearly all have fixed, a paler band is the 95% interval.

    Parameters
    ----------
    series : DataFrame
        Rows of ``results.series``.
    ax : Axes, optional
        Where to draw them.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    tables.require_rows(series, (*settings.PLACES, "time", "level", "level_stderr"))
    ax = style.axes(ax)
    logarithmic = is_logarithmic(np.unique(series["time"]))
    entries = []
    for name, rows, colour in style.lines(series[series["time"] >= logarithmic], "time"):
        time, level, stderr = rows[["time", "level", "level_stderr"]].to_numpy(float).T
        ax.fill_between(time, level - stderr, level + stderr, color=colour, alpha=0.25, linewidth=0)
        if "level_low" in rows:
            low, high = rows["level_low"], rows["level_high"]
            ax.fill_between(time, low, high, color=colour, alpha=0.1, linewidth=0)
        entries.append((ax.plot(time, level, color=colour, linewidth=1.3)[0], name))
    ax.set(xlabel=style.label("time"), ylabel=style.label("level"), ylim=(0, 1.03))
    ax.set_xscale("log" if logarithmic else "linear")
    style.legend(ax, entries)
    return ax


def plot_time_to_fixation(
    estimates: TimeToFixation | Mapping[str, TimeToFixation], *, ax: Axes | None = None
) -> Axes:
    """Draw the share of trajectories that have fixed by each time, in its 95% band.

    A curve ends in a triangle if some trajectories still held both types.

    Parameters
    ----------
    estimates : TimeToFixation, or a dict of them
        One result of ``time_to_fixation``, or several under the names for the legend.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    named = {"": estimates} if isinstance(estimates, TimeToFixation) else estimates
    ax = style.axes(ax)
    entries = []
    for (name, estimate), colour in zip(named.items(), style.colours(len(named)), strict=True):
        time, fixed, low, high = estimate.curve.to_numpy(float).T
        ax.fill_between(time, low, high, step="post", color=colour, alpha=0.2, linewidth=0)
        entries.append((ax.step(time, fixed, where="post", color=colour)[0], str(name)))
        if estimate.censored:
            ax.plot(time[-1], fixed[-1], ">", color=colour, markersize=5)
    ax.set(xlabel=style.label("time"), ylabel="share fixed, given persistence", ylim=(-0.03, 1.03))
    style.legend(ax, entries)
    return ax


def is_logarithmic(times: ArrayLike) -> bool:
    """Whether sample times were spaced by ratio: then most fall in the first fifth."""
    times = np.asarray(times, dtype=float)
    return times.size > 3 and bool(np.median(times) < times.max() / 5)
