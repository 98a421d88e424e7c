"""Read a result file, together with the journals beside it."""

import contextlib
import errno
import functools
import json
import os
import weakref
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space import graphs
from hpcoop.store import format1, journal, layout, records, tables
from hpcoop.store.completed import CompletedBlocks, Found, Place
from hpcoop.store.layout import FORMAT, FORMAT_VERSION, ArrayEntry
from hpcoop.store.plan import Computation, Landscape, Plan, Point
from hpcoop.store.tables import TaskTables, rows_of
from hpcoop.tasks import REGISTRY, kind_named
from hpcoop.tasks.kind import Columns, Options
from hpcoop.tasks.work import Arrays, Batch


class NoResult(InputError, FileNotFoundError):
    """There is no such file."""


class NotAResult(InputError):
    """The file is another program's, or damaged."""


class Source:
    """The result file as it was when first read, whatever replaces it, and its journals."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.folder = journal.folder_of(path)
        self._open = contextlib.ExitStack()
        self.close = weakref.finalize(self, self._open.close)

    @cached_property
    def _stream(self) -> BinaryIO:
        return self._open.enter_context(self.path.open("rb"))

    @cached_property
    def file(self) -> h5py.File:
        # Through a Python file, HDF5 takes no lock and cannot clash with the user's own h5py.
        return self._open.enter_context(h5py.File(self._stream, "r"))

    def was_replaced(self) -> bool:
        return not os.path.samestat(os.fstat(self._stream.fileno()), self.path.stat())

    def read_block(self, place: Place) -> Arrays:
        """The arrays of the bulky block at that ``place``."""
        if place.journal:
            return journal.record_at(self.folder / place.journal, place.offset).arrays
        return {
            each.name: self.file[each.dataset][each.start : each.stop].reshape(each.shape)
            for each in place.arrays
        }


class Stored(NamedTuple):
    """What a result file holds. ``completed`` lacks the journals until they are added."""

    source: Source
    plan: Plan
    completed: CompletedBlocks
    partial: bool
    provenance: dict[str, Any]

    def add_journals(self) -> None:
        """Take in the work that the file does not have yet."""
        records.read_journals(self.source.folder, self.plan, self.completed)
        if self.provenance["format_version"] == 1:
            format1.settle_runs(self.plan, self.completed)


def read(path: Path, *, small_blocks: bool = True) -> Stored:
    """Read the result at ``path``. Without ``small_blocks``, a finished sweep's are left out."""
    if not path.exists():
        raise NoResult(f"{path}: no such file: give the output of a sweep")
    if not path.is_file():
        raise InputError(f"{path} is not a file: give the name of a file, such as out.h5")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read: permission denied")
    source = Source(path)
    with _as_result(path):
        file = source.file
        plan, results = _plan_and_tables(path, file)
        partial = any(each.points["partial"].any() for each in results.values())
        old, completed = file.attrs["format_version"] == 1, CompletedBlocks()
        for key, found in (format1.blocks if old else _blocks)(file, small_blocks or partial):
            completed.add(key, found)
        for name, each in results.items():
            for key, outcome in tables.outcomes_in(name, each).items():
                if outcome.done or key in completed:
                    completed.settle(key, outcome)
        provenance = json.loads(file.attrs["provenance"])
        provenance["driver"] = file.attrs["driver"]
        provenance |= {name: int(file.attrs[name]) for name in ("ranks", "format_version", "seed")}
    return Stored(source, plan, completed, partial, provenance)


def plan_of(path: Path) -> Plan | None:
    """The plan of the result at ``path``, if that is what the file is."""
    if not path.is_file():
        return None
    with (
        contextlib.suppress(InputError),
        _as_result(path),
        contextlib.closing(Source(path)) as source,
    ):
        return _plan_and_tables(path, source.file)[0]
    return None


@contextlib.contextmanager
def _as_result(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        if getattr(error, "errno", None) in (errno.ESTALE, errno.EIO):
            raise  # the file system has failed, which says nothing about the file
        reason = "not HDF5" if "signature not found" in str(error) else str(error)
        if path.suffix == ".toml":
            reason += "; a job's result is the .h5 file that `hpcoop sweep` writes"
        raise NotAResult(f"{path} is not an hpcoop result, or is damaged ({reason})") from None


def _check_format(path: Path, attributes: Mapping[str, Any]) -> None:
    if str(attributes.get("format")) != FORMAT:
        raise NotAResult(f"{path} is not an hpcoop result, but another HDF5 file")
    if (version := int(attributes["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} "
            "that this hpcoop reads: upgrade hpcoop"
        )


def _array(dataset: h5py.Dataset) -> NDArray[Any]:
    values = dataset[()]
    if values.dtype.kind != "S":
        return values
    distinct, where = np.unique(values, return_inverse=True)
    return tables.column((text.decode() for text in distinct), str)[where]


def _table(group: h5py.Group) -> Columns:
    return {name: _array(item) for name, item in group.items() if isinstance(item, h5py.Dataset)}


def _plan_and_tables(path: Path, file: h5py.File) -> tuple[Plan, dict[str, TaskTables]]:
    _check_format(path, file.attrs)
    options = _options(path, file)
    results = {name: _task_tables(file, name) for name in options}
    if file.attrs["format_version"] == 1:
        format1.upgrade_tables(results, file)
    return _plan(file, options, results), results


def _options(path: Path, file: h5py.File) -> dict[str, Options]:
    stored = json.loads(file.attrs["options"])
    for name in stored:
        if name not in REGISTRY:
            raise InputError(f"{path} holds a task [{name}] that this hpcoop lacks: upgrade hpcoop")
    return {name: kind_named(name).defaults() | options for name, options in stored.items()}


def _task_tables(file: h5py.File, name: str) -> TaskTables:
    points, arrays = tables.groups_of(name)
    return TaskTables(_table(file[points]), _table(file[arrays]) if arrays else {})


def _plan(file: h5py.File, options: dict[str, Options], results: Mapping[str, TaskTables]) -> Plan:
    names = _array(file["graphs/name"])
    table, points = _table(file["landscapes"]), _table(file["points"])
    values = table["values"]
    values.flags.writeable = False
    spans = (values[first : first + sites] for first, sites in rows_of(table, "first", "sites"))
    about = rows_of(table, "graph", "name", "kind", "family", "member", "seed", "sci")
    computation_fields = [name for name in Computation._fields if name != "kind"]
    return Plan(
        job=_array(file["job"])[0],
        seed=int(file.attrs["seed"]),
        options=options,
        notes=_array(file["notes"]).tolist(),
        graphs=[graphs.from_arrays(name, file[f"graphs/{at}"]) for at, name in enumerate(names)],
        landscapes=[Landscape._make([*row, span]) for row, span in zip(about, spans, strict=True)],
        points=[
            Point(landscape, settings, baseline, added)
            for (landscape, baseline, added), settings in zip(
                rows_of(points, "landscape", "baseline", "added"),
                tables.settings_in(points),
                strict=True,
            )
        ],
        computations=[
            Computation(name, *fields)
            for name, each in results.items()
            for fields in rows_of(each.points, *computation_fields)
        ],
    )


def _blocks(file: h5py.File, small_blocks: bool) -> Iterator[tuple[str, Found]]:
    """The places of the bulky blocks by key, and with ``small_blocks`` those themselves."""
    table = _table(file["blocks"])
    wanted = {name: each[(table["size"] > 0) | small_blocks] for name, each in table.items()}
    entries = map(ArrayEntry._make, rows_of(wanted, *ArrayEntry._fields))
    whole = functools.cache(lambda dataset: file[dataset][()])
    for (key, index, size), group in groupby(entries, attrgetter("key", "block", "size")):
        listed = tuple(map(layout.stored_array, group))
        if size:
            yield key, {(index, size): Place("", 0, listed)}
        else:
            arrays = {a.name: whole(a.dataset)[a.start : a.stop].reshape(a.shape) for a in listed}
            yield key, Batch(arrays.pop(journal.BLOCKS), arrays)
