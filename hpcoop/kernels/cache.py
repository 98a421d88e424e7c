"""Compiled kernels on disk, kept so that no state of the cache can stop or mislead a run.

Numba chooses the folder and serialises the code. Its own files are numbered through an index that
all CPUs share, so two nodes that save at once can swap their code. Here each entry is one file,
named after all that its code depends on and checked before use. Any fault in it is a miss,
and so is any failure of the private parts of Numba that are used here.

A process that compiles leaves a marker beside the entry, and the others wait for its result.
"""

import contextlib
import hashlib
import os
import pickle
import secrets
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock

from hpcoop.kernels.compiler import fewer_collections

BEAT_SECONDS = 0.5
SILENT_SECONDS = 15.0  # a marker that stays unchanged this long was left by a killed process
LONGEST_WAIT = 600.0
_POLL_SECONDS = 0.1
_DIGEST_BYTES = hashlib.sha256().digest_size
_TOOLS = (
    numba.__version__,
    llvmlite.__version__,
    np.__version__,
    *(getattr(numba.config, name, None) for name in ("BOUNDSCHECK", "OPT")),
)

_under_way: list[object] = []


def is_compiling() -> bool:
    """Whether this process is compiling a kernel, or waiting for another process that is."""
    return bool(_under_way)


class KernelCache:
    """What a Numba function asks of its cache. It keeps nothing if no folder can be written.

    Parameters
    ----------
    dispatcher
        The function that ``numba.njit`` returned. The new cache attaches itself to it.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._numba: Any = None
        self.cache_path: str | None = None
        with contextlib.suppress(Exception):
            self._numba = caching.FunctionCache(dispatcher.py_func)
            self.cache_path = self._numba.cache_path
        self._until_compiled = contextlib.ExitStack()
        self._compile: Callable[[Any], Any] = dispatcher.compile
        dispatcher._cache, dispatcher.compile = self, self._compile_and_tidy

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The code for a ``signature`` in a target ``context``, or None to have it compiled."""
        context.refresh()
        path = self._path(signature, context.codegen())
        if (compiled := self._read(path, context)) is not None:
            return compiled
        _under_way.append(self)
        self._until_compiled.callback(_under_way.remove, self)
        if path is not None:
            with contextlib.suppress(OSError):
                self._until_compiled.enter_context(_turn_to_compile(path.with_suffix(".compiling")))
        return self._read(path, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep the code that was ``compiled`` for a ``signature``, if that can be done."""
        path = self._path(signature, compiled.codegen)
        if path is None:
            return
        draft = path.with_suffix(f".{secrets.token_hex(4)}")
        try:
            if self._numba._impl.check_cachable(compiled):
                body = serialize.dumps(self._numba._impl.reduce(compiled))
                draft.write_bytes(_checksum(path, body) + body)
                draft.replace(path)
                _log("saved to", path)
        except Exception:
            with contextlib.suppress(OSError):
                draft.unlink()

    def flush(self) -> None:
        """Numba calls this before it compiles again. An entry's name says if it still holds."""

    def _compile_and_tidy(self, signature: Any) -> Any:
        with global_compiler_lock, fewer_collections(), self._until_compiled:
            return self._compile(signature)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        if self.cache_path is None:
            return None
        # Numba's key has the argument types, the CPU's name and features, and the bytecode.
        # The type of a named tuple prints without the order of its fields.
        try:
            arguments, _ = sigutils.normalize_signature(signature)
            fields = [getattr(argument, "fields", ()) for argument in arguments]
            key = repr((self._numba._index_key(signature, codegen), fields, _TOOLS))
            digest = hashlib.sha256(key.encode()).hexdigest()[:16]
            return Path(self.cache_path, f"{self._numba._impl.filename_base}.{digest}.nbc")
        except Exception:
            return None

    def _read(self, path: Path | None, context: Any) -> Any:
        if path is None:
            return None
        try:
            content = path.read_bytes()
            body = content[_DIGEST_BYTES:]
            if content[:_DIGEST_BYTES] != _checksum(path, body):
                return None
            compiled = self._numba._impl.rebuild(context, pickle.loads(body))
        except Exception:  # unpickling may raise anything
            return None
        _log("loaded from", path)
        return compiled


def _log(action: str, path: Path) -> None:
    """Honour NUMBA_DEBUG_CACHE."""
    if getattr(numba.config, "DEBUG_CACHE", False):
        print(f"[cache] data {action} {str(path)!r}", flush=True)


def _checksum(path: Path, body: bytes) -> bytes:
    """It covers the name, so that an entry is no good under that of another CPU."""
    return hashlib.sha256(path.name.encode() + body).digest()


@contextlib.contextmanager
def _turn_to_compile(marker: Path) -> Iterator[None]:
    """Hold the marker, or else wait until its holder has done.

    If the holder could save nothing, as on a full disk, all who waited compile side by side.
    """
    marker.parent.mkdir(parents=True, exist_ok=True)
    while not _take(marker):
        if _wait_for_holder(marker):
            yield
            return
    done = threading.Event()
    beating = threading.Thread(target=_beat, args=(marker, done), daemon=True)
    beating.start()
    try:
        yield
    finally:
        done.set()
        beating.join()
        with contextlib.suppress(OSError):
            marker.unlink()


def _take(marker: Path) -> bool:
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return False
    with contextlib.suppress(OSError):
        marker.write_bytes(f"{os.getpid()} {socket.gethostname()}".encode())
    return True


def _has_ended(holder: bytes) -> bool:
    """Whether the process that a marker names is known to be gone, as after Ctrl-C."""
    pid, _, host = holder.partition(b" ")
    if host != socket.gethostname().encode() or sys.platform == "win32":
        return False
    try:
        os.kill(int(pid), 0)
    except (OSError, ValueError, OverflowError) as error:
        return isinstance(error, ProcessLookupError)
    return False


def _beat(marker: Path, done: threading.Event) -> None:
    while not done.wait(BEAT_SECONDS):
        with contextlib.suppress(OSError):
            os.utime(marker)


def _wait_for_holder(marker: Path) -> bool:
    """Return True when there is no more to wait for, or remove a dead holder's marker."""
    began = changed = time.monotonic()
    last = None
    while time.monotonic() - began < LONGEST_WAIT:
        try:
            with marker.open("rb") as file:  # NFS refreshes a file's times when it is opened
                touched, holder = os.fstat(file.fileno()).st_mtime, file.read()
        except FileNotFoundError:
            return True
        if touched != last:
            last, changed = touched, time.monotonic()
        # A wrong clock on either side costs no more than compiling twice.
        is_old = time.time() - touched > 4 * SILENT_SECONDS
        if is_old or time.monotonic() - changed > SILENT_SECONDS or _has_ended(holder):
            marker.unlink(missing_ok=True)
            return False
        time.sleep(_POLL_SECONDS)
    return True
