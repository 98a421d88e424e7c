"""Choosing rows of ``results.fixation`` and ``results.series``."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hpcoop.checks import InputError

#: Together these name a point of a sweep.
PARAMETERS = ("graph", "landscape", "b_over_c", "sigma_rel", "c", "w")


def parameters_but(*varied: str) -> list[str]:
    """The columns that stay fixed while ``varied`` change."""
    return [name for name in PARAMETERS if name not in varied]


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


def require_one(table: pd.DataFrame, columns: Iterable[str]) -> None:
    """Refuse a table that mixes values of a column, which would pool unlike points."""
    for name in columns:
        values = table[name].drop_duplicates().tolist()
        if len(values) > 1:
            raise InputError(
                f"the table mixes {len(values)} values of {name}: "
                f'select one, as in table.query("{name} == {values[-1]!r}")'
            )


def measured(points: pd.DataFrame, value: str = "rho") -> pd.DataFrame:
    """The points that have an estimate with an error, not just bounds."""
    known = np.isfinite(points[value]) & np.isfinite(points[f"{value}_stderr"])
    # A few unfinished runs among many only add a little to the error.
    wide = points["rho_high"] - points["rho_low"] > points["rho_stderr"]
    bounded = ((points["unfinished"] > 0) & wide) | (points["rho"] <= 0)
    return points[known & ~bounded]


def heterogeneous(points: pd.DataFrame) -> pd.DataFrame:
    """The points whose benefit varies from site to site."""
    return points[(points["sigma_rel"] > 0) & (points["kind"] != "uniform")]


def last_samples(series: pd.DataFrame) -> pd.DataFrame:
    """Each point's row at its last time."""
    return series.sort_values(["point", "time"]).drop_duplicates("point", keep="last")


def with_baselines(points: pd.DataFrame) -> pd.DataFrame:
    """The points, with each landscape's ratio of exactly 1 at sigma = 0 filled in.

    A sweep stores the baseline once for all landscapes, but a curve or a map of one landscape
    starts from it. Its own row is dropped, unless the table has nothing else.
    """
    others = points[points["kind"] != "uniform"]
    if others.empty:
        return points
    starts = others.drop_duplicates(parameters_but("sigma_rel")).assign(
        sigma_rel=0.0,
        rho=lambda rows: rows["rho0"],
        rho_stderr=lambda rows: rows["rho0_stderr"],
        ratio=1.0,
        ratio_stderr=0.0,
        unfinished=0,
    )
    return pd.concat([others, starts], ignore_index=True).drop_duplicates(list(PARAMETERS))
