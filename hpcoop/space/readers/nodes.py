"""Line a table's node names up with a graph's."""

import difflib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space.graphs import Graph
from hpcoop.space.readers import cells
from hpcoop.space.readers.options import Options
from hpcoop.space.readers.table import Table


def distinct_names(column: Table) -> list[str]:
    """The names in a column, each of which must be there and occur once."""
    row_of: dict[str, int] = {}
    for row, name in enumerate(map(cells.node_name, column.column_text(0))):
        if not name:
            raise InputError(f"{column.place(row, 0)}: the node has no name: give it one")
        if row_of.setdefault(name, row) != row:
            raise _repeated(column, row, row_of[name], name)
    return list(row_of)


def numbered_in_order(names: Sequence[str]) -> bool:
    """Are the names rising whole numbers, so that a bare list of values can mean only one thing?"""
    if not all(name.isdecimal() and len(name) < 19 for name in names):
        return False
    return bool((np.diff([int(name) for name in names]) > 0).all())


def rows_for(graph: Graph, column: Table, options: Options, notes: list[str]) -> NDArray[np.intp]:
    """For each site of the graph, the row of the table that names it.

    Parameters
    ----------
    graph, column
        The graph, and the table's column of names.
    options
        With ``drop_missing``, a site that no row names gets -1.
    notes
        The list to which the reading is added.
    """
    names = distinct_names(column)
    if graph.nodes is None:
        first = int("0" not in names and str(graph.size) in names)
        known = [str(site + first) for site in range(graph.size)]
        notes.append(f"Nodes are the sites of {graph.name}, numbered from {first}.")
    else:
        known = [cells.node_name(name) for name in (*graph.nodes, *graph.dropped)]
    site_of = {name: site for site, name in enumerate(known)}
    folded: dict[str, int] = {}
    for site, name in enumerate(known):
        folded[name.casefold()] = -1 if name.casefold() in folded else site
    rows = np.full(len(known), -1)
    for row, name in enumerate(names):
        site = site_of.get(name, folded.get(name.casefold(), -1))
        if site < 0:
            raise _unknown(graph, column.place(row, 0), name, known)
        if rows[site] >= 0:
            raise _repeated(column, row, rows[site], name, " (--match-case tells a from A)")
        rows[site] = row
    if (lacking := np.flatnonzero(rows[: graph.size] < 0)).size and not options.drop_missing:
        listed = ", ".join(cells.quoted(known[site]) for site in lacking[:5])
        if lacking.size > 5:
            listed += ", ..."
        raise InputError(
            f"values are missing for {lacking.size:,} of the {graph.size:,} nodes of {graph.name} "
            f"({listed}): give a row for each, or --drop-missing"
        )
    return rows[: graph.size]


def _repeated(column: Table, row: int, earlier: int, name: str, hint: str = "") -> InputError:
    return InputError(
        f"{column.place(row, 0)}: node {cells.quoted(name)} is repeated from row "
        f"{column.line(earlier)}: give each node once{hint}"
    )


def _unknown(graph: Graph, place: str, name: str, known: list[str]) -> InputError:
    if graph.nodes is None:
        remedy = f"its {graph.size:,} sites are numbered {known[0]} to {known[-1]}"
    elif near := difflib.get_close_matches(name, known[:20_000], n=1):
        remedy = f"did you mean {cells.quoted(near[0])}? Otherwise remove the row"
    else:
        remedy = "remove the row, or give the node a link"
    if not name.isascii():
        remedy += " (--encoding names the file's code page)"
    return InputError(f"{place}: unknown node {cells.quoted(name)}, not in {graph.name}: {remedy}")
