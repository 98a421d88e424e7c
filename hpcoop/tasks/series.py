"""The level of cooperation over time: run blocks of trajectories, and combine them.

As with fixation, a block depends on the seed, the point's content and its own number alone.
"""

import hashlib
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcoop import checks, engines
from hpcoop.checks import InputError
from hpcoop.engines.base import Arrays, Key, SeriesEngine, checked_seed, stream_key
from hpcoop.model import Model, checked_model
from hpcoop.threads import Stop, checked_threads, map_on_threads

SPACINGS = ("even", "log")
MAX_STEPS = 10**15
MAX_TRAJECTORIES = 10**7
MAX_SAMPLES = 10**6
MAX_LEVELS = 5 * 10**8  # trajectories times samples, and snapshots times sites


@dataclass(frozen=True)
class SeriesRequest:
    """The options of ``time_series``, checked."""

    steps: int = 10**9
    trajectories: int = 100
    initial: float = 0.1
    samples: int = 201
    spacing: str = "even"
    snapshots: int = 0

    def __post_init__(self) -> None:
        samples = checks.whole("samples", self.samples, 2, MAX_SAMPLES)
        self.__dict__.update(
            steps=checks.whole("steps", self.steps, 1, MAX_STEPS),
            trajectories=checks.whole("trajectories", self.trajectories, 1, MAX_TRAJECTORIES),
            initial=checks.number("initial", self.initial, 0, 1),
            samples=samples,
            spacing=checks.choice("spacing", self.spacing, SPACINGS),
            snapshots=checks.whole("snapshots", self.snapshots, 0, samples),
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


@dataclass(frozen=True, eq=False)
class SeriesResult:
    """What ``time_series`` found. ``level[k, t]`` is trajectory k's fraction of cooperators.

    ``fixation_times`` and ``extinction_times`` give the very step for each trajectory, or NaN.
    ``snapshots[k]`` says which sites cooperate in trajectory 0 at ``snapshot_times[k]``.
    """

    times: NDArray[np.int64]
    level: NDArray[np.float64]
    fixation_times: NDArray[np.float64]
    extinction_times: NDArray[np.float64]
    snapshot_times: NDArray[np.int64]
    snapshots: NDArray[np.uint8]
    engine: str
    seed: int

    @property
    def persisting(self) -> NDArray[np.int64]:
        """How many trajectories hold a cooperator at each time, the fixed ones included."""
        return np.count_nonzero(self.level, axis=0)

    @property
    def fixed(self) -> NDArray[np.int64]:
        """How many hold nothing else."""
        return np.count_nonzero(self.level == 1, axis=0)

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
        offsets = np.where(self.level > 0, self.level - self.level.max(axis=0), 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            scatter = np.square(offsets).sum(axis=0) - offsets.sum(axis=0) ** 2 / count
            return np.sqrt(np.maximum(scatter, 0) / (count * (count - 1)))


def from_counts(
    counts: NDArray[np.int32],
    absorbed_at: NDArray[np.int64],
    sites: int,
    times: NDArray[np.int64],
    snapshot_times: NDArray[np.int64],
    snapshots: NDArray[np.uint8],
    engine: str,
    seed: int,
) -> SeriesResult:
    """A result from each trajectory's cooperators at each time, and its step of absorption."""
    fixation = np.where(counts[:, -1] == sites, absorbed_at, np.nan)
    extinction = np.where(counts[:, -1] == 0, absorbed_at, np.nan)
    level = counts / sites
    return SeriesResult(times, level, fixation, extinction, snapshot_times, snapshots, engine, seed)


def time_series(
    model: Model,
    steps: float = 1e9,
    trajectories: int = 100,
    initial: float = 0.1,
    samples: int = 201,
    seed: int | None = None,
    threads: int | None = None,
    *,
    spacing: str = "even",
    snapshots: int = 0,
) -> SeriesResult:
    """Follow trajectories that start with a fraction ``initial`` of cooperators, placed at random.

    ``spacing`` of the ``samples`` is "even" or "log". ``snapshots`` of them also keep the whole
    state of the first trajectory.
    """
    request = SeriesRequest(steps, trajectories, initial, samples, spacing, snapshots)  # type: ignore[arg-type]
    task, threads = SeriesTask(model, request, seed), checked_threads(threads)

    def run_block(block: int, stop: Stop) -> Arrays:
        run = task.start(block)
        run.advance(stop, math.inf)
        return run.result()

    return task.combine(dict(enumerate(map_on_threads(run_block, range(task.blocks), threads))))


class SeriesTask:
    """One point's work, as blocks of ``width`` trajectories."""

    def __init__(self, model: Model, request: SeriesRequest, seed: int | None) -> None:
        self.model, self.request, self.seed = checked_model(model), request, checked_seed(seed)
        sites = model.graph.size
        if request.snapshots * sites > MAX_LEVELS:
            raise InputError(
                f"snapshots is {request.snapshots:,}, of {sites:,} sites each: "
                f"ask for at most {MAX_LEVELS // sites:,}"
            )
        self.cooperators = round(request.initial * sites)
        if request.initial > 0 and not self.cooperators:
            raise InputError(
                f"initial is {request.initial:g}, which rounds to no cooperator on {sites:,} "
                f"sites: give at least {1 / sites:.3g}"
            )
        self._engine = engine = engines.for_series(model, request.steps)
        self.engine = engine.name
        # Quick packs share a block. Slow ones must not, as a block is always computed whole.
        pack_seconds = engine.pack_seconds(request.steps)
        packs = max(1, min(64 // engine.pack_width, int(0.02 / pack_seconds)))
        self.width = packs * engine.pack_width
        self.blocks = -(-request.trajectories // self.width)
        self.seconds_per_block = packs * pack_seconds
        times = hashlib.sha256(request.times.astype("<i8").tobytes()).hexdigest()[:12]
        self.stream = (
            f"{self.engine}/{engine.version} width={self.width} start={self.cooperators} "
            f"times={times}"
        )

    def start(self, block: int, checkpoint: Arrays | None = None) -> "SeriesRun":
        key = stream_key(self.seed, self.model, f"series {self.cooperators}")
        return SeriesRun(self, self._engine, key, block, checkpoint)

    def combine(self, blocks: Mapping[int, Arrays]) -> SeriesResult:
        """The result from the blocks at hand."""
        numbers = sorted(number for number in blocks if number < self.blocks)
        counts = np.empty((0, self.request.times.size), np.int32)
        wanted = [min(self.width, self.request.trajectories - self.width * n) for n in numbers]
        parts = list(zip((blocks[number] for number in numbers), wanted, strict=True))
        counts = np.vstack([counts, *(part["counts"][:kept] for part, kept in parts)])
        ends = np.hstack([[], *(part["absorbed_at"][:kept] for part, kept in parts)])
        sites = self.model.graph.size
        snapshots = blocks[0]["snapshots"] if 0 in blocks else np.empty((0, sites), np.uint8)
        times = self.request.times.copy(), self.request.snapshot_times[: len(snapshots)]
        return from_counts(counts, ends, sites, *times, snapshots, self.engine, self.seed)


class SeriesRun:
    """A block under way. It runs its packs of trajectories one after another."""

    def __init__(
        self,
        task: SeriesTask,
        engine: SeriesEngine,
        key: Key,
        block: int,
        checkpoint: Arrays | None,
    ) -> None:
        self._times, self._width = task.request.times, engine.pack_width
        self._packs = task.width // self._width
        first = block * self._packs
        self._start_pack = lambda number: engine.start_pack(key, first + number, task.cooperators)
        self._snapshot_samples = task.request.snapshot_samples[: None if block == 0 else 0]
        self._arrays: Arrays = {
            "counts": np.zeros((task.width, self._times.size), np.int32),
            "absorbed_at": np.full(task.width, -1, np.int64),
            "snapshots": np.zeros((self._snapshot_samples.size, task.model.graph.size), np.uint8),
            "cursor": np.zeros(2, np.int64),  # the pack under way, and its samples so far
        }
        if checkpoint is not None:
            for name, array in self._arrays.items():
                array[...] = checkpoint[name]
        self._pack = self._start_pack(min(int(self._arrays["cursor"][0]), self._packs - 1))
        if checkpoint is not None:
            for name, array in self._pack.arrays.items():
                array[...] = checkpoint[f"pack_{name}"]

    @property
    def progress(self) -> float:
        number, filled = self._arrays["cursor"]
        return float(number + self._times[max(filled - 1, 0)] / self._times[-1]) / self._packs

    def advance(self, stop: Stop, seconds: float) -> bool:
        """Work for about that long, or until stopped. Return whether the block is finished."""
        deadline = time.monotonic() + seconds
        while self._arrays["cursor"][0] < self._packs and not stop.is_set():
            self._work()
            if time.monotonic() >= deadline:
                break
        return bool(self._arrays["cursor"][0] == self._packs)

    def checkpoint(self) -> Arrays:
        pack = {f"pack_{name}": array for name, array in self._pack.arrays.items()}
        return {name: array.copy() for name, array in (self._arrays | pack).items()}

    def result(self) -> Arrays:
        return {name: self._arrays[name] for name in ("counts", "absorbed_at", "snapshots")}

    def _work(self) -> None:
        number, filled = self._arrays["cursor"].tolist()
        members = slice(number * self._width, (number + 1) * self._width)
        snapshot = int(np.searchsorted(self._snapshot_samples, filled))
        watched = number == 0 and snapshot < self._snapshot_samples.size
        pause = self._snapshot_samples[snapshot] + 1 if watched else self._times.size
        filled = self._pack.fill(self._times[:pause], self._arrays["counts"][members])
        if watched and filled == pause:
            self._arrays["snapshots"][snapshot] = self._pack.first_state()
        if filled == self._times.size:
            self._arrays["absorbed_at"][members] = self._pack.absorbed_at
            number, filled = number + 1, 0
            if number < self._packs:
                self._pack = self._start_pack(number)
        self._arrays["cursor"][:] = number, filled
