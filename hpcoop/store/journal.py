"""Work in progress: files of checksummed records, in a folder beside the result.

HDF5 does not survive a kill while it is open, so each rank appends what it finishes to a journal
of its own. No file is ever appended to by a later start, and a damaged record is passed over,
so a kill or a full disk costs only the record that was being written.
"""

import contextlib
import errno
import io
import json
import math
import os
import secrets
import struct
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcoop import terminal
from hpcoop.checks import InputError
from hpcoop.tasks.work import Arrays, Block

VERSION = 2
MAGIC = b"\x89HPCOOP\n"
SYNC_SECONDS = 2.0
VISIBLE_SECONDS = 70.0  # NFS may go on believing a file's old size for a minute
BLOCKS = "blocks"  # the array that names the small blocks beside it

_LENGTHS = struct.Struct("<IIQ")  # format version, bytes of the head, bytes of the arrays
_CHECKSUM = struct.Struct("<I")
_SEARCH_BYTES = 1 << 16
_NOTICE_SECONDS = 5.0
_STALE_ATTEMPTS = 5

_Found = TypeVar("_Found")


class Unreadable(OSError):
    """What another rank has written does not reach this one."""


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
    """The intact records of the file at a ``path``, from the byte ``offset`` on."""
    last = -1
    for attempts_left in reversed(range(_STALE_ATTEMPTS)):
        try:
            for record in _records(path, max(offset, last)):
                if record.offset > last:
                    last = record.offset
                    yield record
            return
        except OSError as error:
            if error.errno != errno.ESTALE or not attempts_left:  # NFS wants it opened again
                raise


def record_at(path: Path, offset: int) -> Record:
    """The record that some rank has appended to the file at a ``path``, at the byte ``offset``."""

    def attempt() -> Record | None:
        record = next(_records(path, offset), None)
        return record if record is not None and record.offset == offset else None

    return once_visible(attempt, f"a record of {path}")


def once_visible(attempt: Callable[[], _Found | None], what: str) -> _Found:
    """Read what another node has written. A network file system may take a while to show it.

    Parameters
    ----------
    attempt
        Opens the file anew, and returns None if what it finds is not whole.
    what
        Its name in messages.
    """
    began, has_said = time.monotonic(), False
    while True:
        try:
            if (found := attempt()) is not None:
                return found
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
        if (waited := time.monotonic() - began) > VISIBLE_SECONDS:
            raise Unreadable(f"{what} is damaged, or has not reached the disk")
        if waited > _NOTICE_SECONDS and not has_said:
            terminal.say(f"Waiting for the file system to show {what}.")
            has_said = True
        time.sleep(min(0.01 + waited / 4, 1))


def _records(path: Path, offset: int) -> Iterator[Record]:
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
        self._file: io.FileIO | None = None
        self._writing_since = math.inf
        self._closed = False
        self._synced = time.monotonic()

    def append(self, head: Mapping[str, Any], arrays: Arrays) -> int:
        """Write a record, and return the byte at which it starts."""
        record = encode(head, arrays)
        with self._writing():
            if self._file is None:
                self._file = io.FileIO(self.folder / self.name, "x")
            offset = self._file.tell()
            written = 0
            while written < len(record):
                written += self._file.write(record[written:])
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
                file.close()

    def seconds_held_up(self) -> float:
        """How long the write that is under way has taken so far."""
        return max(0.0, time.monotonic() - self._writing_since)

    def _checkpoint(self, key: str, block: Block) -> Path:
        return self.folder / f"{key}-{block[0]}.checkpoint"

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        with self._lock:
            if self._closed:
                raise OSError(errno.EBADF, "the journal is closed", str(self.folder))
            self._writing_since = time.monotonic()
            try:
                yield
            except OSError as error:
                error.filename = error.filename or str(self.folder)
                raise
            finally:
                self._writing_since = math.inf
