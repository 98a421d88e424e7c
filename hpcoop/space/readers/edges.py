"""Graphs in tables: edge lists with names and weights, and adjacency matrices."""

import re

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space.graphs import Graph
from hpcoop.space.readers import cells
from hpcoop.space.readers.cells import EMPTY, LEVEL, TEXT
from hpcoop.space.readers.delimited import JOINER
from hpcoop.space.readers.frames import LONGEST_TITLE, Frame, framed
from hpcoop.space.readers.links import MERGE, linked, listed_links, numbered_nodes
from hpcoop.space.readers.nodes import distinct_names
from hpcoop.space.readers.options import Options
from hpcoop.space.readers.table import Table

_STEMS = ("node", "site", "vertex", "id", "name", "cell", "patch", "v", "x")
_END_NAMES = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("start", "end"), ("head", "tail")),
    *(("fromnodeid", "tonodeid"), ("origin", "destination"), ("u", "v"), ("i", "j")),
    *((stem + one, stem + other) for stem in _STEMS for one, other in ("12", "ab")),
)
WEIGHT_NAMES = ("weight", "weights", "w", "strength", "value")


def with_konect_sides(text: str, options: Options, notes: list[str]) -> str:
    """Heed the first line of a KONECT edge list, which says what its numbers mean.

    Parameters
    ----------
    text
        The text of any edge list.
    options, notes
        The user's choices, and the list to which the reading is added.
    """
    if re.match(r"(?i)\s*%\s*asym\b", text) and not options.merge_edges:
        raise InputError(f"the first row says that the edges are directed ({MERGE})")
    if not re.match(r"(?i)\s*%\s*bip\b", text):
        return text
    notes.append("The graph is bipartite: its nodes are L1, L2, ... and R1, R2, ...")
    return re.sub(r'(?m)^([ \t"]*)(\d+[ \t,;"]+)(?=\d)', r"\1L\2R", text)


def without_attributes(text: str) -> str:
    """Lines as networkx writes them, "a b {'weight': 2.0}", in the plain form "a b 2.0"."""

    def weight(found: re.Match[str]) -> str:
        given = re.search(r"'weight': (?:np\.\w+\()?([^,})]+)", found[0])
        return given[1] if given else "1"

    return re.sub(r"(?m)(?<=[\s,;])\{('.*)?\}[ \t]*$", weight, text) if "{" in text else text


def matrix_graph(table: Table, name: str, options: Options, notes: list[str]) -> Graph | None:
    """The graph of a table that ends in a square of numbers, with or without labels, or None."""
    numeric = np.flatnonzero(table.kinds[-1] < LEVEL)
    for columns in (numeric, numeric[1:]):
        size = columns.size
        if not 2 <= size <= table.height or (table.kinds[-size:, columns] >= LEVEL).any():
            continue
        square, above = table[-size:, columns], table[:-size, :]
        labelled = columns[0] > 0 and table.kinds[-1, columns[0] - 1] != EMPTY
        # Above a matrix stand at most a title and one row of labels, never more rows of data.
        if (above.kinds[:, columns[-1]] < LEVEL).sum() > 1 or (labelled and not above.height):
            continue
        if square.numbers.diagonal().any() and above.height and _named_ends(above.row_text(-1)):
            continue
        symmetric = (square.numbers == square.numbers.T).all()
        hollow = not square.numbers.diagonal().any()
        if size < 4 and options.links is None and not (hollow and symmetric):
            mended = (hollow and options.merge_edges) or (symmetric and options.drop_self_loops)
            if mended and not above.height:
                raise InputError(
                    f"{size} rows of {size} are ambiguous: give --links edges or matrix"
                )
            continue
        names = _matrix_labels(table, square, int(columns[0]) - 1 if labelled else None)
        if size < 4 and above.height and (above.kinds[-1] < LEVEL).any() and names is None:
            continue
        weights = square.values(notes, gaps=False)
        if (weights < 0).any():
            raise square.refusal(weights < 0, "is a negative weight: give weights of 0 or more")
        notes.append(f"Read an adjacency matrix of {size} rows.")
        return linked(weights, options, notes, name=name, nodes=names)
    return None


def _matrix_labels(table: Table, square: Table, side: int | None) -> list[str] | None:
    size = square.height
    texts = table.row_text(-size - 1) if table.height > size else []
    top = [cells.node_name(text) for text in texts if text][-size:]
    if side is None:
        worded = bool(texts) and bool((table.kinds[-size - 1] >= EMPTY).all())
        generic = all(re.fullmatch(r"[VX]\d+", name) for name in top)
        return top if len(set(top)) == size and not generic and (size > 3 or worded) else None
    names = distinct_names(table[-size:, side])
    if top != names and sorted(top) == sorted(names):
        raise InputError("the rows and columns name the nodes in different orders: use one order")
    return names


def edge_graph(table: Table, name: str, options: Options, notes: list[str]) -> Graph:
    """The graph of a table with two nodes in each row, and perhaps a weight."""
    frame = _edge_frame(table, options, notes)
    columns = _named_ends(frame.names or [])
    if columns is None:
        first = int(frame.has_unnamed_index() if options.index is None else options.index)
        columns = first, first + 1
    if frame.body.width <= max(columns):
        raise InputError("an edge list needs two columns of nodes, and may have a third of weights")
    body = frame.body
    for column in columns:
        numbers = body.numbers[:, column]
        fractions = np.isfinite(numbers).all() and (numbers % 1).any()
        if column == frame.find(WEIGHT_NAMES) or (fractions and not frame.names):
            raise InputError(
                f"column {frame.title(column)} holds values, not nodes: head the columns source, "
                "target and weight for an edge list, or x and y for points"
            )
    if (kind := frame.find(["type", "direction"])) is not None and not options.merge_edges:
        directed = np.array([text.lower() == "directed" for text in body.column_text(kind)])
        if directed.any():
            raise body[:, kind].refusal(directed, f"edges do not fit the model ({MERGE})")
    weights = _weights(frame, columns, options, notes)
    nodes, ends = _edge_ends(body[:, list(columns)], options, notes)
    links = listed_links(body[:, columns[0]], ends, weights, nodes, options, notes)
    try:
        return linked(links, options, notes, name=name, nodes=nodes)
    except InputError as error:
        if frame.names is None and np.isin(ends, ends[0]).sum() == 2:
            raise InputError(f"{error}; if row {body.line(0)} is names, give --header") from None
        raise


def names_edges(table: Table) -> bool:
    """Does the ``table`` have a header or comment that names the ends or weights of edges?"""
    if not (table.kinds[-1] < LEVEL).any():
        return False  # u, v and w may be nodes
    rows = [table.comment.split(JOINER), *map(table.row_text, range(min(table.height, 2)))]
    rows = [texts for texts in rows if "V1" not in texts]  # R calls any columns V1, V2, ...
    return any(_named_ends(texts) or cells.heading(texts[-1]) in WEIGHT_NAMES for texts in rows)


def _named_ends(texts: list[str]) -> tuple[int, int] | None:
    names = [cells.heading(text) for text in texts]
    for one, other in _END_NAMES:
        if one in names and other in names:
            return names.index(one), names.index(other)
    return None


def _edge_frame(table: Table, options: Options, notes: list[str]) -> Frame:
    filled = (table.kinds != EMPTY).sum(axis=1)
    top = range(min(table.height, LONGEST_TITLE))
    start = next((row for row in top if not _is_title(table, row, filled)), 0)
    if options.header is False:
        return framed(table, None, start, notes)
    for row in top:
        texts = table.row_text(row)
        if (ends := _named_ends(texts)) is not None and not (table.kinds[row] < LEVEL).any():
            # u and v may be two nodes like any other, but then one of them has more links.
            first = start if (table.kinds[-1, list(ends)] == TEXT).all() else row
            others = table[np.r_[first:row, row + 1 : table.height], :]
            nodes = {text for at in range(table.width) for text in others.column_text(at)}
            if row <= start + 10 and not nodes.intersection(texts[at] for at in ends):
                return framed(table, row, row + 1, notes)
            break
    if options.header or _differs_from_edges(table, start):
        return framed(table, start, start + 1, notes)
    frame = framed(table, None, start, notes)
    if len(remark := table.comment.split(JOINER)) == frame.body.width and _named_ends(remark):
        return Frame(frame.body, remark)
    if table.row_text(start) in (["0", "1"], ["0", "1", "2"]):
        notes.append(f"Row {table.line(start)} is read as an edge; if it is names, give --header.")
    return frame


def _is_title(table: Table, row: int, filled: NDArray) -> bool:
    if filled[row] < 2:
        return True
    worded = table.separator is None and (table.kinds[row] == TEXT).any()
    return bool(worded and filled[row] > max(3, filled[-1]))


def _differs_from_edges(table: Table, row: int) -> bool:
    """Is this row names, by being unlike all that follow?"""
    kinds, below = table.kinds[row], table.kinds[row + 1 :]
    if not below.size or table.width < 2:
        return False
    if kinds[0] == EMPTY and (below[:, 0] != EMPTY).all():
        return True
    texts = [text for text in table.row_text(row) if text]
    if texts == [str(number) for number in range(len(texts))]:
        return bool((below[:, :2] == TEXT).all())
    numeric = (below < LEVEL).all(axis=0)
    if not numeric.any() or not (kinds[numeric] == TEXT).all():
        return False
    # A first edge with a typo for its weight shares a node with some other edge.
    later = {text for at in (0, 1) for text in table[row + 1 :, :].column_text(at)}
    return not later.intersection(texts[:2])


def _weights(
    frame: Frame, ends: tuple[int, int], options: Options, notes: list[str]
) -> NDArray[np.float64]:
    body = frame.body
    indexed = frame.has_unnamed_index() or bool(options.index)
    others = [at for at in range(indexed, body.width) if at not in ends]
    numeric = [at for at in others if (body.kinds[:, at] < LEVEL).any()]
    column = frame.find(WEIGHT_NAMES)
    if options.weight is not None:
        unweighted = str(options.weight).lower() == "none"
        column = None if unweighted else frame.chosen("weight", options.weight)
    elif column is None and numeric:
        if len(numeric) > 1 or (frame.names and not re.fullmatch(r"V?\d", frame.names[numeric[0]])):
            raise InputError(
                f"it is ambiguous whether column {frame.title(numeric[-1])} holds weights: "
                "name their column with --weight, or give --weight none"
            )
        column = numeric[0]
    elif column is None and others and frame.names is None:
        column = others[0]  # text without a name: refused below, as it may be half of a node's name
    if column is None:
        return np.ones(body.height)
    weights = body[:, column].values(notes, gaps=False)
    if (weights < 0).any():
        raise body[:, column].refusal(weights < 0, "is a negative weight: give 0 or more")
    notes.append(f"The weights are those of column {frame.title(column)} (--weight).")
    return weights.ravel()


def _edge_ends(
    pairs: Table, options: Options, notes: list[str]
) -> tuple[list[str], NDArray[np.intp]]:
    if (unnamed := pairs.kinds == EMPTY).any():
        raise pairs.refusal(unnamed, "is no node: give two in every row")
    written = [text for pair in zip(*map(pairs.column_text, (0, 1)), strict=True) for text in pair]
    nodes, sites = numbered_nodes(written, options, notes)
    return nodes, sites.reshape(-1, 2)
