"""The computing threads of one rank. They journal what they finish, and never touch MPI."""

import queue
import threading
import time
import traceback
from collections.abc import Iterator
from typing import Any

from hpcoop.checks import InputError
from hpcoop.store import terminal
from hpcoop.store.journal import Journal
from hpcoop.store.ledger import Place
from hpcoop.store.plan import FIXATION, Plan
from hpcoop.sweep.messages import Advance, Failure, Finished, Report, Share, Unit
from hpcoop.threads import Stop

CHECKPOINT_SECONDS = 20.0
GRACE_SECONDS = 1.5  # for a thread to stop; the exact solver and the compiler cannot
_OVERTIME = 1.5
_FIRST_SLICE_SECONDS = 0.02
_FIRST_STRETCH_SECONDS = 0.5


class Crew:
    def __init__(self, plan: Plan, journal: Journal, threads: int) -> None:
        self._plan, self._journal = plan, journal
        self._units: queue.SimpleQueue[Unit | None] = queue.SimpleQueue()
        self._news: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._unsent: dict[int, Report] = {}  # by thread
        self._stop = Stop()
        self._threads = [
            threading.Thread(target=self._work, name="hpcoop-crew", daemon=True)
            for _ in range(threads)
        ]
        for thread in self._threads:
            thread.start()

    def take(self, unit: Unit) -> None:
        self._units.put(unit)

    def news(self, wait: float) -> Any:
        """A message for the master, or None if there is none within that many seconds."""
        try:
            return self._news.get(timeout=wait)
        except queue.Empty:
            return None

    def close(self) -> list[Any]:
        """Stop, and return the last messages. A thread that cannot stop is left behind."""
        self._stop.set()
        for _ in self._threads:
            self._units.put(None)
        deadline = time.monotonic() + GRACE_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
        last: list[Any] = []
        try:
            self._journal.close()
        except OSError as error:  # a network file system may tell only now that it is full
            last.append(Failure(f"{self._journal.folder}: {error.strerror}"))
        for thread_id in list(self._unsent):
            if report := self._unsent.pop(thread_id, None):
                last.append(Report(list(report.finished), []))
        return [*iter(lambda: self.news(0), None), *last]

    def _work(self) -> None:
        while (unit := self._units.get()) is not None:
            self._do(unit)

    def _do(self, unit: Unit) -> None:
        report = self._unsent[threading.get_ident()] = Report([], list(unit.shares))
        deadline = time.monotonic() + _OVERTIME * unit.seconds
        try:
            while report.left and not self._stop.is_set():
                for finished in self._slices(report.left[0], deadline):
                    report.finished.append(finished)
                    report.left[0] = report.left[0].split(len(finished.found))[1]
                if len(report.left[0].blocks):
                    break
                del report.left[0]
                if time.monotonic() > deadline:
                    break
        except BaseException as error:
            where = self._plan.describe(report.left[0].computation.point)
            self._news.put(Failure(_failure_text(error, where)))
        if self._unsent.pop(threading.get_ident(), None):
            self._news.put(report)

    def _slices(self, share: Share, deadline: float) -> Iterator[Finished]:
        """Do a share bit by bit, since the guess of its time may be far too low."""
        computation = share.computation
        task = self._plan.task(computation.part, computation.point)
        if task.stream != computation.stream:
            raise InputError("the ranks have different engines: give them all the same hpcoop")
        budget = _FIRST_SLICE_SECONDS
        while len(share.blocks) and not self._stop.is_set():
            began = time.monotonic()
            found: Any
            if computation.part == FIXATION:
                found = task.run(share.blocks[: max(1, share.fitting(budget))], self._stop)
                if len(found):
                    self._journal.append({"key": computation.key}, {"rows": found})
            else:
                found = self._series_block(task, share)
            now = time.monotonic()
            done, share = share.split(len(found))
            guessed = float(done.seconds.sum())
            if len(found):
                yield Finished(computation.key, found, guessed, now - began)
            if now > deadline:
                return
            budget = guessed / max(now - began, 1e-6) * (deadline - now)

    def _series_block(self, task: Any, share: Share) -> dict[int, Place]:
        key, block, guess = share.computation.key, int(share.blocks[0]), float(share.seconds[0])
        checkpoint = self._journal.load_checkpoint(key, block)
        run = task.start(block, checkpoint)
        resumed_at = guess * run.progress if checkpoint else 0.0
        saved = time.monotonic()
        stretch = _FIRST_STRETCH_SECONDS
        while not run.advance(self._stop, stretch):
            # News grows rarer with time, so that thousands of ranks do not flood the master.
            stretch = min(1.25 * stretch, CHECKPOINT_SECONDS / 2)
            self._news.put(Advance(key, block, resumed_at, guess * run.progress))
            stopping = self._stop.is_set()
            if stopping or time.monotonic() - saved >= CHECKPOINT_SECONDS:
                self._journal.save_checkpoint(key, block, float(run.progress), run.checkpoint())
                saved = time.monotonic()
            if stopping:
                return {}
        arrays = run.result()
        offset = self._journal.append({"key": key, "block": block}, arrays)
        self._journal.drop_checkpoint(key, block)
        return {block: Place.in_journal(self._journal.name, offset, arrays)}


def _failure_text(error: BaseException, where: str) -> str:
    if isinstance(error, OSError):
        return terminal.explain(error)
    if isinstance(error, InputError):
        return f"{error} (at {where})"
    trace = "".join(traceback.format_exception(error)).rstrip()
    return f"{type(error).__name__}: {error} (at {where})\n{trace}"
