"""The chance that a single mutant takes over: choose a method, run blocks, combine them.

A block is a number of runs with a random stream of its own. Its row of totals depends on the
seed, the point's content and the block's number alone, so the same seed gives the same answer
however the blocks are spread over threads, ranks and restarts.
"""

import copy
import hashlib
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcoop import engines
from hpcoop.engines import potentials
from hpcoop.engines.base import RunEngine, checked_seed, stream_key
from hpcoop.engines.forecast import Forecast
from hpcoop.kernels.tally import FIXED, FIXED_STEPS, INDEX, RUNS, STEPS
from hpcoop.model import Model, checked_model
from hpcoop.model.invasion import invasion_of
from hpcoop.tasks import doubts, estimator, intervals, run_plan
from hpcoop.tasks.fixation_kind import (
    AUTO,
    DEFAULT_MAX_RUNS,
    DEFAULT_REL_ERROR,
    KIND,
    FixationRequest,
)
from hpcoop.tasks.local import complete
from hpcoop.tasks.protocol import NO_CHOICES, Choices, Cost, Summary, Task, chosen_before
from hpcoop.tasks.run_costs import Budget
from hpcoop.tasks.target import find_target
from hpcoop.tasks.work import Batch, Blocks, Work
from hpcoop.theory import exact
from hpcoop.threads import Stop

Rows = NDArray[np.float64]
_MOST_SITES_KEPT = 1000  # a sweep's many tasks must not each keep the tables of a larger graph

ROW_FIELDS = (
    *("index", "runs", "fixed", "unfinished", "steps", "fixed_steps"),
    *(f"drift_{k}" for k in range(potentials.COUNT)),
)


@dataclass(frozen=True)
class FixationResult(estimator.Estimate):
    """What ``fixation_probability`` found.

    With a ``target``, the martingale may drop some runs and give others more weight. ``fixations``
    and ``unfinished`` are then weighted counts, and the times may be good to only 10%.
    ``method="count"`` never has weights.

    Attributes
    ----------
    rho, stderr : float
        The chance of success, and its standard error, which is 0 if it is exact.
    target : int or None
        None if success is fixation. Otherwise it is establishment: reaching this many sites.
    fixation_time, absorption_time : float
        The mean number of steps of the runs that succeed, and of all runs. They are NaN if any run
        was unfinished.
    runs, fixations, unfinished : int
        How many runs were made, succeeded, and were stopped at ``max_steps``. They are 0 if the
        answer is exact.
    rho_low, rho_high : float
        A 95% interval if runs were unfinished, or fewer than 30 were won or lost. Otherwise both
        equal ``rho``, and ``stderr`` is to be trusted.
    converged : bool
        False, with a warning, in those cases and if ``rel_error`` was out of reach.
    method, engine : str
        The method that was used, and what simulated the runs.
    seed : int
        Pass it back to repeat the result.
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
    target: int | str | None = None,
) -> FixationResult:
    """The chance that a mutant takes over or becomes established, and how long that takes.

    Parameters
    ----------
    model : Model
        The graph, the landscape, the game and the update rule.
    method : "auto", "exact", "martingale" or "count"
        "exact" solves the Markov chain, on cycles of up to 2,000 sites and other graphs of up to
        20. "count" simulates and counts the successes, and "martingale" gets a smaller error from
        each run. "auto" takes "exact" where that is cheap, and otherwise "martingale".
    runs : int, optional
        The number of runs, in place of ``rel_error``.
    rel_error : float, optional
        The standard error to reach, as a share of ``rho``. The default is 1e-3.
    mutant : "cooperator" or "defector"
        The type that invades. All other sites start with the other type.
    seed : int, optional
        The same seed gives the same answer on any number of threads. The default is a fresh one.
    threads : int, optional
        The default is every core that the process may use.
    max_steps : int, optional
        A run that lasts this long is reported as unfinished. The default is some sixty times what
        a neutral mutant takes to succeed, and at least 3e6.
    max_runs : int, optional
        The most runs to spend on ``rel_error``. The default is 1e9.
    start : "uniform", "temperature" or a list of sites
        One site is drawn uniformly, or by how often it is replaced among residents alone. Listed
        sites all hold the mutant.
    target : int or "auto", optional
        A run succeeds as soon as this many sites hold the mutant, so ``rho`` is the chance of
        establishment. "auto" finds a size beyond which further losses change ``rho`` by less than
        a quarter of the requested error, and gives fixation if there is none. With a target, the
        martingale may follow only some lineages to their end, which makes the times rough.

    Returns
    -------
    FixationResult
        The chance is its ``rho``, and the standard error its ``stderr``.
    """
    request = FixationRequest(method, runs, rel_error, mutant, max_steps, max_runs, start, target)  # type: ignore[arg-type]
    if request.target == AUTO:
        request = replace(request, target=find_target([checked_model(model)], request, threads))
    task = FixationTask(model, request, seed)
    result = task.estimate(complete(task, threads))
    assert result is not None
    if not result.converged:
        remedy = "raise runs"
        if runs is None:
            at_limit = result.runs >= (request.max_runs or DEFAULT_MAX_RUNS)
            remedy = "raise max_runs" if at_limit else "ask for more with runs"
        warnings.warn(_complaint(result, remedy), RuntimeWarning, stacklevel=2)
    return result


class FixationTask(Task):
    """The ``request`` for one ``model`` and ``seed``. A block's size is its number of runs.

    ``choices`` may fix the method, the engine, ``max_steps`` and the sizes of blocks.
    """

    def __init__(
        self,
        model: Model,
        request: FixationRequest,
        seed: int | None,
        choices: Choices = NO_CHOICES,
    ) -> None:
        self.model, self.request, self.seed = checked_model(model), request, checked_seed(seed)
        self._rel_error = request.rel_error or DEFAULT_REL_ERROR
        self._max_runs = request.max_runs or DEFAULT_MAX_RUNS
        assert not isinstance(request.target, str), "find_target must settle the target first"
        invasion = invasion_of(model, request.mutant, request.start, request.target)
        # Plain fixation promises true counts, and times that rest on all of them.
        self._invasion = invasion._replace(allows_weights=request.target is not None)
        self.target = None if request.target == model.graph.size else request.target
        self._earlier = choices
        self._estimates: dict[bytes, estimator.Estimate] = {}
        self.method = choices.get("method", "auto") if request.method == "auto" else request.method
        if self.method == "auto":
            self.method = "exact" if self._exact_is_cheapest() else "martingale"
        if self.method == "exact":
            exact.check(model, self._invasion)
            self.engine, self.stream = "exact", f"exact {self._question}"
            self.choices = {"method": self.method}
            return
        if not self._engine.has_martingale:
            self.method = "count"
        self.engine = self._engine.name
        self.stream = (
            f"{self.engine}/{self._engine.version} {self._question} {self.method} "
            f"max_steps={self._max_steps} row={len(ROW_FIELDS)}"
        )
        if request.target == model.graph.size:  # its blocks may have weights, unlike fixation's
            self.stream += " weighted"
        self.choices = {
            "method": self.method,
            "engine": self.engine,
            "max_steps": self._max_steps,
            **self._budget.choices,
        }

    def missing(self, work: Work) -> Blocks:
        return work.lacking(self._wanted(work))

    def run(self, blocks: Blocks, stop: Stop) -> Batch:
        rows = np.zeros((len(blocks), len(ROW_FIELDS)))
        rows[:, [INDEX, RUNS]] = blocks
        if self.method == "exact":  # stored as what one run adds to a row on average
            rho, fixation_time, absorption_time = exact.solve(self.model, self._invasion)
            rows[:, [FIXED, STEPS, FIXED_STEPS]] = rho, absorption_time, rho * fixation_time
            return Batch(blocks, {"rows": rows})
        engine = self._engine
        if self.model.graph.size > _MOST_SITES_KEPT:
            engine = copy.copy(engine)
        key, martingale = stream_key(self.seed, self.model, self._question), self.method != "count"
        count = engine.run_blocks(rows, key, self._max_steps, martingale, stop)
        return Batch(blocks[:count], {"rows": rows[:count]})

    def estimate(self, work: Work) -> FixationResult | None:
        """The answer from the ``work`` at hand, if it has any blocks that the request can use."""
        places = work.rows_of(self._wanted(work))
        if places.max() < 0:
            return None
        used = work["rows"][places[places >= 0]]
        if self.method == "exact":
            rho, steps, fixed_steps = used[0, [FIXED, STEPS, FIXED_STEPS]].tolist()
            found = estimator.Estimate(rho, 0.0, 0, 0, 0, rho, rho, fixed_steps / rho, steps)
        else:
            found = self._combine(used)
        precise = self.request.runs is not None or run_plan.shortfall(found, self._rel_error) <= 1
        converged = precise and found.rho_low == found.rho_high
        return FixationResult(
            **vars(found),
            converged=converged,
            method=self.method,
            engine=self.engine,
            seed=self.seed,
            target=self.target,
        )

    def summary(self, work: Work) -> Summary:
        if (result := self.estimate(work)) is None:
            return {}
        fields = vars(result) | {"rho_stderr": result.stderr}
        return {name: fields[name] for name in KIND.columns if fields.get(name) is not None}

    def seconds(self, blocks: Blocks) -> NDArray[np.float64]:
        if self.method == "exact":
            return np.full(len(blocks), exact.seconds(self.model, self._invasion))
        return self._budget.block_seconds(blocks)

    def cost(self) -> Cost:
        if self.method == "exact":
            seconds, blocks = exact.seconds(self.model, self._invasion), 1
        else:
            seconds, blocks = self._budget.seconds_with_stalls(self._max_steps), self._budget.blocks
        return Cost(seconds, blocks, blocks * 8 * len(ROW_FIELDS))

    @cached_property
    def _question(self) -> str:
        """The mutant, and its start and target where they are not the usual ones."""
        request, words = self.request, [self.request.mutant]
        if not self._invasion.starts_uniformly:
            words.append(f"start={hashlib.sha256(repr(request.start).encode()).hexdigest()[:12]}")
        if self.target:
            words.append(f"target={self.target}")
        return " ".join(words)

    @cached_property
    def _engine(self) -> RunEngine:
        earlier = chosen_before(self._earlier, engines.RUN_ENGINES, self.model, self._invasion)
        return earlier or engines.for_fixation(self.model, self._invasion, self._seconds_on)

    def _seconds_on(self, engine: RunEngine) -> float:
        if self.request.method != "count" and not engine.has_martingale:
            return math.inf
        return Budget(engine, self.request).seconds()

    @cached_property
    def _forecast(self) -> Forecast:
        return self._engine.forecast

    @property
    def _max_steps(self) -> int:
        return self.request.max_steps or self._earlier.get("max_steps") or self._forecast.max_steps

    @cached_property
    def _starts(self) -> NDArray[np.float64]:
        return np.empty(0) if self.method == "count" else self._engine.martingale_starts()

    @cached_property
    def _budget(self) -> Budget:
        return Budget(self._engine, self.request, self._earlier)

    def _wanted(self, work: Work) -> Blocks:
        if self.method == "exact":
            return np.array([[0, 1]], np.int64)
        if self.request.runs is not None:
            return self._budget.for_runs(self.request.runs)

        def outcome(blocks: Blocks) -> estimator.Estimate | None:
            places = work.rows_of(blocks)
            return self._combine(work["rows"][places]) if places.min() >= 0 else None

        limits = self._rel_error, self._max_runs, self._budget.sizes
        return run_plan.for_precision(*limits, self._forecast.rho, outcome)

    def _combine(self, rows: Rows) -> estimator.Estimate:
        # Each round looks again at the pilots before it, which would take a tenth of a short call.
        key, independent = hashlib.sha256(rows.data).digest(), self._engine.runs_are_independent
        if key not in self._estimates:
            self._estimates[key] = estimator.estimate(rows, self._starts, independent=independent)
        return self._estimates[key]

    def _exact_is_cheapest(self) -> bool:
        seconds, request = exact.seconds(self.model, self._invasion), self.request
        if math.isinf(seconds):
            return False
        # Exact is worth a moment's wait, and a few seconds if no precision was named.
        if seconds <= (5.0 if request.runs is None and request.rel_error is None else 0.1):
            return True
        out_of_reach = request.runs is None and self._budget.needed_runs > self._max_runs
        return out_of_reach or self._forecast.may_stall or seconds <= self._budget.seconds()


def _complaint(result: FixationResult, remedy: str) -> str:
    bounds = doubts.between("rho", result.rho_low, result.rho_high)
    if result.unfinished:
        return (
            f"{result.unfinished:,} of {result.runs:,} runs were unfinished, so {bounds}: "
            "raise max_steps to narrow it"
        )
    if result.rho_low < result.rho_high:
        return (
            f"{result.fixations:,} of {result.runs:,} runs succeeded, and an error bar needs "
            f"{intervals.FEW} of each outcome; {bounds}: {remedy}, "
            'or use method="exact" where it applies'
        )
    successes = "establishments" if result.target else "fixations"
    return (
        f"rel_error was not reached in {result.runs:,} runs with {result.fixations:,} {successes}: "
        'raise max_runs, or use method="exact" where it applies'
    )
