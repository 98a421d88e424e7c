"""Fixation in jobs and results: its options, its columns, and how ``hpcoop show`` prints it."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model import Model, feels_landscape
from hpcoop.model.invasion import Start, checked_start
from hpcoop.tasks import fixation_table
from hpcoop.tasks.kind import Columns, Options, Row, TaskKind
from hpcoop.tasks.protocol import Choices, Task
from hpcoop.terminal import with_error

METHODS = ("auto", "exact", "martingale", "count")
MAX_RUNS = 10**13
DEFAULT_REL_ERROR = 1e-3
DEFAULT_MAX_RUNS = 10**9

_BASELINE_ERROR = "baseline_rel_error"
_USUAL_MARGIN = 0.85  # a request for rel_error seldom ends below this share of it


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


class Fixation(TaskKind):
    """A job's [fixation]."""

    request = FixationRequest
    adjustable = ("runs", "rel_error", _BASELINE_ERROR, "max_runs")
    has_baseline = True
    columns: ClassVar = {
        "runs": 0,
        "rho": math.nan,
        "rho_stderr": math.nan,
        "fixation_time": math.nan,
        "absorption_time": math.nan,
        "fixations": 0,
        "unfinished": 0,
        "rho_low": math.nan,
        "rho_high": math.nan,
        "converged": False,
        "target": 0,  # the size that counts as established; 0 for fixation
    }
    leading = (
        *("method", "runs", "rho", "rho_stderr", "rho0", "ratio", "ratio_stderr", "fixation_time"),
        *("absorption_time", "rho0_stderr", "fixations", "unfinished", "rho_low", "rho_high"),
        "converged",
    )
    remedy = (
        "Unfinished runs need a larger max_steps, few fixations more runs, and rel_error a larger "
        "max_runs."
    )

    def task(self, model: Model, options: Options, seed: int, choices: Choices) -> Task:
        from hpcoop.tasks.fixation import FixationTask

        return FixationTask(model, FixationRequest(**options), seed, choices)

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | {_BASELINE_ERROR: None}

    def checked(self, given: Options, points: int) -> dict[str, Any]:
        options = dict(given)
        if (error := options.pop(_BASELINE_ERROR, None)) is not None:
            error = checks.number(_BASELINE_ERROR, error, 1e-12, 1)
            if "runs" in options:
                raise InputError(f"runs and {_BASELINE_ERROR} are both given: keep one of them")
        return vars(FixationRequest(**options)) | {_BASELINE_ERROR: error}

    def options_at(self, options: Options, model: Model) -> Options:
        own = dict(options)
        if (error := own.pop(_BASELINE_ERROR)) and not feels_landscape(model):
            own["rel_error"] = error
        return own

    def left_out(self, before: Options, after: Options, model: Model, found: Row) -> str | None:
        was, now = self.options_at(before, model), self.options_at(after, model)
        if now["runs"] is not None:
            return "runs" if now["runs"] < found["runs"] else None
        if (now["max_runs"] or DEFAULT_MAX_RUNS) < found["runs"]:
            return "max_runs"
        error = now["rel_error"] or DEFAULT_REL_ERROR
        if was["runs"] is not None:
            error *= _USUAL_MARGIN
        elif error <= (was["rel_error"] or DEFAULT_REL_ERROR):
            return None
        if not found["rho_stderr"] <= error * found["rho"]:
            return None
        stated = (before["rel_error"], after["rel_error"]) == (was["rel_error"], now["rel_error"])
        return "rel_error" if stated else _BASELINE_ERROR

    def derived(self, table: Columns, options: Options) -> Columns:
        mutant = np.full(table["rho"].size, options["mutant"], object)
        return {"mutant": mutant} | fixation_table.derived(table)

    def title(self, row: Row) -> str:
        if row["target"]:
            return f"Establishment of one {row['mutant']}"
        return f"Fixation of one {row['mutant']}"

    def cells(self, row: Row) -> dict[str, str]:
        return {
            "rho": with_error(row["rho"], row["rho_stderr"]),
            "rho/rho0": with_error(row["ratio"], row["ratio_stderr"]),
            "method": row["method"],
            "runs": f"{row['runs']:,}" if row["runs"] else "-",
            "": row["doubt"],
        }


KIND = Fixation()
