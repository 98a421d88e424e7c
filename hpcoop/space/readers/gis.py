"""Maps in TIFF and NetCDF files, as GDAL reads them: with masks, no-data, scale and offset."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space.readers import gdal, images, scaling
from hpcoop.space.readers.georeference import Georeference
from hpcoop.space.readers.layouts import Readings
from hpcoop.space.readers.options import Options, chosen
from hpcoop.space.readers.rasters import real_values, without_marker
from hpcoop.space.readers.text import beside

_RGB = ["red", "green", "blue"]
_NORTH = re.compile(r"degrees?_?(north|N)")  # the units of latitude in NetCDF's CF conventions


def gis_readings(file: Path, kind: str, options: Options, notes: list[str]) -> Readings:
    """The map in one band, or in the colours, of a raster.

    Parameters
    ----------
    file
        The local file.
    kind
        "tiff" or "netcdf".
    options, notes
        The user's choices, and the list to which the reading is added.
    """
    with gdal.opened(file, kind, options) as raster:
        roles = [role.name for role in raster.colorinterp]
        bands = _bands(raster, roles, options, notes)
        hidden = _masked(file, raster, roles, bands[0])
        pixels = np.dstack([_stored(raster, band, hidden, options) for band in bands])
        values = pixels[..., 0]
        if len(bands) > 1:
            # A colour has no data only if none of its channels has.
            visible = ~np.isnan(pixels).all(axis=2)
            pixels = np.nan_to_num(pixels, nan=raster.nodata or 0)
            values = images.one_channel(np.dstack([pixels, visible]), options, notes)
        scale, offset = raster.scales[bands[0] - 1], raster.offsets[bands[0] - 1]
        if (scale, offset) != (1, 0):
            values = scaling.without_nodata(Readings(values), options) * scale + offset
            notes.append(f"Stored numbers are multiplied by {scale:g}, and {offset:g} is added.")
        notes.append("Each pixel is a site, and one with a higher value is richer.")
        if "palette" in roles or "MINISWHITE" in raster.tags(ns="IMAGE_STRUCTURE"):
            notes.append("The image is displayed inverted or through a palette, which is ignored.")
        place = _place(file, raster)
        if place is None and kind == "tiff":
            values = images.upright(values, _orientation(file, raster), notes)
    return Readings(real_values(values), georeference=place)


def _bands(raster: Any, roles: list[str], options: Options, notes: list[str]) -> list[int]:
    """The band to read, or those of the three colours."""
    shown = [role for role in roles if role != "alpha"]
    if options.band is None and shown == _RGB:
        return [roles.index(colour) + 1 for colour in _RGB]
    if options.band is None and options.channel in _RGB and options.channel in roles:
        return [roles.index(options.channel) + 1]
    names = [name or "" for name in raster.descriptions]
    if options.band is None and roles[-1] == "alpha":
        names.pop()
    band = chosen("band", options.band, names, "bands") + 1
    if variable := raster.tags(band).get("NETCDF_VARNAME"):
        notes.append(f"Read the variable {variable!r} (--variable).")
    if len(shown) > 1:
        notes.append(f"Read band {band} of {raster.count} (--band).")
    return [band]


def _masked(file: Path, raster: Any, roles: list[str], band: int) -> NDArray[np.bool_]:
    """The cells that a mask hides: one in the file, an alpha band, or a .msk file beside it."""
    hidden = np.zeros(raster.shape, bool)
    if any(flag.name == "per_dataset" for flag in raster.mask_flag_enums[band - 1]):
        hidden |= raster.read_masks(band) == 0
    if "alpha" in roles:
        hidden |= raster.read(roles.index("alpha") + 1) == 0
    if (sidecar := beside(file, file.name + ".msk")) is not None:
        try:
            with gdal.opened(sidecar, "tiff", Options()) as mask:
                hidden |= mask.read(min(band, mask.count)) == 0
        except InputError as error:
            raise InputError(f"its mask {sidecar.name}: {error}") from None
    return hidden


def _stored(
    raster: Any, band: int, hidden: NDArray[np.bool_], options: Options
) -> NDArray[np.float64]:
    """A band's numbers before scale and offset, with NaN for no data."""
    values = raster.read(band)
    if values.dtype.kind == "c":
        raise InputError("the values are complex: give real numbers")
    values = np.where(hidden, np.nan, values.astype(np.float64))
    marker = raster.nodatavals[band - 1]
    return values if marker is None else without_marker(values, marker, options)


def _place(file: Path, raster: Any) -> Georeference | None:
    from rasterio.crs import CRS

    if raster.transform.is_identity and not raster.crs:
        return None
    transform, crs, tags = tuple(raster.transform)[:6], raster.crs, raster.tags()
    if variable := raster.driver == "netCDF" and raster.tags(1).get("NETCDF_VARNAME"):
        if not crs and any(map(_NORTH.fullmatch, tags.values())):
            crs = CRS.from_epsg(4326)
        # GDAL takes the last axis for x, even where the file says that it runs north.
        axis = gdal.last_axes(file).get(variable)
        if _NORTH.fullmatch(tags.get(f"{axis}#units", "")) or tags.get(f"{axis}#axis") == "Y":
            transform = transform[3:] + transform[:3]
    return Georeference(raster.shape, transform, crs.to_wkt() if crs else None)


def _orientation(file: Path, raster: Any) -> int:
    """The tag by which viewers turn a picture. GDAL does not report it."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    with file.open("rb") as stream:
        start = stream.read(4)
        header = b"II+\0" + bytes(12) if b"+" in start else b"II*\0" + bytes(4)
        tags = ImageFileDirectory_v2(header, prefix=start[:2])
        stream.seek(int(raster.get_tag_item("IFD_OFFSET", "TIFF", bidx=1)))
        tags.load(stream)
    return int(tags.get(images.ORIENTATION, 1))
