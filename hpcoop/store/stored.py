"""Read a result file, together with the journals beside it."""

import contextlib
import json
import os
import weakref
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space import graphs
from hpcoop.store import journal, tables
from hpcoop.store.completed import CompletedBlocks, Place
from hpcoop.store.layout import FORMAT, FORMAT_VERSION
from hpcoop.store.plan import FIXATION, SERIES, Computation, Landscape, Plan, Point
from hpcoop.store.tables import Table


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

    def read_block(self, place: Place) -> journal.Arrays:
        """A block of trajectories, with its snapshots in one row."""
        if place.journal:
            path = self.folder / place.journal
            record = next(journal.records(path, place.offset), None)
            if record is None or record.offset != place.offset:
                raise OSError(f"a record of {path} is damaged: the same command computes it again")
            return {**record.arrays, "snapshots": record.arrays["snapshots"].ravel()}
        group = self.file["trajectories"]
        rows = slice(place.offset, place.offset + place.width)
        sites = slice(place.snapshot_offset, place.snapshot_offset + place.snapshot_size)
        return {
            "counts": group["counts"][rows],
            "absorbed_at": group["absorbed_at"][rows],
            "snapshots": group["snapshots"][sites],
        }


class Stored(NamedTuple):
    """What a result file holds. ``completed`` lacks the journals until it is told to read them."""

    source: Source
    plan: Plan
    completed: CompletedBlocks
    partial: bool
    provenance: dict[str, Any]


def read(path: Path, *, rows: bool = True) -> Stored:
    """Read a result file. Without ``rows``, those of a finished sweep are left on the disk."""
    if not path.exists():
        raise NoResult(f"{path}: no such file: give the output of a sweep")
    if not path.is_file():
        raise InputError(f"{path} is not a file: give the name of a file, such as out.h5")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read: permission denied")
    source = Source(path)
    with _as_result(path):
        file = source.file
        _check_format(path, file.attrs)
        results = {name: _table(file[name]) for name in ("fixation", "ensembles", "series")}
        plan = _plan(file, results)
        partial = tables.is_partial(results)
        completed = _completed(file, rows or partial)
        outcomes = tables.outcomes_in(plan, results)
        completed.outcomes = {
            key: outcome for key, outcome in outcomes.items() if outcome.done or key in completed
        }
        provenance = json.loads(file.attrs["provenance"])
        provenance["driver"] = file.attrs["driver"]
        provenance |= {name: int(file.attrs[name]) for name in ("ranks", "format_version", "seed")}
    return Stored(source, plan, completed, partial, provenance)


def seed_of(path: Path) -> int | None:
    """The seed of a result, if that is what the file is."""
    if not path.is_file():
        return None
    with (
        contextlib.suppress(InputError),
        _as_result(path),
        contextlib.closing(Source(path)) as source,
    ):
        _check_format(path, source.file.attrs)
        return int(source.file.attrs["seed"])
    return None


@contextlib.contextmanager
def _as_result(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        reason = "not HDF5" if "signature not found" in str(error) else str(error)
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


def _table(group: h5py.Group) -> Table:
    return {name: _array(item) for name, item in group.items() if isinstance(item, h5py.Dataset)}


def _rows(table: Mapping[str, Any], *names: str) -> Iterator[tuple[Any, ...]]:
    return zip(*(table[name].tolist() for name in names), strict=True)


def _plan(file: h5py.File, results: Mapping[str, Table]) -> Plan:
    names = _array(file["graphs/name"])
    table = _table(file["landscapes"])
    values = table["values"]
    values.flags.writeable = False
    landscapes = [
        Landscape._make([*fields, values[first : first + sites]])
        for *fields, first, sites in _rows(table, *Landscape._fields[:-1], "first", "sites")
    ]
    return Plan(
        job=_array(file["job"])[0],
        seed=int(file.attrs["seed"]),
        options=json.loads(file.attrs["options"]),
        notes=_array(file["notes"]).tolist(),
        graphs=[graphs.from_arrays(name, file[f"graphs/{at}"]) for at, name in enumerate(names)],
        landscapes=landscapes,
        points=list(map(Point._make, _rows(_table(file["points"]), *Point._fields))),
        times=file["trajectories/times"][()],
        snapshot_times=file["trajectories/snapshot_times"][()],
        computations=[
            Computation(part, *fields)
            for part, name in ((FIXATION, "fixation"), (SERIES, "ensembles"))
            for fields in _rows(results[name], *Computation._fields[1:])
        ],
    )


def _completed(file: h5py.File, with_rows: bool) -> CompletedBlocks:
    completed = CompletedBlocks()
    if with_rows:
        blocks = _table(file["blocks"])
        for key, first, count in _rows(blocks, "key", "first", "count"):
            completed.set_rows(key, blocks["rows"][first : first + count])
    names = ("key", "block", "first", "width", "snapshot_first", "snapshot_size")
    index = {name: _array(file["trajectories"][name]) for name in names}
    for key, block, *where in _rows(index, *names):
        completed.add_block(key, block, Place("", *where))
    return completed
