"""From listed edges or a matrix to a graph: name the nodes, and refuse or mend odd links."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcoop.checks import InputError
from hpcoop.space import graphs
from hpcoop.space.graphs import Graph
from hpcoop.space.readers import cells
from hpcoop.space.readers.options import Options
from hpcoop.space.readers.table import Table

MERGE = "--merge-edges makes one undirected link of all between two nodes, of their mean weight"


def numbered_nodes(
    written: list[str], options: Options, notes: list[str]
) -> tuple[list[str], NDArray[np.intp]]:
    """The nodes, whole numbers by size and other names as they first occur, and each name's site.

    Parameters
    ----------
    written
        Names as they stand in the file.
    options, notes
        The choice of ``match_case``, and the list to which the reading is added.
    """
    name_of = {text: cells.node_name(text) for text in dict.fromkeys(written)}
    if not options.match_case:
        spelling: dict[str, str] = {}
        for text, name in name_of.items():
            name_of[text] = spelling.setdefault(name.casefold(), name)
            if name_of[text] != name and not any("--match-case" in note for note in notes):
                notes.append(f"{name!r} and {name_of[text]!r} are one node (--match-case).")
    nodes = list(dict.fromkeys(name_of.values()))
    if all(re.fullmatch(r"-?\d{1,18}", name) for name in nodes):
        nodes.sort(key=int)
    site_of = {name: site for site, name in enumerate(nodes)}
    return nodes, np.array([site_of[name_of[text]] for text in written])


def listed_links(
    body: Table,
    ends: NDArray[np.intp],
    weights: NDArray[np.float64],
    nodes: list[str],
    options: Options,
    notes: list[str],
) -> sparse.csr_array:
    """Each link must be listed once, or else all of them once each way with the same weight.

    Parameters
    ----------
    body
        The cell in which each edge starts, for messages.
    ends, weights
        The two sites and the weight of each edge.
    nodes
        The name of each site.
    options, notes
        The user's choices, and the list to which the reading is added.
    """
    if (loops := ends[:, 0] == ends[:, 1]).any():
        if not options.drop_self_loops:
            raise body.refusal(loops, "is linked to itself: remove it, or give --drop-self-loops")
        body, ends, weights = body[~loops, :], ends[~loops], weights[~loops]
    size = len(nodes)
    keys = ends.min(axis=1) * size + ends.max(axis=1)
    pairs, first, pair_of, counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )

    def refuse(where: NDArray[np.bool_], problem: str) -> None:
        if where.any() and not options.merge_edges:
            row = int(np.argmax(where))
            edge = " to ".join(cells.quoted(nodes[end]) for end in ends[row])
            problem = problem.format(body.line(first[pair_of[row]]))
            raise InputError(f"row {body.line(row)}: the edge from {edge} {problem} ({MERGE})")

    repeated = np.ones(len(ends), bool)
    repeated[np.unique(ends[:, 0] * size + ends[:, 1], return_index=True)[1]] = False
    refuse(repeated, "is repeated from row {}: list it once")
    refuse(weights != weights[first[pair_of]], "is directed, as row {} has another weight back")
    if (counts > 1).any():
        again = first[pair_of] != np.arange(len(ends))
        refuse(
            again & (counts == 1).any(),
            "reverses row {}, while other edges run one way, so the edges may be directed",
        )
        notes.append("Edges between the same two nodes count as one link.")
    means = np.bincount(pair_of, weights) / counts
    half = sparse.csr_array((means, np.divmod(pairs, size)), shape=(size, size))
    return half + half.T


def linked(matrix: Any, options: Options, notes: list[str], **labels: Any) -> Graph:
    """The graph of a matrix of weights, mended as far as the user allows.

    Parameters
    ----------
    matrix
        The weights, dense or sparse.
    options, notes
        The user's choices, and the list to which they are added.
    **labels
        The ``name``, ``nodes`` and ``positions`` of the graph.
    """
    if options.drop_self_loops:
        notes.append("Any link from a node to itself is left out.")
    if options.merge_edges:
        notes.append("All edges between two nodes make one link, of their mean weight.")
    graph = graphs.from_adjacency(
        matrix,
        largest_component=options.largest_component,
        merge_edges=options.merge_edges,
        drop_self_loops=options.drop_self_loops,
        **labels,
    )
    if graph.dropped:
        notes.append(f"Left out {len(graph.dropped):,} nodes outside the largest component.")
    return graph
