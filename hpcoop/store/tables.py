"""The tables of a result, as columns of NumPy arrays."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

from hpcoop.model.parameters import PARAMETERS, Settings, benefit_and_sigma, settings_of
from hpcoop.store.completed import Outcome
from hpcoop.store.plan import Computation, Plan
from hpcoop.tasks import kind_named
from hpcoop.tasks.kind import Columns

ITSELF = "_itself"  # ends the name of a stored column that a derived one has replaced
_DTYPES = {float: np.float64, int: np.int64, bool: np.bool_, str: object}


class TaskTables(NamedTuple):
    """The results of one kind of task."""

    points: Columns  # a row for each point
    arrays: Columns  # a row for each entry of the points' arrays; empty if they have none


def column(values: Iterable[Any], kind: type) -> NDArray[Any]:
    """The ``values`` as a ``kind``. Text is held as Python strings, so that rows can share them."""
    return np.array(list(values), _DTYPES[kind])


def columns_of(records: Sequence[Any], record_type: type, skip: Sequence[str] = ()) -> Columns:
    """A column for each field of the ``records``, of ``record_type``, but for those to ``skip``."""
    return {
        name: column((getattr(record, name) for record in records), kind)
        for name, kind in get_type_hints(record_type).items()
        if name not in skip
    }


def rows_of(table: Mapping[str, NDArray[Any]], *names: str) -> Iterable[tuple[Any, ...]]:
    """The values of a ``table`` under these ``names``, row by row."""
    return zip(*(table[name].tolist() for name in names), strict=True)


def groups_of(name: str) -> tuple[str, str | None]:
    """The HDF5 groups of the two tables of the task of that ``name``."""
    kind = kind_named(name)
    return (kind.points_group or f"{name}_points", name) if kind.array_columns else (name, None)


def settings_columns(settings: Sequence[Settings]) -> Columns:
    """A column for each model parameter, from the ``settings`` of some points."""
    return {
        name: column(
            (parameter.as_cell(each.get(name)) for each in settings),
            float if parameter.is_number else str,
        )
        for name, parameter in PARAMETERS.items()
    }


def settings_in(table: Columns) -> list[Settings]:
    """The inverse of ``settings_columns``. A column that the ``table`` lacks has its default."""
    names = [name for name in PARAMETERS if name in table]
    known: dict[str, Settings] = {}  # so that the points of all landscapes share them
    settings = []
    for cells in rows_of(table, *names):
        if (text := repr(cells)) not in known:
            known[text] = settings_of(dict(zip(names, cells, strict=True)))
        settings.append(known[text])
    return settings


def tables(plan: Plan, name: str, outcomes: Mapping[str, Outcome]) -> TaskTables:
    """The tables of the task of that ``name`` in a ``plan``, from its ``outcomes`` by key."""
    kind, computations = kind_named(name), plan.of(name)
    options = plan.options.get(name, kind.defaults())
    found = [outcomes.get(each.key, Outcome(False, {})) for each in computations]
    examples = {each.shared: each for each in computations}
    blanks = {shared: kind.blank(plan.options_of(each)) for shared, each in examples.items()}
    summaries = [
        outcome.summary or blanks[each.shared]
        for each, outcome in zip(computations, found, strict=True)
    ]
    points = _described(plan, computations) | columns_of(found, Outcome, skip=["summary"])
    for key, default in kind.columns.items():
        points[key] = column((each.get(key, default) for each in summaries), type(default))
    pairs = zip(summaries, computations, strict=True)
    points["method"] = column((each.get("method", work.method) for each, work in pairs), str)
    if "converged" in points:
        points["converged"] &= points["done"]
    points["partial"] = ~points["done"]
    if kind.has_baseline:
        # Then every point has a row, so a point's number is also that of its row.
        points["baseline"] = column(
            (plan.points[each.point].baseline for each in computations), int
        )
        points["partial"] |= points["partial"][points["baseline"]]
    derived = kind.derived(points, options)
    points |= {key + ITSELF: points[key] for key in kind.columns if key in derived} | derived
    if not kind.array_columns:
        return TaskTables(points, {})
    lengths = [max(np.size(each.get(key, ())) for key in kind.array_columns) for each in summaries]
    arrays = {"point": np.repeat(points["point"], column(lengths, int))}
    for key, default in kind.array_columns.items():
        dtype: type = _DTYPES[type(default)]
        parts: Iterable[NDArray[Any]] = (
            np.asarray(each[key], dtype) if key in each else np.full(length, default, dtype)
            for each, length in zip(summaries, lengths, strict=True)
        )
        arrays[key] = np.concatenate([np.empty(0, dtype), *parts])
    return TaskTables(points, arrays)


def outcomes_in(name: str, stored: TaskTables) -> dict[str, Outcome]:
    """The outcomes by key in the ``stored`` tables of the task of that ``name``."""
    kind, (points, arrays) = kind_named(name), stored
    names = [key for key in kind.columns if key in points]
    sources = [key + ITSELF if key + ITSELF in points else key for key in names]
    summaries = [
        {**kind.columns, **dict(zip(names, row[1:], strict=True))}
        for row in rows_of(points, "point", *sources)
    ]
    if arrays:
        starts = np.searchsorted(arrays["point"], points["point"], "left")
        stops = np.searchsorted(arrays["point"], points["point"], "right")
        for summary, start, stop in zip(summaries, starts, stops, strict=True):
            summary |= {key: arrays[key][start:stop] for key in kind.array_columns if key in arrays}
    states = rows_of(points, "key", "done", "failure")
    return {
        key: Outcome(done, summary, failure)
        for (key, done, failure), summary in zip(states, summaries, strict=True)
    }


def _described(plan: Plan, computations: list[Computation]) -> Columns:
    points = [plan.points[computation.point] for computation in computations]
    landscapes = [plan.landscapes[point.landscape] for point in points]
    scales = [benefit_and_sigma(point.settings) for point in points]
    return {
        "graph": column((plan.graphs[each.graph].name for each in landscapes), str),
        "landscape": column((each.name for each in landscapes), str),
        "kind": column((each.kind for each in landscapes), str),
        "family": column((each.family for each in landscapes), str),
        "sci": column((each.sci for each in landscapes), float),
        **settings_columns([point.settings for point in points]),
        "b": column((b for b, _ in scales), float),
        "sigma": column((sigma for _, sigma in scales), float),
        **columns_of(computations, Computation, skip=["kind"]),
    }
