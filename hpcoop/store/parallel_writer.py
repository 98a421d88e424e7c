"""Write a result file from several ranks at once, through HDF5's mpio driver.

Rank 0 cuts the contents into shares and takes no part itself, since a collective call cannot be
left. It thus stays free to notice a writer that has frozen, and to write the file alone instead.
"""

import contextlib
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hpcoop.store import writer
from hpcoop.store.layout import Contents, Dataset, OnDisk
from hpcoop.store.stored import Source

MOST_BYTES_SENT = 1_000_000_000  # to one writer, which is half of what a message can hold


class _Column(NamedTuple):
    """A dataset, and one writer's slabs of it."""

    name: str
    dataset: Dataset  # without its parts
    rounds: int  # of collective writes, or 0 if one writer has it all
    slabs: list[writer.Slab]


class Share(NamedTuple):
    """What one rank writes."""

    draft: Path
    attributes: dict[str, Any]
    columns: list[_Column]

    def bytes_in_memory(self) -> int:
        """The size of the arrays that are sent along, rather than fetched from the disk."""
        parts = (part for each in self.columns for slab in each.slabs for part in slab.parts)
        return sum(part.nbytes for part in parts if not isinstance(part, OnDisk))


class _Written(NamedTuple):
    name: str
    rows: slice
    checksum: int


def shares(draft: Path, contents: Contents, writers: int) -> list[Share]:
    """Cut a file's contents into a share for each writer.

    Parameters
    ----------
    draft
        The file to write.
    contents
        All that it holds.
    writers
        The number of ranks apart from rank 0.
    """
    attributes = contents.attributes | {"driver": "mpio", "ranks": writers + 1}
    found = [Share(draft, attributes, []) for _ in range(writers)]
    for name, dataset in contents.datasets.items():
        slabs, outline = list(writer.slabs(dataset, writers)), dataset._replace(parts=[])
        # A short column is not worth a meeting of all ranks.
        is_collective = len(slabs) > 1 or len(dataset.shape) > 1
        rounds = -(-len(slabs) // writers) if is_collective else 0
        for at, share in enumerate(found):
            share.columns.append(_Column(name, outline, rounds, slabs[at::writers]))
    return found


def write(
    comm: Any, share: Share, source: Source, step: Callable[[], AbstractContextManager[None]]
) -> bool:
    """Write a share, and return whether it reads back. All the writers call this.

    Parameters
    ----------
    comm
        The communicator of the writers.
    share
        That of this rank.
    source
        Where bulky blocks are fetched from.
    step
        Gives a context for each collective call. It waits until all writers have come that far,
        so that one that is missing can be told from those that wait for it.
    """
    try:
        with step():
            file = h5py.File(share.draft, "w", driver="mpio", comm=comm)
    except OSError:  # opening is collective, so it fails on all ranks
        return False
    # No `with`: closing is collective too, and would hang a rank that has failed on its own.
    with step():
        file.attrs.update(share.attributes)
    written: list[_Written] = []
    for column in share.columns:
        with step():
            target = writer.create(file, column.name, column.dataset)
        for slab in column.slabs:
            values = writer.gathered(slab, source, target.dtype)
            rows = slice(slab.first, slab.first + len(values))
            written.append(_Written(column.name, rows, zlib.crc32(values.tobytes())))
            if column.rounds:
                with step(), target.collective:
                    target[rows] = values
            else:
                target[rows] = values
        for _ in range(len(column.slabs), column.rounds):
            with step():
                _write_nothing(target)
    with step():
        file.close()
    with step():
        pass  # all have closed it
    return _reads_back(share.draft, written)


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


def _write_nothing(target: h5py.Dataset) -> None:
    """Join a collective write. h5py would skip an empty one, and the others would wait for ever."""
    values = np.zeros(1, target.dtype)
    in_file, in_memory = target.id.get_space(), h5py.h5s.create_simple(values.shape)
    in_file.select_none()
    in_memory.select_none()
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    target.id.write(in_memory, in_file, values, dxpl=transfer)
