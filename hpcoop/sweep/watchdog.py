"""The last resort: ending the job when a wait cannot be left, as inside MPI or a hung disk.

Ending at any moment is safe, because finished work is in the journals.
"""

import atexit
import contextlib
import faulthandler
import math
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from typing import NoReturn

from hpcoop import terminal
from hpcoop.sweep import launcher
from hpcoop.sweep.stopping import SIGNALS, StopRequest

STOP_SECONDS = 30.0  # from a request to stop until rank 0 ends the job, whatever it is doing
LAST_SECONDS = 15.0  # after that, for the other ranks to end it
STATUS_FILE = "HPCOOP_STATUS_FILE"
_TICK_SECONDS = 0.25
_LONGEST_TIMER = 1e6

_concluded: list[int] = []


@contextlib.contextmanager
def watching(stop_request: StopRequest, rank: int, again: str) -> Iterator[None]:
    """A context, for the main thread, that cannot last long after a request to stop.

    Parameters
    ----------
    stop_request
        It is told of signals here too, since its handlers cannot run while the main thread waits
        in a library.
    rank
        Ranks other than 0 leave rank 0 the time to end the job in order.
    again
        Words for the command that goes on with the sweep.
    """
    signals, sender = socket.socketpair()
    sender.setblocking(False)
    signals.settimeout(_TICK_SECONDS)
    left = threading.Event()

    def wait_then_end() -> None:
        while stop_request.age < STOP_SECONDS + LAST_SECONDS * (rank > 0):
            with contextlib.suppress(TimeoutError):
                if (number := signals.recv(1)[0]) in SIGNALS:
                    stop_request.ask(signal.Signals(number).name)
            if left.is_set():
                return
        complaint = (
            f"Stopped by {stop_request.reason}. Rank {rank} on {socket.gethostname()} was still "
            f"busy or waiting after {stop_request.age:.0f} s."
        )
        if not _concluded:
            complaint += f" Finished work is kept, and {again} carries on."
        end_job(terminal.STOPPED, complaint)

    watcher = threading.Thread(target=wait_then_end, daemon=True)
    before = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
    watcher.start()
    with signals, sender:
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
            left.set()
            sender.send(b"\0")
            watcher.join()


@contextlib.contextmanager
def deadline(seconds: float, complaint: str) -> Iterator[None]:
    """End the job if the block takes too long.

    Parameters
    ----------
    seconds
        How long it may take.
    complaint
        What to print if it takes longer.
    """
    seconds = min(seconds, _LONGEST_TIMER)
    timer = threading.Timer(seconds, end_job, (terminal.FAILED, complaint))
    timer.daemon = True
    timer.start()
    _exit_without_gil_after(seconds + LAST_SECONDS)
    try:
        yield
    finally:
        timer.cancel()
        faulthandler.cancel_dump_traceback_later()


def conclude(status: int, *, record: bool) -> None:
    """Fix the exit status, which no trouble on the way out can then change.

    Parameters
    ----------
    status
        The exit status. Only the first call counts.
    record
        Whether to write it to the batch script's file, whose first line counts. A launcher that
        has had to kill a rank reports that kill instead.
    """
    if _concluded:
        return
    _concluded.append(status)
    if record and (path := os.environ.get(STATUS_FILE)):
        # Rank 0 has the last word: a rank that was cut off may have given up long before.
        is_master = (launch := launcher.detect()) is None or launch.rank == 0
        with contextlib.suppress(OSError):
            file = os.open(path, os.O_WRONLY | os.O_APPEND | (os.O_TRUNC if is_master else 0))
            os.write(file, b"%d\n" % status)
            os.close(file)


def end_job(status: int, complaint: str = "") -> NoReturn:
    """End this process and all other ranks, without waiting for any.

    Parameters
    ----------
    status
        The exit status, unless one has been concluded.
    complaint
        What to print first.
    """
    _exit_without_gil_after(LAST_SECONDS)
    if complaint:
        terminal.say(complaint)
    conclude(status, record=True)
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    if launcher.is_running():
        time.sleep(0.2)  # for the launcher to pass the message on
        launcher.load_mpi().COMM_WORLD.Abort(_concluded[0])
    os._exit(_concluded[0])


def abort_mpi(status: int, why: str) -> NoReturn:
    """End a job that has its ``status`` but cannot end in order, and say ``why``."""
    end_job(
        status,
        f"Aborting MPI, as {why}. Whatever the launcher reports, the sweep's own exit status is "
        f"{status}.",
    )


def limit_the_exit() -> None:
    """Have the system end this process if MPI's exit handlers hang. No thread outlives Python."""
    if hasattr(signal, "alarm"):
        atexit.register(signal.alarm, math.ceil(STOP_SECONDS))


def _exit_without_gil_after(seconds: float) -> None:
    """No Python thread runs while h5py waits in MPI. This timer is in C, and says where."""
    faulthandler.dump_traceback_later(seconds, exit=True, file=2)
