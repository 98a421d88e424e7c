"""The lifetime of one model as blocks: an exact solve, or a plan and then independent ensembles.

The block (0, seconds) makes the plan within that budget. The block (k, factor) is ensemble k, run
for that factor times the plan's rounds. Ensembles that fail a check are all replaced by longer
ones. Those that pass are joined by more until the error is small enough.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.base import checked_seed, stream_key
from hpcoop.engines.walkers import WALKER_ENGINES, for_walkers
from hpcoop.model import Model, checked_model
from hpcoop.tasks import local
from hpcoop.tasks.lifetime import notes
from hpcoop.tasks.lifetime.ensemble import Dynamics
from hpcoop.tasks.lifetime.estimate import Estimate, estimate
from hpcoop.tasks.lifetime.kind import KIND, LifetimeRequest, LifetimeResult
from hpcoop.tasks.lifetime.plan import Doubt, Plan
from hpcoop.tasks.lifetime.runs import Measuring, Planning
from hpcoop.tasks.lifetime.saving import restored
from hpcoop.tasks.protocol import NO_CHOICES, BlockRun, Choices, Cost, Summary, Task, chosen_before
from hpcoop.tasks.work import Arrays, Block, Blocks, Work, as_blocks
from hpcoop.theory import quasi_stationary
from hpcoop.theory.absorption import AccuracyError
from hpcoop.threads import Stop

_VERSION = 4  # of the survey, the pilot and the resampling
_EXACT = (-1, 1)
_EXACT_SECONDS = 20.0  # "auto" solves exactly up to this: 17 sites, or a cycle of about 1,000
_FEWEST_ENSEMBLES, _MOST_ENSEMBLES = 16, 100_000
_FACTORS = (1, 4, 16, 64)
_PLANNING_SHARE = 0.25  # of the budget
_LAG_SHARE = 0.8  # of rel_error, beyond which ensembles must be longer
_SETTLING_SHARE = 0.1  # metastable if the best start outlasts the lifetime by less than this


def lifetime(
    model: Model,
    method: str = "auto",
    rel_error: float = 0.2,
    seed: int | None = None,
    threads: int | None = None,
    *,
    max_minutes: float | None = None,
) -> LifetimeResult:
    """The mean number of steps until one type is gone, from the quasi-stationary state.

    Parameters
    ----------
    model : Model
        Any graph, rule and game.
    method : "auto", "exact", "count" or "splitting"
        "count" waits for populations to lose a type, and "splitting" copies those that come near
        to it. "auto" solves exactly where it can, waits where that is quick, and otherwise splits.
    rel_error : float
        The largest standard error to accept, as a share of the lifetime.
    seed : int, optional
        The same seed gives the same numbers, on any number of threads.
    threads : int, optional
        The default is every core that the process may use.
    max_minutes : float, optional
        About how much CPU time a simulation may take before it settles for a bound or a larger
        error: by default 60, or 5 with "count". It is counted in work, not by the clock.

    Returns
    -------
    LifetimeResult
        The lifetime is its ``steps``, and the standard error its ``stderr``.
    """
    task = LifetimeTask(model, LifetimeRequest(method, rel_error, max_minutes), seed)
    found = {**KIND.columns, **task.summary(local.complete(task, threads))}
    found["stderr"] = found.pop("steps_stderr")
    del found["generations"], found["generations_stderr"]
    return LifetimeResult(**found, seed=task.seed)  # type: ignore[arg-type]


class _Status(NamedTuple):
    """The blocks that are wanted now, and what those at hand have shown."""

    wanted: list[Block]
    plan: Plan | None = None
    estimate: Estimate | None = None
    ensembles: int = 0


class LifetimeTask(Task):
    """One point's work. ``choices`` are those of an earlier task, to be made again."""

    checkpointed = bulky = True

    def __init__(
        self,
        model: Model,
        request: LifetimeRequest,
        seed: int | None,
        choices: Choices = NO_CHOICES,
    ) -> None:
        self.model, self.request, self.seed = checked_model(model), request, checked_seed(seed)
        self.method, self._plan = request.method, Plan()
        self._solves = request.method == "exact"
        if request.method == "auto":
            self._solves = choices.get("solves", quasi_stationary.seconds(model) <= _EXACT_SECONDS)
            self.choices = {"solves": self._solves}
        is_sure = self._solves and quasi_stationary.can_eliminate(model)
        # No engine's version can outdate a sure solve. Of two sites, no walker may outlast a step.
        if request.method == "exact" or is_sure or model.graph.size == 2:
            quasi_stationary.check(model)
            self._solves = True
            self.method = self.engine = self.stream = "exact"
            return
        self._dynamics = dynamics = _dynamics(model, choices)
        self.engine = dynamics.engine.name
        self.choices = {
            "solves": self._solves,
            "engine": self.engine,
            "width": dynamics.width,
            "step_seconds": dynamics.step_seconds,
        }
        self.stream = (
            f"{self.engine}/{dynamics.engine.version} ensembles/{_VERSION} {request.method} "
            f"width={dynamics.width}"
        )

    @cached_property
    def _planning(self) -> Block:
        return 0, math.ceil(_PLANNING_SHARE * self.request.seconds)

    def missing(self, work: Work) -> Blocks:
        status = self._status(work)
        self._plan = status.plan or self._plan  # for ``seconds`` alone
        return work.lacking(as_blocks(status.wanted))

    def inputs(self, work: Work) -> Arrays:
        return _arrays(work, self._planning) or {}

    def start(self, block: Block, checkpoint: Arrays | None = None) -> BlockRun:
        if block == _EXACT:
            return _Solving(self.model, may_fail=self.method == "auto")
        key = stream_key(self.seed, self.model, "lifetime")
        if block[0] == 0:
            seconds = float(self.seconds(as_blocks([block]))[0]), block[1]
            return Planning(self._dynamics, key, self.request.method, seconds, checkpoint)
        assert checkpoint, "an ensemble needs the plan"
        return Measuring(self._dynamics, key, block, checkpoint)

    def summary(self, work: Work) -> Summary:
        return {"sites": self.model.graph.size, **self._findings(work)}

    def _findings(self, work: Work) -> Summary:
        if exact := self._exact(work):
            # Several states in a row outlast the lifetime too, but drift alone ends within N^3.
            sites, settles = (
                self.model.graph.size,
                exact.longest / exact.steps - 1 < _SETTLING_SHARE,
            )
            metastable = exact.steps > 10 * sites and (settles or exact.steps > sites**3)
            found = Estimate(exact.steps, 0, exact.level, 0, exact.cooperators_win, 0)
            return self._numbers(found, 1.0, metastable, 1) | {"method": "exact"}
        _, plan, found, ensembles = self._status(work)  # type: ignore[assignment]
        if plan is None:
            return {}
        tick, doubt = self._dynamics.engine.tick_steps, found.doubt if found else plan.doubt
        both = {"method": "splitting" if plan.splits else "count", "ensembles": ensembles}
        if doubt:
            bound = max(1.0, tick * (found.bound if found and found.bound else plan.bound))
            note = notes.refusal(Doubt(doubt), bound)
            return both | {"steps_low": bound, "metastable": plan.metastable, "note": note}
        return both | (
            self._numbers(found, tick, plan.metastable, len(plan.states)) if found else {}
        )

    def seconds(self, blocks: Blocks) -> NDArray[np.float64]:
        guesses = np.full(len(blocks), min(quasi_stationary.seconds(self.model), 1e6))
        if self.method != "exact":
            ensemble = self._ensemble_seconds(self._plan) or self._unplanned_seconds
            guesses[blocks[:, 0] > 0] = ensemble * blocks[blocks[:, 0] > 0, 1]
            guesses[blocks[:, 0] == 0] = 2 * self._unplanned_seconds
        return guesses

    def cost(self) -> Cost:
        if self._solves:
            return Cost(quasi_stationary.seconds(self.model), 1, 100)
        count = max(_FEWEST_ENSEMBLES, (0.4 / self.request.rel_error) ** 2)
        seconds = min((2 + count) * self._unplanned_seconds, self.request.seconds)
        return Cost(seconds, 1 + count, 4 * self.model.graph.size + 200 * count)

    @property
    def _unplanned_seconds(self) -> float:
        """An ensemble runs for a few times what drift would take to end coexistence."""
        sites = self.model.graph.size
        steps = sites**3 / 10 if self.model.graph.kind == "cycle" else sites**2
        return 0.05 + 256 * steps * self._dynamics.step_seconds

    def _ensemble_seconds(self, plan: Plan) -> float:
        return sum(
            way.rounds * self._dynamics.seconds(way.design.walkers, way.design.ticks)
            for way in plan.ways
        )

    def _exact(self, work: Work) -> quasi_stationary.QuasiStationary | None:
        arrays = _arrays(work, _EXACT) if self._solves else None
        if arrays is None or np.isnan(arrays["exact"][0]):
            return None
        return quasi_stationary.QuasiStationary(*arrays["exact"].tolist())

    def _status(self, work: Work) -> _Status:
        if self._solves and (_arrays(work, _EXACT) is None or self._exact(work)):
            return _Status([_EXACT])
        if (arrays := _arrays(work, self._planning)) is None:
            return _Status([self._planning])
        plan = restored(Plan, arrays, "plan")
        if plan.doubt:
            return _Status([], plan)
        left, status = self.request.seconds - plan.seconds, _Status([], plan)
        if _FEWEST_ENSEMBLES * self._ensemble_seconds(plan) > left:
            waits = self.request.method == "count"
            doubt = Doubt.TOO_LONG_TO_WAIT if waits else Doubt.LITTLE_FLUX
            return _Status([], replace(plan, doubt=doubt))
        for factor in _FACTORS:
            seconds = factor * self._ensemble_seconds(plan)
            affordable = min(int(left / seconds), _MOST_ENSEMBLES)
            if affordable < _FEWEST_ENSEMBLES:
                break
            before, status = status, self._measured(work, plan, factor, affordable)
            if status.wanted or (found := status.estimate) is None:
                break
            if found.doubt and before.estimate and not before.estimate.doubt:
                return before
            if not found.doubt and found.lag < _LAG_SHARE * self.request.rel_error:
                break
            left -= status.ensembles * seconds
        return status

    def _measured(self, work: Work, plan: Plan, factor: int, affordable: int) -> _Status:
        """Take in more and more ensembles of one length, until they suffice or raise a doubt."""
        count, target, status = _FEWEST_ENSEMBLES, self.request.rel_error, _Status([], plan)
        sums: list[NDArray[np.float64]] = []
        while count > len(sums):
            blocks = [(1 + number, factor) for number in range(len(sums), count)]
            if (rows := work.rows_of(as_blocks(blocks))).min() < 0:
                return status._replace(wanted=blocks)
            sums += [work.block(row)["sums"] for row in rows]
            found = estimate(plan, np.array(sums), factor, self.model.graph.size, target)
            status = _Status([], plan, found, count)
            if found.doubt == Doubt.LITTLE_FLUX:  # one lucky ensemble may be all that is wrong
                count = min(2 * _FEWEST_ENSEMBLES, affordable)
            elif not found.doubt and found.rel_error > target > found.lag / _LAG_SHARE:
                excess = (found.rel_error**2 - found.lag**2) / (target**2 - found.lag**2)
                count = min(math.ceil(1.3 * count * excess), affordable)
        return status

    def _numbers(self, found: Estimate, tick: float, metastable: bool, states: int) -> dict:
        steps, sites = float(found.ticks * tick), self.model.graph.size
        converged = found.rel_error <= self.request.rel_error
        return {
            "steps": steps,
            "steps_stderr": steps * found.rel_error,
            "steps_low": steps * math.exp(-2 * found.rel_error),
            "generations": steps / sites,
            "generations_stderr": steps * found.rel_error / sites,
            "level": float(found.level),
            "level_stderr": float(found.level_stderr),
            "cooperators_win": float(found.cooperators_win),
            "cooperators_win_stderr": float(found.cooperators_win_stderr),
            "metastable": metastable,
            "converged": converged,
            "note": notes.remark(converged, metastable, states),
        }


class _Solving:
    """The exact solve. If it ``may_fail``, a failure gives NaN, and simulation takes over."""

    progress = 0.0

    def __init__(self, model: Model, may_fail: bool) -> None:
        self._model, self._may_fail, self._found = model, may_fail, np.full(4, np.nan)

    def advance(self, stop: Stop, seconds: float) -> bool:
        try:
            self._found[:] = quasi_stationary.solve(self._model)
        except AccuracyError:
            if not self._may_fail:
                raise
        return True

    def result(self) -> Arrays:
        return {"exact": self._found}

    checkpoint = result


def _dynamics(model: Model, choices: Choices) -> Dynamics:
    if engine := chosen_before(choices, WALKER_ENGINES, model):
        return Dynamics(engine, choices["width"], choices["step_seconds"])
    engine = for_walkers(model)
    return Dynamics(engine, engine.width, engine.step_seconds())


def _arrays(work: Work, block: Block) -> Arrays | None:
    (row,) = work.rows_of(as_blocks([block]))
    return work.block(row) if row >= 0 else None
