"""The chance that a single mutant takes over: choose a method, run blocks, combine them.

A block is a number of runs with a random stream of its own. Its row of totals depends on the
seed, the point's content and the block's number alone, so the same seed gives the same answer
however the blocks are spread over threads, ranks and restarts.
"""

import hashlib
import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcoop import checks, engines
from hpcoop.checks import InputError
from hpcoop.engines import potentials
from hpcoop.engines.base import RunCosts, RunEngine, checked_seed, stream_key
from hpcoop.engines.forecast import Forecast
from hpcoop.kernels.tally import FIXED, FIXED_STEPS, INDEX, RUNS, STEPS
from hpcoop.model import Model, checked_model
from hpcoop.model.invasion import Start, checked_start, invasion_of
from hpcoop.tasks import estimator, run_plan
from hpcoop.tasks.run_plan import Blocks
from hpcoop.theory import exact
from hpcoop.threads import Stop, checked_threads, map_on_threads

Rows = NDArray[np.float64]

METHODS = ("auto", "exact", "martingale", "count")
ROW_FIELDS = (
    *("index", "runs", "fixed", "unfinished", "steps", "fixed_steps"),
    *(f"drift_{k}" for k in range(potentials.COUNT)),
)
MAX_RUNS = 10**13
DEFAULT_REL_ERROR = 1e-3
DEFAULT_MAX_RUNS = 10**9

_MARTINGALE_GAIN = 30  # typical variance saved; only for forecasts of run time


@dataclass(frozen=True)
class FixationRequest:
    """The options of ``fixation_probability``, checked."""

    method: str = "auto"
    runs: int | None = None
    rel_error: float | None = None
    mutant: str = "cooperator"
    max_steps: int | None = None
    max_runs: int | None = None
    start: Start = "uniform"
    target: int | None = None

    def __post_init__(self) -> None:
        checks.choice("method", self.method, METHODS)
        checks.choice("mutant", self.mutant, checks.MUTANTS)
        self.__dict__["start"] = checked_start(self.start)
        if self.target is not None:
            self.__dict__["target"] = checks.whole("target", self.target, 2)
        for name, most in (("runs", MAX_RUNS), ("max_runs", MAX_RUNS), ("max_steps", 10**18)):
            if (value := getattr(self, name)) is not None:
                self.__dict__[name] = checks.whole(name, value, 1, most)
        if self.rel_error is not None:
            self.__dict__["rel_error"] = checks.number("rel_error", self.rel_error, 1e-12, 1)
            if self.runs is not None:
                raise InputError("runs and rel_error are both given: keep one of them")
        if self.runs is not None and self.max_runs is not None:
            raise InputError("max_runs limits rel_error, but runs is given: keep one of them")


@dataclass(frozen=True)
class FixationResult(estimator.Estimate):
    """What ``fixation_probability`` found. Times are mean numbers of steps.

    ``rho_low`` and ``rho_high`` differ from ``rho`` only if runs were ``unfinished`` (they count
    those as lost and as fixed, and the times are NaN), or if none or all fixed (a 95% bound).
    ``converged`` is False if runs were unfinished, or ``rel_error`` was out of reach.
    """

    converged: bool
    method: str
    engine: str
    seed: int
    target: int | None = None


def fixation_probability(
    model: Model,
    method: str = "auto",
    runs: float | None = None,
    rel_error: float | None = None,
    mutant: str = "cooperator",
    seed: int | None = None,
    threads: int | None = None,
    *,
    max_steps: float | None = None,
    max_runs: float | None = None,
    start: str | Sequence[int] = "uniform",
    target: int | None = None,
) -> FixationResult:
    """The chance that one uniformly placed mutant takes over, and how long that takes.

    ``method`` is "exact", "martingale", "count", or "auto" for the cheapest that will do. Give
    ``runs``, or the relative standard error ``rel_error`` (1e-3 by default) to be reached within
    ``max_runs`` (1e9). A run that lasts ``max_steps`` is reported as unfinished; the default is
    some sixty times a neutral mutant's time to fixation, and at least 3e6.
    """
    request = FixationRequest(method, runs, rel_error, mutant, max_steps, max_runs, start, target)  # type: ignore[arg-type]
    result = FixationTask(model, request, seed).complete(checked_threads(threads))
    assert result is not None
    if not result.converged:
        warnings.warn(_complaint(result), RuntimeWarning, stacklevel=2)
    return result


class FixationTask:
    """One point's work, as blocks that can be computed anywhere and in any order."""

    def __init__(self, model: Model, request: FixationRequest, seed: int | None) -> None:
        self.model, self.request, self.seed = checked_model(model), request, checked_seed(seed)
        self._rel_error = request.rel_error or DEFAULT_REL_ERROR
        self._max_runs = request.max_runs or DEFAULT_MAX_RUNS
        self._invasion = invasion_of(model, request.mutant, request.start, request.target)
        self.method = request.method
        if self.method == "auto":
            self.method = "exact" if self._exact_is_cheapest() else "martingale"
        if self.method == "exact":
            exact.check(model, self._invasion)
            self.engine, self.stream = "exact", f"exact {self._question}"
            return
        if not self._engine.has_martingale:
            self.method = "count"
        self.engine = self._engine.name
        self.stream = (
            f"{self.engine}/{self._engine.version} {self._question} {self.method} "
            f"max_steps={self._max_steps}"
        )

    def missing(self, rows: Rows) -> Blocks:
        """The blocks to compute next, given the rows at hand; none when the point is done."""
        wanted = self._wanted(rows)
        return wanted[run_plan.locate(wanted, rows) < 0]

    def run(self, blocks: Blocks, stop: Stop) -> Rows:
        """A row for each block, or for the first few if stopped."""
        rows = np.zeros((len(blocks), len(ROW_FIELDS)))
        rows[:, [INDEX, RUNS]] = blocks
        if self.method == "exact":  # stored as what one run adds to a row on average
            rho, fixation_time, absorption_time = exact.solve(self.model, self._invasion)
            rows[:, [FIXED, STEPS, FIXED_STEPS]] = rho, absorption_time, rho * fixation_time
            return rows
        # A fresh engine, so that a sweep's many tasks do not each keep their tables.
        engine = type(self._engine)(self.model, self._invasion)
        key, martingale = stream_key(self.seed, self.model, self._question), self.method != "count"
        return rows[: engine.run_blocks(rows, key, self._max_steps, martingale, stop)]

    def estimate(self, rows: Rows) -> FixationResult | None:
        """The answer from the rows at hand, if there are any that it can use."""
        wanted = self._wanted(rows)
        places = run_plan.locate(wanted, rows)
        if not (used := rows[places[places >= 0]]).size:
            return None
        if self.method == "exact":
            rho, steps, fixed_steps = used[0, [FIXED, STEPS, FIXED_STEPS]].tolist()
            found = estimator.Estimate(rho, 0.0, 0, 0, 0, rho, rho, fixed_steps / rho, steps)
        else:
            found = self._combine(used)
        precise = self.request.runs is not None or run_plan.shortfall(found, self._rel_error) <= 1
        converged = precise and not found.unfinished
        return FixationResult(
            **vars(found),
            converged=converged,
            method=self.method,
            engine=self.engine,
            seed=self.seed,
            target=self.request.target,
        )

    def complete(self, threads: int, seconds: float = math.inf) -> FixationResult | None:
        """Do all the work here. None if time runs out: blocks that end early are a biased lot."""
        rows, deadline = np.empty((0, len(ROW_FIELDS))), time.monotonic() + seconds
        while len(blocks := self.missing(rows)):
            chunks = min(len(blocks), 1 if threads == 1 else 8 * threads)
            dealt = [blocks[first::chunks] for first in range(chunks)]
            try:
                rows = np.vstack([rows, *map_on_threads(self.run, dealt, threads, deadline)])
            except TimeoutError:
                return None
        return self.estimate(rows)

    def seconds(self, blocks: Blocks) -> NDArray[np.float64]:
        """Rough CPU seconds of each block."""
        if self.method == "exact":
            return np.full(len(blocks), exact.seconds(self.model, self._invasion))
        per_run, tail = self._costs
        return blocks[:, 1] * per_run + tail * np.minimum(1, blocks[:, 1] * self._forecast.rho)

    def total_seconds(self) -> float:
        """Rough CPU seconds of the whole request."""
        return (
            exact.seconds(self.model, self._invasion)
            if self.method == "exact"
            else self._simulation_seconds()
        )

    def total_blocks(self) -> int:
        """Roughly how many blocks the whole request needs."""
        if self.method == "exact":
            return 1
        return self._likely_blocks() * (1 if self.request.runs else 2)

    @cached_property
    def _question(self) -> str:
        """The mutant, and its start and target where they are not the usual ones."""
        request, words = self.request, [self.request.mutant]
        if not self._invasion.starts_uniformly:
            words.append(f"start={hashlib.sha256(repr(request.start).encode()).hexdigest()[:12]}")
        if self._invasion.target < self.model.graph.size:
            words.append(f"target={request.target}")
        return " ".join(words)

    @cached_property
    def _engine(self) -> RunEngine:
        return engines.for_fixation(self.model, self._invasion)

    @cached_property
    def _forecast(self) -> Forecast:
        return self._engine.forecast

    @property
    def _max_steps(self) -> int:
        return self.request.max_steps or self._forecast.max_steps

    @cached_property
    def _starts(self) -> NDArray[np.float64]:
        return np.empty(0) if self.method == "count" else self._engine.martingale_starts()

    @cached_property
    def _costs(self) -> RunCosts:
        return self._engine.costs()

    @cached_property
    def _ample_block(self) -> int:
        per_run, tail = self._costs
        return 1 + int(max(0.05, 20 * tail) / per_run)

    def _wanted(self, rows: Rows) -> Blocks:
        if self.method == "exact":
            return np.array([[0, 1]], np.int64)
        if self.request.runs is not None:
            return run_plan.for_runs(self.request.runs, self._ample_block)

        def outcome(blocks: Blocks) -> estimator.Estimate | None:
            places = run_plan.locate(blocks, rows)
            return self._combine(rows[places]) if places.min() >= 0 else None

        limits = self._rel_error, self._max_runs, self._ample_block
        return run_plan.for_precision(*limits, self._forecast.rho, outcome)

    def _combine(self, rows: Rows) -> estimator.Estimate:
        return estimator.estimate(rows, self._starts, independent=self._engine.runs_are_independent)

    @property
    def _likely_runs(self) -> float:
        gain = 1 if self.method == "count" else _MARTINGALE_GAIN
        return self.request.runs or max(1e4, 2 / (gain * self._forecast.rho * self._rel_error**2))

    def _likely_blocks(self) -> int:
        runs = self.request.runs or min(self._likely_runs, self._max_runs)
        return len(run_plan.for_runs(math.ceil(runs), self._ample_block))

    def _simulation_seconds(self) -> float:
        runs = self.request.runs or min(self._likely_runs, self._max_runs)
        per_run, tail = self._costs
        return runs * per_run + tail * min(self._likely_blocks(), runs * self._forecast.rho)

    def _exact_is_cheapest(self) -> bool:
        seconds, request = exact.seconds(self.model, self._invasion), self.request
        if math.isinf(seconds):
            return False
        # Exact is worth a moment's wait, and a few seconds if no precision was named.
        if seconds <= (5.0 if request.runs is None and request.rel_error is None else 0.1):
            return True
        out_of_reach = request.runs is None and self._likely_runs > self._max_runs
        return out_of_reach or self._forecast.may_stall or seconds <= self._simulation_seconds()


def _complaint(result: FixationResult) -> str:
    if result.unfinished:
        return (
            f"{result.unfinished:,} of {result.runs:,} runs were unfinished, so rho lies between "
            f"{result.rho_low:.4g} and {result.rho_high:.4g}: raise max_steps to narrow it"
        )
    return (
        f"rel_error was not reached in {result.runs:,} runs with {result.fixations:,} fixations: "
        'raise max_runs, or use method="exact" where it applies'
    )
