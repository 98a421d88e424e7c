"""Take a task through all its rounds in this process, as the Python calls do."""

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from hpcoop.tasks.protocol import Task
from hpcoop.tasks.work import (
    Arrays,
    Batch,
    Block,
    Blocks,
    SeparateWork,
    StackedWork,
    Work,
    as_pairs,
    separated,
)
from hpcoop.threads import Stop, checked_threads, map_on_threads

_CHUNKS_PER_THREAD = 8
_CHUNKS_FOR_PROGRESS = 64
_SHORTEST_CHUNK = 0.03  # seconds, since each takes a millisecond or two to set up
_NEWS_SECONDS = 0.2


def complete(
    task: Task,
    threads: int | None = None,
    seconds: float = math.inf,
    progress: Callable[[float], None] | None = None,
) -> Work:
    """Compute all the blocks that a task needs. Ctrl-C stops it.

    Parameters
    ----------
    task : Task
    threads : int, optional
        The default is every core that the process may use.
    seconds : float, optional
        After this long it raises ``TimeoutError``. It keeps nothing then, because the blocks
        that end early are a biased sample.
    progress : callable, optional
        Is given a rough share of the work that is done, from 0 to 1. The computing threads call
        it, one at a time.
    """
    threads, deadline = checked_threads(threads), time.monotonic() + seconds
    meter = _Meter(task, progress)
    batches: list[Batch] = []
    work: Work = StackedWork()
    inputs: Arrays | None = None

    def run(blocks: Blocks, stop: Stop) -> Batch:
        guess = float(task.seconds(blocks).sum())
        if not task.checkpointed:
            batch = task.run(blocks, stop)
            meter.add(guess)
            return batch
        under_way, reached = task.start(as_pairs(blocks)[0], inputs), 0.0
        while not under_way.advance(stop, _NEWS_SECONDS):
            if stop.is_set():
                return Batch(blocks[:0], {})
            meter.add(guess * (under_way.progress - reached))
            reached = under_way.progress
        meter.add(guess * (1 - reached))
        return Batch(blocks, {name: array[None] for name, array in under_way.result().items()})

    while len(blocks := task.missing(work)):
        meter.expect(blocks)
        inputs = task.inputs(work) or None
        each = float(np.sum(task.seconds(blocks))) / (threads * _SHORTEST_CHUNK)
        count = threads * int(np.clip(each, 1, _CHUNKS_PER_THREAD)) if threads > 1 else 1
        count = max(count, _CHUNKS_FOR_PROGRESS) if progress else count
        count = len(blocks) if task.checkpointed else min(count, len(blocks))
        chunks = [blocks[first::count] for first in range(count)]
        batches += map_on_threads(run, chunks, threads, deadline)
        work = work_from(task, batches)
    if progress:
        progress(1.0)
    return work


def work_from(task: Task, batches: list[Batch]) -> Work:
    """The ``batches`` in the form that this ``task`` gets them in a sweep."""
    if not task.bulky:
        return StackedWork(batches)
    arrays: dict[Block, Arrays] = {}
    for batch in batches:
        arrays |= separated(batch)
    return SeparateWork(list(arrays), arrays.__getitem__)


class _Meter:
    """Turns guessed seconds of finished work into a share that never falls."""

    def __init__(self, task: Task, progress: Callable[[float], None] | None) -> None:
        self._task, self._progress, self._lock = task, progress, threading.Lock()
        self._done = self._share = 0.0
        self._total = task.cost().seconds if progress else 0.0

    def expect(self, blocks: Blocks) -> None:
        self._total = max(self._total, self._done + float(np.sum(self._task.seconds(blocks))))

    def add(self, seconds: float) -> None:
        if self._progress and self._total:
            with self._lock:
                self._done += seconds
                self._share = max(self._share, min(0.99, self._done / self._total))
                self._progress(self._share)
