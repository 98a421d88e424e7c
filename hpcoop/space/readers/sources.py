"""Decide what kind of graph a user's value stands for, and build it."""

import io
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from scipy import sparse

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.space.graphs import Graph
from hpcoop.space.readers import cells, edges, neighbours, networks, specs
from hpcoop.space.readers.delimited import split_text
from hpcoop.space.readers.formats import NETWORKS, file_format, text_format
from hpcoop.space.readers.frames import X_NAMES, Y_NAMES, numeric_frame
from hpcoop.space.readers.layouts import point_readings
from hpcoop.space.readers.links import linked
from hpcoop.space.readers.network_files import read_network
from hpcoop.space.readers.options import (
    GRAPH_OPTIONS,
    Options,
    as_keywords,
    check_cells,
    checked_options,
    naming,
    unless_damaged,
)
from hpcoop.space.readers.placing import placed
from hpcoop.space.readers.rasters import load_array, load_matlab
from hpcoop.space.readers.table import Table
from hpcoop.space.readers.text import checked_file, path_from, read_text
from hpcoop.space.readers.workbook import check_unpacked_size, read_workbook

_FORMS = {
    "matrix": "give as many rows of numbers as columns",
    "neighbours": "give one row for each node, with numbers of nodes counted from 0 or 1",
    "adjlist": "start each row with a node, and follow it with its neighbours",
}


def graph_from_keywords(source: Any, keywords: Mapping[str, Any], folder: Path = Path()) -> Graph:
    """The work of ``hpcoop.as_graph``."""
    options = checked_options(keywords, GRAPH_OPTIONS)
    with as_keywords():
        return graph_from(source, options, folder)


def graph_from_job(entry: str | Mapping[str, Any], folder: Path) -> Graph:
    """A job's graph: text, a path from the job's ``folder``, or a table of path, name, options."""
    if isinstance(entry, str):
        return graph_from_keywords(entry, {}, folder)
    if not isinstance(entry, Mapping):
        raise InputError(f'graph is {entry!r}: write it like "cycle:100", or name a file')
    keywords = {str(key).strip().lower(): value for key, value in entry.items()}
    for key in keywords:
        checks.choice("a key of graph", key, ("path", "name", *GRAPH_OPTIONS))
    path, name = keywords.pop("path", None), keywords.pop("name", None)
    if not isinstance(path, str) or not isinstance(name, str | None):
        raise InputError('graph needs a path: write it like {path = "edges.csv", name = "reef"}')
    graph = graph_from_keywords(path, keywords, folder)
    graph.name = name or graph.name
    return graph


def graph_from(source: Any, options: Options, folder: Path = Path()) -> Graph:
    """A graph from any source. Its ``notes`` say how a file was read."""
    notes: list[str] = []
    if isinstance(source, str):
        source = _spec_or_path(source.strip(), folder)
    if isinstance(source, Graph | str):
        if options.periodic or options.lattice:
            raise InputError('write the lattice in the graph itself, like "moore:10x10,periodic"')
        return source if isinstance(source, Graph) else specs.graph_from_spec(source)
    if isinstance(source, os.PathLike):
        file = checked_file(source)
        with naming(file):
            graph = _read_graph(file, options, notes)
    elif networks.is_networkx(source):
        graph = networks.networkx_graph(source, None, options, notes)
    else:
        graph = linked(source, options, notes, nodes=_frame_labels(source))
    graph.notes = tuple(notes)
    return graph


def _frame_labels(matrix: Any) -> list[str] | None:
    """The node names of a pandas table."""
    if not hasattr(matrix, "columns"):
        return None
    rows, columns = ([str(label) for label in axis] for axis in (matrix.index, matrix.columns))
    if rows != columns and sorted(rows) == sorted(columns):
        raise InputError("graph names its rows and columns in different orders: use one order")
    return None if columns == [str(site) for site in range(len(columns))] else columns


def _spec_or_path(text: str, folder: Path) -> str | Path:
    if re.sub(r"\s", "", text.lower()).partition(":")[0] in specs.KINDS and ":" in text:
        return text
    path = path_from(folder, text)
    is_path = os.path.isfile(path) or re.search(r"[/\\]|\.[A-Za-z]\w*$", text)
    return path if is_path else text


def _read_graph(file: Path, options: Options, notes: list[str]) -> Graph:
    kind = file_format(file)
    if kind in ("png", "tiff", "netcdf"):
        raise InputError(
            "an image or raster is a landscape, not a graph: give an edge list or GraphML"
        )
    if kind == "npy":
        matrix = load_array(file)
    elif kind == "mat":
        matrix = load_matlab(file, options, notes, square=True)
    elif kind == "zip" and file.suffix.lower() == ".npz":
        with unless_damaged("a SciPy sparse matrix"):
            check_unpacked_size(file)
            matrix = sparse.load_npz(file)  # never unpickles
            if hasattr(matrix, "check_format"):
                matrix.check_format()
    elif kind == "zip":
        return _table_graph(read_workbook(file, options, notes), file.name, options, notes)
    elif (form := text_format(file, text := read_text(file, options.encoding, notes))) in NETWORKS:
        network = read_network(file, text, form, notes)
        return networks.networkx_graph(network, file.name, options, notes)
    elif form == "Matrix Market":
        matrix = _matrix_market(text)
    else:
        if file.suffix.lower() == ".adjlist":
            options = replace(options, links=options.links or "adjlist")
        text = edges.with_konect_sides(edges.without_attributes(text), options, notes)
        return _table_graph(split_text(text, options, notes), file.name, options, notes)
    return linked(matrix, options, notes, name=file.name)


def _matrix_market(text: str) -> Any:
    from scipy.io import mminfo, mmread

    # Some collections write the first line with one percent sign.
    text = text.replace("\xa0", " ")
    text = re.sub(r"(?i)^\s*%+ ?matrixmarket", "%%MatrixMarket", text).rstrip() + "\n"
    with unless_damaged("a Matrix Market file"):
        *_, entries, _, _, symmetry = mminfo(io.StringIO(text))
        check_cells(entries)
        matrix = mmread(io.StringIO(text))
    if symmetry != "general" and sparse.issparse(matrix):
        listed = matrix.nnz
        matrix.sum_duplicates()
        if matrix.nnz < listed:
            raise InputError(
                "the matrix is marked symmetric but lists a link twice, which would double its "
                "weight: list each once, or write general for symmetric in the first row"
            )
    return matrix


def _table_graph(table: Table, name: str, options: Options, notes: list[str]) -> Graph:
    points = not options.links and (options.join or options.neighbours or _has_coordinates(table))
    graph = None
    if options.links or not (points or options.weight or edges.names_edges(table)):
        graph = neighbours.neighbour_graph(table, name, options, notes)
    if graph is None and options.links in (None, "matrix"):
        graph = edges.matrix_graph(table, name, options, notes)
    if graph is not None:
        return graph
    if options.links not in (None, "edges"):
        raise InputError(f"the rows do not fit --links {options.links}: {_FORMS[options.links]}")
    if not points:
        try:
            return edges.edge_graph(table, name, options, notes)
        except InputError as error:
            if options.links or "ragged" not in str(error):
                raise
            hint = "If rows list a node's neighbours, give --links neighbours or adjlist"
            raise InputError(f"{error}. {hint}") from None
    readings = point_readings(numeric_frame(table, options, notes), options, notes, valued=False)
    return placed(readings, None, name, options, notes)[0]


def _has_coordinates(table: Table) -> bool:
    for row in range(min(table.height - 1, 20)):
        names = {cells.heading(text) for text in table.row_text(row)}
        axes = [at for at, text in enumerate(table.row_text(row)) if cells.heading(text) in X_NAMES]
        if axes and names.intersection(Y_NAMES) and table.kinds[-1, axes[0]] < cells.LEVEL:
            return True
    return False
