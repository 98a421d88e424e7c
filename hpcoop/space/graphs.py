"""Population structures: connected, undirected graphs with positive weights."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.space.lattices import LATTICES, Grid

_GIVE_A_GRAPH = (
    "give a graph such as hpcoop.cycle(100), the graph of a model or of a landscape that was read "
    "(model.graph), or a square adjacency matrix"
)


class Graph:
    """Sites and their links. Make one with ``cycle``, ``torus`` or ``as_graph``.

    Attributes
    ----------
    name : str
        What tables and plots call it, such as "torus:10x10".
    size : int
        The number of sites.
    kind : "cycle", "torus" or "general"
        Cycles and tori have faster methods than other graphs.
    shape : tuple or None
        It is (N,) on a cycle, (rows, columns) on a torus, and otherwise None.
    nodes : tuple of str, or None
        The names of the sites in their order, if they have names.
    notes : tuple of str
        How its file was read, if it came from one.
    """

    def __init__(
        self,
        name: str,
        *,
        grid: Grid | None = None,
        adjacency: sparse.csr_array | None = None,
        nodes: Sequence[str] | None = None,
        positions: NDArray[np.float64] | None = None,
        dropped: Sequence[str] = (),
    ) -> None:
        self.name = name
        self.grid = grid
        self.nodes = None if nodes is None else tuple(nodes)
        self.dropped = tuple(dropped)  # nodes outside the largest component
        self.notes: tuple[str, ...] = ()
        self.kind = "general"
        self.shape: tuple[int, ...] | None = None
        if positions is not None:
            self.__dict__["positions"] = positions
        if grid is None:
            assert adjacency is not None
            self.size: int = adjacency.shape[0]
            self.__dict__["adjacency"] = adjacency
            return
        self.size = grid.size
        if grid.periodic and grid.lattice == "square" and grid.present is None:
            self.kind = "cycle" if 1 in grid.shape else "torus"
            self.shape = (self.size,) if 1 in grid.shape else grid.shape

    def __repr__(self) -> str:
        return f"<Graph {self.name}, {self.size} sites>"

    @property
    def grid_shape(self) -> tuple[int, int] | None:
        """The rows and columns of any lattice, open or periodic; None for other graphs."""
        return None if self.grid is None else self.grid.shape

    @cached_property
    def positions(self) -> NDArray[np.float64] | None:
        """The x and y of each site, or None if the sites have no places."""
        return None if self.grid is None else self.grid.positions()

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The weights of the links, as a symmetric SciPy CSR array."""
        # Built on first use: SCI on a large lattice never needs it.
        assert self.grid is not None
        return self.grid.adjacency()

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
    """A ring, on which each site has two neighbours.

    Parameters
    ----------
    sites : int
        The number of sites, at least 3.

    Returns
    -------
    Graph
        The sites are numbered around the ring.
    """
    sites = checks.whole("the number of sites of the graph", sites, 3, checks.MAX_SITES)
    return Graph(f"cycle:{sites}", grid=Grid((1, sites), periodic=True))


def torus(rows: int, columns: int) -> Graph:
    """A square lattice whose opposite edges are joined, so that each site has four neighbours.

    Parameters
    ----------
    rows, columns : int
        The lengths of its sides. A side of 1 makes a cycle, and a side of 2 doubles its links.

    Returns
    -------
    Graph
        The sites are numbered row by row.
    """
    rows = checks.whole("the number of rows of the graph", rows, 1, checks.MAX_SITES)
    columns = checks.whole("the number of columns of the graph", columns, 1, checks.MAX_SITES)
    checks.whole("the number of sites of the graph", rows * columns, 3, checks.MAX_SITES)
    if 1 in (rows, columns):
        return cycle(rows * columns)
    return Graph(f"torus:{rows}x{columns}", grid=Grid((rows, columns), periodic=True))


def lattice_graph(
    rows: int, columns: int, *, lattice: str = "square", periodic: bool = False
) -> Graph:
    """A full square, triangular or Moore lattice, with open or periodic edges."""
    checks.choice("lattice", lattice, LATTICES)
    if periodic and lattice == "square":
        return torus(rows, columns)
    rows = checks.whole("the number of rows of the graph", rows, 1, checks.MAX_SITES)
    columns = checks.whole("the number of columns of the graph", columns, 1, checks.MAX_SITES)
    checks.whole("the number of sites of the graph", rows * columns, 2, checks.MAX_SITES)
    if periodic and min(rows, columns) < 3:
        raise InputError(
            f"a periodic {lattice} lattice is {rows}x{columns}: give sides of 3 or more"
        )
    if periodic and lattice == "triangular" and rows % 2:
        raise InputError(f"a periodic triangular lattice has {rows} rows: give an even number")
    name = f"{'grid' if lattice == 'square' else lattice}:{rows}x{columns}"
    if periodic:
        name += ",periodic"
    return Graph(name, grid=Grid((rows, columns), lattice, periodic))


def without_cells(full: Graph, present: NDArray[np.bool_], *, largest_component: bool) -> Graph:
    """A full lattice, less the cells that are not ``present``."""
    assert full.grid is not None
    if present.all():
        return full
    lattice, periodic = full.grid.lattice, full.grid.periodic
    grid = Grid(full.grid.shape, lattice, periodic, present.reshape(full.grid.shape))
    checks.whole("the number of cells with data", grid.size, 2)
    graph = Graph(f"{full.name},sites={grid.size}", grid=grid)
    kept = _largest_part(graph.adjacency)
    if kept.all():
        return graph
    if not largest_component:
        row, column = (int(place[np.argmin(kept)]) + 1 for place in grid.cells())
        raise _disconnected(kept, f"the cell at row {row}, column {column} of the map")
    return without_cells(full, grid.spread(kept, False), largest_component=False)


def from_adjacency(
    matrix: Any,
    *,
    name: str | None = None,
    nodes: Sequence[str] | None = None,
    positions: NDArray[np.float64] | None = None,
    largest_component: bool = False,
    merge_edges: bool = False,
    drop_self_loops: bool = False,
) -> Graph:
    """Check a matrix of weights and make it a graph.

    Parameters
    ----------
    matrix
        The weights, dense or sparse.
    name, nodes, positions
        The graph's label, and the name and the x and y of each site.
    largest_component
        Keep the largest part of a disconnected graph.
    merge_edges
        Give a link the mean weight of the one or two directed edges between its ends.
    drop_self_loops
        Ignore the diagonal.
    """
    links = _checked_links(matrix, nodes, merge_edges, drop_self_loops)
    kept = _largest_part(links)
    dropped: list[str] = []
    if not kept.all():
        if not largest_component:
            raise _disconnected(kept, _site(nodes, int(np.argmin(kept))))
        checks.whole("the number of sites of the largest component", int(kept.sum()), 2)
        names = np.array(nodes or [str(site) for site in range(kept.size)], dtype=object)
        nodes, dropped = list(names[kept]), list(names[~kept])
        positions = None if positions is None else positions[kept]
        links = links[kept][:, kept]
        links.sort_indices()
    size = links.shape[0]
    labels: dict[str, Any] = {"nodes": nodes, "positions": positions, "dropped": dropped}
    if size >= 3 and links.nnz == 2 * size and (links != (ring := cycle(size)).adjacency).nnz == 0:
        return Graph(name or ring.name, grid=ring.grid, **labels)
    return Graph(name or f"graph:{size}", adjacency=links, **labels)


def without_sites(graph: Graph, kept: NDArray[np.bool_], *, largest_component: bool) -> Graph:
    """A part of a graph.

    Parameters
    ----------
    graph
        The whole graph.
    kept
        For each site, whether it stays. The sites that stay keep their order.
    largest_component
        Keep only the largest part, if they are disconnected.
    """
    checks.whole("the number of sites with data", int(kept.sum()), 2)
    names = np.array(graph.nodes or [str(site) for site in range(graph.size)], dtype=object)
    # A ring's sites stand in a row, where the link between its ends would hide behind the others.
    positions = None if graph.kind == "cycle" else graph.positions
    part = from_adjacency(
        graph.adjacency[kept][:, kept],
        name=f"{graph.name},sites={kept.sum()}",
        nodes=list(names[kept]),
        positions=None if positions is None else positions[kept],
        largest_component=largest_component,
    )
    part.notes = graph.notes
    return part


def to_arrays(graph: Graph) -> dict[str, NDArray]:
    """All of a graph but its name, as arrays of numbers that ``from_arrays`` takes back."""
    arrays: dict[str, NDArray] = {}
    if (grid := graph.grid) is not None:
        arrays["grid"] = np.array([*grid.shape, LATTICES.index(grid.lattice), grid.periodic])
        if grid.present is not None:
            arrays["present"] = grid.present.astype(np.uint8)
    if graph.kind == "general":
        links = graph.adjacency
        arrays.update(indptr=links.indptr, indices=links.indices, weights=links.data)
    if graph.nodes is not None:
        arrays["nodes"] = np.frombuffer("\0".join(graph.nodes).encode(), np.uint8)
    if (grid is None or graph.nodes is not None) and graph.positions is not None:
        arrays["positions"] = graph.positions
    return arrays


def from_arrays(name: str, arrays: Mapping[str, Any]) -> Graph:
    """Rebuild a graph from ``to_arrays``, or from an HDF5 group that holds those arrays."""
    held = {key: np.asarray(arrays[key]) for key in arrays}
    nodes = held["nodes"].tobytes().decode().split("\0") if "nodes" in held else None
    if "grid" in held:
        rows, columns, lattice, periodic = map(int, held["grid"])
        present = held["present"].astype(bool) if "present" in held else None
        grid = Grid((rows, columns), LATTICES[lattice], bool(periodic), present)
        return Graph(name, grid=grid, nodes=nodes, positions=held.get("positions"))
    size = held["indptr"].size - 1
    links = sparse.csr_array((held["weights"], held["indices"], held["indptr"]), (size, size))
    return Graph(name, adjacency=links, nodes=nodes, positions=held.get("positions"))


def _checked_links(
    matrix: Any, nodes: Sequence[str] | None, merge_edges: bool, drop_self_loops: bool
) -> sparse.csr_array:
    try:
        matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        numeric = matrix.dtype.kind in "biuf"
    except ValueError:
        numeric = False
    if not numeric:
        raise InputError(f"graph is not a matrix of numbers: {_GIVE_A_GRAPH}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"graph has shape {matrix.shape}: {_GIVE_A_GRAPH}")
    checks.whole("the number of sites of a graph", matrix.shape[0], 2, checks.MAX_SITES)
    links = sparse.csr_array(matrix.astype(np.float64), copy=True)
    links.sum_duplicates()
    links.eliminate_zeros()
    pairs = links.tocoo()

    def first_link(rows: NDArray, columns: NDArray) -> str:
        return f"from {_site(nodes, rows[0])} to {_site(nodes, columns[0])}"

    if (bad := ~(np.isfinite(pairs.data) & (pairs.data > 0))).any():
        raise InputError(
            f"graph has a negative or non-finite weight, {pairs.data[bad][0]:g} "
            f"{first_link(pairs.row[bad], pairs.col[bad])}: give weights of 0 or more"
        )
    if (loops := np.flatnonzero(links.diagonal())).size:
        if not drop_self_loops:
            raise InputError(
                f"graph links {_site(nodes, loops[0])} to itself: remove self-loops (the "
                "diagonal), or give --drop-self-loops"
            )
        links = sparse.csr_array(links - sparse.diags_array(links.diagonal()))
    if merge_edges:
        links = (links + links.T) * (links.sign() + links.sign().T).power(-1)
    # Weights computed as w(i, j) and w(j, i) may differ in their last digits.
    uneven = (abs(links - links.T) > 1e-12 * links).tocoo()
    if uneven.nnz:
        raise InputError(
            f"graph is directed: the weight {first_link(uneven.row, uneven.col)} differs from "
            "the weight back; give a symmetric matrix, or --merge-edges for the mean of the two"
        )
    links = sparse.csr_array(links.maximum(links.T))
    links.sort_indices()
    return links


def _site(nodes: Sequence[str] | None, site: int) -> str:
    return f"site {site}" if nodes is None else f"node {nodes[site]!r}"


def _largest_part(links: sparse.csr_array) -> NDArray[np.bool_]:
    # The links are symmetric, so "strong" finds the same parts, without a transposed copy.
    _, parts = csgraph.connected_components(links, connection="strong")
    sizes = np.bincount(parts)[parts]
    return parts == parts[np.argmax(sizes)]


def _disconnected(kept: NDArray[np.bool_], example: str) -> InputError:
    return InputError(
        f"graph is disconnected: its largest component has {kept.sum():,} of {kept.size:,} sites, "
        f"and {example} is outside it; link the parts, or give --largest-component"
    )
