"""Put a file's values on the sites of a graph, which is made from the map if none is given."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space import graphs
from hpcoop.space.graphs import Graph
from hpcoop.space.readers import nodes, points, scaling
from hpcoop.space.readers.frames import counts_from
from hpcoop.space.readers.layouts import Readings
from hpcoop.space.readers.options import Doubt, Options

Values = NDArray[np.float64]

_MISSING = "give a value for every site, or --drop-missing to leave out those without one"


def placed(
    readings: Readings, graph: Graph | None, name: str, options: Options, notes: list[str]
) -> tuple[Graph, Values]:
    """The graph, made if none is given, and the readings in the order of its sites.

    Parameters
    ----------
    readings
        The values of a file.
    graph, name
        The user's graph or None, and the name for one that is made from points.
    options, notes
        The user's choices, and the list to which the reading is added.
    """
    if graph is not None:
        _check_options_fit(graph, options)
    named = readings.nodes is not None and graph is not None and graph.nodes is not None
    if readings.points is not None and not named:
        points.check_distinct(readings)
        if graph is not None and graph.grid is None:
            rows = _rows_by_position(readings, graph, options, notes)
            return _at_sites(readings, graph, rows, options, notes)
        cells = points.as_cells(readings, options, notes)
        if cells is None and graph is None:
            return points.joined(readings, name, options, notes)
        if cells is None:
            raise InputError("the points are scattered, and fit no lattice: leave the graph out")
    elif readings.nodes is not None and not _only_numbers_rows(readings, graph):
        if graph is None:
            graph = _graph_of_numbered_nodes(readings, options)
        if options.coarsen > 1:
            raise InputError("--coarsen needs a grid, not a list of nodes")
        rows = nodes.rows_for(graph, readings.nodes, options, notes)
        return _at_sites(readings, graph, rows, options, notes)
    else:
        cells = np.atleast_2d(readings.values)
    cells = cells.T if cells.shape[1] == 1 else cells
    if options.coarsen > 1 and graph is not None and graph.grid_shape == cells.shape:
        assert graph.grid is not None  # the lattice of the full map shrinks with it
        options = replace(options, lattice=graph.grid.lattice, periodic=graph.grid.periodic)
        graph = None
    cells = scaling.coarsened(cells, options.coarsen, notes)
    if graph is None:
        lattice = options.lattice or "square"
        graph = graphs.lattice_graph(*cells.shape, lattice=lattice, periodic=options.periodic)
        edges = "wrap around" if options.periodic else "are open (--periodic joins them)"
        notes.append(f"The map has {cells.shape[0]}x{cells.shape[1]} cells, and its edges {edges}.")
    return _cells_on(graph, cells, options, notes)


def _cells_on(
    graph: Graph, cells: Values, options: Options, notes: list[str]
) -> tuple[Graph, Values]:
    grid, listed = graph.grid, len(cells) == 1
    fits_grid = grid is not None and grid.shape == cells.shape
    if not fits_grid and not (cells.size == graph.size and (listed or grid is None)):
        shape = "" if listed else f" in {cells.shape[0]} rows and {cells.shape[1]} columns"
        raise InputError(
            f"the size does not match the graph: the file has {cells.size:,} values{shape}, and "
            f"{graph.name} has {graph.size:,} sites. Give a graph of the map's size and shape, "
            "or leave the graph out to use the map's own grid"
        )
    if graph.nodes is not None:
        if options.layout != "grid" and not nodes.numbered_in_order(graph.nodes):
            raise InputError(
                f"the nodes of {graph.name} have names and the values have none, so their order "
                "is ambiguous: add a node column, or give --layout grid to take them as "
                f"{', '.join(graph.nodes[:4])}, ..."
            )
        notes.append(f"The values go to the nodes {', '.join(graph.nodes[:4])}, ... in turn.")
    present = ~np.isnan(cells)
    if grid is not None and grid.present is None and graph.nodes is None:
        largest = options.largest_component or options.drop_islands
        graph = graphs.without_cells(graph, present, largest_component=largest)
        assert graph.grid is not None
        if lost := int(present.sum()) - graph.size:
            notes.append(_islands_note(lost, graph.size, options))
        return graph, graph.grid.gather(cells.reshape(grid.shape))
    values = grid.gather(cells) if grid is not None and fits_grid else cells.ravel()
    return _without_missing(graph, values, options, notes)


def _islands_note(lost: int, kept: int, options: Options) -> str:
    if options.largest_component:
        return f"Left out {lost:,} cells outside the largest component."
    return Doubt(
        f"Islands are left out: {lost:,} of the {lost + kept:,} cells with data "
        f"({100 * lost / (lost + kept):.3g}%) are cut off from the largest part, so no lineage can "
        "cross. All results are for that part alone; --largest-component accepts this quietly."
    )


def _at_sites(
    readings: Readings, graph: Graph, rows: NDArray[np.intp], options: Options, notes: list[str]
) -> tuple[Graph, Values]:
    values = np.where(rows < 0, np.nan, readings.values[rows])
    if np.isnan(values).any() and not options.drop_missing:
        assert readings.source is not None
        place = readings.source.place(row := int(rows[np.isnan(values)].min()), 0)
        node = f" for {readings.nodes.row_text(row)[0]!r}" if readings.nodes else ""
        raise InputError(f"{place} has no data{node}: {_MISSING}")
    return _without_missing(graph, values, options, notes)


def _without_missing(
    graph: Graph, values: Values, options: Options, notes: list[str]
) -> tuple[Graph, Values]:
    if (valued := ~np.isnan(values)).all():
        return graph, values
    if not options.drop_missing:
        raise InputError(f"site {np.argmin(valued)} of {graph.name} has no data: {_MISSING}")
    part = graphs.without_sites(graph, valued, largest_component=options.largest_component)
    notes.append(f"Left out {graph.size - part.size:,} of the {graph.size:,} nodes.")
    assert part.nodes is not None
    value_of = dict(zip(graph.nodes or map(str, range(graph.size)), values, strict=True))
    return part, np.array([value_of[node] for node in part.nodes])


def _rows_by_position(
    readings: Readings, graph: Graph, options: Options, notes: list[str]
) -> NDArray[np.intp]:
    assert readings.points is not None
    if graph.positions is None:
        if readings.nodes is not None:
            return nodes.rows_for(graph, readings.nodes, options, notes)
        raise InputError(f"{graph.name} has no x and y to match the points with: add a node column")
    if len(readings.points) != graph.size + len(graph.dropped):
        raise InputError(
            f"the size does not match the graph: the file has {len(readings.points):,} points, and "
            f"{graph.name} has {graph.size:,} sites. Give one sample for each"
        )
    return points.rows_at(graph, readings.points)


def _only_numbers_rows(readings: Readings, graph: Graph | None) -> bool:
    """Does the node column just count the rows, so that the values are a plain list?"""
    assert readings.nodes is not None
    if counts_from(readings.nodes.numbers[:, 0]) is None:
        return False
    if graph is None or graph.nodes is None:
        return True
    return readings.numbered and set(readings.nodes.column_text(0)) != {
        *graph.nodes,
        *graph.dropped,
    }


def _graph_of_numbered_nodes(readings: Readings, options: Options) -> Graph:
    assert readings.nodes is not None
    count = len(nodes.distinct_names(readings.nodes))
    if counts_from(np.sort(readings.nodes.numbers[:, 0])) is None:
        raise InputError(
            "the table lists nodes, but not how they are linked: give an edge list or another "
            "graph with --graph (graph= in Python or a job), or --layout grid if they form a line"
        )
    return graphs.lattice_graph(1, count, periodic=options.periodic)


def _check_options_fit(graph: Graph, options: Options) -> None:
    grid = graph.grid
    if options.periodic and not (grid is not None and grid.periodic):
        raise InputError(f"--periodic contradicts the graph {graph.name}: give one of the two")
    if options.lattice and not (grid is not None and grid.lattice == options.lattice):
        raise InputError(f"--lattice contradicts the graph {graph.name}: give one of the two")
