"""Fixation in jobs and results: its options, its columns, and how ``hpcoop show`` prints it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model import Model, feels_landscape
from hpcoop.model.invasion import Start, checked_start
from hpcoop.tasks import fixation_table
from hpcoop.tasks.kind import Columns, Options, Row, TaskKind
from hpcoop.tasks.protocol import Choices, Summary, Task
from hpcoop.terminal import with_error

METHODS = ("auto", "exact", "martingale", "count")
AUTO = "auto"  # a target that is still to be found
MAX_RUNS = 10**13
DEFAULT_REL_ERROR = 1e-3
DEFAULT_MAX_RUNS = 10**9

_BASELINE_ERROR = "baseline_rel_error"
_ESTABLISHMENT_NAMES = {
    "fixation_time": "establishment_time",
    "fixations": "establishments",
    "rho0_fixations": "rho0_establishments",
}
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
    target: int | str | None = None

    def __post_init__(self) -> None:
        checks.choice("method", self.method, METHODS)
        checks.choice("mutant", self.mutant, checks.MUTANTS)
        self.__dict__["start"] = checked_start(self.start)
        if isinstance(self.target, str):
            if self.target != AUTO:
                raise InputError(f'target is {self.target!r}: give a number of sites, or "{AUTO}"')
        elif self.target is not None:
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
        "Unfinished runs need a larger max_steps (and a new output), few successes more runs, and "
        "rel_error a larger max_runs."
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

    def shared_options(self, options: Options, models: Iterable[Model]) -> Options:
        if options.get("target") != AUTO:
            return {}
        from hpcoop.tasks.target import find_target

        own = dict(options)
        del own[_BASELINE_ERROR]  # a ratio is no more precise than its point
        return {"target": find_target(models, FixationRequest(**own))}

    def blank(self, options: Options) -> Summary:
        target = options.get("target")
        return {"target": target} if isinstance(target, int) else {}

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

    def is_met(self, options: Options, found: Row) -> bool:
        if options["runs"] is not None:
            return found["converged"] and found["runs"] >= options["runs"]
        error = options["rel_error"] or DEFAULT_REL_ERROR
        return found["converged"] and found["rho_stderr"] <= error * found["rho"]

    def derived(self, table: Columns, options: Options) -> Columns:
        start = options.get("start", "uniform")
        words = {
            "mutant": options["mutant"],
            "start": start if isinstance(start, str) else " ".join(map(str, start)),
        }
        columns = {name: np.full(table["rho"].size, word, object) for name, word in words.items()}
        return columns | fixation_table.derived(table)

    def shown_rows(self, table: Any) -> Any:
        return super().shown_rows(table).assign(targets_differ=table["target"].nunique() > 1)

    def exported(self, table: Any) -> Any:
        established = table["target"] > 0
        if established.all():
            return table.rename(columns=_ESTABLISHMENT_NAMES)
        if established.any():
            table = table.copy()
            for name, other in _ESTABLISHMENT_NAMES.items():
                values = table[name].convert_dtypes()
                table[name] = values.mask(established)
                table.insert(table.columns.get_loc(name) + 1, other, values.where(established))
        return table

    def title(self, row: Row) -> str:
        mutants = f"one {row['mutant']}"
        if row["start"] == "temperature":
            mutants += " placed by temperature"
        elif row["start"] != "uniform":
            sites = row["start"].split()
            mutants = f"{row['mutant']}s on {len(sites):,} given sites"
            mutants = mutants if len(sites) > 1 else f"one {row['mutant']} at site {sites[0]}"
        if row["targets_differ"]:
            return f"Chance that the lineage of {mutants} reaches its target"
        if row["target"]:
            return f"Establishment of {mutants} (reaching {row['target']:,} sites)"
        return f"Fixation of {mutants}"

    def cells(self, row: Row) -> dict[str, str]:
        target = f"{row['target']:,}" if row["target"] else "fixation"
        return {
            **({"target": target} if row["targets_differ"] else {}),
            "rho": with_error(row["rho"], row["rho_stderr"]),
            "rho/rho0": with_error(row["ratio"], row["ratio_stderr"]),
            "method": row["method"],
            "runs": f"{row['runs']:,}" if row["runs"] else "-",
            "": row["doubt"],
        }


KIND = Fixation()
