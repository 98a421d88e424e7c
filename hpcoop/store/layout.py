"""The datasets of a result file. docs/file-format.md is their reference.

All have a fixed width and a size known beforehand, as parallel HDF5 demands. Their order and
contents follow from the plan and the work alone, whoever did it and whoever writes it.
"""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.space import graphs
from hpcoop.store import tables
from hpcoop.store.completed import CompletedBlocks, Place
from hpcoop.store.plan import Landscape, Plan, Point
from hpcoop.store.tables import Table, column, columns_of

FORMAT = "hpcoop result"
FORMAT_VERSION = 1


class OnDisk(NamedTuple):
    """An array of a block of trajectories, for whichever rank writes it to fetch."""

    place: Place
    name: str
    length: int


Part = NDArray[Any] | OnDisk


class Dataset(NamedTuple):
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    parts: list[Part]  # laid end to end along the first axis

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * int(np.prod(self.shape[1:]))


class Contents(NamedTuple):
    attributes: dict[str, Any]
    datasets: dict[str, Dataset]

    @property
    def bytes(self) -> int:
        return sum(each.shape[0] * each.row_bytes for each in self.datasets.values())


def length_of(part: Part) -> int:
    return part.length if isinstance(part, OnDisk) else len(part)


def contents(plan: Plan, completed: CompletedBlocks, provenance: Mapping[str, Any]) -> Contents:
    results = tables.tables(plan, completed.outcomes)
    small: Table = {
        "job": column([plan.job], str),
        "notes": column(plan.notes, str),
        "trajectories/times": plan.times,
        "trajectories/snapshot_times": plan.snapshot_times,
    }
    for group, table in (results | _plan_tables(plan)).items():
        small |= {f"{group}/{name}": values for name, values in table.items()}
    datasets = {name: _whole(values) for name, values in small.items()}
    values: list[Part] = [landscape.values for landscape in plan.landscapes]
    datasets["landscapes/values"] = _joined(values, np.float64)
    datasets |= _fixation_blocks(completed) | _trajectories(plan, completed)
    attributes = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "seed": plan.seed,
        "partial": int(tables.is_partial(results)),
        "options": json.dumps(plan.options),
        "provenance": json.dumps(provenance),
    }
    return Contents(attributes, datasets)


def _plan_tables(plan: Plan) -> dict[str, Table]:
    sites = column((landscape.values.size for landscape in plan.landscapes), int)
    landscapes = columns_of(plan.landscapes, Landscape, skip=["values"])
    groups = {
        "points": columns_of(plan.points, Point),
        "landscapes": landscapes | {"first": _firsts(sites), "sites": sites},
        "graphs": {
            "name": column((graph.name for graph in plan.graphs), str),
            "sites": column((graph.size for graph in plan.graphs), int),
        },
    }
    return groups | {
        f"graphs/{at}": graphs.to_arrays(graph) for at, graph in enumerate(plan.graphs)
    }


def _fixation_blocks(completed: CompletedBlocks) -> dict[str, Dataset]:
    keys = completed.row_keys()
    rows = [completed.rows(key) for key in keys]
    counts = column(map(len, rows), int)
    fields: tuple[str, ...] = ()
    if rows:
        from hpcoop.tasks.fixation import ROW_FIELDS

        fields = tuple(ROW_FIELDS)
        rows = [_widened(each, len(fields)) for each in rows]
    return {
        "blocks/key": _whole(column(keys, str)),
        "blocks/first": _whole(_firsts(counts)),
        "blocks/count": _whole(counts),
        "blocks/fields": _whole(column(fields, str)),
        "blocks/rows": _joined(list(rows), np.float64, len(fields)),
    }


def _widened(rows: NDArray[np.float64], width: int) -> NDArray[np.float64]:
    """Exact answers outlive a release, but its rows may have had other trailing zeros."""
    return rows if rows.shape[1] == width else np.pad(rows, ((0, 0), (0, width)))[:, :width]


def places_in_file(completed: CompletedBlocks) -> dict[str, dict[int, Place]]:
    """Where the completed blocks of trajectories lie once the contents are written."""
    moved: dict[str, dict[int, Place]] = {}
    row = site = 0
    for key, block in _block_names(completed):
        place = completed.places[key][block]
        moved.setdefault(key, {})[block] = Place("", row, place.width, site, place.snapshot_size)
        row, site = row + place.width, site + place.snapshot_size
    return moved


def _block_names(completed: CompletedBlocks) -> list[tuple[str, int]]:
    return sorted((key, block) for key, blocks in completed.places.items() for block in blocks)


def _trajectories(plan: Plan, completed: CompletedBlocks) -> dict[str, Dataset]:
    names = _block_names(completed)
    places = [completed.places[key][block] for key, block in names]
    widths = column((place.width for place in places), int)
    sizes = column((place.snapshot_size for place in places), int)

    def fetched(name: str, lengths: NDArray[np.int64]) -> list[Part]:
        return [OnDisk(place, name, n) for place, n in zip(places, lengths.tolist(), strict=True)]

    datasets = {
        "key": _whole(column((key for key, _ in names), str)),
        "block": _whole(column((block for _, block in names), int)),
        "first": _whole(_firsts(widths)),
        "width": _whole(widths),
        "snapshot_first": _whole(_firsts(sizes)),
        "snapshot_size": _whole(sizes),
        "counts": _joined(fetched("counts", widths), np.int32, plan.times.size),
        "absorbed_at": _joined(fetched("absorbed_at", widths), np.int64),
        "snapshots": _joined(fetched("snapshots", sizes), np.uint8),
    }
    return {f"trajectories/{name}": dataset for name, dataset in datasets.items()}


def _firsts(lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.cumsum(lengths) - lengths


def _whole(values: NDArray[Any]) -> Dataset:
    if values.dtype == object:
        values = np.array([text.encode(errors="replace") for text in values], np.bytes_)
    return Dataset(values.dtype, values.shape, [values])


def _joined(parts: list[Part], dtype: type, *row_shape: int) -> Dataset:
    return Dataset(np.dtype(dtype), (sum(map(length_of, parts)), *row_shape), parts)
