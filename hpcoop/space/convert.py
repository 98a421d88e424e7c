"""From whatever a user has to a graph or a landscape. The readers load only when needed."""

import os
from typing import TYPE_CHECKING, Any
from warnings import warn

from hpcoop.space.graphs import Graph

if TYPE_CHECKING:
    from hpcoop.space.readers import Landscape


def as_graph(source: Any, **options: Any) -> Graph:
    """Make a graph from text, a file, a networkx graph or an adjacency matrix.

    Parameters
    ----------
    source : str, path, matrix or networkx graph
        Text like "cycle:100", "torus:10x10", "grid:20x30" or "scale-free:200,seed=1"; a networkx
        graph; a dense or sparse matrix; or the path of an edge list, a list of neighbours, a
        matrix, a table of points, or a file in GraphML, GML, Pajek or graph6.
    **options
        How to read it. The manual's page on input files (docs/input-files.md) explains each. A
        graph that is disconnected, is directed or has self-loops needs ``largest_component``,
        ``merge_edges`` or ``drop_self_loops``.

    Returns
    -------
    Graph
        Its ``notes`` say how a file was read.
    """
    if isinstance(source, Graph) and not options:
        return source
    from hpcoop.space.readers.options import Doubt
    from hpcoop.space.readers.sources import graph_from_keywords

    graph = graph_from_keywords(source, options)
    for note in graph.notes:
        if isinstance(note, Doubt) and graph is not source:
            warn(f"{graph.name}: {note}", stacklevel=2)
    return graph


def read_landscape(path: str | os.PathLike[str], graph: Any = None, **options: Any) -> "Landscape":
    """Read a landscape from a table, an array, an image, a GIS raster or a network's nodes.

    Parameters
    ----------
    path : str or path
        The file.
    graph : Graph, or anything that ``as_graph`` takes, optional
        The sites that the values belong to. Without it, a grid lies on an open square lattice,
        points are joined by Delaunay triangulation, and a network file brings its own links.
    **options
        How to read it, such as ``periodic=True``, ``coarsen=4``, ``band=2``, ``scale="none"`` and
        ``largest_component=True``. The manual's page on input files (docs/input-files.md) explains
        each.

    Returns
    -------
    Landscape
        Use its ``graph`` with its ``values``, since cells without data are left out of both.
    """
    from hpcoop.space.readers.landscape import landscape_from
    from hpcoop.space.readers.options import LANDSCAPE_OPTIONS, as_keywords, checked_options

    checked = checked_options(options, LANDSCAPE_OPTIONS)
    if graph is not None:
        graph = as_graph(graph, largest_component=checked.largest_component)
    with as_keywords():
        landscape = landscape_from(path, graph, checked)
    for warning in landscape.warnings:
        warn(f"{path}: {warning}", stacklevel=2)
    return landscape
