"""The master's accounts: which blocks are still wanted, and how to bundle them into units.

Bundling cannot change a number, so it serves speed alone. A unit is a fraction of the work not
yet dealt (guided self-scheduling), so units shrink towards the end and all threads finish
together. A floor keeps the master from being swamped, and a ceiling keeps progress coming.
"""

import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcoop.store import outcomes
from hpcoop.store.completed import CompletedBlocks
from hpcoop.store.plan import FIXATION, SERIES, Computation, Plan
from hpcoop.sweep.messages import Advance, Finished, Item, Report, Share, Unit

# The least length of a unit, for each thread in the sweep. However many there are, the master
# then sees one or two thousand a second; benchmarks/sweep_master.py measures what it can take.
SECONDS_PER_THREAD = 1e-3
SHORTEST_UNIT = 0.01
USUAL_UNIT = 0.5
LONGEST_UNIT = 30.0
SHARE_SECONDS = 1e-3  # to set up a point, however little there is to do
_SEARCH_SECONDS = 0.05
_MEMORY = 0.95  # of the running comparison between guessed and measured times


def unit_seconds(waiting: float, threads: int) -> float:
    """The length of the next unit, when that many seconds of work have yet to be dealt."""
    floor = max(SHORTEST_UNIT, threads * SECONDS_PER_THREAD)
    return min(
        max(waiting / (3 * threads), floor), max(USUAL_UNIT, min(8 * floor, LONGEST_UNIT), floor)
    )


@dataclass
class _Open:
    computation: Computation
    task: Any
    expected: float  # guessed seconds of the rounds that have not been asked for yet
    blocks_out: int = 0


class Schedule:
    def __init__(self, plan: Plan, completed: CompletedBlocks, threads: int) -> None:
        self._plan, self._completed, self._threads = plan, completed, threads
        everything = plan.distinct()
        wanted = [each for each in everything if not _is_done(completed, each)]
        # Begun work goes first, as it may be finished. Then what cannot be split, longest first,
        # so that it does not trail at the end.
        wanted.sort(key=lambda each: (each.key not in completed, -each.seconds * _is_lumpy(each)))
        self._unopened = deque(wanted)
        self._guesses = {each.key: _guess(each) for each in wanted}
        self._open: dict[str, _Open] = {}
        self._queue: deque[Share] = deque()
        self._waiting = sum(map(_guess, wanted))  # not dealt yet
        self._later = 0.0  # the part of that in later rounds of open computations
        self._dealt = 0.0  # dealt, and not reported yet
        self._advances: dict[tuple[str, int], Advance] = {}
        self._guessed = self._measured = 0.0  # lately, for fixation
        self._spent = 0.0
        self._earlier = sum(map(_guess, everything)) - self._waiting
        self.total, self.done = len(everything), len(everything) - len(wanted)
        self.units = 0

    @property
    def finished(self) -> bool:
        return self.done == self.total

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
            if self._queue:
                # A series is guessed at its longest, which those that ended early do not change.
                scale = pace if self._queue[0].computation.part == FIXATION else 1.0
                if not (count := self._queue[0].fitting(room / scale)) and items:
                    break
                share, rest = self._queue.popleft().split(max(1, count))
                if len(rest.blocks):
                    self._queue.appendleft(rest)
                items.append(share)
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
        self.units += bool(items)
        return Unit(items, seconds) if items else None

    def advance(self, news: Advance) -> None:
        self._advances[news.key, news.block] = news

    def accept(self, report: Report) -> None:
        self._guessed *= _MEMORY
        self._measured *= _MEMORY
        for finished in report.finished:
            self._record(finished)
            if work := self._open.get(finished.key):
                self._credit(finished.guessed, timed=work.computation.part == FIXATION)
                work.blocks_out -= len(finished.found)
                if not work.blocks_out:
                    self._next_round(work)
        for key, outcome in report.outcomes.items():
            self._completed.outcomes[key] = outcome
            self._credit(self._guesses[key], timed=True)
            self.done += 1
        for item in reversed(report.left):
            self._deal(-_guess(item))
            if isinstance(item, Share):
                self._queue.appendleft(item)
            else:
                self._unopened.appendleft(item)

    def _goes_whole(self, computation: Computation, seconds: float) -> bool:
        """A point that fits in a unit spares the master all its statistics."""
        fresh = computation.part == FIXATION and computation.key not in self._completed
        return fresh and _guess(computation) <= seconds

    def _deal(self, guessed: float) -> None:
        self._waiting -= guessed
        self._dealt += guessed

    def _credit(self, guessed: float, timed: bool) -> None:
        self._dealt -= guessed
        self._spent += guessed
        self._guessed += guessed * timed

    def _record(self, finished: Finished) -> None:
        if isinstance(finished.found, dict):
            for block, place in finished.found.items():
                self._completed.add_block(finished.key, block, place)
                if news := self._advances.pop((finished.key, block), None):
                    self._earlier += news.resumed_at
                    self._spent -= news.resumed_at
        else:
            self._completed.add_rows(finished.key, finished.found)
            self._measured += finished.seconds

    def _begin(self, computation: Computation) -> None:
        task = self._plan.task(computation.part, computation.point)
        work = self._open[computation.key] = _Open(computation, task, _guess(computation))
        if computation.part == SERIES:
            at_hand = len(self._completed.places.get(computation.key, ())) * task.seconds_per_block
        else:
            rows = self._completed.rows(computation.key)
            at_hand = task.seconds(rows[:, :2].astype(np.int64)).sum() if len(rows) else 0.0
        at_hand = min(float(at_hand), work.expected)
        work.expected -= at_hand
        self._waiting -= at_hand
        self._earlier += at_hand
        self._later += work.expected
        self._next_round(work)

    def _next_round(self, work: _Open) -> None:
        """Queue the blocks that a computation now lacks, or close it."""
        key, task = work.computation.key, work.task
        if work.computation.part == SERIES:
            held = self._completed.places.get(key, {})
            blocks = np.array(
                [block for block in range(task.blocks) if block not in held], np.int64
            )
            seconds = np.full(len(blocks), float(task.seconds_per_block))
        else:
            rows = self._completed.rows(key)
            blocks = task.missing(rows)
            if not len(blocks):
                self._completed.outcomes[key] = outcomes.of_fixation(task, rows, done=True)
            seconds = task.seconds(blocks)
        if not len(blocks):
            self._waiting -= work.expected
            self._later -= work.expected
            self.done += 1
            del self._open[key]
            return
        seconds = seconds + SHARE_SECONDS / len(blocks)
        foreseen = min(float(seconds.sum()), work.expected)
        work.expected -= foreseen
        self._later -= foreseen
        self._waiting += float(seconds.sum()) - foreseen
        work.blocks_out = len(blocks)
        self._queue.appendleft(Share(work.computation, blocks, seconds))


def _guess(item: Item) -> float:
    return float(item.seconds.sum()) if isinstance(item, Share) else item.seconds + SHARE_SECONDS


def _is_done(completed: CompletedBlocks, computation: Computation) -> bool:
    return computation.key in completed.outcomes and completed.outcomes[computation.key].done


def _is_lumpy(computation: Computation) -> bool:
    whole = computation.part == SERIES or computation.method == "exact"
    return whole and computation.seconds > USUAL_UNIT
