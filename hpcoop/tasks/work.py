"""Finished blocks of one computation, as named arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[Any]]
# A row (index, size) names each block. The index picks its random stream. The size, above zero,
# says how much it does, such as a number of runs.
Blocks = NDArray[np.int64]
Block = tuple[int, int]

_AS_PAIRS = np.dtype([("index", np.int64), ("size", np.int64)])


class Batch(NamedTuple):
    """Some finished blocks. Each of the arrays has a row for each block."""

    blocks: Blocks
    arrays: Arrays


def as_blocks(pairs: Sequence[Block]) -> Blocks:
    """The ``pairs`` (index, size) as an array, even if there are none."""
    return np.array(pairs, np.int64).reshape(-1, 2)


def as_pairs(blocks: Blocks) -> list[Block]:
    """The rows of ``blocks`` as tuples, which can be keys."""
    return _records(blocks).tolist()


class Work(ABC):
    """All the blocks at hand, each once, sorted by index and size.

    They may be more than a request needs, because those of earlier requests are kept.
    """

    blocks: Blocks

    def __len__(self) -> int:
        return len(self.blocks)

    @abstractmethod
    def __getitem__(self, name: str) -> NDArray[Any]:
        """The array of that name, with a row for each block."""

    @abstractmethod
    def block(self, row: int) -> Arrays:
        """The arrays of the block in that ``row`` of ``blocks``."""

    def rows_of(self, blocks: Blocks) -> NDArray[np.int64]:
        """The row of each of these ``blocks``, or -1 if it is not at hand."""
        if not len(self):
            return np.full(len(blocks), -1)
        present, sought = _records(self.blocks), _records(blocks)
        # The index alone is far quicker to search, and seldom comes in two sizes.
        rows = np.searchsorted(present["index"], sought["index"]) % len(self)
        other_size = (present["index"][rows] == sought["index"]) & (
            present["size"][rows] != sought["size"]
        )
        rows[other_size] = np.searchsorted(present, sought[other_size]) % len(self)
        return np.where((self.blocks[rows] == blocks).all(axis=1), rows, -1)

    def lacking(self, blocks: Blocks) -> Blocks:
        """Those of the ``blocks`` that are not at hand."""
        return blocks[self.rows_of(blocks) < 0]


class StackedWork(Work):
    """Small blocks, held in memory. The ``batches`` may come in any order, and may overlap."""

    def __init__(self, batches: Sequence[Batch] = ()) -> None:
        blocks = np.concatenate([as_blocks([]), *(batch.blocks for batch in batches)])
        order = np.lexsort((blocks[:, 1], blocks[:, 0]))
        is_new = np.ones(len(order), bool)
        is_new[1:] = (blocks[order[1:]] != blocks[order[:-1]]).any(axis=1)
        kept = order[is_new]
        self.blocks = blocks[kept]
        self.arrays = {
            name: np.concatenate([batch.arrays[name] for batch in batches])[kept]
            for name in (batches[0].arrays if batches else ())
        }

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.arrays[name]

    def block(self, row: int) -> Arrays:
        return {name: array[row] for name, array in self.arrays.items()}


class SeparateWork(Work):
    """Bulky ``blocks``, which ``read`` fetches one at a time. Their shapes may differ."""

    def __init__(self, blocks: Sequence[Block], read: Callable[[Block], Arrays]) -> None:
        self._pairs, self._read = sorted(blocks), read
        self.blocks = as_blocks(self._pairs)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return np.stack([self.block(row)[name] for row in range(len(self))])

    def block(self, row: int) -> Arrays:
        return self._read(self._pairs[row])


def separated(batch: Batch) -> dict[Block, Arrays]:
    """The arrays of each block of a ``batch``."""
    return {
        block: {name: array[row] for name, array in batch.arrays.items()}
        for row, block in enumerate(as_pairs(batch.blocks))
    }


def _records(blocks: Blocks) -> NDArray[Any]:
    return np.ascontiguousarray(blocks, np.int64).view(_AS_PAIRS)[:, 0]
