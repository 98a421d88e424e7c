"""Decide whether a table is a grid, a list of nodes or a list of points, and take its values."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space.graphs import Graph
from hpcoop.space.readers import cells, labels
from hpcoop.space.readers.cells import LEVEL, TEXT
from hpcoop.space.readers.frames import (
    NODE_NAMES,
    VALUE_NAMES,
    X_NAMES,
    Y_NAMES,
    Frame,
    counts_from,
    numeric_frame,
)
from hpcoop.space.readers.georeference import Georeference
from hpcoop.space.readers.options import Doubt, Options
from hpcoop.space.readers.table import Table


@dataclass(frozen=True)
class Readings:
    """A file's values, NaN for no data: rows and columns, or a list with ``nodes`` or ``points``.

    ``source`` has their cells, for messages. ``numbered``: the nodes may be mere row numbers.
    """

    values: NDArray[np.float64]
    source: Table | None = None
    nodes: Table | None = None
    points: NDArray[np.float64] | None = None
    numbered: bool = False
    georeference: Georeference | None = None

    @property
    def words(self) -> bool:
        """Were the values written as rich and poor?"""
        return self.source is not None and _has_words(self.source)


def table_readings(
    table: Table, graph: Graph | None, options: Options, notes: list[str]
) -> Readings:
    """The landscape in a table. The size of ``graph``, if given, can settle a doubt."""
    sites = graph.size if graph is not None and options.coarsen == 1 else 0
    frame = numeric_frame(table, options, notes)
    if options.layout is None:
        _check_commas_part_columns(frame, graph, options)
    if not options.header or frame.body.kinds[0, 0] == cells.EMPTY:
        frame = labels.with_numeric_header(frame, options, sites, notes)
    layout = options.layout or _named_layout(frame, options)
    if layout is None and frame.body.width == 2 and _lists_nodes(frame, sites, options, notes):
        layout = "nodes"
    if layout == "nodes":
        return _node_readings(frame, options, notes)
    if layout != "points" and labels.has_index(frame, options, sites, notes):
        labels.check_no_summary(frame)
        notes.append(f"Column {frame.body.columns[0] + 1} labels the rows (--no-index).")
        frame = frame.without_first_column()
    if layout == "points" or (layout is None and _lists_points(frame, sites)):
        return point_readings(frame, options, notes)
    return Readings(frame.body.values(notes), frame.body)


def point_readings(
    frame: Frame, options: Options, notes: list[str], *, valued: bool = True
) -> Readings:
    """The x, y and value columns; without names, they are the first three."""
    x, y, node = frame.find(X_NAMES), frame.find(Y_NAMES), frame.find(NODE_NAMES)
    if x is None or y is None:
        labelled = frame.has_unnamed_index() or (frame.body.kinds[:, 0] == TEXT).all()
        x = int(bool(options.index or labelled or node == 0))
        y = x + 1
        if frame.body.width <= y + 1:
            raise InputError("a table of points needs the columns x, y and value")
        notes.append(f"Columns {frame.title(x)} and {frame.title(y)} are x and y (--layout).")
    points = frame.body[:, [x, y]].values(notes, gaps=False).copy()
    if frame.names and cells.heading(frame.names[y]) == "row":
        points[:, 1] *= -1  # rows count downwards
    if frame.names and cells.heading(frame.names[y]).startswith("lat"):
        points[:, 0] *= np.cos(np.radians(np.clip(points[:, 1].mean(), -89, 89)))
        notes.append("Longitudes are shortened by the cosine of the mean latitude.")
    if node is None and 0 not in (x, y) and (frame.body.kinds[:, 0] == TEXT).all():
        node = 0
    nodes = None if node is None else frame.body[:, node]
    if not valued:
        return Readings(np.zeros(len(points)), frame.body[:, x], nodes, points)
    column = _value_column(frame, {x, y, node}, options, notes)
    return Readings(column.values(notes).ravel(), column, nodes, points)


def _node_readings(frame: Frame, options: Options, notes: list[str]) -> Readings:
    node = frame.find(NODE_NAMES)
    if node is None:
        named = np.flatnonzero((frame.body.kinds == TEXT).all(axis=0))
        indexed = frame.has_unnamed_index() or frame.body.width == 2 or options.layout == "nodes"
        if frame.has_unnamed_index() or options.column is not None:
            # Words that repeat are classes, such as kinds of soil.
            counts = [len(set(frame.body.column_text(at))) for at in named.tolist()]
            named = named[np.equal(counts, frame.body.height)]
        node = int(named[0]) if named.size else 0 if indexed else None
    if node is None and options.index:
        node = 0
    if node is not None and options.column is not None:
        guessed = frame.find(NODE_NAMES) is None and not _could_name_nodes(frame.body[:, node])
        node = None if guessed or frame.chosen("column", options.column) == node else node
    column = _value_column(frame, {node}, options, notes)
    values = column.values(notes)
    if node is None:
        return Readings(values, column)
    numbered = node == 0 and frame.has_unnamed_index()
    return Readings(values.ravel(), column, frame.body[:, node], numbered=numbered)


def _value_column(
    frame: Frame, taken: set[int | None], options: Options, notes: list[str]
) -> Table:
    if frame.has_unnamed_index() or options.index:
        taken = taken | {0}
    free = [column for column in range(frame.body.width) if column not in taken]
    numeric = [column for column in free if (frame.body.kinds[:, column] <= LEVEL).any()] or free
    if options.column is not None:
        column = frame.chosen("column", options.column)
    elif (named := frame.find(VALUE_NAMES)) is not None and named in free:
        column = named
    elif len(numeric) == 1:
        column = numeric[0]
    elif not numeric:
        raise InputError("no column of values: add one, beside the nodes or the x and y")
    else:
        listed = ", ".join(map(frame.title, numeric[:9]))
        raise InputError(
            f"it is ambiguous which column holds the values ({listed}): "
            "choose one with --column, or give --layout grid if they form a map"
        )
    notes.append(f"The values are those of column {frame.title(column)}.")
    return frame.body[:, column]


def _named_layout(frame: Frame, options: Options) -> str | None:
    if options.column is None and frame.has_serial_names(1):
        return None
    if frame.find(X_NAMES) is not None and frame.find(Y_NAMES) is not None:
        return "points"
    if options.column is not None:
        return "nodes"
    if frame.body.width > 1 and frame.find(NODE_NAMES) is not None:
        return "nodes"
    worded = (frame.body.kinds == TEXT).all(axis=0)
    if worded[0] and frame.body.height > 1 and (frame.body.kinds <= LEVEL).any(axis=0).sum() == 1:
        return "nodes"
    has_text = worded.any() or frame.has_unnamed_index()
    return "nodes" if has_text and frame.find(VALUE_NAMES) is not None else None


def _could_name_nodes(column: Table) -> bool:
    """Text, or whole numbers that are all different."""
    if (column.kinds == TEXT).mean() > 0.5:
        return True
    numbers = column.numbers
    return bool((numbers % 1 == 0).all() and np.unique(numbers).size == numbers.size)


def _lists_nodes(frame: Frame, sites: int, options: Options, notes: list[str]) -> bool:
    """Are two columns without telling names a node and its value?"""
    body, first = frame.body, frame.body.numbers[:, 0]
    if options.index is not None:
        return options.index
    if frame.has_unnamed_index() or (body.kinds[:, 0] == TEXT).mean() > 0.5:
        return True
    if sites in (body.height, 2 * body.height):
        return sites == body.height
    if body.height < 4 or frame.has_serial_names() or (body.kinds[:, 0] >= LEVEL).any():
        return False
    if counts_from(np.sort(first)) is not None:
        notes.append(Doubt("Read the first column as node numbers; if it is data, --layout grid."))
        return True
    if frame.names or _could_name_nodes(body[:, 0]) or (np.diff(first) > 0).all():
        raise InputError(
            "two columns are ambiguous: give --layout grid for a map two cells wide, "
            "--layout nodes for nodes and their values, or --column to read one alone"
        )
    return False


def _lists_points(frame: Frame, sites: int) -> bool:
    """Are three columns without telling names x, y and a value?"""
    body = frame.body
    if body.width != 3 or body.height < 4 or (body.kinds[:, :2] >= LEVEL).any():
        return False
    if sites in (body.height, 3 * body.height):
        return sites == body.height
    if _has_words(body):
        return True
    x, y = body.numbers[:, 0], body.numbers[:, 1]
    distinct = np.unique(x + 1j * y).size
    if distinct < 0.9 * body.height or np.unique(body.numbers).size <= 2:
        return False
    across, down = np.unique(x).size, np.unique(y).size
    lattice = across * down == distinct and min(across, down) > 1
    if lattice and body.height >= 6:
        return True
    if lattice or body.height > 6 or (frame.names and not frame.has_serial_names()):
        raise InputError(
            "three columns are ambiguous: give --layout points if they are x, y and a value, "
            "or --layout grid for a map three cells wide"
        )
    return False


def _check_commas_part_columns(frame: Frame, graph: Graph | None, options: Options) -> None:
    """One column of 1,5 and 2,25 looks just like two columns of whole numbers."""
    body = frame.body
    if body.separator != "," or body.width != 2 or frame.names or options.decimal:
        return
    if not all(re.fullmatch(r"\s*[-+]?[\d.]+,\d+\s*", body.lines[row]) for row in body.rows):
        return
    if body.height < 3 or np.unique(body.numbers).size <= 2 or (body.kinds != cells.PLAIN).any():
        return
    if graph is not None and (graph.size != body.height or _could_name_nodes(body[:, 0])):
        return
    raise InputError(
        f"row {body.line(0)}: {cells.quoted(body.lines[body.rows[0]])} is ambiguous: give "
        "--decimal comma if each row is one number, or --decimal point if commas part two columns"
    )


def _has_words(table: Table) -> bool:
    return bool((table.kinds == LEVEL).any())
