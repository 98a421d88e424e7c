"""A sweep's points beside the exact chain and the paper's formulas for the cycle.

z = (rho - rho_exact) / rho_stderr is standard normal if the simulation and its errors are right.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hpcoop import checks, theory
from hpcoop.checks import InputError
from hpcoop.model import Model, baseline_of, is_papers_model, model_from
from hpcoop.model.invasion import Start, checked_start, invasion_of
from hpcoop.model.parameters import settings_of
from hpcoop.tasks import intervals
from hpcoop.theory import exact

if TYPE_CHECKING:
    from hpcoop.store import Results

_ADDED = ("rho_exact", "ratio_exact", "formula", "rho_formula", "ratio_formula")


class _Question(NamedTuple):
    mutant: str
    start: Start
    target: int | None


def compare_with_theory(
    results: "Results", points: pd.DataFrame | None = None, *, seconds: float = 60.0
) -> pd.DataFrame:
    """Set the points of a sweep beside the exact answer and the paper's formula.

    The formulas hold only for fixation in the paper's model, from a uniform start. They are S20 for
    the uniform cycle, S19 for the checkerboard and S21 for the segregated cycle.

    Parameters
    ----------
    results : Results
        The result of a sweep, from ``hpcoop.load``.
    points : DataFrame, optional
        The rows of ``results.fixation`` to compare. The default is all.
    seconds : float
        Exact answers are found in the order of the rows, until about this much CPU time is spent.

    Returns
    -------
    DataFrame
        The rows with added columns, which are NaN where they do not apply. "rho_exact" and
        "ratio_exact" are exact, and "z" is the miss of a simulated point in standard errors.
        "rho_formula" and "ratio_formula" come from the equation that "formula" names.
    """
    points = results.fixation if points is None else points
    solve = _Solver(checks.number("seconds", seconds, 0))
    start = checked_start(results.options.get("fixation", {}).get("start", "uniform"))
    rows = []
    for row in points.to_dict("records"):
        graph = results.graph(row["graph"])
        landscape = results.landscape(row["graph"], row["landscape"])
        model = model_from(graph, landscape, settings_of(row))
        question = _Question(row["mutant"], start, row.get("target") or None)
        if row["method"] == "exact" and row["rho0_stderr"] == 0 and math.isfinite(row["ratio"]):
            rho, rho0 = row["rho"], row["rho0"]
        else:
            rho, rho0 = solve(model, question), solve(baseline_of(model), question)
        name, formula, formula0 = _formula(model, question)
        rows.append((rho, _ratio(rho, rho0), name, formula, _ratio(formula, formula0)))
    added = pd.DataFrame(rows, columns=_ADDED)
    table = points.assign(**{name: added[name].to_numpy() for name in _ADDED})
    stderr = table["rho_stderr"].where(table["rho_stderr"] > 0)
    # A few fixations misjudge their own error, which the exact value gives instead.
    few = intervals.is_few(table["fixations"], 0, table["runs"]) & (table["unfinished"] == 0)
    stderr = stderr.mask(
        few, np.sqrt(table["rho_exact"] * (1 - table["rho_exact"]) / table["runs"])
    )
    return table.assign(z=(table["rho"] - table["rho_exact"]) / stderr)


class _Solver:
    """Exact values of rho, each solved once, within a budget of time."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._solved: dict[tuple[str, _Question], float] = {}

    def __call__(self, model: Model, question: _Question) -> float:
        key, invasion = (model.digest, question), invasion_of(model, *question)
        if key not in self._solved and (cost := exact.seconds(model, invasion)) <= self._seconds:
            self._seconds -= cost
            try:
                self._solved[key] = exact.solve(model, invasion).rho
            except InputError:  # too small a rho for doubles
                self._solved[key] = math.nan
        return self._solved.get(key, math.nan)


def _formula(model: Model, question: _Question) -> tuple[str, float, float]:
    """The name of the formula that fits a model, its rho, and its rho0.

    The values decide, not the landscape's name, so that a rotated pattern from a file counts.
    """
    values, sites = model.landscape, model.graph.size
    mutant, start, target = question
    if model.graph.kind != "cycle" or not is_papers_model(model) or start != "uniform" or target:
        return "", math.nan, math.nan
    borders = np.count_nonzero(values != np.roll(values, 1))
    balanced = np.all(np.abs(values) == 1) and values.sum() == 0
    formula: Callable[..., float]
    game: dict[str, Any] = {"b": model.b, "c": model.c, "w": model.w, "mutant": mutant}
    try:
        rho0 = theory.uniform_cycle(sites, **game)
        if balanced and borders == sites:
            name, formula = "equation S19", theory.checkerboard_cycle
        elif balanced and borders == 2:
            name, formula = "equation S21", theory.segregated_cycle
        elif model.sigma == 0 or not values.any():
            return "uniform cycle", rho0, rho0
        else:
            return "", math.nan, math.nan
        return name, formula(sites, sigma=model.sigma, **game), rho0
    except InputError:  # a cycle too short for the formulas
        return "", math.nan, math.nan


def _ratio(rho: float, rho0: float) -> float:
    return rho / rho0 if rho0 > 0 else math.nan
