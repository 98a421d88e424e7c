"""Joining the other ranks. These are the only calls in which rank 0 waits inside MPI."""

import contextlib
import socket
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

from hpcoop import terminal
from hpcoop.cores import usable_cores
from hpcoop.sweep import launcher, ranks, survey, watchdog


class Team(NamedTuple):
    """The ranks of a sweep, as one of them knows them."""

    comm: Any  # None for a lone process
    writers: Any  # the communicator of all ranks but 0, on those ranks
    threads: list[int]  # of every rank on rank 0, and elsewhere just the rank's own
    hosts: list[str]  # likewise


def join(threads: int | None, *, alone: bool, lost_after: float) -> Team:
    """Start MPI if a launcher asks for it. The job ends if tasks are missing or differ in version.

    Parameters
    ----------
    threads
        How many threads to compute on, or None for this rank's share of the CPUs.
    alone
        Whether to take no notice of a launcher.
    lost_after
        The least time to wait for the others.
    """
    launch = None if alone else launcher.detect()
    if launch is not None and launch.tasks != 1:
        with _bounded_wait(launch, max(ranks.START_SECONDS, lost_after)):
            if (comm := launcher.world()) is not None:
                return _meet(comm, threads)
    own = usable_cores() if alone else launcher.threads_per_rank(None)
    return Team(None, None, [threads or own], [socket.gethostname()])


def _meet(comm: Any, threads: int | None) -> Team:
    own = survey.introduction(threads or launcher.threads_per_rank(comm))
    known, writers = comm.gather(own) or [own], None
    if comm.rank:
        writers = comm.Create_group(comm.group.Excl([0]))
    elif problem := survey.version_problem(known):
        watchdog.end_job(terminal.BAD_INPUT, f"Error: {problem}")  # they may not read our messages
    return Team(comm, writers, *([each[name] for each in known] for name in ("threads", "host")))


@contextlib.contextmanager
def _bounded_wait(launch: launcher.Launch, seconds: float) -> Iterator[None]:
    waiting = f"task {launch.rank} on {socket.gethostname()} for the other tasks of {launch}"
    notice = f"Waiting in {waiting} to start. {launcher.ALONE}"
    complaint = (
        f"Error: waited {terminal.duration(seconds)} in {waiting} to start. A node may be down, "
        f"or the other tasks do not run this command. {launcher.ALONE}"
    )
    reminder = threading.Timer(ranks.NOTICE_SECONDS, terminal.say, (notice,))
    reminder.daemon = True
    if launch.rank == 0:
        reminder.start()
    try:
        with watchdog.deadline(seconds + watchdog.LAST_SECONDS * (launch.rank > 0), complaint):
            yield
    finally:
        reminder.cancel()
