"""Graphs written as text: "kind:size", then any settings, as in "small-world:200,rewire=0.05"."""

import re
from typing import Any

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.space import graphs
from hpcoop.space.graphs import Graph
from hpcoop.space.readers.options import optional_library

_LATTICES = {"torus": "square", "grid": "square", "triangular": "triangular", "moore": "moore"}
_RANDOM: dict[str, dict[str, Any]] = {
    "random-regular": {"degree": 4, "seed": 0},
    "small-world": {"degree": 4, "rewire": 0.1, "seed": 0},
    "scale-free": {"links": 2, "seed": 0},
}
KINDS = ("cycle", *_LATTICES, *_RANDOM)
MAX_RANDOM_LINKS = 5_000_000  # networkx takes some hundred bytes for each


def graph_from_spec(text: str) -> Graph:
    """Build the graph that ``text`` describes."""
    kind, _, rest = re.sub(r"\s", "", text.lower()).replace("\u00d7", "x").partition(":")
    kind = kind.replace("_", "-")
    if kind not in KINDS:
        raise InputError(
            f'graph is {text!r}: write it like "cycle:100" or "torus:10x10", or name a file; '
            f"for the kind, {checks.suggestion(kind, KINDS)}"
        )
    size, *settings = rest.split(",")
    form = r"(\d{1,18})x(\d{1,18})" if kind in _LATTICES else r"(\d{1,18})"
    if not (found := re.fullmatch(form, size)):
        example = f"{kind}:{'10x10' if kind in _LATTICES else 100}"
        raise InputError(f'graph is {text!r}: write it like "{example}"')
    sides = [int(side) for side in found.groups()]
    if kind in _RANDOM:
        return _random_graph(kind, sides[0], _settings(text, settings, _RANDOM[kind]))
    if settings and (settings != ["periodic"] or kind == "cycle"):
        allowed = "nothing" if kind == "cycle" else 'only ",periodic"'
        raise InputError(f"graph is {text!r}: {allowed} may follow the size")
    if kind == "cycle":
        return graphs.cycle(*sides)
    periodic = kind == "torus" or bool(settings)
    return graphs.lattice_graph(*sides, lattice=_LATTICES[kind], periodic=periodic)


def _settings(text: str, given: list[str], defaults: dict[str, Any]) -> dict[str, Any]:
    settings = dict(defaults)
    for setting in given:
        key, _, value = setting.partition("=")
        if key not in defaults:
            raise InputError(f"graph is {text!r}: for {key!r}, {checks.suggestion(key, defaults)}")
        try:
            settings[key] = int(value) if value.isdecimal() else float(value)
        except ValueError:
            raise InputError(f"graph is {text!r}: write it like {key}={defaults[key]}") from None
    return settings


def _random_graph(kind: str, sites: int, settings: dict[str, Any]) -> Graph:
    networkx = optional_library("networkx", f"a {kind} graph")
    sites = checks.whole(f"the number of sites of a {kind} graph", sites, 3, MAX_RANDOM_LINKS)
    seed = settings["seed"] = checks.whole("seed", settings["seed"], 0)
    key, least = ("links", 1) if kind == "scale-free" else ("degree", 2)
    count = settings[key] = checks.whole(key, settings[key], least, sites - 1)
    links = sites * count // least
    checks.whole(f"the number of links of a {kind} graph", links, 1, MAX_RANDOM_LINKS)
    if kind == "scale-free":
        network = networkx.barabasi_albert_graph(sites, count, seed=seed)
    elif kind == "small-world":
        rewire = settings["rewire"] = checks.number("rewire", settings["rewire"], 0, 1)
        if count % 2:
            raise InputError(f"degree is {count}: a small-world graph needs an even one")
        network = networkx.watts_strogatz_graph(sites, count, rewire, seed=seed)
    else:
        if sites * count % 2:
            raise InputError(f"no graph has {sites} sites of degree {count}: make one of them even")
        network = networkx.random_regular_graph(count, sites, seed=seed)
    name = f"{kind}:{sites}," + ",".join(f"{key}={value}" for key, value in settings.items())
    if not networkx.is_connected(network):
        raise InputError(f"graph {name} is disconnected: give another seed or a higher degree")
    matrix = networkx.to_scipy_sparse_array(network, nodelist=range(sites))
    return graphs.from_adjacency(matrix, name=name)
