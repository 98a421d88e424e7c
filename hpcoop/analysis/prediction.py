"""All that ``hpcoop predict`` finds for one landscape, quickest first and within a time limit."""

import dataclasses
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.engines.base import checked_seed
from hpcoop.model import baseline_of, model_from
from hpcoop.model.parameters import (
    GOODS,
    PARAMETERS,
    Settings,
    baseline_settings,
    checked_settings,
    described,
)
from hpcoop.space import correlation
from hpcoop.space.readers import Landscape
from hpcoop.tasks import doubts
from hpcoop.tasks.fixation import FixationRequest, FixationResult, FixationTask
from hpcoop.tasks.local import complete
from hpcoop.tasks.ratio import Measurement, Ratio, ratio_of
from hpcoop.terminal import duration, with_error
from hpcoop.theory import threshold
from hpcoop.threads import checked_threads

# Unless a precision is asked for: the finest of these that is forecast to take little CPU time.
_REL_ERRORS = (1e-3, 3e-3, 1e-2)
_BRIEF_SECONDS = 30
_HANDY_SITES = {1: 100, 2: 400}  # what --coarsen should aim at, by dimension
_LATER = (
    *("shuffles", "critical_b_over_c", "rho", "rho_stderr", "rho0", "rho0_stderr"),
    *("ratio", "ratio_stderr", "method", "runs", "converged", "estimated_cpu_seconds"),
    *(f"{name}_{end}" for name in ("rho", "rho0", "ratio") for end in ("low", "high")),
)

Line = tuple[str, str]  # a label and its text; the label "warning" is not a result


class Prediction:
    """Checks its arguments at once. ``lines`` does the work, and fills ``figures`` as it goes."""

    def __init__(
        self,
        landscape: Landscape,
        *,
        settings: Settings,
        alpha: float,
        method: str,
        runs: Any,
        rel_error: float | None,
        seed: int,
        threads: int | None,
        max_minutes: float,
        exact_sci: bool,
        coarsened: int = 1,
    ) -> None:
        self._graph, self._values = landscape.graph, landscape.values
        self._settings = checked_settings(settings)
        self._model = model_from(self._graph, self._values, self._settings)
        self._alpha, self._exact_sci = checks.number("alpha", alpha, 0), exact_sci
        self._request = FixationRequest(method, runs, rel_error)
        self._seed, self._threads = checked_seed(seed), checked_threads(threads)
        self._seconds = 60 * checks.number("max_minutes", max_minutes, 0, 1e6)
        self._coarsened = coarsened
        if method == "exact":
            self._tasks(self._request)  # past its limits, refuse before anything is printed
        self.figures: dict[str, Any] = {
            **{"graph": self._graph.name, "sites": self._graph.size},
            **{"mean": float(self._values.mean()), "alpha": alpha, "seed": seed},
            **{name: self._settings.get(name) for name in PARAMETERS},
            **dict.fromkeys(("sci", "sci_stderr", *_LATER)),
            "notes": [f"{self._graph.name}: {note}" for note in self._graph.notes]
            + [*landscape.notes],
            "warnings": list(landscape.warnings),
        }

    def lines(self) -> Iterator[Line]:
        """Each finding, as soon as it is known."""
        yield "graph", f"{self._graph.name}, {self._graph.size:,} sites"
        yield from (("read", note) for note in self.figures["notes"])
        yield from (("warning", warning) for warning in self.figures["warnings"])
        for step in (self._sci, self._shuffles, self._game, self._fixation, self._threshold):
            for label, text in step():
                if label == "warning":
                    self.figures["warnings"].append(text)
                yield label, text

    def _sci(self) -> Iterator[Line]:
        value, stderr = correlation.sci_with_error(
            self._graph, self._values, self._alpha, exact=self._exact_sci
        )
        self.figures.update(sci=value, sci_stderr=stderr)
        if stderr is None:
            yield "SCI", f"{value:.8g}"
        else:
            wait = duration(correlation.search_seconds(self._graph))
            how = f"from a sample of sites; --exact-sci would take about {wait}"
            yield "SCI", f"{value:.6g} +- {stderr:.2g} ({how})"

    def _shuffles(self) -> Iterator[Line]:
        found = correlation.among_shuffles(self._graph, self._values, self._alpha, seed=self._seed)
        if found is None:
            yield "shuffles", "not computed: the graph is too large"
            return
        self.figures["shuffles"] = dataclasses.asdict(found)
        over_gaps = "; here distances pass over cells without data" * found.straight
        rank = f"SCI is above {found.lower} and below {found.higher} of {found.count} shuffles"
        yield "shuffles", f"{rank} (mean {found.mean:.4g}, sd {found.spread:.3g}{over_gaps})"

    def _game(self) -> Iterator[Line]:
        yield "game", described(self._settings).replace("b_over_c", "b/c")

    def _fixation(self) -> Iterator[Line]:
        tasks = self._chosen_tasks()
        self.figures["estimated_cpu_seconds"] = _forecast(tasks)
        seconds = _forecast(tasks) / self._threads
        effort = f"about {duration(seconds)} on {self._threads} thread{'s' * (self._threads > 1)}"
        if seconds > self._seconds:
            yield "rho/rho0", f"not computed: it is estimated to take {effort}"
            yield "warning", f"rho/rho0 would take {effort}, and was not started. {self._remedy()}"
            return
        if (loosened := tasks[0].request.rel_error) != self._request.rel_error:
            yield "precision", f"{loosened:g} (relative), to save time; --rel-error asks for more"
        if seconds > 3:
            yield "time", f"rho/rho0 is estimated to take {effort}"
        results = []
        for task, label in zip(tasks, ("rho", "rho0"), strict=False):
            try:
                result = task.estimate(complete(task, self._threads, self._seconds))
            except TimeoutError:
                result = None
            if result is None:
                yield "rho/rho0", "not computed: the time limit came first"
                yield "warning", f"{label} took longer than estimated. {self._remedy()}"
                return
            results.append(result)
            self._record(label, _measurement(result))
            how = f"{result.method}, {result.runs:,} runs" if result.runs else result.method
            yield label, f"{with_error(result.rho, result.stderr)} ({how})"
            if not result.converged:
                yield "warning", _shortcoming(label, result)
        yield from self._ratio(results[0], results[-1])

    def _ratio(self, own: FixationResult, uniform: FixationResult) -> Iterator[Line]:
        self._record("rho0", _measurement(uniform))
        ratio = ratio_of(_measurement(own), _measurement(uniform), same=own is uniform)
        self.figures.update(method=own.method, runs=own.runs, converged=bool(ratio.converged))
        low, high = float(ratio.low), float(ratio.high)
        if own.rho <= 0 or uniform.rho <= 0:
            self.figures.update(ratio_low=low, ratio_high=high)
            yield "rho/rho0", "unknown, as too few runs fixed: give more --runs"
            return
        self._record("ratio", ratio)
        caveat = ""
        if low < high:
            caveat = f" ({doubts.between('it', low, high)})"
        yield "rho/rho0", with_error(float(ratio.value), float(ratio.stderr)) + caveat

    def _record(self, name: str, found: Measurement | Ratio) -> None:
        numbers = np.array([found.value, found.stderr, found.low, found.high]).tolist()
        keys = (name, f"{name}_stderr", f"{name}_low", f"{name}_high")
        self.figures.update(zip(keys, numbers, strict=True))

    def _threshold(self) -> Iterator[Line]:
        if self._settings["game"] not in GOODS:  # it has no b and c
            return
        label, seconds = "critical b/c", threshold.seconds(self._graph)
        if math.isinf(seconds):
            most = f"{threshold.MAX_SITES:,}"
            yield (
                label,
                f"not computed: past {most} sites it needs a square lattice with --periodic",
            )
        elif seconds > max(self._seconds / 5, 1):
            minutes = math.ceil(5 * seconds / 60)
            yield (
                label,
                f"not computed: it takes about {duration(seconds)} (--max-minutes {minutes})",
            )
        else:
            yield label, self._critical_ratio()

    def _critical_ratio(self) -> str:
        options = {name: self._settings[name] for name in ("sigma_rel", "game", "rule", "payoffs")}
        try:
            with warnings.catch_warnings(action="ignore"):
                ratio = threshold.critical_ratio(self._graph, self._values, **options)
        except InputError as error:
            return f"not computed: {error}"
        if math.isinf(ratio):
            self.figures["notes"].append("No positive b/c favours cooperation.")
            return "none: under weak selection no positive b/c favours cooperation"
        self.figures["critical_b_over_c"] = ratio
        return f"{ratio:.5g} (above it, weak selection favours a cooperator)"

    def _tasks(self, request: FixationRequest) -> list[FixationTask]:
        """The work for rho, and for rho0 unless that is the same."""
        own = self._model
        baseline = [baseline_of(own)] if self._settings != baseline_settings(self._settings) else []
        return [FixationTask(model, request, self._seed) for model in (own, *baseline)]

    def _chosen_tasks(self) -> list[FixationTask]:
        tasks = self._tasks(self._request)
        if self._request.runs is None and self._request.rel_error is None:
            for rel_error in _REL_ERRORS[1:]:
                if tasks[0].method != "exact" and _forecast(tasks) > _BRIEF_SECONDS:
                    tasks = self._tasks(dataclasses.replace(self._request, rel_error=rel_error))
        return tasks

    def _remedy(self) -> str:
        longer = "--max-minutes to wait, or run it as a job."
        if (shape := self._graph.grid_shape) is None or self._graph.nodes is not None:
            return f"Raise {longer}"
        dimension = 1 if 1 in shape else 2
        factor = max(2, math.ceil((math.prod(shape) / _HANDY_SITES[dimension]) ** (1 / dimension)))
        smaller = "x".join(str(math.ceil(side / factor)) for side in shape)
        return f"Give --coarsen {factor * self._coarsened} for a map of {smaller}, raise {longer}"


def _forecast(tasks: list[FixationTask]) -> float:
    return sum(task.cost().seconds for task in tasks)


def _measurement(result: FixationResult) -> Measurement:
    return Measurement(result.rho, result.stderr, result.rho_low, result.rho_high, result.converged)


def _shortcoming(label: str, result: FixationResult) -> str:
    bounds = doubts.between(label, result.rho_low, result.rho_high)
    if result.unfinished:
        return f"{result.unfinished:,} of {result.runs:,} runs were unfinished, so {bounds}."
    if result.rho_low != result.rho_high:
        return f"{result.fixations:,} of {result.runs:,} runs fixed, so {bounds}."
    return f"{label} did not reach the precision asked for in {result.runs:,} runs."
