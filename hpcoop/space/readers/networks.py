"""Graphs that come through networkx: its own objects, and GraphML files."""

import io
import math
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.space import graphs
from hpcoop.space.graphs import Graph
from hpcoop.space.readers.edges import MERGE
from hpcoop.space.readers.options import Options, optional_library, unless_damaged


def is_networkx(source: Any) -> bool:
    return any(kind.__module__.startswith("networkx.") for kind in type(source).__mro__)


def read_graphml(file: Path, text: str, options: Options, notes: list[str]) -> Graph:
    """The graph in a GraphML file, whose decoded ``text`` serves if it misstates its encoding."""
    networkx = optional_library("networkx", "reading GraphML")
    with unless_damaged("GraphML"), warnings.catch_warnings(action="ignore"):
        try:
            network = networkx.read_graphml(io.BytesIO(file.read_bytes()))
        except (SyntaxError, ValueError, LookupError):
            network = networkx.parse_graphml(text[text.index("<") : text.rindex(">") + 1])
    # igraph numbers its nodes n0, n1, ... and keeps their names apart.
    names = dict(network.nodes(data="name"))
    numbered = list(names) == [f"n{site}" for site in range(len(names))]
    if numbered and None not in names.values() and len(set(names.values())) == len(names):
        network = networkx.relabel_nodes(network, names)
        notes.append("Nodes go by their attribute 'name'.")
    return networkx_graph(network, file.name, options, notes)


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
    return graphs.from_adjacency(
        half + half.T,
        name=name,
        nodes=None if names == [str(site) for site in range(len(names))] else names,
        positions=_positions(network),
        largest_component=options.largest_component,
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
        notes.append(f"Every link has weight 1; --weight can name one of {', '.join(known)}.")
    return key


def _positions(network: Any) -> NDArray[np.float64] | None:
    places = [data.get("pos", (data.get("x"), data.get("y"))) for _, data in network.nodes(True)]
    try:
        positions = np.array(places, dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return positions if positions.shape[1:] == (2,) and np.isfinite(positions).all() else None
