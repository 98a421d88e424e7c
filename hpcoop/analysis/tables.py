"""Choosing rows of ``results.fixation`` and ``results.series``."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hpcoop.analysis import settings
from hpcoop.checks import InputError
from hpcoop.tasks import intervals

_COUNTS = ("fixations", "unfinished", "runs")
_OF_BASELINE = {
    **{f"rho{end}": f"rho0{end}" for end in ("", "_stderr", "_low", "_high")},
    **{name: f"rho0_{name}" for name in _COUNTS},
}


def require_rows(table: pd.DataFrame, columns: Iterable[str]) -> None:
    """Refuse anything but a table that has rows and these columns."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"got a {type(table).__name__}, not a table: "
            "give rows of results.fixation or results.series"
        )
    for name in columns:
        if name not in table:
            raise InputError(f"the table has no column {name!r}: it has {', '.join(table.columns)}")
    if table.empty:
        raise InputError("the table has no rows: check the selection, and that the sweep has run")


def measured(points: pd.DataFrame, value: str = "rho") -> pd.DataFrame:
    """The points that have an estimate with an error, not just bounds.

    Points that failed or have not begun are left out. A ratio also needs a baseline with enough
    fixations to divide by, as its error is shared by all the points and does not average out.

    Parameters
    ----------
    points : DataFrame
        Rows of ``results.fixation``.
    value : {"rho", "ratio"}
        The column that is wanted.
    """
    known = np.isfinite(points[value]) & np.isfinite(points[f"{value}_stderr"])
    bounded = (_unfinished_share(points, "rho") > points["rho_stderr"]) | (points["rho"] <= 0)
    if value == "ratio" and "rho0_runs" in points:
        few = intervals.is_few(*(points[f"rho0_{name}"] for name in _COUNTS))
        unsound = few | (_unfinished_share(points, "rho0") > points["rho0_stderr"])
        bounded |= unsound & (points["ratio_stderr"] > 0)
    if "failure" in points:
        known &= points["failure"] == ""
    return points[known & ~bounded]


def with_bounds(points: pd.DataFrame, value: str) -> pd.DataFrame:
    """The rows whose ``value`` has a 95% interval, because its standard error says too little.

    Parameters
    ----------
    points : DataFrame
        Rows of ``results.fixation`` or ``results.series``.
    value : {"rho", "ratio", "level"}
        The column in question.
    """
    if f"{value}_low" not in points:
        return points[:0].assign(**{f"{value}_low": np.nan, f"{value}_high": np.nan})
    return points[points[f"{value}_low"] < points[f"{value}_high"]]


def unfinished_error(points: pd.DataFrame) -> NDArray[np.float64]:
    """The most by which unfinished runs can have moved each rho. It does not average out.

    Parameters
    ----------
    points : DataFrame
        Rows of ``results.fixation``.
    """
    return _unfinished_share(points, "rho").clip(upper=points["rho_stderr"]).to_numpy(float)


def _unfinished_share(points: pd.DataFrame, value: str) -> pd.Series:
    prefix = "" if value == "rho" else f"{value}_"
    if f"{prefix}runs" not in points:  # a table of the user's own making
        return (points["rho_high"] - points["rho_low"]).where(points["unfinished"] > 0, 0)
    return points[f"{prefix}unfinished"] / points[f"{prefix}runs"].clip(lower=1)


def heterogeneous(points: pd.DataFrame) -> pd.DataFrame:
    """The points in which the landscape has an effect."""
    return points[(settings.strength(points) > 0) & (points["kind"] != "uniform")]


def last_samples(series: pd.DataFrame) -> pd.DataFrame:
    """Each point's row at its last time."""
    return series.sort_values(["point", "time"]).drop_duplicates("point", keep="last")


def with_baselines(points: pd.DataFrame, x: str = "sigma_rel") -> pd.DataFrame:
    """The ``points``, with each landscape's ratio of exactly 1 at a strength ``x`` of 0.

    A sweep stores the baseline once for all landscapes, but a curve or a map of one landscape
    starts from it. Its own row is dropped, unless the table has nothing else.
    """
    others = points[points["kind"] != "uniform"]
    if others.empty:
        return points
    starts = settings.distinct(others, but=[x]).copy()
    starts[x] = 0.0
    starts = starts[settings.strength(starts) == 0]  # no other strength may be left
    of_baseline = {
        name: starts[source] for name, source in _OF_BASELINE.items() if source in starts
    }
    exactly_one = {name: 1.0 for name in ("ratio", "ratio_low", "ratio_high") if name in starts}
    starts = starts.assign(unfinished=0, ratio_stderr=0.0, **exactly_one)
    starts = starts.assign(**of_baseline)
    return settings.distinct(pd.concat([others, starts], ignore_index=True))
