"""Checks across the ranks, which a sweep makes before it computes and `doctor` makes too."""

import contextlib
import hashlib
import importlib.metadata
import os
import secrets
import socket
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hpcoop._version import __version__
from hpcoop.sweep import launcher
from hpcoop.sweep.ranks import describe

VISIBLE_SECONDS = 5.0  # for a network file system to show a new file
LOCK_SECONDS = 10.0
_POLL_SECONDS = 0.05
_LIBRARIES = ("numpy", "scipy", "numba")  # those that can change a number


class Findings(NamedTuple):
    """What one rank has found in the output's folder."""

    is_shared: bool
    write_error: str = ""
    can_lock: bool = False
    has_parallel_hdf5: bool = False


def introduction(threads: int) -> dict[str, Any]:
    """What a rank first tells rank 0, in plain types that any version of hpcoop can read.

    Parameters
    ----------
    threads
        The number of its computing threads.
    """
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    versions = {
        "hpcoop": f"{__version__} (source {digest.hexdigest()[:8]})",
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
    }
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return {"host": socket.gethostname(), "threads": threads, "versions": versions}


def version_problem(introductions: Sequence[Any]) -> str | None:
    """Why some ranks cannot work together, or None if all can.

    Parameters
    ----------
    introductions
        That of each rank. The first release sent a bare number.
    """
    unknown: dict[str, Any] = {
        "host": "an unknown host",
        "versions": {"hpcoop": "of an earlier release"},
    }
    known = [each if isinstance(each, dict) else unknown for each in introductions]
    hosts = [each["host"] for each in known]
    for name, own in known[0]["versions"].items():
        versions = [each["versions"].get(name) for each in known]
        if odd := [version for version in versions if version != own]:
            ranks = [rank for rank, version in enumerate(versions) if version == odd[0]]
            return (
                f"the ranks have different versions of {name}: {own} for {describe([0], hosts)}, "
                f"but {odd[0]} for {describe(ranks, hosts)}. Give all nodes the same environment"
            )
    return None


def inspect(mark: Path, sleep: Callable[[float], None] = time.sleep) -> Findings:
    """Try out the output's folder from this rank.

    Parameters
    ----------
    mark
        A file that rank 0 has just made there, under a name that is new.
    sleep
        How to wait.
    """
    if not _becomes_visible(mark, sleep):
        return Findings(is_shared=False)
    trial = mark.with_name(f"{secrets.token_hex(8)}.draft")
    try:
        with trial.open("xb") as file:
            can_lock = _can_lock(file.fileno(), sleep)
        trial.unlink(missing_ok=True)
    except OSError as error:
        return Findings(True, error.strerror or str(error))
    return Findings(True, "", can_lock, has_parallel_hdf5())


def has_parallel_hdf5() -> bool:
    """Whether h5py can take a communicator. One built against another MPI would crash."""
    import h5py

    return bool(h5py.get_config().mpi) and len(launcher.loaded_mpi_libraries()) <= 1


def folder_problem(
    folder: Path, findings: Mapping[int, Findings], hosts: Sequence[str]
) -> str | None:
    """Why a sweep cannot put its output in a folder, or None if it can.

    Parameters
    ----------
    folder
        The folder of the output.
    findings
        By rank.
    hosts
        The host of each rank.
    """
    if blind := [rank for rank, found in findings.items() if not found.is_shared]:
        return (
            f"the output's folder {folder} is not shared: {describe(blind, hosts)} cannot see "
            f"what {describe([0], hosts)} writes there. Put the output on a file system that all "
            "nodes mount, such as your scratch or home folder"
        )
    if barred := [rank for rank, found in findings.items() if found.write_error]:
        return (
            f"{describe(barred, hosts)} cannot write in {folder} "
            f"({findings[barred[0]].write_error}): name another output"
        )
    return None


def lock_note(folder: Path, findings: Mapping[int, Findings], hosts: Sequence[str]) -> str | None:
    """Why parallel HDF5 will go unused, if that is for want of locks.

    Parameters
    ----------
    folder, findings, hosts
        As in ``folder_problem``.
    """
    ranks = [
        rank for rank, each in findings.items() if each.has_parallel_hdf5 and not each.can_lock
    ]
    if not ranks:
        return None
    return (
        f"{describe(ranks, hosts)} cannot lock files in {folder}, as MPI-IO needs to, "
        "so rank 0 will write the result alone."
    )


def _becomes_visible(path: Path, sleep: Callable[[float], None]) -> bool:
    deadline = time.monotonic() + VISIBLE_SECONDS
    while True:
        with contextlib.suppress(OSError):
            path.open("rb").close()
            return True
        if time.monotonic() > deadline:
            return False
        for folder in reversed(path.parents):  # opening a folder renews what NFS knows of it
            with contextlib.suppress(OSError):
                os.scandir(folder).close()
        sleep(5 * _POLL_SECONDS)


def _can_lock(descriptor: int, sleep: Callable[[float], None]) -> bool:
    """Take the kind of lock that MPI-IO takes. Where NFS has no lock server, that hangs."""
    locked = threading.Event()

    def lock() -> None:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX)
            locked.set()

    trying = threading.Thread(target=lock, daemon=True)
    trying.start()
    deadline = time.monotonic() + LOCK_SECONDS
    while trying.is_alive() and time.monotonic() < deadline:
        sleep(_POLL_SECONDS / 10)
    return locked.is_set()
