"""Readers of users' landscapes and graphs.

A file is decoded (``text``, ``workbook``), cut into cells (``delimited``, ``table``, ``cells``),
parted into title, names and body (``frames``, ``labels``), and understood as a map (``layouts``,
``rasters``, ``images``, ``gis``) or a graph (``edges``, ``neighbours``, ``networks``, ``points``).
``landscape`` and ``sources`` lead through those steps. Each step notes what it decided, and where a
file can be read in two ways, it refuses and names the option that settles it.
"""

from hpcoop.space.readers.landscape import Landscape, landscape_from_job
from hpcoop.space.readers.options import GRAPH_OPTIONS, LANDSCAPE_OPTIONS, Doubt
from hpcoop.space.readers.sources import graph_from_job

__all__ = [
    "GRAPH_OPTIONS",
    "LANDSCAPE_OPTIONS",
    "Doubt",
    "Landscape",
    "graph_from_job",
    "landscape_from_job",
]
