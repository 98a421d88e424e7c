"""Time series in jobs and results: their options, their result, and their columns."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model import Model
from hpcoop.tasks import doubts, intervals
from hpcoop.tasks.kind import Columns, Options, Row, TaskKind
from hpcoop.tasks.protocol import Choices, Summary, Task
from hpcoop.tasks.work import Blocks, Work
from hpcoop.terminal import with_error

SPACINGS = ("even", "log")
MAX_STEPS = 10**15
MAX_TRAJECTORIES = 10**7
MAX_SAMPLES = 10**6
MAX_LEVELS = 5 * 10**8  # trajectories times samples, and snapshots times sites
MAX_ROWS = 100_000_000
MAX_STORED_SAMPLES = 50_000_000_000


@dataclass(frozen=True)
class SeriesRequest:
    """The options of ``time_series``, checked."""

    steps: int = 10**9
    trajectories: int = 100
    initial: float = 0.1
    samples: int = 201
    spacing: str = "even"
    snapshots: int = 0
    mutation: float = 0.0

    def __post_init__(self) -> None:
        samples = checks.whole("samples", self.samples, 2, MAX_SAMPLES)
        self.__dict__.update(
            steps=checks.whole("steps", self.steps, 1, MAX_STEPS),
            trajectories=checks.whole("trajectories", self.trajectories, 1, MAX_TRAJECTORIES),
            initial=checks.number("initial", self.initial, 0, 1),
            samples=samples,
            spacing=checks.choice("spacing", self.spacing, SPACINGS),
            snapshots=checks.whole("snapshots", self.snapshots, 0, samples),
            mutation=checks.number("mutation", self.mutation, 0, 1),
        )
        if self.trajectories * samples > MAX_LEVELS:
            raise InputError(
                f"trajectories times samples is {self.trajectories * samples:,}, above the limit "
                f"of {MAX_LEVELS:,}: ask for fewer of either"
            )

    @cached_property
    def times(self) -> NDArray[np.int64]:
        """From 0 to ``steps``. With more samples than steps, each step is sampled once."""
        samples = min(self.samples, self.steps + 1)
        if self.spacing == "even" or samples == 2:
            return np.rint(np.linspace(0, self.steps, samples)).astype(np.int64)
        times = np.rint(np.append(0, np.geomspace(1, self.steps, samples - 1))).astype(np.int64)
        return np.maximum(times, np.arange(samples))  # early times would round to the same step

    @cached_property
    def snapshot_samples(self) -> NDArray[np.int64]:
        """The samples that keep a snapshot: evenly spread, and ending with the last."""
        spread = np.linspace(self.times.size - 1, 0, self.snapshots)
        return np.unique(np.rint(spread).astype(np.int64))

    @property
    def snapshot_times(self) -> NDArray[np.int64]:
        return self.times[self.snapshot_samples]

    def blocks(self, width: int) -> Blocks:
        """The blocks that it needs, if each has ``width`` trajectories."""
        count = -(-self.trajectories // width)
        return np.stack([np.arange(count), np.full(count, width)], axis=1).astype(np.int64)


@dataclass(frozen=True, eq=False)
class SeriesResult:
    """What ``time_series`` found.

    Attributes
    ----------
    times : array
        The steps at which the level was sampled.
    level : array
        ``level[k, t]`` is the share of cooperators in trajectory k at ``times[t]``.
    fixation_times, extinction_times : array
        The very step at which each trajectory lost its last defector, or cooperator; or NaN.
    snapshot_times, snapshots : array
        ``snapshots[k]`` says which sites cooperate in trajectory 0 at ``snapshot_times[k]``.
    engine : str
        What simulated it.
    seed : int
        Pass it back to repeat the result.
    mutation : float
        Above 0, no type is ever lost for good: every trajectory persists, and none fixes.
    """

    times: NDArray[np.int64]
    level: NDArray[np.float64]
    fixation_times: NDArray[np.float64]
    extinction_times: NDArray[np.float64]
    snapshot_times: NDArray[np.int64]
    snapshots: NDArray[np.uint8]
    engine: str
    seed: int
    mutation: float = 0.0

    @property
    def persisting(self) -> NDArray[np.int64]:
        """How many trajectories have not died out at each time, the fixed ones included."""
        return np.count_nonzero(self._persists, axis=0)

    @property
    def fixed(self) -> NDArray[np.int64]:
        """How many have lost their last defector for good."""
        return np.count_nonzero((self.level == 1) & (self.mutation == 0), axis=0)

    @property
    def mean_level(self) -> NDArray[np.float64]:
        """The mean level of the persisting trajectories; NaN where there are none."""
        with np.errstate(invalid="ignore"):
            return self.level.sum(axis=0) / self.persisting

    @property
    def level_stderr(self) -> NDArray[np.float64]:
        """The standard error of ``mean_level``; NaN where fewer than two persist."""
        count = self.persisting
        # Measured from a level that occurs, so that equal levels give exactly zero.
        offsets = np.where(self._persists, self.level - self.level.max(axis=0), 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            scatter = np.square(offsets).sum(axis=0) - offsets.sum(axis=0) ** 2 / count
            return np.sqrt(np.maximum(scatter, 0) / (count * (count - 1)))

    @property
    def level_low(self) -> NDArray[np.float64]:
        """The lower end of a 95% interval where few persist or nearly all have fixed.

        Elsewhere it is ``mean_level``, and ``level_stderr`` is to be trusted.
        """
        return self._level_bounds()[0]

    @property
    def level_high(self) -> NDArray[np.float64]:
        """The upper end of that interval."""
        return self._level_bounds()[1]

    @property
    def _persists(self) -> NDArray[np.bool_]:
        return (self.level > 0) | (self.mutation > 0)

    def _level_bounds(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        counts = self.persisting, self.fixed
        return intervals.of_level(self.mean_level, self.level_stderr, *counts, self.times)


def combined(
    work: Work, request: SeriesRequest, width: int, sites: int, engine: str = "", seed: int = 0
) -> SeriesResult:
    """The result of a ``request`` on so many ``sites``, from blocks of that ``width``.

    It has the trajectories that the ``work`` holds, and records their ``engine`` and ``seed``.
    """
    counts, ends = [np.empty((0, request.times.size), np.int32)], [np.empty(0)]
    snapshots = np.empty((0, sites), np.uint8)
    for index, row in enumerate(work.rows_of(request.blocks(width)).tolist()):
        if row >= 0:
            block, kept = work.block(row), request.trajectories - width * index
            counts.append(block["counts"][:kept])
            ends.append(block["absorbed_at"][:kept])
            if index == 0:
                snapshots = block["snapshots"].reshape(-1, sites)
    level, absorbed_at = np.concatenate(counts, dtype=float), np.concatenate(ends)
    level /= sites
    absorbed_at[absorbed_at < 0] = np.nan
    return SeriesResult(
        times=request.times.copy(),
        level=level,
        fixation_times=np.where(level[:, -1] == 1, absorbed_at, np.nan),
        extinction_times=np.where(level[:, -1] == 0, absorbed_at, np.nan),
        snapshot_times=request.snapshot_times[: len(snapshots)],
        snapshots=snapshots,
        engine=engine,
        seed=seed,
        mutation=request.mutation,
    )


def summary_of(series: SeriesResult) -> Summary:
    """The columns of the table that a ``series`` gives."""
    if not len(series.level):
        return {"time": series.times}
    return {
        "trajectories": len(series.level),
        "time": series.times,
        "level": series.mean_level,
        "level_stderr": series.level_stderr,
        "persisting": series.persisting,
        "fixed": series.fixed,
    }


class Series(TaskKind):
    """A job's [series]."""

    request = SeriesRequest
    adjustable = ("trajectories",)
    columns: ClassVar = {"trajectories": 0}
    array_columns: ClassVar = {
        "time": 0,
        "level": math.nan,
        "level_stderr": math.nan,
        "persisting": 0,
        "fixed": 0,
    }
    leading = (*array_columns, *columns)
    points_group = "ensembles"

    def task(self, model: Model, options: Options, seed: int, choices: Choices) -> Task:
        from hpcoop.tasks.series import SeriesTask

        return SeriesTask(model, SeriesRequest(**options), seed, choices)

    def checked(self, given: Options, points: int) -> dict[str, Any]:
        options = super().checked(given, points)
        rows = points * SeriesRequest(**options).times.size
        samples = rows * options["trajectories"]
        for what, count, limit in (
            ("points times samples", rows, MAX_ROWS),
            ("points times samples times trajectories", samples, MAX_STORED_SAMPLES),
        ):
            if count > limit:
                raise InputError(
                    f"{what} is {count:,}, over the limit of {limit:,}: "
                    "lower samples, or split the job"
                )
        return options

    def left_out(self, before: Options, after: Options, model: Model, found: Row) -> str | None:
        return "trajectories" if after["trajectories"] < found["trajectories"] else None

    def summary_without_engine(
        self, work: Work, options: Options, sites: int, choices: Choices
    ) -> tuple[bool, Summary]:
        request = SeriesRequest(**options)
        series = combined(work, request, choices["width"], sites)
        return len(series.level) == request.trajectories, summary_of(series)

    def derived(self, table: Columns, options: Options) -> Columns:
        return {"mutation": np.full(table["point"].size, float(options["mutation"]))}

    def derived_from_arrays(self, arrays: Columns) -> Columns:
        names = ("level", "level_stderr", "persisting", "fixed", "time")
        low, high = intervals.of_level(*(arrays[name] for name in names))
        return {"level_low": low, "level_high": high}

    def blank(self, options: Options) -> Summary:
        return {"time": SeriesRequest(**options).times}

    def title(self, row: Row) -> str:
        mutation = f", mutation = {row['mutation']:g}" if row["mutation"] else ""
        return f"Series at step {row['time']:,} (mean level where cooperators persist){mutation}"

    def cells(self, row: Row) -> dict[str, str]:
        counts = {name: f"{row[name]:,}" for name in ("trajectories", "persisting", "fixed")}
        remark = doubts.of_level(row["level_low"], row["level_high"])
        if row["persisting"] and not (row["fixed"] or row["mutation"]):
            remark = ", ".join(filter(None, [remark, "none fixed: [lifetime] tells how long"]))
        return {"level": with_error(row["level"], row["level_stderr"]), **counts, "": remark}


KIND = Series()
