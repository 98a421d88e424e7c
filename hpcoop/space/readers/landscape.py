"""Read a landscape from a file, and put it on its graph."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space.graphs import Graph
from hpcoop.space.readers import gis, images, networks, rasters, scaling
from hpcoop.space.readers.delimited import split_text
from hpcoop.space.readers.formats import NETWORKS, file_format, text_format
from hpcoop.space.readers.georeference import Georeference, note_oblong_cells
from hpcoop.space.readers.layouts import Readings, table_readings
from hpcoop.space.readers.network_files import read_network
from hpcoop.space.readers.options import (
    LANDSCAPE_OPTIONS,
    LINK_OPTIONS,
    Doubt,
    Options,
    as_keywords,
    checked_options,
    naming,
)
from hpcoop.space.readers.placing import placed
from hpcoop.space.readers.text import checked_file, path_from, read_text
from hpcoop.space.readers.workbook import read_workbook

Values = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Landscape:
    """What ``read_landscape`` found in a file.

    Attributes
    ----------
    graph : Graph
        The sites and their links.
    values : array
        A value from -1 (poor) to 1 (rich) for each site of ``graph``.
    notes : tuple of str
        How the file was read.
    warnings : tuple of str
        What may mislead, such as a mean that is not zero.
    """

    graph: Graph
    values: Values
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _georeference: Georeference | None = field(default=None, repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        return np.array(self.values, dtype=dtype)


def landscape_from_job(
    path: str, folder: Path, graph: Graph | None, options: Mapping[str, Any]
) -> Landscape:
    """A job's landscape, by a path from the job's ``folder``. Its caller shows the warnings."""
    checked = checked_options(options, LANDSCAPE_OPTIONS)
    with as_keywords():
        return landscape_from(path_from(folder, path), graph, checked)


def landscape_from(
    path: str | os.PathLike[str], graph: Graph | None, options: Options
) -> Landscape:
    """``read_landscape`` with its graph built and its options checked."""
    file = checked_file(path)
    notes: list[str] = []
    warnings: list[str] = []
    with naming(file):
        readings, graph = _readings(file, graph, options, notes)
        readings = replace(readings, values=scaling.without_nodata(readings, options))
        if (gaps := np.isnan(readings.values)).any():
            warnings.append(
                f"Cells with no data are left out: {gaps.sum():,} of {gaps.size:,}, the first at "
                f"{scaling.place(readings, gaps)}."
            )
        graph, values = placed(readings, graph, file.name, options, notes)
        values = scaling.scaled(values, options.scale, readings.words, notes)
    if (place := readings.georeference) is not None:
        note_oblong_cells(*place.cell_sides(), notes)
        place = place.coarsened(options.coarsen)
        # Sites no longer match cells if a network of the user's own has lost nodes.
        if graph.nodes is not None and graph.size != place.shape[0] * place.shape[1]:
            place = None
    if abs(mean := float(values.mean())) > 1e-9:
        warnings.append(
            f"The mean of the landscape is {mean:+.3g}, not zero. That alone moves rho/rho0, like "
            "a change of b by sigma times the mean; --scale centre removes it."
        )
    if options.scale != "none" and values.std() < 0.1:
        warnings.append(
            f"A few extreme values set the scale: the standard deviation is {values.std():.2g}, so "
            "most sites are almost alike. Check for outliers and no-data markers (--nodata)."
        )
    doubts = [str(note) for note in notes if isinstance(note, Doubt)]
    sure = tuple(note for note in notes if note not in doubts)
    return Landscape(graph, values, sure, (*doubts, *warnings), place)


def _readings(
    file: Path, graph: Graph | None, options: Options, notes: list[str]
) -> tuple[Readings, Graph | None]:
    """The values in a file, and their graph: the one given, or else that of a network file."""
    kind, text = file_format(file), ""
    if kind == "text":
        text = read_text(file, options.encoding, notes)
        kind = "esri" if rasters.is_esri(text) else text_format(file, text)
    _check_options_apply(kind, graph, options)
    if kind in NETWORKS:
        network = read_network(file, text, kind, notes)
        readings = networks.node_readings(network, options, notes)
        graph = graph or networks.networkx_graph(network, file.name, options, notes)
    elif kind == "npy":
        readings = rasters.array_readings(rasters.load_array(file), notes)
    elif kind == "mat":
        array = rasters.load_matlab(file, options, notes, square=False)
        readings = rasters.array_readings(array, notes)
    elif kind == "png":
        readings = images.png_readings(file, options, notes)
    elif kind in ("tiff", "netcdf"):
        readings = gis.gis_readings(file, kind, options, notes)
    elif kind == "esri":
        readings = rasters.esri_readings(file, text, options, notes)
    elif kind == "Matrix Market":
        raise InputError("Matrix Market is read as a graph: give it with --graph, and a landscape")
    elif kind == "zip":
        if file.suffix.lower() in (".npz", ".zip"):
            raise InputError(f"{file.suffix} is not read: save the map as .npy, xlsx or CSV")
        readings = table_readings(read_workbook(file, options, notes), graph, options, notes)
    else:
        readings = table_readings(split_text(text, options, notes), graph, options, notes)
    return readings, graph


def _check_options_apply(kind: str, graph: Graph | None, options: Options) -> None:
    if options.band is not None and kind not in ("tiff", "netcdf"):
        raise InputError("--band is for TIFF and NetCDF files: leave it out")
    if options.variable is not None and kind not in ("mat", "netcdf"):
        raise InputError("--variable is for NetCDF and MATLAB files: leave it out")
    for key in LINK_OPTIONS:
        if getattr(options, key) and (graph is not None or kind not in NETWORKS):
            raise InputError(
                f"{key} is an option of the graph, not of this file. Such flags need a --graph; "
                "keywords go to as_graph, and keys in a job's graph = {path = ...}"
            )
    listed = options.layout not in (None, "grid") or options.column is not None
    is_grid = kind not in ("table", "zip", "Matrix Market", *NETWORKS)
    if is_grid and (listed or options.header or options.index or options.skip_rows):
        raise InputError(
            "this format is always one whole grid: --layout, --column, --header, --index and "
            "--skip-rows are for tables in text or xlsx"
        )
