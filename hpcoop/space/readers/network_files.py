"""GraphML, GML, Pajek and graph6, parsed by networkx, with what it would misread put right."""

import re
import shlex
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any
from xml.etree import ElementTree

from hpcoop.checks import InputError
from hpcoop.space.readers.options import check_cells, optional_library, unless_damaged

_SEVERAL = "the file holds several graphs: save the one to read by itself"
_CELLS_EACH = 10  # for the size limit: in networkx, a node or link takes far more than a cell


def read_network(file: Path, text: str, kind: str, notes: list[str]) -> Any:
    """The networkx graph in a file.

    Parameters
    ----------
    file, text
        The file, and its decoded text.
    kind
        One of ``formats.NETWORKS``.
    notes
        The list to which the reading is added.
    """
    networkx = optional_library("networkx", f"reading {kind}")
    with unless_damaged(kind), warnings.catch_warnings(action="ignore"):
        if kind == "graph6":
            if len(text.split()) > 1:
                raise InputError(_SEVERAL)
            links = sum((letter - 63).bit_count() for letter in text.strip().encode())
            check_cells(_CELLS_EACH * links)
            return networkx.from_graph6_bytes(text.strip().encode())
        if kind == "Pajek":
            return _pajek(networkx, text)
        network = _gml(networkx, text) if kind == "GML" else _graphml(networkx, file, text)
    # GML numbers its nodes and keeps their names apart, as does igraph in GraphML: n0, n1, ...
    numbered = list(network) == [f"n{site}" for site in range(len(network))]
    for key in ("name", "label") if kind == "GML" else ("name",) * numbered:
        names = dict(network.nodes(data=key))
        if None not in names.values() and len(set(map(str, names.values()))) == len(names):
            notes.append(f"Nodes go by their attribute {key!r}.")
            return networkx.relabel_nodes(network, {node: str(names[node]) for node in names})
    return network


def _graphml(networkx: ModuleType, file: Path, text: str) -> Any:
    try:
        root = ElementTree.fromstring(file.read_bytes())
    except (SyntaxError, ValueError, LookupError):  # it misstates its encoding
        root = ElementTree.fromstring(text[text.index("<") : text.rindex(">") + 1])
    if len(root.findall("{*}graph")) > 1:
        raise InputError(_SEVERAL)
    root.attrib = {} if root.tag != "graphml" else {"xmlns": networkx.GraphMLReader.NS_GRAPHML}
    for key in root.findall("{*}key"):
        key.attrib.setdefault("attr.name", key.get("id", ""))
    network = networkx.parse_graphml(ElementTree.tostring(root))
    # networkx overlooks the default of a key that is for all elements.
    for key in root.findall("{*}key"):
        if key.get("for", "all") == "all" and (default := key.findtext("{*}default")):
            for defaults in ("node_default", "edge_default"):
                network.graph[defaults].setdefault(key.get("attr.name"), default.strip())
    return network


def _gml(networkx: ModuleType, text: str) -> Any:
    # networkx takes only ASCII, reads 1e-05 as 1, and refuses repeated edges unless forewarned.
    text = text.encode("ascii", "xmlcharrefreplace").decode()
    whole_mantissa = r'"[^"]*"|(?<=\s)([-+]?\d+)([eE][-+]?\d+)'
    text = re.sub(whole_mantissa, lambda at: f"{at[1]}.0{at[2]}" if at[1] else at[0], text)
    text = re.sub(r'("[^"]*")|\bNaN\b', lambda at: at[1] or "NAN", text)  # as igraph spells it
    text = re.sub(r"(?m)^\s*graph\s*\[", "graph [ multigraph 1 ", text, count=1)
    return networkx.parse_gml(text, label=None)


def _pajek(networkx: ModuleType, text: str) -> Any:
    """networkx needs a line for each vertex, and then one section of single edges."""
    pieces = re.split(r"(?m)^[ \t]*\*(\w+)(.*)$", re.sub(r"(?m)^[ \t]*[%#].*", "", text))
    vertices: dict[str, str] = {}
    links: list[list[str]] = []
    directed = False
    for title, rest, body in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        title, lines = title.lower(), [line.strip() for line in body.split("\n") if line.strip()]
        rows = [line.split() for line in lines]
        directed |= title.startswith("arcs") and bool(rows)
        if title == "vertices" and not vertices:
            check_cells(_CELLS_EACH * (count := int(rest.split()[0])))
            vertices = {str(number): f"{number} {number}" for number in range(1, count + 1)}
            vertices |= {row[0]: line for row, line in zip(rows, lines, strict=True) if row[1:]}
        elif title in ("edges", "arcs"):
            links += rows
        elif title in ("edgeslist", "arcslist"):
            links += [[row[0], other] for row in rows for other in row[1:]]
        elif title != "network" or vertices:
            raise InputError(
                f"Pajek's section *{title} is not read here: save one network, with *Edges"
            )
    for link in links:
        if len(link) < 2 or not vertices.keys() >= set(link[:2]):
            raise InputError(f"the edge {' '.join(link)!r} joins no two vertices: correct it")
        if link[2:] and not link[2].isalpha():  # letters start the options for drawing
            float(link[2])  # networkx would take a weight such as 1,5 for 1
    if len({shlex.split(line)[1] for line in vertices.values()}) < len(vertices):
        raise InputError("two vertices have the same label: rename one")
    section = ["*arcs" if directed else "*edges", *map(" ".join, links)]
    return networkx.parse_pajek([f"*vertices {len(vertices)}", *vertices.values(), *section])
