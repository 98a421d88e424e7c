"""The master deals units to whichever thread is free, on any rank, its own included.

Kernels run in a pool of threads without the GIL. Each rank's main thread is thus always free for
messages, signals and progress. The units of a lost rank are dealt again, which changes no number.
"""

from collections import deque
from collections.abc import Callable

from hpcoop.sweep.messages import Advance, Back, Close, Closed, Failure, Lost, Report, Unit
from hpcoop.sweep.ranks import NAP, Ranks
from hpcoop.sweep.schedule import Schedule
from hpcoop.sweep.stopping import StopRequest
from hpcoop.sweep.workers import WorkerPool

QUIET_NAP = 0.05


class Master:
    """The dealer of one start of a sweep.

    Parameters
    ----------
    schedule
        The accounts of the work.
    workers
        The threads of rank 0.
    ranks
        The other ranks.
    threads
        The number of computing threads of each rank.

    Attributes
    ----------
    failure : Failure or None
        What has ended the dealing, with the rank named in its text.
    """

    def __init__(
        self, schedule: Schedule, workers: WorkerPool, ranks: Ranks, threads: list[int]
    ) -> None:
        self._schedule, self._workers, self._ranks = schedule, workers, ranks
        # Every rank gets a unit before any gets a second.
        self._free = deque(
            rank
            for turn in range(max(threads))
            for rank, count in enumerate(threads)
            if turn < count and rank not in ranks.lost
        )
        self._set_aside = {rank: threads[rank] for rank in ranks.lost}  # idle threads, by rank
        self._dealt: list[dict[int, Unit]] = [{} for _ in threads]  # by rank and number
        self._only_deals = not threads[0]
        self._is_dealing = True
        self.failure: Failure | None = None

    def run(self, stop_request: StopRequest, tick: Callable[[], None]) -> None:
        """Deal until all is done, a stop is asked for, or a rank fails. Then close all pools.

        Parameters
        ----------
        stop_request
            Any rank's request to stop arrives there.
        tick
            Called often. An OSError that it raises counts as a failure.
        """
        schedule = self._schedule
        try:
            while not (schedule.finished or self.failure):
                self._deal()
                tick()
                self._listen(patient=not (self._free and schedule.has_more))
                if self._only_deals and self._ranks.are_all_silent:
                    stop_request.ask("the loss of every rank that computes")
                if stop_request.reason:
                    break
        except OSError as error:
            self.failure = Failure.of(error)
        self._is_dealing = False
        self._ranks.tell_all(Close())
        for message in self._workers.close():
            self._handle(0, message)
        for mail in self._ranks.until_all_send(Closed):
            self._handle(*mail)

    def _deal(self) -> None:
        while self._is_dealing and self._free and (unit := self._schedule.take()):
            rank = self._free.popleft()
            self._dealt[rank][unit.number] = unit
            if rank:
                self._ranks.messenger.tell(rank, unit)
            else:
                self._workers.take(unit)

    def _listen(self, patient: bool) -> None:
        if (mail := self._ranks.receive()) is not None:
            self._handle(*mail)
        wait = QUIET_NAP if self._ranks.size == 1 else self._ranks.messenger.nap(NAP)
        if (news := self._workers.news(wait if patient and not mail else 0)) is not None:
            self._handle(0, news)

    def _handle(self, rank: int, message: object) -> None:
        match message:
            case Report():
                if self._dealt[rank].pop(message.unit, None) is None:
                    message = message._replace(left=[])  # that has been dealt again already
                if rank in self._set_aside:
                    self._set_aside[rank] += 1
                else:
                    self._free.append(rank)
                self._deal()  # first, because the accounts of many points take a while
                self._schedule.accept(message)
            case Advance():
                self._schedule.advance(message)
            case Lost() if rank not in self._set_aside:
                self._set_aside[rank] = self._free.count(rank)
                self._free = deque(other for other in self._free if other != rank)
                while self._dealt[rank]:
                    _, unit = self._dealt[rank].popitem()
                    self._schedule.accept(Report([], {}, unit.items))
            case Back():
                self._free.extend([rank] * self._set_aside.pop(rank, 0))
            case Failure() if self.failure is None:
                where = f"{self._ranks.describe([rank])}: " if self._ranks.size > 1 else ""
                self.failure = message._replace(text=where + message.text)
                self._is_dealing = False
