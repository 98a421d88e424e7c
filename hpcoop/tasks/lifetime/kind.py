"""Lifetimes in jobs and results: the options, the columns, and how ``hpcoop show`` prints them."""

import math
from dataclasses import dataclass
from typing import ClassVar

from hpcoop import checks
from hpcoop.model import Model
from hpcoop.tasks.kind import Options, Row, TaskKind
from hpcoop.tasks.protocol import Choices, Task
from hpcoop.terminal import with_error

METHODS = ("auto", "exact", "count", "splitting")


@dataclass(frozen=True)
class LifetimeRequest:
    """The options of ``lifetime``, checked."""

    method: str = "auto"
    rel_error: float = 0.2
    max_minutes: float | None = None

    def __post_init__(self) -> None:
        checks.choice("method", self.method, METHODS)
        self.__dict__["rel_error"] = checks.number("rel_error", self.rel_error, 1e-4, 1)
        if self.max_minutes is not None:
            self.__dict__["max_minutes"] = checks.number("max_minutes", self.max_minutes, 0.01, 1e9)

    @property
    def seconds(self) -> float:
        """The rough CPU time allowed. Waiting gets less, as more of it seldom helps."""
        return 60 * (self.max_minutes or (5 if self.method == "count" else 60))


@dataclass(frozen=True)
class LifetimeResult:
    """What ``lifetime`` found. Where no number can be trusted, they are NaN and ``note`` says why.

    Attributes
    ----------
    steps, stderr : float
        The mean number of steps until one type is gone, and its standard error.
    steps_low : float
        A lower bound on it, which is given even where ``steps`` is not. Otherwise it is the lower
        end of the 95% interval.
    level, level_stderr : float
        The mean share of cooperators in the quasi-stationary state.
    cooperators_win, cooperators_win_stderr : float
        The chance that it is the defectors who are gone in the end.
    metastable : bool
        False if a type is lost about as quickly as the level settles.
    converged : bool
        Whether there is a number, and its error is within ``rel_error``.
    note : str
        What else to know, or "".
    method : "exact", "count" or "splitting"
        The method that was used.
    ensembles : int
        How many independent ensembles the error comes from.
    sites, seed : int
        The number of sites of the graph, and the seed that repeats the result.
    """

    steps: float
    stderr: float
    steps_low: float
    level: float
    level_stderr: float
    cooperators_win: float
    cooperators_win_stderr: float
    metastable: bool
    converged: bool
    note: str
    method: str
    ensembles: int
    sites: int
    seed: int

    @property
    def generations(self) -> float:
        """The lifetime in generations, each of as many steps as there are sites."""
        return self.steps / self.sites

    @property
    def generations_stderr(self) -> float:
        """The standard error of ``generations``."""
        return self.stderr / self.sites

    @property
    def winner(self) -> str:
        """The type that more often takes over: "cooperator", "defector", or "" if not known."""
        if not abs(self.cooperators_win - 0.5) > 2 * self.cooperators_win_stderr + 1e-9:
            return ""
        return "cooperator" if self.cooperators_win > 0.5 else "defector"


class Lifetime(TaskKind):
    """A job's [lifetime]."""

    request = LifetimeRequest
    adjustable = ("rel_error", "max_minutes")
    columns: ClassVar = {
        "steps": math.nan,
        "steps_stderr": math.nan,
        "steps_low": math.nan,
        "generations": math.nan,
        "generations_stderr": math.nan,
        "level": math.nan,
        "level_stderr": math.nan,
        "cooperators_win": math.nan,
        "cooperators_win_stderr": math.nan,
        "metastable": False,
        "converged": False,
        "ensembles": 0,
        "sites": 0,
        "note": "",
    }
    remedy = "Each such lifetime has a note that says why. A larger max_minutes may help."

    def task(self, model: Model, options: Options, seed: int, choices: Choices) -> Task:
        from hpcoop.tasks.lifetime.task import LifetimeTask

        return LifetimeTask(model, LifetimeRequest(**options), seed, choices)

    def left_out(self, before: Options, after: Options, model: Model, found: Row) -> str | None:
        was, now = LifetimeRequest(**before), LifetimeRequest(**after)
        if not found["ensembles"]:
            return None
        if now.seconds < was.seconds:
            return "max_minutes"
        return "rel_error" if now.rel_error > was.rel_error else None

    def title(self, row: Row) -> str:
        return "Lifetime of coexistence"

    def cells(self, row: Row) -> dict[str, str]:
        steps = with_error(row["steps"], row["steps_stderr"])
        if math.isnan(row["steps"]) and row["steps_low"] > 0:
            steps = f"> {row['steps_low']:.1e}"
        return {
            "steps": steps,
            "generations": "-" if math.isnan(row["steps"]) else f"{row['generations']:.3g}",
            "level": with_error(row["level"], row["level_stderr"]),
            "cooperators win": with_error(row["cooperators_win"], row["cooperators_win_stderr"]),
            "method": row["method"],
            "": row["note"].partition(":")[0],
        }


KIND = Lifetime()
