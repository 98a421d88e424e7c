"""The flags that say how a landscape and its graph are read. The readers load when they run."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hpcoop.checks import InputError

if TYPE_CHECKING:
    from hpcoop.space.readers import Landscape


def _option(name: str, description: str, **settings: Any) -> Callable[[Any], Any]:
    return click.option(name, help=description, **settings)


def _either(name: str, description: str) -> Callable[[Any], Any]:
    return click.option(f"--{name}/--no-{name}", default=None, help=description)


_FLAGS = (
    _option("--graph", "A file of edges, a network or a matrix, or text like torus:10x10."),
    _option("--periodic", "Join a grid's opposite edges: a torus, or a cycle.", is_flag=True),
    _option("--lattice", "A grid's links: square (default), triangular or moore."),
    _option("--join", "How x, y points are linked: grid, delaunay or nearest."),
    _option("--neighbours", "How many nearest points to link to.", type=int),
    _option("--largest-component", "Keep the largest part of a disconnected graph.", is_flag=True),
    _option("--coarsen", "Average a grid over blocks this many cells wide.", type=int),
    _option("--scale", "How values come into [-1, 1]: auto (default), centre, range or none."),
    _option("--nodata", "The number that marks cells without data, or none."),
    _option("--layout", "What the table is: grid, nodes or points."),
    _option("--column", "The column of values, or the attribute of a network's nodes."),
    _either("header", "Whether the first row names the columns."),
    _either("index", "Whether the first column labels the rows."),
    _option("--skip-rows", "Pass over this many rows at the top.", type=int),
    _option("--decimal", "The decimal mark: point or comma."),
    _option("--encoding", "The code page of text that is not Unicode, such as cp1251."),
    _option("--sheet", "The sheet of a workbook, or the page of a TIFF."),
    _option("--variable", "The variable of a NetCDF or MATLAB file."),
    _option("--band", "The band of a TIFF or NetCDF raster: its name, or its number from 1."),
    _option("--drop-missing", "Leave out the nodes that have no value.", is_flag=True),
    _option("--channel", "What counts in a colour image: red, green, blue or brightness."),
    _option("--weight", "The graph file's column or attribute of weights, or none."),
    _option("--merge-edges", "Make repeated and directed edges into single links.", is_flag=True),
    _option("--drop-self-loops", "Leave out links from a node to itself.", is_flag=True),
    _option("--links", "What the graph's table lists: edges, matrix, neighbours or adjlist."),
    _option("--match-case", "Tell node a from node A in an edge list.", is_flag=True),
    _either("graph-header", "--header, for the graph file."),
    _option("--graph-skip-rows", "--skip-rows, for the graph file.", type=int),
    _option("--graph-sheet", "--sheet, for the graph file."),
    _option("--graph-variable", "--variable, for the graph file."),
)


def reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give the function ``command`` every flag that ``read_files`` takes."""
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


def read_files(file: Path, source: str | None, flags: dict[str, Any]) -> "Landscape":
    """Read the files, and take the flags that concern them out of ``flags``.

    Parameters
    ----------
    file
        The landscape's file.
    source
        The value of ``--graph``, if given.
    flags
        The values of all other flags of the command.
    """
    from hpcoop.space.readers.landscape import landscape_from
    from hpcoop.space.readers.options import (
        GRAPH_OPTIONS,
        LANDSCAPE_OPTIONS,
        LINK_OPTIONS,
        Doubt,
        checked_options,
    )
    from hpcoop.space.readers.sources import graph_from

    for_map = {key: flags.pop(key) for key in LANDSCAPE_OPTIONS}
    for_graph = {key: flags.pop(key) for key in ("links", "match_case")}
    own = ("header", "skip_rows", "sheet", "variable")
    for_graph |= {key: flags.pop(f"graph_{key}") for key in own}
    if source is None:
        if any(for_graph.values()):
            raise InputError("--links, --match-case and --graph-... need a --graph")
        options = replace(checked_options(for_map, LANDSCAPE_OPTIONS), drop_islands=True)
        return landscape_from(file, None, options)
    shared = ("encoding", "decimal", "largest_component", "join", "neighbours")
    for_graph |= {key: for_map[key] for key in shared}
    for_graph |= {key: for_map.pop(key) for key in LINK_OPTIONS}
    options = replace(checked_options(for_map, LANDSCAPE_OPTIONS), drop_islands=True)

    def for_graph_file(text: str) -> str:
        for key in own:
            flag = key.replace("_", "-")
            text = text.replace(f"--{flag}", f"--graph-{flag}")
        return text

    try:
        graph = graph_from(source, checked_options(for_graph, GRAPH_OPTIONS))
    except InputError as error:
        raise InputError(for_graph_file(str(error))) from None
    notes = graph.notes
    doubts = [f"{graph.name}: {for_graph_file(note)}" for note in notes if isinstance(note, Doubt)]
    graph.notes = tuple(for_graph_file(note) for note in notes if not isinstance(note, Doubt))
    try:
        landscape = landscape_from(file, graph, options)
    except InputError as error:  # a graph that was read the wrong way may be the cause
        raise InputError(". ".join([str(error), *doubts])) from None
    return replace(landscape, warnings=(*doubts, *landscape.warnings))
