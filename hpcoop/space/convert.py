"""From whatever a user has to a graph or a landscape. The readers load only when needed."""

import os
from typing import TYPE_CHECKING, Any
from warnings import warn

from hpcoop.space.graphs import Graph

if TYPE_CHECKING:
    from hpcoop.space.readers import Landscape


def as_graph(source: Any, **options: Any) -> Graph:
    """Make a graph from text, a file, a networkx graph or an adjacency matrix, dense or sparse.

    Text is like "cycle:100", "torus:10x10", "grid:20x30" or "scale-free:200,seed=1"; a file
    is an edge list, GraphML, a matrix or a table of points. docs/own-data.md has every form and
    the ``options`` of files. A disconnected graph is refused unless ``largest_component=True``.
    """
    if isinstance(source, Graph) and not options:
        return source
    from hpcoop.space.readers.sources import graph_from_keywords

    return graph_from_keywords(source, options)


def read_landscape(path: str | os.PathLike[str], graph: Any = None, **options: Any) -> "Landscape":
    """Read a grid, a table of nodes or points, a .npy array, an image or an ESRI ASCII grid.

    Without ``graph``, a grid lies on an open square lattice and points are joined by Delaunay
    triangulation. Use the ``graph`` of the result, since cells without data are left out of it.
    The ``options`` are the flags of ``hpcoop predict`` (see docs/own-data.md), such as
    ``periodic=True``, ``coarsen=4``, ``scale="none"`` and ``largest_component=True``.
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
