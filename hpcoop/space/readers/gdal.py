"""Open a TIFF or NetCDF file with GDAL, so that it can reach nothing else.

Left to itself, GDAL follows addresses in file names, in a file's metadata and in the files beside
it, with any of its drivers. So it gets a copy in memory under a plain name, one driver, and only
those neighbouring files that hold no more than numbers and names.
"""

import contextlib
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcoop.checks import InputError
from hpcoop.space.readers.options import (
    Options,
    check_cells,
    chosen,
    optional_library,
    unless_damaged,
)
from hpcoop.space.readers.text import beside, checked_file

_DRIVERS = {"tiff": "GTiff", "netcdf": "netCDF"}
_ELSEWHERE = "the file points to another file, which is never followed: export it as one GeoTIFF"


@contextlib.contextmanager
def opened(file: Path, kind: str, options: Options) -> Iterator[Any]:
    """A rasterio dataset that is within the size limit.

    Parameters
    ----------
    file
        The local file.
    kind
        "tiff" or "netcdf".
    options
        ``sheet`` chooses the page of a TIFF, and ``variable`` that of a NetCDF file.
    """
    name = "TIFF" if kind == "tiff" else "NetCDF"
    rasterio = optional_library("rasterio", f"reading {name}")
    sidecars = {
        "map.aux.xml": beside(file, file.name + ".aux.xml"),
        "map.wld": beside(file, *(file.stem + end for end in (".tfw", ".tifw", ".tiffw", ".wld"))),
    }
    with unless_damaged(name), contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        if kind == "netcdf":
            last_axes(file)  # refuses what GDAL must not open
        stack.enter_context(rasterio.Env(GTIFF_IGNORE_READ_ERRORS=False))
        folder = str(uuid.uuid4())
        for copy, source in {"map": file, **sidecars}.items():
            if source is not None and (content := checked_file(source).read_bytes()):
                if content.startswith(b"CDF"):
                    content += bytes(2**16)  # the NetCDF library reads on past a small file's end
                stack.enter_context(rasterio.MemoryFile(content, dirname=folder, filename=copy))

        def open_part(address: str) -> Any:
            raster = stack.enter_context(rasterio.open(address, driver=_DRIVERS[kind]))
            # GDAL opens this file, with any driver, whenever it looks for overviews.
            if any(key.upper() == "OVERVIEW_FILE" for key in raster.tags(ns="OVERVIEWS")):
                raise InputError(_ELSEWHERE)
            return raster

        raster = open_part(f"/vsimem/{folder}/map")
        parts = [at for key, at in raster.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
        if kind == "tiff":
            part = chosen("sheet", options.sheet, [""] * (len(parts) or 1), "pages")
        else:
            variables = [at.rpartition('":')[2].strip('"/') for at in parts]
            if not parts and raster.count:
                variables = [raster.tags(1).get("NETCDF_VARNAME", "")]
            part = chosen("variable", options.variable, variables, "gridded variables")
        if parts:
            raster = open_part(parts[part])
        check_cells(raster.height * raster.width)
        # A block is unpacked whole, with all bands if they are interleaved.
        rows, columns = raster.block_shapes[0]
        interleaved = raster.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE") == "PIXEL"
        check_cells(rows * columns * (raster.count if interleaved else 1) // 4)
        yield raster


def last_axes(file: Path) -> dict[str, str]:
    """The name of each array's last axis in a NetCDF ``file``, which must hold all of its data."""
    import h5py
    from scipy.io import netcdf_file

    if not h5py.is_hdf5(file):
        with file.open("rb") as stream:
            if stream.read(4) == b"CDF\x05":
                raise InputError("NetCDF's variant CDF-5 is not read: save it as NetCDF-4")
        # GDAL would read zeros past the end of a truncated file. SciPy notices.
        with netcdf_file(file, mmap=True) as classic:
            return {
                name: each.dimensions[-1] for name, each in classic.variables.items() if each.shape
            }
    axes = {}
    with h5py.File(file, "r") as store:
        links: dict[str, object] = {}
        store.visititems_links(links.__setitem__)
        if any(isinstance(link, h5py.ExternalLink) for link in links.values()):
            raise InputError(_ELSEWHERE)
        for name in links:
            if isinstance(array := store.get(name), h5py.Dataset) and array.shape:
                if array.external or array.is_virtual:
                    raise InputError(_ELSEWHERE)
                check_cells(max(array.shape))  # GDAL reads the axes whole on opening
                if scales := array.dims[array.ndim - 1].values():
                    axes[name] = scales[0].name.lstrip("/")
    return axes
