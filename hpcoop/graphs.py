"""Population structures: connected, undirected graphs with positive weights."""

import hashlib
import re
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from hpcoop import checks
from hpcoop.checks import InputError


class Graph:
    """Sites and their links. Make one with ``cycle``, ``torus`` or ``as_graph``.

    ``name`` labels it, ``size`` is the number of sites, and ``adjacency`` holds the weights as
    a SciPy CSR array. ``kind`` is "cycle", "torus" or "general". ``shape`` is (N,) on a cycle,
    (rows, columns) on a torus, whose sites are numbered row by row, and otherwise None.
    """

    def __init__(
        self,
        name: str,
        *,
        shape: tuple[int, ...] | None = None,
        adjacency: sparse.csr_array | None = None,
    ) -> None:
        self.name = name
        self.shape = shape
        if adjacency is None:
            assert shape is not None
            self.kind = "cycle" if len(shape) == 1 else "torus"
            self.size = int(np.prod(shape))
        else:
            self.kind = "general"
            self.size = adjacency.shape[0]
            self.__dict__["adjacency"] = adjacency

    def __repr__(self) -> str:
        return f"<Graph {self.name}, {self.size} sites>"

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        # Built on first use: SCI on a large lattice never needs it.
        assert self.shape is not None
        sites = np.arange(self.size, dtype=np.int32).reshape(self.shape)
        shifted = [np.roll(sites, by, axis).ravel() for axis in range(sites.ndim) for by in (1, -1)]
        rows = np.tile(sites.ravel(), len(shifted))
        links = (np.ones(rows.size), (rows, np.concatenate(shifted)))
        return sparse.csr_array(links, shape=(self.size, self.size))

    @cached_property
    def degrees(self) -> NDArray[np.float64]:
        """The sum of the weights at each site."""
        if self.kind == "general":
            return np.asarray(self.adjacency.sum(axis=1)).ravel()
        return np.full(self.size, 2.0 if self.kind == "cycle" else 4.0)

    @cached_property
    def digest(self) -> str:
        """A hash of the links and weights, whatever the graph's name."""
        if self.kind != "general":
            return hashlib.sha256(repr(self.shape).encode()).hexdigest()
        links = self.adjacency
        parts = (links.indptr.astype("<i8"), links.indices.astype("<i8"), links.data.astype("<f8"))
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()


def cycle(sites: int) -> Graph:
    """A ring of ``sites`` sites."""
    sites = checks.whole("the number of sites of a cycle", sites, 3, checks.MAX_SITES)
    return Graph(f"cycle:{sites}", shape=(sites,))


def torus(rows: int, columns: int) -> Graph:
    """A periodic square lattice. A side of 1 makes a cycle; a side of 2 doubles its links."""
    rows = checks.whole("the number of rows of a torus", rows, 1, checks.MAX_SITES)
    columns = checks.whole("the number of columns of a torus", columns, 1, checks.MAX_SITES)
    checks.whole("the number of sites of a torus", rows * columns, 3, checks.MAX_SITES)
    if 1 in (rows, columns):
        return cycle(rows * columns)
    return Graph(f"torus:{rows}x{columns}", shape=(rows, columns))


def as_graph(source: Any) -> Graph:
    """Make a graph from "cycle:100", "torus:10x10" or an adjacency matrix."""
    if isinstance(source, Graph):
        return source
    if isinstance(source, str):
        return _from_text(source)
    return _from_adjacency(source)


def _from_text(text: str) -> Graph:
    compact = re.sub(r"\s", "", text.lower())
    if found := re.fullmatch(r"cycle:(\d+)", compact):
        return cycle(int(found[1]))
    if found := re.fullmatch(r"torus:(\d+)x(\d+)", compact):
        return torus(int(found[1]), int(found[2]))
    raise InputError(f'graph is {text!r}: write it like "cycle:100" or "torus:10x10"')


def _from_adjacency(matrix: Any) -> Graph:
    try:
        links = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    except (TypeError, ValueError):
        raise InputError("graph is not a matrix of numbers: give an adjacency matrix") from None
    if links.ndim != 2 or links.shape[0] != links.shape[1]:
        raise InputError(f"graph has shape {links.shape}: give a square adjacency matrix")
    size = checks.whole("the number of sites of a graph", links.shape[0], 2, checks.MAX_SITES)
    links.sum_duplicates()
    links.eliminate_zeros()
    if not np.isfinite(links.data).all() or (links.data < 0).any():
        raise InputError("graph has a negative or non-finite weight: give weights of 0 or more")
    if links.diagonal().any():
        raise InputError("graph links a site to itself: set the diagonal to 0")
    if (links != links.T).nnz:
        raise InputError("graph is directed: give a symmetric matrix, such as (A + A.T) / 2")
    parts = csgraph.connected_components(links, directed=False, return_labels=False)
    if parts > 1:
        raise InputError(f"graph is disconnected ({parts} parts): give one connected component")
    if size >= 3 and links.nnz == 2 * size and (links != cycle(size).adjacency).nnz == 0:
        return cycle(size)
    return Graph(f"graph:{size}", adjacency=links)
