"""What becomes of a series: who persists, at what level, and how long fixation takes.

By the last time T a trajectory has fixed, died out, or still holds both types. One that still
holds both is censored: it may fix later. One that died out never will, so it is not censored
but set aside, and times to fixation are given persistence to T, as the paper's level is. Their
distribution is the Kaplan-Meier estimate. All censoring falls at T, so that the count fixed by
any time is binomial, and the 95% bands are Clopper-Pearson's, which hold at 0 and 100% too.

The plateau is the mean level, over the second half of the time, of the trajectories that hold
both types at T. Its drift is their mean change of level across that half. Standard errors of
fewer than 30 trajectories are widened by Student's t.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from hpcoop.analysis import settings, tables
from hpcoop.model.parameters import PARAMETERS
from hpcoop.tasks import intervals

if TYPE_CHECKING:
    from hpcoop.store import Results
    from hpcoop.tasks.series_kind import SeriesResult

_Array = NDArray[np.float64]
_FEWEST_FOR_ERROR = 5  # the spread of fewer trajectories can be tiny by chance
_FROM_TABLE = ("point", *settings.PLACES, *PARAMETERS, "kind", "family", "sci", "partial", "time")
_COLUMNS = (
    *_FROM_TABLE,
    *("level", "level_stderr", "trajectories", "persisting", "fixed", "extinct"),
    *("plateau", "plateau_stderr", "drift", "drift_stderr"),
    *("median_time", "median_time_low", "median_time_high", "level_low", "level_high"),
)


@dataclass(frozen=True, eq=False)
class TimeToFixation:
    """Times to fixation, in steps, among the trajectories in which cooperators persist.

    Attributes
    ----------
    fixed, censored, extinct : int
        How many trajectories hold only cooperators, both types, and only defectors at ``end``.
    end : float
        The last step of the trajectories.
    median : float
        The time by which half have fixed. It is NaN if fewer did.
    median_low, median_high : float
        Its 95% interval. The upper end is infinite where the data set no limit.
    restricted_mean, restricted_mean_stderr : float
        The mean time, with censored trajectories counted as ``end``, and its standard error. If any
        is censored, this is a lower bound on the mean time.
    curve : DataFrame
        The Kaplan-Meier estimate of the share that is "fixed" from each "time" on, and its 95% band
        from "low" to "high".
    """

    fixed: int
    censored: int
    extinct: int
    end: float
    median: float
    median_low: float
    median_high: float
    restricted_mean: float
    restricted_mean_stderr: float
    curve: pd.DataFrame = field(repr=False)


def time_to_fixation(series: "SeriesResult") -> TimeToFixation:
    """Estimate how long fixation takes, allowing for trajectories that have not yet ended.

    A trajectory that died out can never fix, so it is counted apart. The intervals treat
    trajectories as independent.

    Parameters
    ----------
    series : SeriesResult
        The result of ``hpcoop.time_series``, or of ``results.trajectories(point)``.

    Returns
    -------
    TimeToFixation
        The median, the mean and the whole distribution.
    """
    end = float(series.times[-1])
    extinct = np.isfinite(series.extinction_times)
    times = np.asarray(series.fixation_times, dtype=float)[~extinct]
    censored = np.isnan(times)
    observed = np.where(censored, end, times)
    curve = _share_fixed(observed, censored, end)

    def reaches_half(column: str, otherwise: float) -> float:
        reached = curve["time"][curve[column] >= 0.5 - 1e-12]
        return float(reached.iloc[0]) if len(reached) else otherwise

    mean, stderr = _mean(observed)
    return TimeToFixation(
        fixed=int(np.sum(~censored)),
        censored=int(censored.sum()),
        extinct=int(extinct.sum()),
        end=end,
        median=reaches_half("fixed", np.nan),
        median_low=reaches_half("high", end if times.size else np.nan),
        median_high=reaches_half("low", np.inf if times.size else np.nan),
        restricted_mean=mean,
        restricted_mean_stderr=stderr,
        curve=curve,
    )


def summarize_series(results: "Results", series: pd.DataFrame | None = None) -> pd.DataFrame:
    """Sum up each time series of a sweep in one row.

    Parameters
    ----------
    results : Results
        The result of a sweep, from ``hpcoop.load``.
    series : DataFrame, optional
        Rows of ``results.series``, which name the points. The default is all.

    Returns
    -------
    DataFrame
        A row for each point, with its parameters and the columns in the notes below.

    Notes
    -----
    "level", "level_stderr", "level_low" and "level_high" are those of ``results.series`` at the
    last time. "trajectories", "persisting", "fixed" and "extinct" are counts, and the persisting
    include the fixed.

    "plateau" is the mean level over the second half of the time, in the trajectories that hold both
    types at the end. "drift" is their change across that half, and a true plateau has none. Both
    are NaN if there is no such trajectory. "plateau_stderr" and "drift_stderr" need five of them,
    and below 30 they are widened by Student's t.

    "median_time" is the median number of steps to fixation, or NaN if fewer than half fixed. Its
    95% interval is "median_time_low" to "median_time_high".
    """
    table = results.series
    if series is not None:
        table = table[table["point"].isin(series["point"])]
    rows = []
    for last in tables.last_samples(table).to_dict("records"):
        if not last["trajectories"]:
            continue
        trajectories = results.trajectories(last["point"])
        fates = time_to_fixation(trajectories)
        rows.append(
            (
                *(last[name] for name in (*_FROM_TABLE, "level", "level_stderr", "trajectories")),
                *(fates.fixed + fates.censored, fates.fixed, fates.extinct),
                *_plateau(trajectories),
                *(fates.median, fates.median_low, fates.median_high),
                *(last["level_low"], last["level_high"]),
            )
        )
    return pd.DataFrame(rows, columns=_COLUMNS)


def _share_fixed(observed: _Array, censored: NDArray[np.bool_], end: float) -> pd.DataFrame:
    if observed.size == 0:
        return pd.DataFrame(columns=["time", "fixed", "low", "high"], dtype=float)
    times = np.unique([0, *observed, end])
    estimate = stats.ecdf(stats.CensoredData.right_censored(observed, censored))
    share = estimate.cdf.evaluate(times)
    fixed = np.rint(share * observed.size)
    low, high = intervals.binomial(fixed, observed.size)
    return pd.DataFrame({"time": times, "fixed": share, "low": low, "high": high})


def _plateau(series: "SeriesResult") -> tuple[float, ...]:
    """The plateau, its error, the drift and its error. Each trajectory counts once."""
    coexisting = np.isnan(series.fixation_times) & np.isnan(series.extinction_times)
    late = series.times >= series.times[-1] / 2
    level = series.level[coexisting][:, late]
    change = level[:, -1] - level[:, 0] if late.sum() > 1 else np.empty(0)
    # Logarithmic samples crowd at the start, so weigh each by the time that it stands for.
    spans = np.gradient(series.times[late].astype(float)) if late.sum() > 1 else np.ones(1)
    return *_mean(level @ spans / spans.sum()), *_mean(change)


def _mean(values: _Array) -> tuple[float, float]:
    mean = float(values.mean()) if values.size else np.nan
    if values.size < _FEWEST_FOR_ERROR:
        return mean, np.nan
    return mean, float(stats.sem(values)) * intervals.student_factor(values.size - 1)
