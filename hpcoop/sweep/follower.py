"""The life of every rank but 0: it does as it is told, and sends heartbeats while it can."""

import importlib
import math
import socket
import time
from contextlib import AbstractContextManager
from typing import Any

from hpcoop import terminal
from hpcoop.kernels import cache
from hpcoop.store import journal, parallel_writer, stored
from hpcoop.sweep import plan_file, survey, watchdog
from hpcoop.sweep.dealing import QUIET_NAP
from hpcoop.sweep.messages import (
    Beat,
    Close,
    Closed,
    Exit,
    Failure,
    Halt,
    Leaving,
    Report,
    Start,
    Survey,
    Unit,
    Write,
    Written,
)
from hpcoop.sweep.messenger import ListeningClock, Messenger
from hpcoop.sweep.ranks import BEATS_TO_LOSS, LOST_AFTER, START_SECONDS
from hpcoop.sweep.stopping import StopRequest
from hpcoop.sweep.workers import WorkerPool

MASTER_PATIENCE = 5  # times that with another rank, since the job cannot go on without rank 0


class Follower:
    """A rank that computes what rank 0 deals it.

    Parameters
    ----------
    messenger
        Its mail.
    writers
        The communicator of all ranks but 0.
    threads
        The number of its computing threads.
    stop_request
        What it has been asked itself, which it passes on to rank 0.
    lost_after
        The seconds of silence after which rank 0 takes it for lost.
    again
        Words for the command that goes on with the sweep.
    """

    def __init__(
        self,
        messenger: Messenger,
        writers: Any,
        threads: int,
        stop_request: StopRequest,
        lost_after: float,
        again: str,
    ) -> None:
        self._messenger, self._writers, self._threads = messenger, writers, threads
        self._stop_request, self._lost_after, self._again = stop_request, lost_after, again
        self._patience = MASTER_PATIENCE * lost_after
        self._workers: WorkerPool | None = None
        self._busy = 0
        self._has_halted = self._was_compiling = False
        self._clock, self._heard, self._next_beat = ListeningClock(), 0.0, 0.0
        self._master_host = "an unknown host"
        self._failed_write: BaseException | None = None

    def run(self) -> int:
        """Follow until rank 0 gives the exit status, and return it."""
        importlib.import_module("hpcoop.engines")  # the slow part of starting, while rank 0 plans
        while True:
            self._beat()
            if (mail := self._messenger.receive()) is None:
                self._mind_the_master()
                self._pass_on_news()
                continue
            self._heard = self._clock.read()
            if isinstance(message := mail[1], Exit):
                self._messenger.tell(0, Leaving())
                return message.status
            self._obey(message)

    def _obey(self, message: object) -> None:
        match message:
            case Beat(host):
                self._master_host = host
            case Survey(mark):
                self._messenger.tell(0, survey.inspect(mark, self._sleep))
            case Start(path, checksum):
                log = journal.Journal(path.parent, self._messenger.rank)
                self._workers = WorkerPool(plan_file.read(path, checksum), log, self._threads)
            case Unit() as unit if self._workers:
                self._workers.take(unit)
                self._busy += 1
            case Close():
                for news in [*(self._workers.close() if self._workers else ()), Closed()]:
                    self._messenger.tell(0, news)
                self._workers = None
            case Write() as order:
                self._messenger.tell(0, self._write(order))

    def _pass_on_news(self) -> None:
        if self._stop_request.reason and not self._has_halted:
            self._has_halted = True
            self._messenger.tell(0, Halt(self._stop_request.reason))
        if self._workers is None:
            time.sleep(self._messenger.nap(QUIET_NAP / 5))
            return
        if self._has_halted:
            self._workers.stop()  # long blocks are saved now, in case rank 0 never answers
        wait = QUIET_NAP if self._busy == self._threads else self._messenger.nap(QUIET_NAP / 5)
        if (news := self._workers.news(wait)) is not None:
            self._busy -= isinstance(news, Report)
            self._messenger.tell(0, news)

    def _beat(self) -> None:
        now, interval = time.monotonic(), min(self._lost_after, LOST_AFTER) / BEATS_TO_LOSS
        is_compiling = cache.is_compiling()
        if now < self._next_beat and is_compiling == self._was_compiling:
            return
        self._next_beat, self._was_compiling = now + interval, is_compiling
        held_up = self._workers.seconds_held_up() if self._workers else 0.0
        beat = Beat(socket.gethostname(), is_compiling, held_up > self._lost_after)
        self._messenger.tell(0, beat, expect_more=False)

    def _sleep(self, seconds: float) -> None:
        self._beat()
        time.sleep(seconds)

    def _mind_the_master(self) -> None:
        # The lowest rank that is left speaks first, and its abort spares the log the others.
        turn = min(2 + math.log2(self._messenger.rank), watchdog.LAST_SECONDS - 2)
        silence = self._clock.read() - self._heard
        if silence > self._patience + turn:
            why = f"no sign of life within {terminal.duration(silence)}"
        elif self._stop_request.age > watchdog.STOP_SECONDS + turn:
            why = f"it has not ended the job since {self._stop_request.reason}"
        else:
            return
        terminal.say(
            f"Error: rank {self._messenger.rank} has lost rank 0 on {self._master_host}: {why}. "
            f"Finished work is kept, and {self._again} carries on."
        )
        watchdog.conclude(terminal.STOPPED, record=True)
        if self._workers:
            with watchdog.deadline(watchdog.STOP_SECONDS, "Error: the journal cannot be closed."):
                self._workers.close()
        watchdog.end_job(terminal.STOPPED)

    def _write(self, order: Write) -> Written | Failure:
        source = stored.Source(order.output)
        try:
            return Written(parallel_writer.write(self._writers, order.share, source, self._step))
        except Exception as error:
            self._failed_write = error  # it keeps the file open: closing would wait for the others
            return Failure.of(error)

    def _step(self) -> AbstractContextManager[None]:
        """Meet the other writers, and guard the collective call that follows."""
        meeting, began = self._writers.Ibarrier(), self._clock.read()
        while not meeting.Test():
            if (waited := self._clock.read() - began) > self._patience:
                raise RuntimeError("the other ranks have not come to the next step")
            self._sleep(min(QUIET_NAP / 5, waited / 8))
        self._beat()
        complaint = (
            f"Error: rank {self._messenger.rank} on {socket.gethostname()} is stuck in the "
            f"parallel write. Finished work is kept: run {self._again}, and add --serial-write."
        )
        return watchdog.deadline(max(START_SECONDS, self._patience), complaint)
