"""One sweep to an output, with no help from file locks, which many clusters lack.

A sweep leaves a claim in the journal's folder and then looks for others. Of two that start at
once, at least one therefore sees the other. A claim is dead if its process is gone from this
machine, or, where that cannot be seen, if its heartbeat has stopped. It is also void if Slurm has
since started the same job again, as it does when it can no longer reach a node.

A sweep whose claim was removed may still be running. It can do no harm, because it confirms its
claim after it has written a draft of the result, and its successor removes all drafts before it
reads anything.
"""

import contextlib
import errno
import json
import math
import os
import random
import secrets
import socket
import sys
import threading
import time
from pathlib import Path
from typing import Any

from hpcoop.checks import InputError
from hpcoop.cores import count_in
from hpcoop.store import journal

BEAT_SECONDS = 1.0
WATCH_SECONDS = 8.0
LONG_DEAD_SECONDS = 600.0  # far beyond any difference between the clocks of two nodes
_ATTEMPTS = 5
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class TakenOver(OSError):
    """The claim of this sweep has been removed."""


class Claim:
    """A context in which this process alone may write a result.

    Parameters
    ----------
    result
        The result file.

    Attributes
    ----------
    path
        The file that states the claim. Its name is new each time.
    is_lost
        Whether the last heartbeat found that file gone.
    """

    def __init__(self, result: Path) -> None:
        self._result = result
        self._folder = journal.folder_of(result)
        self.path = self._folder / f"{secrets.token_hex(8)}.claim"
        self._is_held = self.is_lost = False
        self._writing_since = math.inf
        self._released = threading.Event()
        self._beating = threading.Thread(target=self._beat, daemon=True)
        self._owner = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "machine": _machine(),
            "started": _start_of(os.getpid()),
            "cluster": os.environ.get("SLURM_CLUSTER_NAME"),
            "job": os.environ.get("SLURM_JOB_ID"),
            "restarts": count_in(os.environ, "SLURM_RESTART_COUNT"),
        }

    def __enter__(self) -> "Claim":
        self._beating.start()
        self._made = [self._folder, *(up for up in self._folder.parents if not os.path.exists(up))]
        try:
            for _ in range(_ATTEMPTS):
                self._stake()
                if (rival := self._rival()) is None:
                    self._is_held = True
                    for draft in drafts(self._folder):
                        _remove(draft)
                    return self
                _remove(self.path)
                time.sleep(random.uniform(0, 0.1))  # the rival may be stepping back too
                if rival["beat"] > 1:
                    break
            assert rival is not None
            job = f", Slurm job {rival['job']}" if rival.get("job") else ""
            raise InputError(
                f"another sweep is running on {self._result} and has it locked (process "
                f"{rival['pid']} on {rival['host']}{job}): let it end, stop it, or name another "
                "output"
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
        self._beating.join(BEAT_SECONDS)  # Windows cannot remove a file that is open
        with contextlib.suppress(OSError):
            self.path.unlink(missing_ok=True)
            for folder in self._made:
                folder.rmdir()  # only if nothing is left in it

    def confirm(self) -> None:
        """Raise TakenOver if another sweep has taken this one for dead, or has succeeded it."""
        try:
            self.path.open("rb").close()  # NFS asks its server on opening, but not on a stat
        except OSError as error:
            if not _is_gone(error):
                raise
            raise TakenOver(
                f"another sweep has taken over {self._result}, or its journal was removed"
            ) from None

    def seconds_held_up(self) -> float:
        """How long the heartbeat that is being written has taken so far."""
        return max(0.0, time.monotonic() - self._writing_since)

    def _stake(self) -> None:
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                self.path.write_bytes(self._content(0))
                return
            except FileNotFoundError:  # a sweep that ended has just removed the folder
                if not attempts_left:
                    raise

    def _beat(self) -> None:
        beat = 0
        while not self._released.wait(BEAT_SECONDS):
            beat, was_held = beat + 1, self._is_held
            self._writing_since = time.monotonic()
            try:
                # Opened each time, because NFS shows a write to others when the file is closed.
                with self.path.open("rb+") as file:
                    file.write(self._content(beat))
            except OSError as error:
                self.is_lost = was_held and _is_gone(error)
            self._writing_since = math.inf

    def _content(self, beat: int) -> bytes:
        return json.dumps({**self._owner, "beat": beat}).encode()

    def _rival(self) -> dict[str, Any] | None:
        for path in self._folder.glob("*.claim"):
            if path != self.path:
                if (owner := self._live_owner(path)) is not None:
                    return owner
                _remove(path)
        return None

    def _live_owner(self, path: Path) -> dict[str, Any] | None:
        try:
            first = _owner(path)
            if first is None:  # just made, or cut short by a kill or a full disk
                time.sleep(0.2)
                if (first := _owner(path)) is None:
                    return None
            if self._succeeds(first):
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
        except OSError as error:
            if not _is_gone(error):
                raise
        return None

    def _succeeds(self, other: dict[str, Any]) -> bool:
        """Whether this is a later start of the other's Slurm job."""
        own = self._owner
        is_same_job = own["job"] and all(other.get(key) == own[key] for key in ("cluster", "job"))
        return bool(is_same_job) and other["restarts"] < own["restarts"]


def drafts(folder: Path) -> list[Path]:
    """The unfinished files in a journal's ``folder``, and the locks MPI-IO names after them."""
    return list(folder.glob("*.draft*"))


def _remove(path: Path) -> None:
    for _ in range(_ATTEMPTS):
        with contextlib.suppress(PermissionError):  # on Windows, while another process reads it
            return path.unlink(missing_ok=True)
        time.sleep(0.02)
    return path.unlink(missing_ok=True)


def _is_gone(error: OSError) -> bool:
    return error.errno in (errno.ENOENT, errno.ESTALE)


def _owner(path: Path) -> dict[str, Any] | None:
    try:
        return json.loads(path.read_bytes())
    except ValueError:
        return None


def _machine() -> str:
    """Equal for two processes only if a process id means the same to both."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _start_of(pid: int) -> str | None:
    """When a process started, as ids are reused: None if it has ended, "" if that is hidden."""
    if sys.platform == "win32":  # where os.kill cannot ask without signalling
        return ""
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return None
    except PermissionError:
        pass
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return ""
    return None if state in b"ZX" else fields[18].decode()
