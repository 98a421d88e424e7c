"""The stationary level in jobs and results: its options and its columns."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model import Model
from hpcoop.tasks.kind import Columns, Options, Row, TaskKind
from hpcoop.tasks.protocol import Choices, Task
from hpcoop.tasks.series_kind import MAX_STEPS
from hpcoop.terminal import with_error

METHODS = ("auto", "exact", "count")
DEFAULT_REL_ERROR = 1e-3
BURN_INS = 3  # the length of a trajectory; all but the first are measured
UNMIXED = "the level still depends on the start"


@dataclass(frozen=True)
class StationaryRequest:
    """The options of ``stationary_level``, checked."""

    mutation: float
    method: str = "auto"
    rel_error: float | None = None
    max_steps: int | None = None

    def __post_init__(self) -> None:
        if self.mutation in (None, 0):
            raise InputError(
                "a stationary level needs mutation, or else one type takes over for good: "
                "give a mutation above 0, such as 0.01"
            )
        self.__dict__["mutation"] = checks.number("mutation", self.mutation, 1e-15, 1)
        checks.choice("method", self.method, METHODS)
        if self.rel_error is not None:
            self.__dict__["rel_error"] = checks.number("rel_error", self.rel_error, 1e-12, 1)
        if self.max_steps is not None:
            self.__dict__["max_steps"] = checks.whole("max_steps", self.max_steps, 1, MAX_STEPS)


def remark_on(row: Row) -> str:
    """Why a finished point has not converged, or ""."""
    if row["converged"] or row["partial"] or not row["trajectories"]:
        return ""
    return "rel_error not reached" if row["mixed"] else UNMIXED


class Stationary(TaskKind):
    """A job's [stationary]."""

    request = StationaryRequest
    adjustable = ("method", "rel_error", "max_steps")
    columns: ClassVar = {
        "level": math.nan,
        "level_stderr": math.nan,
        "trajectories": 0,
        "burn_in": 0,
        "mixed": False,
        "converged": False,
    }
    remedy = "A stationary level needs a larger max_steps, mutation or rel_error."

    def task(self, model: Model, options: Options, seed: int, choices: Choices) -> Task:
        from hpcoop.tasks.stationary import stationary_task

        return stationary_task(model, StationaryRequest(**options), seed, choices)

    def left_out(self, before: Options, after: Options, model: Model, found: Row) -> str | None:
        if after["max_steps"] and after["max_steps"] < BURN_INS * found["burn_in"]:
            return "max_steps"
        was, now = (options["rel_error"] or DEFAULT_REL_ERROR for options in (before, after))
        return "rel_error" if found["trajectories"] and now > was else None

    def derived(self, table: Columns, options: Options) -> Columns:
        return {"mutation": np.full(table["point"].size, options["mutation"], float)}

    def title(self, row: Row) -> str:
        return f"Stationary level at mutation {row['mutation']:g}"

    def cells(self, row: Row) -> dict[str, str]:
        return {
            "level": with_error(row["level"], row["level_stderr"]),
            "method": row["method"],
            "trajectories": f"{row['trajectories']:,}" if row["trajectories"] else "-",
            "": remark_on(row),
        }


KIND = Stationary()
