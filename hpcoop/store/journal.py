"""Work in progress: files of checksummed records, in a folder beside the result.

HDF5 does not survive a kill while it is open, so each rank appends what it finishes to a journal
of its own. No file is ever appended to by a later start, and a damaged record is passed over,
so a kill or a full disk costs only the record that was being written.
"""

import contextlib
import errno
import json
import math
import os
import secrets
import struct
import threading
import time
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.tasks.work import Arrays, Block

VERSION = 2
MAGIC = b"\x89HPCOOP\n"
SYNC_SECONDS = 2.0
BLOCKS = "blocks"  # the array that names the small blocks beside it

_LENGTHS = struct.Struct("<IIQ")  # format version, bytes of the head, bytes of the arrays
_CHECKSUM = struct.Struct("<I")
_SEARCH_BYTES = 1 << 16


class Record(NamedTuple):
    offset: int
    version: int
    head: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


def folder_of(result: Path) -> Path:
    return result.with_name(result.name + ".journal")


def journals(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.journal"))


def checkpoints(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.checkpoint"))


def encode(head: Mapping[str, Any], arrays: Arrays) -> bytes:
    little = {name: np.asarray(a, a.dtype.newbyteorder("<")) for name, a in arrays.items()}
    listing = [[name, array.dtype.str, array.shape] for name, array in little.items()]
    text = json.dumps({**head, "arrays": listing}).encode()
    body = b"".join(array.tobytes() for array in little.values())
    content = _LENGTHS.pack(VERSION, len(text), len(body)) + text + body
    return MAGIC + content + _CHECKSUM.pack(zlib.crc32(content))


def records(path: Path, offset: int = 0) -> Iterator[Record]:
    """The intact records of a file, from a byte on."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        while offset < size:
            if (content := _checked_content(file, offset, size)) is None:
                offset = _next_magic(file, offset + 1, size)
            else:
                yield Record(offset, *_decode(content, path))
                offset += len(MAGIC) + len(content) + _CHECKSUM.size


def _checked_content(file: BinaryIO, offset: int, size: int) -> bytes | None:
    file.seek(offset)
    magic, lengths = file.read(len(MAGIC)), file.read(_LENGTHS.size)
    if magic != MAGIC or len(lengths) < _LENGTHS.size:
        return None
    length = sum(_LENGTHS.unpack(lengths)[1:])
    if file.tell() + length + _CHECKSUM.size > size:
        return None
    content = lengths + file.read(length)
    return content if file.read(_CHECKSUM.size) == _CHECKSUM.pack(zlib.crc32(content)) else None


def _next_magic(file: BinaryIO, offset: int, size: int) -> int:
    for start in range(offset, size, _SEARCH_BYTES):
        file.seek(start)
        if (found := file.read(_SEARCH_BYTES + len(MAGIC)).find(MAGIC)) >= 0:
            return start + found
    return size


def _decode(content: bytes, path: Path) -> tuple[int, dict[str, Any], dict[str, NDArray[Any]]]:
    version, head_bytes, _ = _LENGTHS.unpack_from(content)
    if version > VERSION:
        raise InputError(
            f"{path} has journal format {version}, and this hpcoop reads up to {VERSION}: "
            "upgrade hpcoop"
        )
    at = _LENGTHS.size + head_bytes
    head = json.loads(content[_LENGTHS.size : at])
    arrays = {}
    for name, dtype, shape in head.pop("arrays"):
        arrays[name] = np.frombuffer(content, dtype, math.prod(shape), at).reshape(shape).copy()
        at += arrays[name].nbytes
    return version, head, arrays


class Journal:
    """The journal of one rank, shared by its threads. The file appears with its first record."""

    def __init__(self, folder: Path, rank: int = 0) -> None:
        self.folder = folder
        self.name = f"{rank}-{secrets.token_hex(8)}.journal"
        self._lock = threading.Lock()
        self._file: int | None = None
        self._closed = False
        self._synced = time.monotonic()

    def append(self, head: Mapping[str, Any], arrays: Arrays) -> int:
        """Write a record, and return the byte at which it starts."""
        record = encode(head, arrays)
        with self._writing():
            if self._file is None:
                flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
                self._file = os.open(self.folder / self.name, flags, 0o666)
            offset = os.lseek(self._file, 0, os.SEEK_CUR)
            written = 0
            while written < len(record):
                written += os.write(self._file, record[written:])
            # A killed process loses nothing that it wrote. Syncing is for a node that dies.
            if time.monotonic() - self._synced > SYNC_SECONDS:
                os.fsync(self._file)
                self._synced = time.monotonic()
        return offset

    def save_checkpoint(self, key: str, block: Block, progress: float, state: Arrays) -> None:
        """Keep the ``state`` and ``progress`` of a ``block`` of a ``key``, in place of the last."""
        index, size = block
        record = encode({"key": key, "block": index, "size": size, "progress": progress}, state)
        draft = self.folder / f"{self.name}.draft"
        with self._writing():
            with draft.open("wb") as file:
                file.write(record)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._checkpoint(key, block))

    def load_checkpoint(self, key: str, block: Block) -> Arrays | None:
        """The state of an unfinished ``block`` of a ``key``, if there is one."""
        with contextlib.suppress(FileNotFoundError):
            for record in records(self._checkpoint(key, block)):
                if record.head.get("size", block[1]) == block[1]:  # format 1 had one size
                    return record.arrays
        return None

    def drop_checkpoint(self, key: str, block: Block) -> None:
        """Remove the checkpoint of a block that has been appended, once that is on the disk."""
        if (path := self._checkpoint(key, block)).exists():
            with self._writing():
                assert self._file is not None
                os.fsync(self._file)
                path.unlink(missing_ok=True)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._file is not None:
                file, self._file = self._file, None
                os.close(file)

    def _checkpoint(self, key: str, block: Block) -> Path:
        return self.folder / f"{key}-{block[0]}.checkpoint"

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        with self._lock:
            if self._closed:
                raise OSError(errno.EBADF, "the journal is closed", str(self.folder))
            try:
                yield
            except OSError as error:
                error.filename = error.filename or str(self.folder)
                raise
