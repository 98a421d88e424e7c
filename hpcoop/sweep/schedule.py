"""The master's accounts: which blocks are still wanted, and how to bundle them into units.

Bundling cannot change a number, so it serves speed alone. A unit is a fraction of the work not
yet dealt (guided self-scheduling), so units shrink towards the end and all threads finish
together. A floor keeps the master from being swamped, and a ceiling keeps progress coming.
"""

import contextlib
import time
from collections import deque
from dataclasses import dataclass, field

from hpcoop.checks import InputError
from hpcoop.store import records
from hpcoop.store.completed import CompletedBlocks, Outcome, ReadBlock
from hpcoop.store.journal import Journal
from hpcoop.store.plan import Computation, Plan
from hpcoop.sweep.messages import Advance, Chunk, Finished, Report, Unit
from hpcoop.tasks.protocol import Task
from hpcoop.tasks.work import Batch, Block, as_pairs

# The least length of a unit, for each thread in the sweep. However many there are, the master
# then sees one or two thousand a second; benchmarks/sweep_master.py measures what it can take.
SECONDS_PER_THREAD = 1e-3
SHORTEST_UNIT = 0.01
USUAL_UNIT = 0.5
LONGEST_UNIT = 30.0
SETUP_SECONDS = 1e-3  # to set up a point, however little there is to do
_SEARCH_SECONDS = 0.05
_MEMORY = 0.95  # of the running comparison between guessed and measured times

Item = Chunk | Computation


def unit_seconds(waiting: float, threads: int) -> float:
    """The length of the next unit, when that many seconds of work have yet to be dealt."""
    floor = max(SHORTEST_UNIT, threads * SECONDS_PER_THREAD)
    return min(
        max(waiting / (3 * threads), floor), max(USUAL_UNIT, min(8 * floor, LONGEST_UNIT), floor)
    )


@dataclass
class _Open:
    """A computation whose rounds the master follows."""

    computation: Computation
    task: Task
    expected: float  # guessed seconds of the rounds that have not been asked for yet
    awaited: set[Block] = field(default_factory=set)  # what this round still lacks


class Schedule:
    """Deals out the work of a plan. A report that repeats another does no harm.

    Parameters
    ----------
    plan : Plan
    completed : CompletedBlocks
        The work at hand. Reports are added to it.
    threads : int
        The number of computing threads on all ranks.
    read : callable
        Fetches a bulky block, if a task needs one to plan its next round.
    journal : Journal, optional
        Where the outcomes that the master works out are kept.
    """

    def __init__(
        self,
        plan: Plan,
        completed: CompletedBlocks,
        threads: int,
        read: ReadBlock,
        journal: Journal | None = None,
    ) -> None:
        self._plan, self._completed, self._threads = plan, completed, threads
        self._read, self._journal = read, journal
        everything = plan.distinct()
        wanted = [each for each in everything if not completed.is_done(each.key)]
        # Begun work goes first, as it may be finished. Then what cannot be split, longest first,
        # so that it does not trail at the end.
        wanted.sort(key=lambda each: (each.key not in completed, -_unsplit_seconds(each)))
        self._unopened = deque(wanted)
        self._unfinished = {each.key: each for each in wanted}
        self._open: dict[str, _Open] = {}
        self._queue: deque[Chunk] = deque()
        self._waiting = sum(map(_guess, wanted))  # not dealt yet
        self._later = 0.0  # the part of that in later rounds of open computations
        self._dealt = 0.0  # dealt, and not reported yet
        self._advances: dict[tuple[str, Block], Advance] = {}
        self._guessed = self._measured = 0.0  # lately, of blocks that are not checkpointed
        self._spent = 0.0
        self._earlier = sum(map(_guess, everything)) - self._waiting
        self.total = len(everything)
        self.units = 0

    @property
    def done(self) -> int:
        """How many computations are finished, or have failed."""
        return self.total - len(self._unfinished)

    @property
    def finished(self) -> bool:
        return not self._unfinished

    @property
    def has_more(self) -> bool:
        """Whether there may be a unit to take before the next report."""
        return bool(self._queue or self._unopened)

    def progress(self) -> tuple[float, float, float]:
        """Guessed seconds of work: done by earlier starts, done by this one, and left."""
        resumed = sum(each.resumed_at for each in self._advances.values())
        reached = sum(each.now_at for each in self._advances.values())
        left = max(0.0, self._waiting + self._dealt - reached)
        return self._earlier + resumed, self._spent + reached - resumed, left

    def take(self) -> Unit | None:
        """The next unit. None if all is dealt, or after a short search through finished work."""
        pace = max(0.25, (self._measured + SHORTEST_UNIT) / (self._guessed + SHORTEST_UNIT))
        seconds = unit_seconds((self._waiting - self._later) * pace, self._threads)
        room = seconds
        items: list[Item] = []
        deadline = time.monotonic() + _SEARCH_SECONDS
        while room > 0 and self.has_more:
            if self._drop_needless():
                continue
            if self._queue:
                # A long block is guessed at its longest, which others' early ends do not change.
                scale = 1.0 if self._queue[0].computation.checkpointed else pace
                if not (count := self._queue[0].fitting(room / scale)) and items:
                    break
                chunk, rest = self._queue.popleft().split(max(1, count))
                if len(rest.blocks):
                    self._queue.appendleft(rest)
                items.append(chunk)
            elif self._goes_whole(self._unopened[0], seconds / pace):
                scale = pace
                if items and _guess(self._unopened[0]) * scale > room:
                    break
                items.append(self._unopened.popleft())
            elif time.monotonic() < deadline:
                self._begin(self._unopened.popleft())
                continue
            else:
                break
            self._deal(guessed := _guess(items[-1]))
            room -= guessed * scale
        if not items:
            return None
        self.units += 1
        return Unit(items, seconds, self.units)

    def advance(self, news: Advance) -> None:
        """Take in ``news`` of how far a long block has come."""
        if (work := self._open.get(news.key)) and news.block in work.awaited:
            self._advances[news.key, news.block] = news

    def accept(self, report: Report) -> None:
        """Take in a ``report``, and put what it has left back in line."""
        self._guessed *= _MEMORY
        self._measured *= _MEMORY
        for finished in report.finished:
            if finished.key in self._unfinished:
                self._record(finished)
        for key, outcome in report.outcomes.items():
            if key in self._unfinished:
                if key not in self._open:
                    self._credit(_guess(self._unfinished[key]), timed=not outcome.failure)
                self._close(key, outcome)
        for item in reversed(report.left):
            self._deal(-_guess(item))
            if isinstance(item, Chunk):
                self._queue.appendleft(item)
            else:
                self._unopened.appendleft(item)

    def _drop_needless(self) -> bool:
        """Drop the next item if its computation has failed, or others have done it meanwhile."""
        if self._queue:
            chunk = self._queue[0]
            work = self._open.get(chunk.computation.key)
            if work and any(tuple(block) in work.awaited for block in chunk.blocks):
                return False
            self._waiting -= _guess(self._queue.popleft())
            return True
        if (key := self._unopened[0].key) in self._unfinished and key not in self._open:
            return False
        self._waiting -= _guess(self._unopened.popleft())
        return True

    def _goes_whole(self, computation: Computation, seconds: float) -> bool:
        """A point that fits in a unit spares the master all its statistics."""
        fresh = not computation.checkpointed and computation.key not in self._completed
        return fresh and _guess(computation) <= seconds

    def _deal(self, guessed: float) -> None:
        self._waiting -= guessed
        self._dealt += guessed

    def _credit(self, guessed: float, timed: bool) -> None:
        self._dealt -= guessed
        self._spent += guessed
        if timed:
            self._guessed += guessed

    def _record(self, finished: Finished) -> None:
        key, found = finished.key, finished.found
        timed = not self._unfinished[key].checkpointed
        self._completed.add(key, found)
        if timed:
            self._measured += finished.seconds
        if (work := self._open.get(key)) is None:
            return
        blocks = as_pairs(found.blocks) if isinstance(found, Batch) else list(found)
        if not (new := work.awaited.intersection(blocks)):
            return
        work.awaited -= new
        self._credit(finished.guessed * len(new) / len(blocks), timed)
        for block in new:
            if news := self._advances.pop((key, block), None):
                self._earlier += news.resumed_at
                self._spent -= news.resumed_at
        if not work.awaited:
            self._next_round(work)

    def _begin(self, computation: Computation) -> None:
        task = self._plan.task(computation)
        work = self._open[computation.key] = _Open(computation, task, _guess(computation))
        held = self._completed.work(computation.key, self._read).blocks
        at_hand = min(float(task.seconds(held).sum()), work.expected)
        work.expected -= at_hand
        self._waiting -= at_hand
        self._earlier += at_hand
        self._later += work.expected
        self._next_round(work)

    def _next_round(self, work: _Open) -> None:
        """Queue the blocks that a computation now lacks, or close it."""
        key, task = work.computation.key, work.task
        held = self._completed.work(key, self._read)
        try:
            blocks = task.missing(held)
            # Bulky blocks are summed up when the result is written and all journals are closed.
            outcome = None if len(blocks) or task.bulky else Outcome(True, task.summary(held))
        except InputError as error:
            self._close(key, Outcome(True, {}, str(error)))
            return
        if not len(blocks):
            if outcome and self._journal:
                with contextlib.suppress(OSError):  # the blocks are safe, and give it again
                    records.append_outcome(
                        self._journal, self._plan, work.computation, outcome, len(held)
                    )
            self._close(key, outcome)
            return
        seconds = task.seconds(blocks) + SETUP_SECONDS / len(blocks)
        foreseen = min(float(seconds.sum()), work.expected)
        work.expected -= foreseen
        self._later -= foreseen
        self._waiting += float(seconds.sum()) - foreseen
        work.awaited = set(as_pairs(blocks))
        self._queue.appendleft(Chunk(work.computation, blocks, seconds, task.inputs(held) or None))

    def _close(self, key: str, outcome: Outcome | None) -> None:
        del self._unfinished[key]
        if outcome:
            self._completed.settle(key, outcome)
        if work := self._open.pop(key, None):
            self._waiting -= work.expected
            self._later -= work.expected


def _guess(item: Item) -> float:
    return float(item.seconds.sum()) if isinstance(item, Chunk) else item.seconds + SETUP_SECONDS


def _unsplit_seconds(computation: Computation) -> float:
    """Its time if that is long and its blocks cannot be split, and otherwise 0."""
    whole = computation.checkpointed or computation.method == "exact"
    return computation.seconds if whole and computation.seconds > USUAL_UNIT else 0.0
