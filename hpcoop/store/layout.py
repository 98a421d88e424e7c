"""The datasets of a result file. docs/file-format.md is their reference.

All have a fixed width and a size known beforehand, as parallel HDF5 demands. Their order and
contents follow from the plan and the work alone, whoever did it and whoever writes it.
"""

import functools
import json
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.space import graphs
from hpcoop.store import tables
from hpcoop.store.completed import CompletedBlocks, Place, StoredArray
from hpcoop.store.journal import BLOCKS
from hpcoop.store.plan import Landscape, Plan, Point
from hpcoop.store.tables import column, columns_of
from hpcoop.tasks.kind import Columns
from hpcoop.tasks.work import Block

FORMAT = "hpcoop result"
FORMAT_VERSION = 2


class OnDisk(NamedTuple):
    """An array of a bulky block, for whichever rank writes it to fetch."""

    place: Place
    name: str
    length: int


class ArrayEntry(NamedTuple):
    """A row of /blocks: one array of a bulky block, or of all the small blocks of a key."""

    key: str
    block: int  # the index of a bulky block
    size: int  # of a bulky block; 0 for small ones
    name: str
    shape: str  # lengths, parted by spaces
    dtype: str
    first: int  # its values start here in /blocks/values/DTYPE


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
    places: dict[str, dict[Block, Place]]  # where the bulky blocks lie once it is written

    @property
    def bytes(self) -> int:
        return sum(each.shape[0] * each.row_bytes for each in self.datasets.values())


def length_of(part: Part) -> int:
    return part.length if isinstance(part, OnDisk) else len(part)


def contents(plan: Plan, completed: CompletedBlocks, provenance: Mapping[str, Any]) -> Contents:
    """All that the file of a ``plan`` holds, with its ``completed`` work and its ``provenance``."""
    groups, partial = _plan_tables(plan), False
    for name in plan.options:
        points, arrays = tables.tables(plan, name, completed.outcomes)
        points_group, arrays_group = tables.groups_of(name)
        groups |= {points_group: points} | ({arrays_group: arrays} if arrays_group else {})
        partial |= bool(points["partial"].any())
    entries, values, places = _blocks(completed)
    groups["blocks"] = columns_of(entries, ArrayEntry)
    small = {"job": column([plan.job], str), "notes": column(plan.notes, str)}
    for group, table in groups.items():
        small |= {f"{group}/{name}": each for name, each in table.items()}
    datasets = {name: _whole(each) for name, each in small.items()}
    datasets["landscapes/values"] = _joined([each.values for each in plan.landscapes], "float64")
    datasets |= {values_path(dtype): _joined(parts, dtype) for dtype, parts in values.items()}
    attributes = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "seed": plan.seed,
        "partial": int(partial),
        "options": json.dumps(plan.options),
        "provenance": json.dumps(provenance),
    }
    return Contents(attributes, datasets, places)


def values_path(dtype: str) -> str:
    """The dataset with the values of all blocks' arrays of that ``dtype``."""
    return f"blocks/values/{dtype}"


def stored_array(entry: ArrayEntry) -> StoredArray:
    """Where the array of an ``entry`` lies in the file."""
    shape = tuple(map(int, entry.shape.split()))
    stop = entry.first + math.prod(shape)
    return StoredArray(entry.name, entry.dtype, shape, values_path(entry.dtype), entry.first, stop)


def _plan_tables(plan: Plan) -> dict[str, Columns]:
    sites = column((landscape.values.size for landscape in plan.landscapes), int)
    landscapes = columns_of(plan.landscapes, Landscape, skip=["values"])
    settings = tables.settings_columns([point.settings for point in plan.points])
    groups = {
        "points": columns_of(plan.points, Point, skip=["settings"]) | settings,
        "landscapes": landscapes | {"first": np.cumsum(sites) - sites, "sites": sites},
        "graphs": {
            "name": column((graph.name for graph in plan.graphs), str),
            "sites": column((graph.size for graph in plan.graphs), int),
        },
    }
    return groups | {
        f"graphs/{at}": graphs.to_arrays(graph) for at, graph in enumerate(plan.graphs)
    }


def _blocks(
    completed: CompletedBlocks,
) -> tuple[list[ArrayEntry], dict[str, list[Part]], dict[str, dict[Block, Place]]]:
    """The rows of /blocks, the values by type, and the new places of the bulky blocks."""
    entries: list[ArrayEntry] = []
    values: dict[str, list[Part]] = {}
    lengths: Counter[str] = Counter()
    places: dict[str, dict[Block, Place]] = {}

    def add(key: str, block: Block, array: StoredArray, part: Part) -> ArrayEntry:
        shape, dtype = " ".join(map(str, array.shape)), array.dtype
        entries.append(ArrayEntry(key, *block, array.name, shape, dtype, lengths[dtype]))
        values.setdefault(dtype, []).append(part)
        lengths[dtype] += array.size
        return entries[-1]

    for key in completed.stacked_keys():
        work = completed.stacked(key)
        for name, held in {BLOCKS: work.blocks, **work.arrays}.items():
            add(key, (0, 0), StoredArray(name, _name_of(held.dtype), held.shape), held.ravel())
    for key in sorted(completed.places):
        for block, place in sorted(completed.places[key].items()):
            added = [add(key, block, a, OnDisk(place, a.name, a.size)) for a in place.arrays]
            places.setdefault(key, {})[block] = Place("", 0, tuple(map(stored_array, added)))
    return entries, dict(sorted(values.items())), places


@functools.cache  # NumPy works it out slowly
def _name_of(dtype: np.dtype[Any]) -> str:
    return dtype.name


def _whole(values: NDArray[Any]) -> Dataset:
    if values.dtype == object:
        values = np.array([text.encode(errors="replace") for text in values], np.bytes_)
    return Dataset(values.dtype, values.shape, [values])


def _joined(parts: list[Part], dtype: str) -> Dataset:
    return Dataset(np.dtype(dtype), (sum(map(length_of, parts)),), parts)
