"""What the records of a journal hold: finished blocks, and the outcomes of finished points."""

import contextlib
import json
import zlib
from collections.abc import Collection
from pathlib import Path

import numpy as np

from hpcoop.store import format1, journal
from hpcoop.store.completed import CompletedBlocks, Found, Outcome, Place
from hpcoop.store.journal import BLOCKS, Journal
from hpcoop.store.plan import Computation, Plan
from hpcoop.tasks import kind_named
from hpcoop.tasks.work import Batch, separated


def append_blocks(log: Journal, key: str, batch: Batch, bulky: bool) -> Found:
    """Append a ``batch`` of a ``key`` to the ``log``, and return what the master must know of it.

    ``bulky`` blocks get a record each, and only their places are returned.
    """
    if not bulky:
        log.append({"key": key}, {BLOCKS: batch.blocks, **batch.arrays})
        return batch
    return {
        block: Place.in_journal(log.name, log.append({"key": key, "block": block}, arrays), arrays)
        for block, arrays in separated(batch).items()
    }


def append_outcome(
    log: Journal, plan: Plan, computation: Computation, outcome: Outcome, blocks: int
) -> None:
    """Keep the ``outcome`` that so many ``blocks`` of a ``computation`` of the ``plan`` gave.

    A later release can then read it from the ``log``, even if it no longer has the engine.
    """
    arrays = {name: each for name, each in outcome.summary.items() if isinstance(each, np.ndarray)}
    values = {
        name: each.item() if isinstance(each, np.generic) else each
        for name, each in outcome.summary.items()
        if name not in arrays
    }
    head = {"key": computation.key, "request": _request(plan, computation), "count": blocks}
    log.append(head | {"summary": values}, arrays)


def read_journals(
    folder: Path, plan: Plan, completed: CompletedBlocks, only: Collection[str] | None = None
) -> None:
    """Add what the ``folder`` holds for a ``plan`` to ``completed``, perhaps ``only`` some keys."""
    finished = {}
    for path in journal.journals(folder):
        for record in journal.records(path):
            head, arrays = record.head, record.arrays
            if record.version == 1:
                head, arrays = format1.record(record)
            if only is not None and head["key"] not in only:
                continue
            if "summary" in head:
                finished[head["key"], head["request"]] = head["count"], head["summary"] | arrays
            elif "block" in head:
                place = Place.in_journal(path.name, record.offset, arrays)
                completed.add(head["key"], {tuple(head["block"]): place})
            else:
                completed.add(head["key"], Batch(arrays.pop(BLOCKS), arrays))
    for each in plan.distinct():
        if finished and each.key in completed.outdated:
            count, summary = finished.get((each.key, _request(plan, each)), (0, None))
            if summary and len(completed.stacked(each.key)) >= count:  # else a record was lost
                completed.settle(each.key, Outcome(True, summary))
    for path in journal.checkpoints(folder):
        with contextlib.suppress(FileNotFoundError):  # a running sweep has finished the block
            for record in journal.records(path):
                key, index = record.head["key"], record.head["block"]
                if all(block[0] != index for block in completed.places.get(key, ())):
                    completed.under_way.setdefault(key, {})[index] = record.head["progress"]


def _request(plan: Plan, computation: Computation) -> int:
    """A checksum of the options that differ from their defaults, which later releases add to."""
    defaults = kind_named(computation.kind).defaults()
    options = plan.options_of(computation)
    given = {name: value for name, value in options.items() if value != defaults.get(name)}
    return zlib.crc32(json.dumps(given, sort_keys=True).encode())
