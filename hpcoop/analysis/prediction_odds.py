"""rho and rho0 for ``hpcoop predict``: of fixation where that is quick, else of establishment."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hpcoop.engines.advantage import advantage_of
from hpcoop.engines.event_costs import outlook
from hpcoop.model import Model
from hpcoop.model.invasion import invasion_of
from hpcoop.tasks import doubts
from hpcoop.tasks.fixation import FixationResult, FixationTask
from hpcoop.tasks.fixation_kind import AUTO, FixationRequest
from hpcoop.tasks.local import complete
from hpcoop.tasks.protocol import Task
from hpcoop.tasks.ratio import Measurement, Ratio, ratio_of
from hpcoop.tasks.target import find_target
from hpcoop.tasks.work import Work
from hpcoop.terminal import counted, duration, with_error

Line = tuple[str, str]  # a label and its text; the label "warning" is not a result
Figures = dict[str, Any]

FIXATION = "fixation"  # as a target: never give establishment instead
DEFAULT_MINUTES = 5.0
KEYS = (
    *("rho", "rho_stderr", "rho0", "rho0_stderr", "ratio", "ratio_stderr"),
    *("method", "runs", "converged", "estimated_cpu_seconds"),
    *(f"{name}_{end}" for name in ("rho", "rho0", "ratio") for end in ("low", "high")),
)
# Unless a precision is asked for: the finest of these that is forecast to take little CPU time.
_REL_ERRORS = (1e-3, 3e-3, 1e-2)
_BRIEF_SECONDS = 30
_USUAL_TARGETS = (1000, 100)  # to forecast with, and to fall back on if no size is safe
_REMEDY = "Loosen --rel-error, raise --max-minutes to wait, or run it as a job."


@dataclass(frozen=True)
class Effort:
    """How the work is run.

    Attributes
    ----------
    seed, threads : int
    seconds : float
        The longest wait for one task.
    progress : callable, optional
        Is given the name of the work under way, and the share of it that is done.
    """

    seed: int
    threads: int
    seconds: float
    progress: Callable[[str, float], None] | None = None

    def begin(self, name: str) -> None:
        """Show that the work of this ``name`` has begun."""
        if self.progress:
            self.progress(name, 0.0)

    def complete(self, task: Task, name: str) -> Work | None:
        """All the work of a ``task`` of that ``name``, or None if the time limit comes first."""
        self.begin(name)
        progress = partial(self.progress, name) if self.progress else None
        try:
            return complete(task, self.threads, self.seconds, progress)
        except TimeoutError:
            return None

    def allows(self, cpu_seconds: float) -> bool:
        """Whether so many ``cpu_seconds`` fit in the time limit."""
        return cpu_seconds / self.threads <= self.seconds

    def in_words(self, cpu_seconds: float) -> str:
        """The wait for so many ``cpu_seconds``."""
        return f"about {duration(cpu_seconds / self.threads)} on {counted(self.threads, 'thread')}"


class Odds:
    """Chooses the question and its precision, and answers it in ``lines``.

    Parameters
    ----------
    models : sequence of Model
        The model, and its baseline unless that is the same.
    request : FixationRequest
        Without a target, fixation is given if it is quick.
    effort : Effort
    only_fixation : bool
        Never give establishment in its place.

    Attributes
    ----------
    figures : dict
        Those of fixation, and under "establishment" the same for a target, or None.
    target : int or None
        That of the last answer that was sought.
    """

    def __init__(
        self, models: Sequence[Model], request: FixationRequest, effort: Effort, only_fixation: bool
    ) -> None:
        self._models, self._request, self._effort = models, request, effort
        self._only_fixation, self._sites = only_fixation, models[0].graph.size
        self.figures: Figures = {**dict.fromkeys(KEYS), "establishment": None}
        self.target: int | None = None
        self._made: dict[FixationRequest, list[FixationTask]] = {}
        # A bad target, or a method past its limits, is refused before anything is printed.
        if isinstance(request.target, int):
            invasion_of(models[0], target=request.target)
        if request.method == "exact":
            self._tasks(replace(request, target=None) if request.target == AUTO else request)

    def lines(self) -> Iterator[Line]:
        """Each finding, as soon as it is known."""
        self._effort.begin("planning")
        asked = self._request.target
        if self._only_fixation or asked == self._sites:
            yield from self._answer(self._planned(None), self.figures)
        elif isinstance(asked, int):
            yield from self._establishment(self._planned(asked), is_safe=None)
        elif asked == AUTO:
            yield from self._with_automatic_target()
        else:
            yield from self._whichever_is_quick()

    def _whichever_is_quick(self) -> Iterator[Line]:
        if self._sites < 2 * _USUAL_TARGETS[-1] or not self._effort.seconds:
            yield from self._answer(self._planned(None), self.figures)
        elif not self._fixation_is_quick():
            seconds = self.figures["estimated_cpu_seconds"] = _forecast(self._planned(None))
            wait = f"is estimated to take {self._effort.in_words(seconds)}"
            yield "fixation", f"not computed: it {wait} (--target {FIXATION} asks for it)"
            yield from self._with_automatic_target()
        elif not (yield from self._answer(self._planned(None), self.figures)):
            yield from self._with_automatic_target(has_tried_fixation=True)

    def _fixation_is_quick(self) -> bool:
        """Judged at one precision, or a looser request could turn to the dearer question."""
        rough = replace(self._request, runs=None, rel_error=_REL_ERRORS[-1], target=None)
        will_wait = self._effort.seconds > 60 * DEFAULT_MINUTES or rough.method == "exact"
        if not will_wait and _forecast(self._tasks(rough)) > _BRIEF_SECONDS:
            return False
        return self._effort.allows(_forecast(self._planned(None)))

    def _with_automatic_target(self, has_tried_fixation: bool = False) -> Iterator[Line]:
        sizes = [size for size in _USUAL_TARGETS if 2 * size <= self._sites] or [None]  # type: ignore[list-item]
        for size in sizes:
            if self._effort.allows(_forecast(tasks := self._planned(size))):
                break
        else:
            yield from self._answer(tasks, {})  # says why not
            return
        self._effort.begin("finding a safe size")
        request = tasks[0].request
        try:
            safe = find_target(self._models, request, self._effort.threads, self._effort.seconds)
        except TimeoutError:
            yield "rho/rho0", "not computed: the time limit came first"
            remedy = "Give a size with --target, loosen --rel-error, or raise --max-minutes."
            yield "warning", f"Finding a safe size took too long. {remedy}"
            return
        if safe:
            yield from self._establishment(self._tasks(replace(request, target=safe)), is_safe=True)
        elif size is None or (self._request.target == AUTO and self._fixation_is_quick()):
            yield "target", "none: no size makes a lineage safe, so these are chances of fixation"
            yield from self._answer(self._planned(None), self.figures)
        elif not has_tried_fixation:
            yield from self._establishment(tasks, is_safe=False)

    def _establishment(self, tasks: list[FixationTask], is_safe: bool | None) -> Iterator[Line]:
        target = tasks[0].target
        yield "establishment", f"below, success is that a lone cooperator grows to {target:,} sites"
        meanings = {
            True: "A lineage of that size is hardly ever lost, but it may never hold every site.",
            False: "No size was found at which a lineage is safe, so it may well be lost later.",
            None: "It may still be lost after that; --target auto finds a size that is safe.",
        }
        yield "", meanings[is_safe]
        may_stall, words = _stalling(self._models[0])
        yield "take-over", words
        found = {"target": target, **dict.fromkeys(KEYS), "safe": is_safe, "may_stall": may_stall}
        yield from self._answer(tasks, found)
        if found["rho0"] is not None:
            self.figures["establishment"] = found

    def _answer(self, tasks: list[FixationTask], found: Figures) -> Generator[Line, None, bool]:
        """Fill in ``found``. Return whether every run came to an end."""
        self.target, effort = tasks[0].target, self._effort
        found["estimated_cpu_seconds"] = seconds = _forecast(tasks)
        wait, of = effort.in_words(seconds), " of establishment" if self.target else ""
        if not effort.allows(seconds):
            yield "rho/rho0", f"not computed: it is estimated to take {wait}"
            yield "warning", f"rho/rho0{of} would take {wait}, and was not started. {_REMEDY}"
            return False
        if (loosened := tasks[0].request.rel_error) != self._request.rel_error:
            yield "precision", f"{loosened:g} (relative), to save time; --rel-error asks for more"
        if seconds / effort.threads > 3:
            yield "time", f"rho/rho0{of} is estimated to take {wait}"
        results = []
        for task, label in zip(tasks, ("rho", "rho0"), strict=False):
            work = effort.complete(task, label + of)
            if work is None or (result := task.estimate(work)) is None:
                yield "rho/rho0", "not computed: the time limit came first"
                yield "warning", f"{label}{of} took longer than estimated. {_REMEDY}"
                return False
            results.append(result)
            _record(found, label, _measurement(result))
            how = f"{result.method}, {result.runs:,} runs" if result.runs else result.method
            how = f"establishment; {how}" if self.target else how
            yield label, f"{with_error(result.rho, result.stderr)} ({how})"
            if not result.converged:
                yield "warning", _shortcoming(label + of, result)
        yield "rho/rho0", _ratio(found, results[0], results[-1])
        return not any(result.unfinished for result in results)

    def _tasks(self, request: FixationRequest) -> list[FixationTask]:
        """Kept, as a forecast takes a second on the largest maps."""
        if request not in self._made:
            # No times are shown, so fixation is asked for as a target, which allows roulette.
            asked, seed = replace(request, target=request.target or self._sites), self._effort.seed
            self._made[request] = [FixationTask(model, asked, seed) for model in self._models]
        return self._made[request]

    def _planned(self, target: int | None) -> list[FixationTask]:
        """The tasks at the precision that was asked for, or else at one that is affordable."""
        request = replace(self._request, target=target)
        tasks = self._tasks(request)
        if request.runs is None and request.rel_error is None:
            for rel_error in _REL_ERRORS[1:]:
                if tasks[0].method != "exact" and _forecast(tasks) > _BRIEF_SECONDS:
                    tasks = self._tasks(replace(request, rel_error=rel_error))
        return tasks


def _forecast(tasks: list[FixationTask]) -> float:
    return sum(task.cost().seconds for task in tasks)


def _stalling(model: Model) -> tuple[bool, str]:
    """Whether an established lineage is forecast to stop short of fixation, and that in words."""
    invasion = invasion_of(model)
    advantage = advantage_of(model, invasion.mutant, invasion.target)
    may_stall = outlook(model, invasion, advantage).stalled_seconds > 0
    share = float(np.mean(advantage.when_common < 0))
    where = f"defectors have the edge on {math.ceil(100 * share)}% of the sites"
    if may_stall:
        return True, f"may stall: {where}, and those poor regions are wide enough to shelter them"
    if not share:
        return False, "no stall is forecast: no region is so poor that defectors have the edge"
    if advantage.when_common.mean() < 0:
        return False, f"unlikely: {where}, and on the map as a whole"
    return False, f"no stall is forecast: {where}, but in poor regions too small to shelter them"


def _ratio(found: Figures, own: FixationResult, uniform: FixationResult) -> str:
    _record(found, "rho0", _measurement(uniform))
    ratio = ratio_of(_measurement(own), _measurement(uniform), same=own is uniform)
    found.update(method=own.method, runs=own.runs, converged=bool(ratio.converged))
    low, high = float(ratio.low), float(ratio.high)
    if own.rho <= 0 or uniform.rho <= 0:
        found.update(ratio_low=low, ratio_high=high)
        return f"unknown, as too few runs {_succeeded(own)}: give more --runs"
    _record(found, "ratio", ratio)
    remarks = ["establishment"] * bool(own.target)
    if low < high:
        remarks.append(doubts.between("it", low, high))
    text = with_error(float(ratio.value), float(ratio.stderr))
    return f"{text} ({'; '.join(remarks)})" if remarks else text


def _record(figures: Figures, name: str, found: Measurement | Ratio) -> None:
    numbers = np.array([found.value, found.stderr, found.low, found.high]).tolist()
    keys = (name, f"{name}_stderr", f"{name}_low", f"{name}_high")
    figures.update(zip(keys, numbers, strict=True))


def _measurement(result: FixationResult) -> Measurement:
    return Measurement(result.rho, result.stderr, result.rho_low, result.rho_high, result.converged)


def _succeeded(result: FixationResult) -> str:
    return "became established" if result.target else "fixed"


def _shortcoming(label: str, result: FixationResult) -> str:
    bounds = doubts.between(label, result.rho_low, result.rho_high)
    if result.unfinished:
        return f"{result.unfinished:,} of {result.runs:,} runs were unfinished, so {bounds}."
    if result.rho_low != result.rho_high:
        return f"{result.fixations:,} of {result.runs:,} runs {_succeeded(result)}, so {bounds}."
    return f"{label} did not reach the precision asked for in {result.runs:,} runs."
