"""One sweep to an output, with no help from file locks, which many clusters lack.

A sweep leaves a claim in the journal's folder and then looks for others. Of two that start at
once, at least one therefore sees the other. A claim is dead if its process is gone from this
machine, or, where that cannot be seen, if its heartbeat has stopped.
"""

import contextlib
import errno
import json
import os
import random
import secrets
import socket
import threading
import time
from pathlib import Path
from typing import Any

from hpcoop.checks import InputError
from hpcoop.store import journal

BEAT_SECONDS = 1.0
WATCH_SECONDS = 8.0
LONG_DEAD_SECONDS = 600.0  # far beyond any difference between the clocks of two nodes
_ATTEMPTS = 5
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Claim:
    """A context in which this process alone may write ``result``."""

    def __init__(self, result: Path) -> None:
        self._result = result
        self._folder = journal.folder_of(result)
        self._path = self._folder / f"{secrets.token_hex(8)}.claim"
        self._released = threading.Event()
        self._owner = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "machine": _machine(),
            "started": _start_of(os.getpid()),
        }

    def __enter__(self) -> "Claim":
        threading.Thread(target=self._beat, daemon=True).start()
        try:
            for _ in range(_ATTEMPTS):
                self._stake()
                if (rival := self._rival()) is None:
                    return self
                self._path.unlink(missing_ok=True)
                time.sleep(random.uniform(0, 0.1))  # the rival may be stepping back too
                if rival["beat"] > 1:
                    break
            assert rival is not None
            raise InputError(
                f"another sweep is running on {self._result} and has it locked (process "
                f"{rival['pid']} on {rival['host']}): let it end, stop it, or name another output"
            )
        except BaseException as error:
            self.__exit__()
            if isinstance(error, OSError):
                error.filename = error.filename or str(self._folder)
                if error.errno not in _NO_ROOM:
                    raise InputError(
                        f"cannot write {error.filename} ({error.strerror}): name another output"
                    ) from None
            raise

    def __exit__(self, *exception: object) -> None:
        self._released.set()
        with contextlib.suppress(OSError):
            self._path.unlink(missing_ok=True)
            self._folder.rmdir()  # only if no work is left in it

    def confirm(self) -> None:
        """Raise if another sweep has taken this one for dead, as it may after a long pause."""
        if not self._path.exists():
            raise OSError(
                f"another sweep has taken over {self._result}, or its journal was removed"
            )

    def _stake(self) -> None:
        while True:
            self._folder.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(FileNotFoundError):  # a sweep that ended removed the folder
                self._path.write_text(self._text(0))
                return

    def _beat(self) -> None:
        beat = 0
        while not self._released.wait(BEAT_SECONDS):
            beat += 1
            # Opened each time, because NFS shows a write to others when the file is closed.
            with contextlib.suppress(OSError), self._path.open("r+") as file:
                file.write(self._text(beat))

    def _text(self, beat: int) -> str:
        return json.dumps({**self._owner, "beat": beat})

    def _rival(self) -> dict[str, Any] | None:
        for path in self._folder.glob("*.claim"):
            if path != self._path:
                if (owner := _live_owner(path)) is not None:
                    return owner
                path.unlink(missing_ok=True)
        return None


def _live_owner(path: Path) -> dict[str, Any] | None:
    try:
        first = _owner(path)
        if first is None:  # just made, or cut short by a kill or a full disk
            time.sleep(0.2)
            if (first := _owner(path)) is None:
                return None
        if first["machine"] == _machine():
            if (started := _start_of(first["pid"])) != first["started"]:
                return None
            if started:
                return first
        if time.time() - path.stat().st_mtime > LONG_DEAD_SECONDS:
            return None
        deadline = time.monotonic() + WATCH_SECONDS
        while time.monotonic() < deadline:
            time.sleep(BEAT_SECONDS / 5)
            if (latest := _owner(path)) not in (first, None):
                return latest
    except FileNotFoundError:
        pass
    return None


def _owner(path: Path) -> dict[str, Any] | None:
    try:
        return json.loads(path.read_bytes())
    except ValueError:
        return None


def _machine() -> str:
    """Equal for two processes only if a process id means the same to both."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _start_of(pid: int) -> str | None:
    """When a process started, as ids are reused: None if it has ended, "" if that is hidden."""
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return None
    except PermissionError:
        pass
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return ""
    return None if state in "ZX" else fields[18]
