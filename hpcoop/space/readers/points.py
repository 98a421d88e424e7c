"""Samples at x, y: back into the grid that they came from, or joined to their neighbours."""

import numpy as np
import scipy  # its spatial part is slow to import, and loads on first use
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from hpcoop.checks import InputError
from hpcoop.space import graphs
from hpcoop.space.graphs import Graph
from hpcoop.space.readers.georeference import note_oblong_cells
from hpcoop.space.readers.layouts import Readings
from hpcoop.space.readers.nodes import distinct_names
from hpcoop.space.readers.options import Doubt, Options, check_cells

_NEIGHBOURS = 6  # as many as Delaunay gives on average
_LEAST_FILL = 0.5


def check_distinct(readings: Readings) -> None:
    """Refuse two samples at one place."""
    assert readings.points is not None and readings.source is not None
    order = np.lexsort(readings.points.T)
    if (same := (np.diff(readings.points[order], axis=0) == 0).all(axis=1)).any():
        first, second = (readings.source.line(row) for row in order[np.argmax(same) :][:2])
        raise InputError(
            f"row {second}: the x and y of row {first} are repeated: keep one sample, or their mean"
        )


def as_cells(readings: Readings, options: Options, notes: list[str]) -> NDArray[np.float64] | None:
    """The values in rows and columns, if the points are cells of an even grid.

    They are if they fill over half of it, or if they all hang together side by side.

    Parameters
    ----------
    readings
        Values with their x and y.
    options, notes
        The choice of ``join``, and the list to which the reading is added.
    """
    assert readings.points is not None
    if options.join in ("delaunay", "nearest") or options.neighbours:
        return None
    columns, rows = _steps(readings.points[:, 0]), _steps(-readings.points[:, 1])
    if columns is None or rows is None:
        if options.join == "grid":
            raise InputError("x and y do not run in even steps: give --join delaunay or nearest")
        return None
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    if options.join is None and rows.size <= _LEAST_FILL * shape[0] * shape[1]:
        pairs = scipy.spatial.KDTree(np.column_stack([rows, columns])).query_pairs(
            1.1, output_type="ndarray"
        )
        sides = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(rows.size,) * 2)
        if (parts := csgraph.connected_components(sides, directed=False)[0]) > 1:
            if parts <= rows.size / 2:
                doubt = f"The points look like {parts:,} patches of a grid, and links will cross"
                notes.append(Doubt(f"{doubt} the gaps; if they are cells, give --join grid."))
            return None
    check_cells(shape[0] * shape[1])
    if min(shape) > 1:
        width, height = np.ptp(readings.points, axis=0) / (shape[1] - 1, shape[0] - 1)
        note_oblong_cells(width, height, notes)
    cells = np.full(shape, np.nan)
    cells[rows, columns] = readings.values
    notes.append("The points lie on an even grid, and are read as one, north up (--join).")
    return cells


def joined(
    readings: Readings, name: str, options: Options, notes: list[str]
) -> tuple[Graph, NDArray[np.float64]]:
    """The graph of the points that have a value, and those values."""
    assert readings.points is not None and readings.source is not None
    if options.periodic or options.lattice or options.coarsen > 1:
        raise InputError("scattered points take no --periodic, --lattice or --coarsen: grids do")
    valued = ~np.isnan(readings.values)
    points = readings.points[valued]
    if len(points) < 3:
        raise InputError(f"only {len(points)} points have a value: give 3 or more")
    if options.join == "nearest" or (options.join is None and options.neighbours):
        count = min(options.neighbours or _NEIGHBOURS, len(points) - 1)
        links = _nearest(points, count)
        notes.append(f"Each point is joined to its {count} nearest, and they to it (--neighbours).")
    else:
        links = _delaunay(points)
        notes.append("The points are joined by Delaunay triangulation (--join).")
    names = None if readings.nodes is None else distinct_names(readings.nodes[valued, :])
    graph = graphs.from_adjacency(
        links,
        name=name,
        nodes=names,
        positions=points,
        largest_component=options.largest_component,
    )
    if graph.dropped:
        notes.append(f"Left out {len(graph.dropped):,} points outside the largest component.")
    values = readings.values[valued]
    return graph, values[rows_at(graph, points)] if graph.dropped else values


def rows_at(graph: Graph, points: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each site of a graph with positions, the point that lies there."""
    assert graph.positions is not None
    distances, rows = scipy.spatial.KDTree(points).query(graph.positions)
    if (apart := distances > 1e-6 * np.ptp(graph.positions)).any():
        x, y = graph.positions[np.argmax(apart)]
        raise InputError(f"no sample lies at x = {x:g}, y = {y:g}, a site of {graph.name}: add it")
    return rows


def _steps(coordinates: NDArray[np.float64]) -> NDArray[np.intp] | None:
    """Each coordinate as a number of even steps from the least, allowing for printed rounding."""
    levels, level_of = np.unique(coordinates, return_inverse=True)
    if levels.size == 1:
        return level_of
    gaps = np.diff(levels)
    if gaps.max() > 1e6 * gaps.min():
        return None
    steps = np.append(0, np.cumsum(np.round(gaps / gaps.min())))
    exact = (levels - levels[0]) / (levels[-1] - levels[0]) * steps[-1]
    return steps.astype(np.intp)[level_of] if np.abs(exact - steps).max() < 0.05 else None


def _delaunay(points: NDArray[np.float64]) -> sparse.csr_array:
    try:
        # Centred, since map coordinates in the millions would cost Qhull its precision.
        mesh = scipy.spatial.Delaunay(points - points.mean(axis=0))
    except scipy.spatial.QhullError:
        raise InputError("the points lie on one line: give --join nearest --neighbours 2") from None
    starts, ends = mesh.vertex_neighbor_vertices
    return sparse.csr_array((np.ones(ends.size), ends, starts), shape=(len(points),) * 2)


def _nearest(points: NDArray[np.float64], count: int) -> sparse.csr_array:
    check_cells(len(points) * count)
    ends = scipy.spatial.KDTree(points).query(points, count + 1)[1][:, 1:].ravel()
    starts = np.repeat(np.arange(len(points)), count)
    links = sparse.csr_array((np.ones(ends.size), (starts, ends)), shape=(len(points),) * 2)
    return links.maximum(links.T)
