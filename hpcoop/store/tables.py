"""The tables of a result, as columns of NumPy arrays.

The ratio r = rho / rho0 of two independent estimates has the standard error
sqrt(stderr^2 + (r stderr0)^2) / rho0. A point that is its own baseline has r = 1 exactly, and
where rho0 is not above zero there is no ratio.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, get_type_hints

import numpy as np
from numpy.typing import NDArray

from hpcoop.store.outcomes import FixationOutcome, SeriesOutcome, blank
from hpcoop.store.plan import FIXATION, SERIES, Computation, Plan

Table = dict[str, NDArray[Any]]

PER_TIME = {"level": float, "level_stderr": float, "persisting": int, "fixed": int}
_DTYPES = {float: np.float64, int: np.int64, bool: np.bool_, str: object}


def column(values: Iterable[Any], kind: type) -> NDArray[Any]:
    """Text is held as Python strings, so that rows can share them."""
    return np.array(list(values), _DTYPES[kind])


def columns_of(records: Sequence[Any], record_type: type, skip: Sequence[str] = ()) -> Table:
    """A column for each field of some named tuples."""
    return {
        name: column((getattr(record, name) for record in records), kind)
        for name, kind in get_type_hints(record_type).items()
        if name not in skip
    }


def tables(plan: Plan, outcomes: Mapping[str, Any]) -> dict[str, Table]:
    """``fixation`` and ``ensembles`` have a row per point, ``series`` one per point and time."""

    def found(part: str) -> list[Any]:
        nothing = blank(plan, part)
        return [outcomes.get(computation.key, nothing) for computation in plan.of(part)]

    ensembles = _ensembles(plan, found(SERIES))
    return {
        "fixation": _fixation(plan, found(FIXATION)),
        "ensembles": ensembles,
        "series": _series(plan, ensembles["point"], found(SERIES)),
    }


def outcomes_in(plan: Plan, stored: Mapping[str, Table]) -> dict[str, Any]:
    """The inverse of ``tables``."""
    fixation, ensembles = stored["fixation"], stored["ensembles"]
    rows = zip(*(fixation[name].tolist() for name in FixationOutcome._fields), strict=True)
    outcomes: dict[str, Any] = dict(
        zip(fixation["key"], map(FixationOutcome._make, rows), strict=True)
    )
    for row, key in enumerate(ensembles["key"]):
        times = slice(row * plan.times.size, (row + 1) * plan.times.size)
        per_time = (stored["series"][name][times] for name in PER_TIME)
        done, count = not ensembles["partial"][row], int(ensembles["trajectories"][row])
        outcomes[key] = SeriesOutcome(done, count, *per_time)
    return outcomes


def is_partial(stored: Mapping[str, Table]) -> bool:
    return bool(stored["fixation"]["partial"].any() or stored["ensembles"]["partial"].any())


def _described(plan: Plan, computations: list[Computation]) -> Table:
    points = [plan.points[computation.point] for computation in computations]
    landscapes = [plan.landscapes[point.landscape] for point in points]
    table = {
        "point": column((computation.point for computation in computations), int),
        "graph": column((plan.graphs[each.graph].name for each in landscapes), str),
        "landscape": column((each.name for each in landscapes), str),
        "kind": column((each.kind for each in landscapes), str),
        "family": column((each.family for each in landscapes), str),
        "sci": column((each.sci for each in landscapes), float),
    }
    for name in ("b_over_c", "sigma_rel", "c", "w", "b", "sigma"):
        table[name] = column((getattr(point, name) for point in points), float)
    return table | columns_of(computations, Computation, skip=("part", "point"))


def _fixation(plan: Plan, outcomes: list[FixationOutcome]) -> Table:
    table = _described(plan, plan.of(FIXATION)) | columns_of(outcomes, FixationOutcome)
    # With [fixation] every point has a row, so a point's number is also that of its row.
    baseline = column((plan.points[point].baseline for point in table["point"]), int)
    rho, stderr = table["rho"], table["rho_stderr"]
    rho0, stderr0 = rho[baseline], stderr[baseline]
    divisor = np.where(rho0 > 0, rho0, np.nan)
    ratio = rho / divisor
    own = (table["key"] == table["key"][baseline]) & np.isfinite(rho)
    return table | {
        "mutant": column((plan.options[FIXATION]["mutant"] for _ in outcomes), str),
        "baseline": baseline,
        "rho0": rho0,
        "rho0_stderr": stderr0,
        "ratio": np.where(own, 1.0, ratio),
        "ratio_stderr": np.where(own, 0.0, np.hypot(stderr, ratio * stderr0) / divisor),
        "partial": ~(table["done"] & table["done"][baseline]),
    }


def _ensembles(plan: Plan, outcomes: list[SeriesOutcome]) -> Table:
    return _described(plan, plan.of(SERIES)) | {
        "trajectories": column((outcome.trajectories for outcome in outcomes), int),
        "partial": column((not outcome.done for outcome in outcomes), bool),
    }


def _series(plan: Plan, points: NDArray[np.int64], outcomes: list[SeriesOutcome]) -> Table:
    table = {"point": np.repeat(points, plan.times.size), "time": np.tile(plan.times, points.size)}
    for name, kind in PER_TIME.items():
        table[name] = column((getattr(outcome, name) for outcome in outcomes), kind).ravel()
    return table
