"""Decide what kind of graph a user's value stands for, and build it."""

import re
from typing import Any

from hpcoop import graphs
from hpcoop.checks import InputError
from hpcoop.graphs import Graph


def graph_from(source: Any, *, largest_component: bool = False) -> Graph:
    """The work of ``hpcoop.as_graph``."""
    if not isinstance(source, str):
        return graphs.from_adjacency(source, largest_component=largest_component)
    compact = re.sub(r"\s", "", source.lower())
    if found := re.fullmatch(r"cycle:(\d+)", compact):
        return graphs.cycle(int(found[1]))
    if found := re.fullmatch(r"torus:(\d+)x(\d+)", compact):
        return graphs.torus(int(found[1]), int(found[2]))
    raise InputError(f'graph is {source!r}: write it like "cycle:100" or "torus:10x10"')
