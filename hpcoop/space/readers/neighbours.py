"""Graphs in which a row lists the neighbours of one node.

In the form "neighbours", row i belongs to node i. In "adjlist", a row starts with its node. Rows of
two or three numbers also look like edges, but an edge list hardly ever names every link from both
ends in just the right rows, so that decides.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space.graphs import Graph
from hpcoop.space.readers.cells import EMPTY, LEVEL, MISSING, TEXT
from hpcoop.space.readers.links import linked, listed_links, numbered_nodes
from hpcoop.space.readers.options import Doubt, Options
from hpcoop.space.readers.table import Table

# The rows of the table, the nodes' names, and for each edge its row and its two sites.
Listing = tuple[Table, list[str], NDArray[np.intp], NDArray[np.intp]]


def neighbour_graph(table: Table, name: str, options: Options, notes: list[str]) -> Graph | None:
    """The graph of a list of neighbours, or None if the table is something else.

    Parameters
    ----------
    table, name
        The cells of the file, and its name.
    options, notes
        The user's choices, and the list to which the reading is added.
    """
    bodies = [table[int(bool(options.header)) :, :]]
    numbers_columns = table.row_text(0) == [str(column) for column in range(table.width)]
    unnamed_index = table.kinds[0, 0] == EMPTY
    if options.header is None and (
        numbers_columns or (table.kinds[0] >= EMPTY).all() or unnamed_index
    ):
        bodies.append(table[1:, :])  # below a header, as pandas and R write one
    forms = {"neighbours": _by_row, "adjlist": _by_first_cell}
    for part, form in product(bodies, forms):
        remarks: list[str] = []
        if options.links not in (None, form) or not part.height:
            continue
        if not (listing := forms[form](part, options, remarks)):
            continue
        body, nodes, rows, ends = listing
        if options.links is None:
            keys, back = ends @ (len(nodes), 1), ends @ (1, len(nodes))
            if (keys == back).any() or np.unique(keys).size < keys.size:
                continue
            counts = np.bincount(rows, minlength=body.height)
            # networkx writes each link once, and ends with a node that only earlier rows link.
            once = form == "adjlist" and part is bodies[0] and not counts[-1]
            if not (once or np.isin(back, keys).all()):
                if form == "neighbours" and part is bodies[0] and (counts == 3).all():
                    notes.append(Doubt("Rows are read as edges; if not, give --links neighbours."))
                continue
        owner = "its first node" if form == "adjlist" else "one node"
        note = f"Each row lists the neighbours of {owner}"
        if options.links is None and body.lengths.max() <= 3:
            remarks.append(Doubt(f"{note}; if the rows are edges, give --links edges."))
        else:
            remarks.append(f"{note} (--links).")
        notes += remarks
        links = listed_links(body[:, 0][rows, :], ends, np.ones(rows.size), nodes, options, notes)
        return linked(links, options, notes, name=name, nodes=nodes)
    return None


def _by_row(table: Table, options: Options, notes: list[str]) -> Listing | None:
    """Rows of site numbers from 0 or 1, perhaps below a title or the counts of nodes and links."""
    numeric = ~(table.kinds == TEXT).any(axis=1)
    if not numeric.any():
        return None
    body = table[int(np.argmax(numeric)) :, :]
    if body.numbers[0, 0] == body.height - 1:
        count, entries = body.numbers[0, 1:2], (body.kinds[1:] < LEVEL).sum()
        if body.lengths[0] == 1 or (body.lengths[0] == 2 and 2 * count[0] == entries):
            body = body[1:, :]
    rows, columns = np.nonzero(body.kinds < LEVEL)
    numbers = body.numbers[rows, columns]
    if not rows.size or (body.kinds == TEXT).any() or (numbers % 1).any():
        return None
    first = int(numbers.min() > 0)
    if numbers.min() < 0 or numbers.max() - first >= body.height:
        return None
    if options.links is None and numbers.max() - first < body.height - 1:
        return None
    if options.links and first and numbers.max() < body.height:
        raise InputError("it is ambiguous whether nodes count from 0 or 1: list links both ways")
    notes.append(f"Row {body.line(0)} belongs to node {first}.")
    nodes = [str(site + first) for site in range(body.height)]
    return body, nodes, rows, np.column_stack([rows, numbers.astype(np.intp) - first])


def _by_first_cell(table: Table, options: Options, notes: list[str]) -> Listing | None:
    """Rows like "a b c" or "a: b c". Unless the user says so, every node must have one row."""
    square = (table.lengths == table.height).all() and (table.kinds < LEVEL).all()
    if options.links is None and (table.width < 3 or square):
        return None
    heads = [text.removesuffix(":") for text in table.column_text(0)]
    if not all(heads) or (options.links is None and len(set(heads)) < len(heads)):
        return None
    known = set(heads)
    listed = [
        (row, text)
        for row in range(table.height)
        for at, text in enumerate(table.row_text(row))
        if at and text.strip(":") and (table.kinds[row, at] != MISSING or text in known)
    ]
    if not listed or (options.links is None and any(text not in known for _, text in listed)):
        return None
    nodes, sites = numbered_nodes(heads + [text for _, text in listed], options, notes)
    rows = np.array([row for row, _ in listed])
    return table, nodes, rows, np.column_stack([sites[rows], sites[len(heads) :]])
