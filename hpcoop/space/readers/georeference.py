"""Where a raster's cells lie on the ground, and results written back to the same place."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hpcoop.checks import InputError
from hpcoop.space.graphs import Graph
from hpcoop.space.readers.options import Doubt, optional_library

_FAR_FROM_SQUARE = 1.5


@dataclass(frozen=True)
class Georeference:
    """The place of a raster.

    Parameters
    ----------
    shape
        Its rows and columns.
    transform
        (a, b, c, d, e, f): a cell's first corner is at x = a column + b row + c and
        y = d column + e row + f.
    crs
        The coordinate reference system as well-known text, if the file names one.
    """

    shape: tuple[int, int]
    transform: tuple[float, ...]
    crs: str | None

    def coarsened(self, factor: int) -> "Georeference":
        """The place of the raster's blocks of ``factor`` by ``factor`` cells."""
        down, across = (min(factor, side) for side in self.shape)
        a, b, c, d, e, f = self.transform
        shape = math.ceil(self.shape[0] / factor), math.ceil(self.shape[1] / factor)
        return Georeference(shape, (a * across, b * down, c, d * across, e * down, f), self.crs)

    def cell_sides(self) -> tuple[float, float]:
        """The width and height of the middle cell, in one unit of length."""
        a, b, _, d, e, f = self.transform
        if self.crs is not None and self.crs.lstrip().upper().startswith("GEOG"):
            latitude = f + (d * self.shape[1] + e * self.shape[0]) / 2
            a, b = (step * math.cos(math.radians(latitude)) for step in (a, b))
        return math.hypot(a, d), math.hypot(b, e)


def note_oblong_cells(width: float, height: float, notes: list[str]) -> None:
    """Add a warning to ``notes`` if cells of this ``width`` and ``height`` are far from square."""
    short, long = sorted((width, height))
    if long >= _FAR_FROM_SQUARE * short > 0:
        notes.append(
            Doubt(
                f"The cells are far from square: one side is {long / short:.2g} times the other. "
                "Links and distances count cells all the same, so resample the map to square cells."
            )
        )


def write_geotiff(
    path: str | os.PathLike[str],
    graph: Graph,
    place: Georeference | None,
    *bands: ArrayLike,
    names: Sequence[str] = (),
) -> None:
    """Save values of the sites as a GeoTIFF, with NaN as no-data where there is no site.

    Parameters
    ----------
    path
        The local file to write.
    graph
        The ``graph`` of a landscape that was read from a map.
    place
        That landscape's ``_georeference``. With None, the TIFF has no place on the ground.
    *bands
        For each band, one value for each site.
    names
        The descriptions of the bands.
    """
    rasterio = optional_library("rasterio", "writing GeoTIFF")
    shape = graph.grid_shape if place is None else place.shape
    if shape is None:
        raise InputError(f"{graph.name} is not a grid, so it makes no GeoTIFF: save it as CSV")
    layers = [np.asarray(band, np.float64).reshape(graph.size) for band in bands]
    if graph.grid is not None:
        layers = [graph.grid.spread(layer) for layer in layers]
    profile = {"height": shape[0], "width": shape[1], "count": len(layers), "nodata": np.nan}
    if place is not None:
        profile |= {"transform": rasterio.Affine(*place.transform), "crs": place.crs}  # type: ignore[dict-item]
    # GDAL writes to memory, as it would take some paths for addresses on a network.
    with warnings.catch_warnings(action="ignore"), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", dtype="float64", compress="deflate", **profile) as raster:
            raster.write(np.reshape(layers, (-1, *shape)))
            for band, name in enumerate(names, 1):
                raster.set_band_description(band, name)
        try:
            Path(path).write_bytes(memory.read())
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}") from None
