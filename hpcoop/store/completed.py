"""The work at hand, by key, whether it came from the result file, a journal or a rank just now."""

import contextlib
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.store import journal
from hpcoop.store.journal import Arrays


class Place(NamedTuple):
    """Where a block of trajectories lies. They are bulky, so they stay on the disk."""

    journal: str  # "" for the result file
    offset: int  # the byte in the journal, or the first row in the result file
    width: int
    snapshot_offset: int
    snapshot_size: int

    @classmethod
    def in_journal(cls, name: str, offset: int, arrays: Arrays) -> "Place":
        return cls(name, offset, len(arrays["counts"]), 0, arrays["snapshots"].size)


class CompletedBlocks:
    def __init__(self) -> None:
        self._rows: dict[str, list[NDArray[np.float64]]] = {}
        self.places: dict[str, dict[int, Place]] = {}
        self.under_way: dict[str, dict[int, float]] = {}  # the progress of checkpointed blocks
        self.outcomes: dict[str, Any] = {}  # what the work comes to; dropped when there is more

    def __contains__(self, key: str) -> bool:
        return key in self._rows or key in self.places or key in self.under_way

    def row_keys(self) -> list[str]:
        return sorted(self._rows)

    def rows(self, key: str) -> NDArray[np.float64]:
        """The fixation blocks of a computation, each once, sorted by index and runs."""
        parts = self._rows.get(key, [np.empty((0, 2))])
        if len(parts) > 1:
            rows = np.concatenate(parts)
            rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
            repeated = np.append(False, (rows[1:, :2] == rows[:-1, :2]).all(axis=1))
            parts[:] = [rows[~repeated]]
        return parts[0]

    def set_rows(self, key: str, rows: NDArray[np.float64]) -> None:
        """Start from rows that are sorted already."""
        self._rows[key] = [rows]

    def add_rows(self, key: str, rows: NDArray[np.float64]) -> None:
        if len(rows):
            # Two parts or more mean that they have yet to be sorted.
            self._rows.setdefault(key, [rows[:0]]).append(rows)
            self.outcomes.pop(key, None)

    def add_block(self, key: str, block: int, place: Place) -> None:
        self.places.setdefault(key, {}).setdefault(block, place)
        self.under_way.get(key, {}).pop(block, None)
        self.outcomes.pop(key, None)

    def row_bytes(self) -> int:
        return sum(part.nbytes for parts in self._rows.values() for part in parts)

    def read_journals(self, folder: Path, only: Collection[str] | None = None) -> None:
        """Take in the journals and checkpoints of a folder, perhaps only for some keys."""
        for path in journal.journals(folder):
            for offset, head, arrays in journal.records(path):
                if only is not None and head["key"] not in only:
                    continue
                if "rows" in arrays:
                    self.add_rows(head["key"], arrays["rows"])
                else:
                    place = Place.in_journal(path.name, offset, arrays)
                    self.add_block(head["key"], head["block"], place)
        for path in journal.checkpoints(folder):
            with contextlib.suppress(FileNotFoundError):  # a running sweep has finished the block
                for _, head, _ in journal.records(path):
                    if head["block"] not in self.places.get(head["key"], {}):
                        self.under_way.setdefault(head["key"], {})[head["block"]] = head["progress"]
