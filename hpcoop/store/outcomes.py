"""What the work on one computation comes to. The tasks hold the statistics; this asks them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.store.completed import CompletedBlocks, Place
from hpcoop.store.journal import Arrays
from hpcoop.store.plan import FIXATION, Computation, Plan

ReadBlock = Callable[[Place], Arrays]


class FixationOutcome(NamedTuple):
    done: bool = False
    runs: int = 0
    rho: float = math.nan
    rho_stderr: float = math.nan
    fixation_time: float = math.nan
    absorption_time: float = math.nan
    fixations: int = 0
    unfinished: int = 0
    rho_low: float = math.nan
    rho_high: float = math.nan
    converged: bool = False


class SeriesOutcome(NamedTuple):
    done: bool
    trajectories: int
    level: NDArray[np.float64]
    level_stderr: NDArray[np.float64]
    persisting: NDArray[np.int64]
    fixed: NDArray[np.int64]


def blank(plan: Plan, part: str) -> FixationOutcome | SeriesOutcome:
    """The outcome of no work."""
    if part == FIXATION:
        return FixationOutcome()
    unknown, none = np.full(plan.times.size, np.nan), np.zeros(plan.times.size, np.int64)
    return SeriesOutcome(False, 0, unknown, unknown, none, none)


def of_fixation(task: Any, rows: NDArray[np.float64], done: bool) -> FixationOutcome:
    result = task.estimate(rows)
    if result is None:
        return FixationOutcome(done)
    shared = {name: getattr(result, name) for name in FixationOutcome._fields[4:-1]}
    converged = done and result.converged
    return FixationOutcome(
        done, result.runs, result.rho, result.stderr, **shared, converged=converged
    )


def evaluate(
    plan: Plan, completed: CompletedBlocks, computation: Computation, read_block: ReadBlock
) -> FixationOutcome | SeriesOutcome | None:
    """The outcome of the work at hand; None if it comes from an engine other than today's."""
    task = plan.task(computation.part, computation.point)
    if task.stream != computation.stream:
        return None
    if computation.part == FIXATION:
        rows = completed.rows(computation.key)
        return of_fixation(task, rows, done=not len(task.missing(rows)))
    places = completed.places[computation.key]
    blocks = {block: read_block(places[block]) for block in sorted(places) if block < task.blocks}
    if not blocks:
        return blank(plan, computation.part)
    series = task.combine(blocks)
    per_time = series.mean_level, series.level_stderr, series.persisting, series.fixed
    return SeriesOutcome(len(blocks) == task.blocks, len(series.level), *per_time)


def pending(plan: Plan, completed: CompletedBlocks) -> list[Computation]:
    """The computations that have finished blocks, but no outcome for them yet."""
    begun = {*completed.row_keys(), *completed.places} - completed.outcomes.keys()
    return [computation for computation in plan.distinct() if computation.key in begun]
