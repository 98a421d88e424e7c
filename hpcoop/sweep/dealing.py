"""The master deals units to whichever thread is free, on any rank, its own included.

Kernels run in a pool of threads without the GIL. Each rank's main thread is thus always free for
messages, signals and progress.
"""

import importlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from hpcoop.store import journal
from hpcoop.sweep.messages import (
    Advance,
    Close,
    Closed,
    Exit,
    Failure,
    Halt,
    Report,
    Start,
    Unit,
    Write,
)
from hpcoop.sweep.messenger import Messenger
from hpcoop.sweep.schedule import Schedule
from hpcoop.sweep.stopping import StopRequest
from hpcoop.sweep.workers import WorkerPool

MASTER_NAP = 0.004  # a free thread on another rank waits half of this for its next unit
QUIET_NAP = 0.05


class Master:
    """``threads`` has the number of computing threads of each rank."""

    def __init__(
        self, schedule: Schedule, workers: WorkerPool, messenger: Messenger, threads: list[int]
    ) -> None:
        self._schedule, self._workers, self._messenger = schedule, workers, messenger
        # Every rank gets a unit before any gets a second.
        self._free = deque(
            rank
            for turn in range(max(threads))
            for rank, count in enumerate(threads)
            if turn < count
        )
        self._closed = 0
        self.halt: str | None = None
        self.failure: str | None = None

    def run(self, stop_request: StopRequest, tick: Callable[[], None]) -> None:
        """Deal until all is done, a stop is asked for, or a rank fails. Then close all pools."""
        schedule = self._schedule
        while not (schedule.finished or self.halt or self.failure):
            self._deal()
            tick()
            self._listen(patient=not (self._free and schedule.has_more) and not schedule.finished)
            self.halt = self.halt or stop_request.reason
        self._messenger.tell_all(Close())
        for message in self._workers.close():
            self._handle(0, message)
        while self._closed < self._messenger.size - 1:
            self._listen(patient=True)

    def _deal(self) -> None:
        while self._free and not (self.halt or self.failure) and (unit := self._schedule.take()):
            if rank := self._free.popleft():
                self._messenger.tell(rank, unit)
            else:
                self._workers.take(unit)

    def _listen(self, patient: bool) -> None:
        if (mail := self._messenger.receive()) is not None:
            self._handle(*mail)
        wait = QUIET_NAP if self._messenger.size == 1 else self._messenger.nap(MASTER_NAP)
        if (news := self._workers.news(wait if patient and not mail else 0)) is not None:
            self._handle(0, news)

    def _handle(self, rank: int, message: Any) -> None:
        match message:
            case Report():
                self._free.append(rank)
                self._deal()  # first, because the accounts of many points take a while
                self._schedule.accept(message)
            case Advance():
                self._schedule.advance(message)
            case Halt():
                self.halt = self.halt or message.reason
            case Failure() if self.failure is None:
                self.failure = (
                    f"rank {rank}: {message.text}" if self._messenger.size > 1 else message.text
                )
            case Closed():
                self._closed += 1


def follow(messenger: Messenger, threads: int, stop_request: StopRequest) -> int:
    """The life of every rank but the master. Returns the exit status."""
    importlib.import_module("hpcoop.engines")  # the slow part of starting, while the master plans
    workers: WorkerPool | None = None
    busy, halted = 0, False
    while True:
        match mail[1] if (mail := messenger.receive()) else None:
            case Start(output):
                folder = journal.folder_of(output)
                workers = WorkerPool(
                    messenger.broadcast(None), journal.Journal(folder, messenger.rank), threads
                )
            case Unit() as unit if workers:
                workers.take(unit)
                busy += 1
            case Close() if workers:
                for message in [*workers.close(), Closed()]:
                    messenger.tell_master(message)
                workers = None
            case Write(draft):
                from hpcoop.store import stored, writer

                writer.write_together(messenger.comm, draft, stored.Source(output), None)
            case Exit(status):
                return status
            case None if workers:
                if stop_request.reason and not halted:
                    messenger.tell_master(Halt(stop_request.reason))
                    halted = True
                wait = QUIET_NAP if busy == threads else messenger.nap(QUIET_NAP / 5)
                if (news := workers.news(wait)) is not None:
                    busy -= isinstance(news, Report)
                    messenger.tell_master(news)
            case None:
                time.sleep(messenger.nap(QUIET_NAP / 5))
