"""The computing threads of one rank. They journal what they finish, and never touch MPI."""

import queue
import threading
import time
from typing import Any, NamedTuple

from hpcoop.checks import InputError
from hpcoop.store import records
from hpcoop.store.completed import Outcome
from hpcoop.store.journal import Journal
from hpcoop.store.plan import Computation, Plan
from hpcoop.sweep.messages import Advance, Chunk, Failure, Finished, Report, Unit
from hpcoop.tasks.local import work_from
from hpcoop.tasks.protocol import Task
from hpcoop.tasks.work import Batch, as_pairs
from hpcoop.threads import Stop

CHECKPOINT_SECONDS = 20.0
GRACE_SECONDS = 1.5  # for a thread to stop; the exact solver and the compiler cannot
_OVERTIME = 1.5
_SHORTEST_SLICE, _LONGEST_SLICE = 0.01, 10.0
_FIRST_STRETCH_SECONDS = 0.5


class _UnitUnderWay(NamedTuple):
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

    def seconds_held_up(self) -> float:
        """How long a write to the journal has kept the threads waiting."""
        return self._journal.seconds_held_up()

    def stop(self) -> None:
        """Have the threads save their long blocks, and hand back what is left of their units."""
        self._stop.set()

    def close(self) -> list[Any]:
        """Stop, and return the last messages. A thread that cannot stop is left behind."""
        self.stop()
        for _ in self._threads:
            self._units.put(None)
        deadline = time.monotonic() + GRACE_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
        last: list[Any] = []
        try:
            self._journal.close()
        except OSError as error:  # a network file system may tell only now that it is full
            last.append(Failure(f"{self._journal.folder}: {error.strerror}", is_external=True))
        for thread_id in list(self._unsent):
            if report := self._unsent.pop(thread_id, None):
                last.append(Report(list(report.finished), dict(report.outcomes), [], report.unit))
        return [*iter(lambda: self.news(0), None), *last]

    def _work(self) -> None:
        while (unit := self._units.get()) is not None:
            self._do(unit)

    def _do(self, unit: Unit) -> None:
        report = self._unsent[threading.get_ident()] = Report([], {}, list(unit.items), unit.number)
        deadline = time.monotonic() + _OVERTIME * unit.seconds
        current = _UnitUnderWay(report, deadline, unit.seconds / 8)
        while report.left and not self._stop.is_set():
            item = report.left[0]
            computation = item.computation if isinstance(item, Chunk) else item
            try:
                task = self._plan.task(computation)
                if task.stream != computation.stream:
                    raise RuntimeError(f"the plan asks for {computation.stream}, not {task.stream}")
                if isinstance(item, Chunk):
                    report.left[0] = rest = self._chunk(task, item, current, [])
                    done = not len(rest.blocks)
                else:
                    done = self._whole(task, item, current)
            except InputError as error:  # this point cannot be solved, but others may be
                report.outcomes[computation.key] = Outcome(True, {}, str(error))
                done = True
            except BaseException as error:
                where = self._plan.describe(computation.point)
                self._news.put(Failure.of(error, where))
                break
            if done:
                del report.left[0]
            if not done or time.monotonic() > deadline:
                break
        if self._unsent.pop(threading.get_ident(), None):
            self._news.put(report)

    def _whole(self, task: Task, computation: Computation, current: _UnitUnderWay) -> bool:
        """Take a computation through all its rounds, if time allows."""
        batches: list[Batch] = []
        while len(blocks := task.missing(work := work_from(task, batches))):
            if batches and time.monotonic() > current.deadline:
                return False
            chunk = Chunk(computation, blocks, task.seconds(blocks))
            if len(self._chunk(task, chunk, current, batches).blocks):
                return False
        outcome = Outcome(True, task.summary(work))
        records.append_outcome(self._journal, self._plan, computation, outcome, len(work))
        current.report.outcomes[computation.key] = outcome
        return True

    def _chunk(
        self, task: Task, chunk: Chunk, current: _UnitUnderWay, batches: list[Batch]
    ) -> Chunk:
        """Do a chunk in slices, since its time may be far above the guess. Return what is left."""
        key, budget = chunk.computation.key, max(_SHORTEST_SLICE, current.first_slice)
        while len(chunk.blocks) and not self._stop.is_set():
            began = time.monotonic()
            if task.checkpointed:
                batch = self._long_block(task, chunk)
            else:
                batch = task.run(chunk.blocks[: max(1, chunk.fitting(budget))], self._stop)
            if not len(batch.blocks):
                break
            found = records.append_blocks(self._journal, key, batch, task.bulky)
            if task.checkpointed:
                self._journal.drop_checkpoint(key, as_pairs(batch.blocks)[0])
            else:
                batches.append(batch)
            now = time.monotonic()
            done, chunk = chunk.split(len(batch.blocks))
            guessed = float(done.seconds.sum())
            current.report.finished.append(Finished(key, found, guessed, now - began))
            if now > current.deadline:
                break
            budget = guessed / max(now - began, 1e-6) * min(current.deadline - now, _LONGEST_SLICE)
        return chunk

    def _long_block(self, task: Task, chunk: Chunk) -> Batch:
        """The first block of a chunk, or none if it was stopped and checkpointed."""
        key, guess = chunk.computation.key, float(chunk.seconds[0])
        (block,) = as_pairs(chunk.blocks[:1])
        checkpoint = self._journal.load_checkpoint(key, block)
        run = task.start(block, checkpoint or chunk.inputs)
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
                return Batch(chunk.blocks[:0], {})
        return Batch(chunk.blocks[:1], {name: each[None] for name, each in run.result().items()})
