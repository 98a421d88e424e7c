"""Write a result file: under a draft name, and then over the old one in a single step.

Rank 0 cuts each dataset into slabs. Alone it writes them all. With parallel HDF5 it deals them
out, and the ranks fetch and write them collectively.
"""

import contextlib
import errno
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hpcoop import terminal
from hpcoop.store.layout import Contents, Dataset, OnDisk, Part, length_of
from hpcoop.store.stored import Source

SLAB_BYTES = 16_000_000
LEAST_SLAB_BYTES = 16_000
STRUCTURE_BYTES = 100_000  # what HDF5 adds to the data, with room to spare


class Slab(NamedTuple):
    first: int
    parts: list[Part]


class _Written(NamedTuple):
    name: str
    rows: slice
    checksum: int


@contextlib.contextmanager
def replacing(source: Source, contents: Contents) -> Iterator[Path]:
    """Give the name of a draft, which takes the result's place if all goes well."""
    _check_room(source.folder, contents.bytes + STRUCTURE_BYTES)
    draft = source.folder / f"{secrets.token_hex(8)}.draft"
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(source.path, draft)
        draft.replace(source.path)
        _sync_folder(source.path.parent)
    finally:
        draft.unlink(missing_ok=True)


def write_alone(draft: Path, source: Source, contents: Contents, ranks: int) -> None:
    with _Draft(draft) as stream, h5py.File(stream, "w") as file:
        file.attrs.update(contents.attributes, driver="serial", ranks=ranks)
        for name, dataset in contents.datasets.items():
            target = _create(file, name, dataset)
            for slab in _slabs(dataset, ranks=1):
                values = _gathered(slab, source, target.dtype)
                target[slab.first : slab.first + len(values)] = values


def write_together(comm: Any, draft: Path, source: Source, contents: Contents | None) -> bool:
    """All ranks call this, and rank 0 has the ``contents``. False if MPI-IO has not worked."""
    slabs: dict[str, list[Slab]] = {}
    outline = None
    if contents is not None:
        slabs = {name: list(_slabs(each, comm.size)) for name, each in contents.datasets.items()}
        outline = (
            contents.attributes,
            [
                (name, each._replace(parts=[]), len(slabs[name]))
                for name, each in contents.datasets.items()
            ],
        )
    attributes, datasets = comm.bcast(outline)
    try:
        file = h5py.File(draft, "w", driver="mpio", comm=comm)
    except OSError:  # opening is collective, so it fails on all ranks
        return False
    # No `with`: closing is collective too, and would hang a rank that has failed on its own.
    file.attrs.update(attributes, driver="mpio", ranks=comm.size)
    written: list[_Written] = []
    for name, dataset, count in datasets:
        target = _create(file, name, dataset)
        # A short column is not worth a meeting of all ranks.
        collective = count > 1 or len(dataset.shape) > 1
        for first in range(0, count, comm.size):
            dealt = [*slabs.get(name, [])[first : first + comm.size], *[None] * comm.size]
            if slab := comm.scatter(dealt[: comm.size]) if collective else dealt[0]:
                values = _gathered(slab, source, target.dtype)
                rows = slice(slab.first, slab.first + len(values))
                written.append(_Written(name, rows, zlib.crc32(values.tobytes())))
                with target.collective if collective else contextlib.nullcontext():
                    target[rows] = values
            elif collective:
                _write_nothing(target)
    file.close()
    comm.Barrier()
    return all(comm.allgather(_reads_back(draft, written)))


def _reads_back(draft: Path, written: list[_Written]) -> bool:
    """MPI-IO may not report a full disk or quota, and the journals are about to go."""
    try:
        with contextlib.closing(Source(draft)) as copy:
            return all(
                zlib.crc32(copy.file[name][rows].tobytes()) == checksum
                for name, rows, checksum in written
            )
    except (OSError, KeyError, RuntimeError):
        return False


def can_write_together() -> bool:
    return bool(h5py.get_config().mpi)


class _Draft:
    """A file that keeps quiet about a full disk until it is closed.

    HDF5 cannot close a file after a failed write, and may crash when it tries again at exit.
    """

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb+", buffering=0)
        self._error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def __enter__(self) -> "_Draft":
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()
        if self._error:
            self._error.filename = self._file.name
            raise self._error

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        length = len(rest)
        try:
            while rest and not self._error:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._error = error
        return length

    def truncate(self, size: int) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self._error = self._error or error
        return size


def _create(file: h5py.File, name: str, dataset: Dataset) -> h5py.Dataset:
    dtype = dataset.dtype
    if dtype.kind == "S":
        dtype = h5py.string_dtype("utf-8", dtype.itemsize)
    return file.create_dataset(name, dataset.shape, dtype)


def _slabs(dataset: Dataset, ranks: int) -> Iterator[Slab]:
    if not dataset.row_bytes:
        return
    share = dataset.shape[0] * dataset.row_bytes / ranks
    rows = int(np.ceil(np.clip(share, LEAST_SLAB_BYTES, SLAB_BYTES) / dataset.row_bytes))
    parts: list[Part] = []
    first = end = 0
    for whole in dataset.parts:
        for start in range(0, length_of(whole), rows):
            if isinstance(whole, OnDisk) and start:
                break  # fetched in one piece
            parts.append(whole if isinstance(whole, OnDisk) else whole[start : start + rows])
            end += length_of(parts[-1])
            if end - first >= rows:
                yield Slab(first, parts)
                first, parts = end, []
    if parts:
        yield Slab(first, parts)


def _gathered(slab: Slab, source: Source, dtype: np.dtype[Any]) -> np.ndarray:
    arrays = [
        source.read_block(part.place)[part.name].ravel() if isinstance(part, OnDisk) else part
        for part in slab.parts
    ]
    # The view marks text as UTF-8, which HDF5 will not convert to.
    return np.ascontiguousarray(np.concatenate(arrays), dtype).view(dtype)


def _write_nothing(target: h5py.Dataset) -> None:
    """Join a collective write. h5py would skip an empty one, and the others would wait for ever."""
    values = np.zeros(1, target.dtype)
    in_file, in_memory = target.id.get_space(), h5py.h5s.create_simple(values.shape)
    in_file.select_none()
    in_memory.select_none()
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    target.id.write(in_memory, in_file, values, dxpl=transfer)


def _check_room(folder: Path, needed: int) -> None:
    usage = shutil.disk_usage(folder)
    if usage.total and usage.free < needed:  # some file systems report no size at all
        reason = f"{os.strerror(errno.ENOSPC)} (the result needs {terminal.size(needed)})"
        raise OSError(errno.ENOSPC, reason, str(folder))


def _sync_folder(folder: Path) -> None:
    """Have the new name on the disk before any journal is removed."""
    with contextlib.suppress(OSError):  # not every file system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
