"""The work at hand, by key, whether it came from the result file, a journal or a rank just now."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from hpcoop.tasks.protocol import Summary
from hpcoop.tasks.work import Arrays, Batch, Block, SeparateWork, StackedWork, Work


class StoredArray(NamedTuple):
    """An array that stays on the disk."""

    name: str
    dtype: str
    shape: tuple[int, ...]
    dataset: str = ""  # in a result file it is dataset[start:stop]
    start: int = 0
    stop: int = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Place(NamedTuple):
    """Where a bulky block lies."""

    journal: str  # "" for the result file
    offset: int  # the byte in the journal
    arrays: tuple[StoredArray, ...]

    @classmethod
    def in_journal(cls, journal: str, offset: int, arrays: Arrays) -> "Place":
        """The place of ``arrays`` that were appended to a ``journal`` at that ``offset``."""
        listed = (
            StoredArray(name, array.dtype.name, array.shape) for name, array in arrays.items()
        )
        return cls(journal, offset, tuple(listed))


class Outcome(NamedTuple):
    """What the work on one computation comes to."""

    done: bool
    summary: Summary
    failure: str = ""  # why it cannot be computed; it is then done


Found = Batch | Mapping[Block, Place]  # small blocks themselves, or the places of bulky ones
ReadBlock = Callable[[Place], Arrays]


class CompletedBlocks:
    """Blocks and outcomes by key. A block that is added twice counts once."""

    def __init__(self) -> None:
        self._batches: dict[str, list[Batch]] = {}
        self.places: dict[str, dict[Block, Place]] = {}
        self.under_way: dict[str, dict[int, float]] = {}  # the progress of checkpoints, by index
        self.outcomes: dict[str, Outcome] = {}
        self.outdated: set[str] = set()  # keys with blocks that their outcome does not count yet

    def __contains__(self, key: str) -> bool:
        return key in self._batches or key in self.places or key in self.under_way

    def add(self, key: str, found: Found) -> None:
        """Take in blocks that were ``found`` for a ``key``. A finished outcome stays as it is."""
        if isinstance(found, Batch):
            self._batches.setdefault(key, []).append(found)
        else:
            for block, place in found.items():
                self.places.setdefault(key, {}).setdefault(block, place)
                self.under_way.get(key, {}).pop(block[0], None)
        if not self.is_done(key):
            self.outdated.add(key)

    def settle(self, key: str, outcome: Outcome) -> None:
        """Record the ``outcome`` of all the blocks of a ``key``."""
        self.outcomes[key] = outcome
        self.outdated.discard(key)

    def reopen(self, key: str) -> None:
        """Forget the outcome of a ``key``, and keep its blocks."""
        self.outcomes.pop(key, None)
        if key in self._batches or key in self.places:
            self.outdated.add(key)

    def is_done(self, key: str) -> bool:
        """Whether the ``key`` needs no more work, being finished or having failed."""
        return key in self.outcomes and self.outcomes[key].done

    def work(self, key: str, read: ReadBlock) -> Work:
        """The blocks of a ``key``, for its task. ``read`` fetches bulky ones when they are used."""
        if places := self.places.get(key):
            return SeparateWork(list(places), lambda block: read(places[block]))
        return self.stacked(key)

    def stacked(self, key: str) -> StackedWork:
        """The small blocks of a ``key``."""
        work = StackedWork(self._batches.get(key, ()))
        if len(work):
            self._batches[key] = [Batch(work.blocks, work.arrays)]
        return work

    def stacked_keys(self) -> list[str]:
        """The keys that have small blocks."""
        return sorted(self._batches)

    def bytes_in_memory(self) -> int:
        """The size of all small blocks."""
        batches = (batch for each in self._batches.values() for batch in each)
        return int(np.sum([array.nbytes for batch in batches for array in batch.arrays.values()]))
