"""Open a TIFF or NetCDF file with GDAL, so that it can reach nothing else.

Left to itself, GDAL follows addresses in file names, in a file's metadata and in the files beside
it, with any of its drivers. So it gets a copy in memory under a plain name, one driver, and only
those neighbouring files that hold no more than numbers and names.
"""

import contextlib
import uuid
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hpcoop.checks import InputError
from hpcoop.space.readers import netcdf
from hpcoop.space.readers.options import (
    Options,
    check_cells,
    chosen,
    optional_library,
    unless_damaged,
)
from hpcoop.space.readers.text import beside, checked_file

_DRIVERS = {"tiff": "GTiff", "netcdf": "netCDF"}
_SETTINGS = {
    "GTIFF_IGNORE_READ_ERRORS": False,
    "GDAL_NETCDF_IGNORE_XY_AXIS_NAME_CHECKS": True,  # coordinates count even without units
}
_SUBFILE_TYPE, _DEPTH = 254, 32997  # the numbers of two TIFF tags
_PREVIEW_OR_MASK = 0b101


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
            netcdf.variables(file)  # refuses what GDAL must not open
        stack.enter_context(rasterio.Env(**_SETTINGS))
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
                raise InputError(netcdf.ELSEWHERE)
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
        # GDAL takes the first image even if it is a preview, and one layer of a volume.
        page = 1
        while kind == "tiff" and tiff_tags(file, raster).get(_SUBFILE_TYPE, 0) & _PREVIEW_OR_MASK:
            page += 1
            raster = open_part(f"GTIFF_DIR:{page}:/vsimem/{folder}/map")
        if kind == "tiff" and tiff_tags(file, raster).get(_DEPTH, 1) > 1:
            raise InputError("the image is a volume: save the one layer to read by itself")
        check_cells(raster.height * raster.width)
        # A block is unpacked whole, with all bands if they are interleaved.
        rows, columns = raster.block_shapes[0]
        interleaved = raster.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE") == "PIXEL"
        check_cells(rows * columns * (raster.count if interleaved else 1) // 4)
        yield raster


def tiff_tags(file: Path, raster: Any) -> Mapping[int, Any]:
    """The tags of the page of ``file`` that is open as ``raster``. GDAL reports only some."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    with file.open("rb") as stream:
        start = stream.read(4)
        header = b"II+\0" + bytes(12) if b"+" in start else b"II*\0" + bytes(4)
        tags = ImageFileDirectory_v2(header, prefix=start[:2])
        stream.seek(int(raster.get_tag_item("IFD_OFFSET", "TIFF", bidx=1)))
        tags.load(stream)
    return tags
