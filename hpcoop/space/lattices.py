"""Rectangular arrays of cells: which cells touch, and how many hops lie between two of them.

With dy rows and dx columns between two cells, the number of hops is dy + dx on the square
lattice (4 neighbours) and max(dy, dx) on the Moore lattice (8). The triangular lattice (6)
shifts its odd rows half a cell to the right; with dx in half cells it has max(dy, (dy + dx) / 2).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

LATTICES = ("square", "triangular", "moore")

# Half of each neighbourhood as (down, right); the links back are added by symmetry.
_STEPS = {
    "square": ((0, 1), (1, 0)),
    "triangular": ((0, 1), (1, 0), (1, -1)),
    "moore": ((0, 1), (1, 0), (1, 1), (1, -1)),
}


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells in rows and columns. Those that are ``present`` (None: all) are sites, row by row."""

    shape: tuple[int, int]
    lattice: str = "square"
    periodic: bool = False
    present: NDArray[np.bool_] | None = None

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] if self.present is None else int(self.present.sum())

    def cells(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The row and the column of each site."""
        flat = np.arange(self.size) if self.present is None else np.flatnonzero(self.present)
        return flat // self.shape[1], flat % self.shape[1]

    def spread(self, values: NDArray, absent: float = np.nan) -> NDArray:
        """Lay one value per site out in rows and columns."""
        if self.present is None:
            return values.reshape(self.shape)
        cells = np.full(self.shape, absent, dtype=np.result_type(values, absent))
        cells[self.present] = values
        return cells

    def gather(self, cells: NDArray) -> NDArray:
        """The inverse of ``spread``."""
        return cells.ravel() if self.present is None else cells[self.present]

    def positions(self) -> NDArray[np.float64]:
        """The x and y of each site, with row 0 at the top."""
        rows, columns = self.cells()
        heights = self.shape[0] - 1.0 - rows
        if self.lattice == "triangular":
            return np.column_stack([columns + rows % 2 / 2, heights * np.sqrt(3) / 2])
        return np.column_stack([columns, heights])

    def adjacency(self) -> sparse.csr_array:
        """The links. Across a periodic side of 2 they are double, which keeps every degree."""
        height, width = self.shape
        numbers = self.spread(np.arange(self.size, dtype=np.int32), -1)
        rows, columns = self.cells()
        starts, ends = [], []
        for down, right in _STEPS[self.lattice]:
            if (down and height == 1) or (self.lattice != "triangular" and right and width == 1):
                continue
            shift = rows % 2 if self.lattice == "triangular" and down else 0
            to_rows, to_columns = rows + down, columns + right + shift
            targets = numbers[to_rows % height, to_columns % width]
            linked = targets >= 0
            if not self.periodic:
                linked &= (to_rows < height) & (to_columns >= 0) & (to_columns < width)
            starts.append(np.flatnonzero(linked).astype(np.int32))
            ends.append(targets[linked])
        pairs = (np.concatenate(starts + ends), np.concatenate(ends + starts))
        links = sparse.csr_array((np.ones(pairs[0].size), pairs), shape=(self.size, self.size))
        links.sum_duplicates()
        return links

    def plane(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Values laid out so that hops depend only on offsets: zero where there is no site."""
        cells = self.spread(values, 0.0)
        if self.lattice != "triangular":
            return cells
        halves = np.zeros((self.shape[0], 2 * self.shape[1]))
        halves[0::2, 0::2], halves[1::2, 1::2] = cells[0::2], cells[1::2]
        return halves

    def hops(self, down: NDArray, across: NDArray) -> NDArray:
        """Hops over non-negative offsets in the ``plane``, if no absent cell is in the way."""
        if self.lattice == "square":
            return down + across
        return np.maximum(down, across if self.lattice == "moore" else (down + across) // 2)
