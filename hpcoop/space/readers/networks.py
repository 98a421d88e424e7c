"""Graphs that come through networkx: their links, and values that their nodes hold."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.space.graphs import Graph
from hpcoop.space.readers import cells
from hpcoop.space.readers.delimited import JOINER
from hpcoop.space.readers.edges import WEIGHT_NAMES
from hpcoop.space.readers.layouts import Readings
from hpcoop.space.readers.links import MERGE, linked
from hpcoop.space.readers.options import Doubt, Options, chosen
from hpcoop.space.readers.table import make_table

_NOT_VALUES = ("id", "label", "name", "shape", "x", "y", "z")


def is_networkx(source: Any) -> bool:
    return any(kind.__module__.startswith("networkx.") for kind in type(source).__mro__)


def node_readings(network: Any, options: Options, notes: list[str]) -> Readings:
    """An attribute of the nodes, as a landscape.

    Parameters
    ----------
    network
        A networkx graph.
    options, notes
        The choice of ``column``, and the list to which the reading is added.
    """
    defaults = network.graph.get("node_default", {})
    held = [defaults | attributes for _, attributes in network.nodes(data=True)]
    keys = list(dict.fromkeys(key for attributes in held for key in attributes))
    if options.column is None:
        keys = [
            key
            for key in keys
            if key.lower() not in _NOT_VALUES
            and any(cells.classify(str(each.get(key)))[0] <= cells.LEVEL for each in held)
        ]
    if not keys:
        raise InputError(
            "the nodes of this network hold no values: give a table of node, value as the "
            "landscape, and this file with --graph (graph= in Python or a job)"
        )
    key = keys[chosen("column", options.column, keys, "attributes of nodes")]
    notes.append(f"The values are the nodes' attribute {key!r} (--column).")
    lines = [f"{node}{JOINER}{each.get(key)}" for node, each in zip(network, held, strict=True)]
    table = make_table(lines, range(1, len(lines) + 1), JOINER, decimal=options.decimal)
    column = table[:, 1]
    if (worded := np.flatnonzero(column.kinds == cells.TEXT)).size:
        node, text = map(cells.quoted, table.row_text(int(worded[0])))
        raise InputError(f"node {node} has the {key} {text}: give a number, rich or poor")
    return Readings(column.values(notes).ravel(), column, table[:, 0])


def networkx_graph(network: Any, name: str | None, options: Options, notes: list[str]) -> Graph:
    """Sites follow the order of ``network.nodes``."""
    if network.is_directed() and not options.merge_edges:
        raise InputError(f"graph is directed, which the model is not: make it undirected ({MERGE})")
    site_of = {node: site for site, node in enumerate(network)}
    names = [str(node) for node in network]
    checks.whole("the number of sites of a graph", len(names), 2, checks.MAX_SITES)
    if len(set(names)) < len(names):
        raise InputError("graph has nodes that print alike, such as 1 and '1': rename them")
    key = _weight_key(network, options, notes)
    default = network.graph.get("edge_default", {}).get(key, 1)
    weights: dict[tuple[int, ...], list[float]] = defaultdict(list)
    for one, other, attributes in network.edges(data=True):
        if one == other and options.drop_self_loops:
            continue
        given = attributes.get(key, default)
        try:
            weight = float(given)
        except (TypeError, ValueError):
            weight = math.nan
        if not 0 <= weight < math.inf:
            raise InputError(
                f"the edge from {one!r} to {other!r} has the weight {given!r}: give a number that "
                "is finite and not negative"
            )
        parallel = weights[tuple(sorted((site_of[one], site_of[other])))]
        if parallel and not options.merge_edges:
            raise InputError(f"the edge from {one!r} to {other!r} is repeated: keep one ({MERGE})")
        parallel.append(weight)
    ends = np.array(list(weights), dtype=np.int32).reshape(-1, 2)
    means = np.array([sum(parallel) / len(parallel) for parallel in weights.values()])
    half = sparse.csr_array((means, tuple(ends.T)), shape=(len(names), len(names)))
    return linked(
        half + half.T,
        options,
        notes,
        name=name,
        nodes=None if names == [str(site) for site in range(len(names))] else names,
        positions=_positions(network),
    )


def _weight_key(network: Any, options: Options, notes: list[str]) -> str | None:
    keys = {key for *_, attributes in network.edges(data=True) for key in attributes}
    known = sorted(map(str, keys | set(network.graph.get("edge_default", {}))))
    wanted = str(options.weight or "weight").casefold()
    key = next((key for key in known if key.casefold() == wanted), None)
    if key is not None:
        notes.append(f"The weights are the edges' attribute {key!r} (--weight).")
    elif options.weight is not None and wanted != "none":
        raise InputError(f"weight is {wanted!r}: {checks.suggestion(wanted, [*known, 'none'])}")
    elif known:
        note = f"Every link has weight 1; --weight can name one of {', '.join(known)}."
        likely = options.weight is None and any(key.lower() in WEIGHT_NAMES for key in known)
        notes.append(Doubt(note) if likely else note)
    return key


def _positions(network: Any) -> NDArray[np.float64] | None:
    places = [data.get("pos", (data.get("x"), data.get("y"))) for _, data in network.nodes(True)]
    try:
        positions = np.array(places, dtype=np.float64)
    except (TypeError, ValueError):
        return None
    if positions.shape[1:] != (2,) or not np.isfinite(positions).all():
        return None
    return positions if np.ptp(positions, axis=0).any() else None  # 0, 0 stands for no place
