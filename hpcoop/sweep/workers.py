"""The computing threads of one rank. They journal what they finish, and never touch MPI."""

import queue
import threading
import time
import traceback
from typing import Any, NamedTuple

import numpy as np

from hpcoop import terminal
from hpcoop.checks import InputError
from hpcoop.store import outcomes
from hpcoop.store.completed import Place
from hpcoop.store.journal import Journal
from hpcoop.store.plan import FIXATION, Computation, Plan
from hpcoop.sweep.messages import Advance, Failure, Finished, Report, Share, Unit
from hpcoop.threads import Stop

CHECKPOINT_SECONDS = 20.0
GRACE_SECONDS = 1.5  # for a thread to stop; the exact solver and the compiler cannot
_OVERTIME = 1.5
_SHORTEST_SLICE, _LONGEST_SLICE = 0.01, 10.0
_FIRST_STRETCH_SECONDS = 0.5


class _Shift(NamedTuple):
    """A thread's work on one unit."""

    report: Report
    deadline: float
    first_slice: float


class WorkerPool:
    def __init__(self, plan: Plan, journal: Journal, threads: int) -> None:
        self._plan, self._journal = plan, journal
        self._units: queue.SimpleQueue[Unit | None] = queue.SimpleQueue()
        # Not a SimpleQueue, whose get can miss its timeout for good after a signal.
        self._news: queue.Queue[Any] = queue.Queue()
        self._unsent: dict[int, Report] = {}  # by thread
        self._stop = Stop()
        self._threads = [
            threading.Thread(target=self._work, name="hpcoop-workers", daemon=True)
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
                last.append(Report(list(report.finished), dict(report.outcomes), []))
        return [*iter(lambda: self.news(0), None), *last]

    def _work(self) -> None:
        while (unit := self._units.get()) is not None:
            self._do(unit)

    def _do(self, unit: Unit) -> None:
        report = self._unsent[threading.get_ident()] = Report([], {}, list(unit.items))
        shift = _Shift(report, time.monotonic() + _OVERTIME * unit.seconds, unit.seconds / 8)
        while report.left and not self._stop.is_set():
            item = report.left[0]
            computation = item.computation if isinstance(item, Share) else item
            try:
                task = self._plan.task(computation.part, computation.point)
                if task.stream != computation.stream:
                    raise InputError("the ranks have different engines: give all the same hpcoop")
                if isinstance(item, Share):
                    report.left[0] = rest = self._share(task, item, shift)
                    done = not len(rest.blocks)
                else:
                    done = self._whole(task, item, shift)
            except BaseException as error:
                where = self._plan.describe(computation.point)
                self._news.put(Failure(_failure_text(error, where)))
                break
            if done:
                del report.left[0]
            if not done or time.monotonic() > shift.deadline:
                break
        if self._unsent.pop(threading.get_ident(), None):
            self._news.put(report)

    def _whole(self, task: Any, computation: Computation, shift: _Shift) -> bool:
        """Take a fixation point through all its rounds, if time allows."""
        rows, finished = np.empty((0, 2)), shift.report.finished
        first = len(finished)
        while len(blocks := task.missing(rows)):
            if len(rows) and time.monotonic() > shift.deadline:
                return False
            if len(
                self._share(task, Share(computation, blocks, task.seconds(blocks)), shift).blocks
            ):
                return False
            rows = np.concatenate([np.asarray(each.found) for each in finished[first:]])
        shift.report.outcomes[computation.key] = outcomes.of_fixation(task, rows, done=True)
        return True

    def _share(self, task: Any, share: Share, shift: _Shift) -> Share:
        """Do a share in slices, since its time may be far above the guess. Return what is left."""
        key, budget = share.computation.key, max(_SHORTEST_SLICE, shift.first_slice)
        while len(share.blocks) and not self._stop.is_set():
            began = time.monotonic()
            found: Any
            if share.computation.part == FIXATION:
                found = task.run(share.blocks[: max(1, share.fitting(budget))], self._stop)
                if len(found):
                    self._journal.append({"key": key}, {"rows": found})
            else:
                found = self._series_block(task, share)
            now = time.monotonic()
            done, share = share.split(len(found))
            guessed = float(done.seconds.sum())
            if len(found):
                shift.report.finished.append(Finished(key, found, guessed, now - began))
            if now > shift.deadline:
                break
            budget = guessed / max(now - began, 1e-6) * min(shift.deadline - now, _LONGEST_SLICE)
        return share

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
