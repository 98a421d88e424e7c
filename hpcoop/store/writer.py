"""Write a result file: under a draft name, and then over the old one in a single step.

Each dataset is cut into slabs, so that bulky blocks need not all be in memory at once.
"""

import contextlib
import errno
import os
import secrets
import shutil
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
    """Consecutive rows of a dataset."""

    first: int
    parts: list[Part]


@contextlib.contextmanager
def replacing(source: Source, contents: Contents) -> Iterator[Path]:
    """Give the name of a draft, which takes the result's place if all goes well.

    Parameters
    ----------
    source
        The result as it is. It is closed before it is replaced, as Windows demands.
    contents
        What will be written, to see if there is room.
    """
    _check_room(source.folder, contents.bytes + STRUCTURE_BYTES)
    draft = source.folder / f"{secrets.token_hex(8)}.draft"
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(source.path, draft)
        source.close()
        draft.replace(source.path)
        _sync_folder(source.path.parent)
    finally:
        draft.unlink(missing_ok=True)


def write_alone(draft: Path, source: Source, contents: Contents, ranks: int) -> None:
    """Write ``contents`` to a ``draft``, with blocks from ``source``, for so many ``ranks``."""
    with _Draft(draft) as stream, h5py.File(stream, "w") as file:
        file.attrs.update(contents.attributes, driver="serial", ranks=ranks)
        for name, dataset in contents.datasets.items():
            target = create(file, name, dataset)
            for slab in slabs(dataset, ranks=1):
                values = gathered(slab, source, target.dtype)
                target[slab.first : slab.first + len(values)] = values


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


def create(file: h5py.File, name: str, dataset: Dataset) -> h5py.Dataset:
    """Make room for a ``dataset`` under a ``name`` in a ``file``."""
    dtype = dataset.dtype
    if dtype.kind == "S":
        dtype = h5py.string_dtype("utf-8", dtype.itemsize)
    return file.create_dataset(name, dataset.shape, dtype)


def slabs(dataset: Dataset, ranks: int) -> Iterator[Slab]:
    """Cut a ``dataset`` so that each of so many ``ranks`` gets a part, if it is large enough."""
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


def gathered(slab: Slab, source: Source, dtype: np.dtype[Any]) -> np.ndarray:
    """The values of a ``slab`` as a ``dtype``, with those on the disk fetched from ``source``."""
    arrays = [
        source.read_block(part.place)[part.name].ravel() if isinstance(part, OnDisk) else part
        for part in slab.parts
    ]
    # The view marks text as UTF-8, which HDF5 will not convert to.
    return np.ascontiguousarray(np.concatenate(arrays), dtype).view(dtype)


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
