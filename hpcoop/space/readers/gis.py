"""Maps in TIFF and NetCDF files, as GDAL reads them: with masks, no-data, scale and offset."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space.readers import gdal, images, netcdf, scaling
from hpcoop.space.readers.cells import classify
from hpcoop.space.readers.georeference import Georeference
from hpcoop.space.readers.layouts import Readings
from hpcoop.space.readers.options import Doubt, Options, chosen
from hpcoop.space.readers.rasters import real_values, without_marker
from hpcoop.space.readers.text import beside

_RGB = ["red", "green", "blue"]
_NODATA = 42113  # the number of the TIFF tag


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
        axes = _map_axes(file, raster) if kind == "netcdf" else []
        roles = [role.name for role in raster.colorinterp]
        bands = _bands(raster, roles, options, notes)
        hidden = _masked(file, raster, roles, bands[0])
        pixels = np.dstack([_stored(file, raster, band, hidden, options) for band in bands])
        values = pixels[..., 0]
        if len(bands) > 1:
            visible = ~np.isnan(pixels).all(axis=2)
            if raster.dtypes[0].startswith("uint"):  # markers such as 0 and 255 are shades too
                pixels = np.nan_to_num(pixels, nan=raster.nodata or 0)
            values = images.one_channel(np.dstack([pixels, visible]), options, notes)
        scale, offset = raster.scales[bands[0] - 1], raster.offsets[bands[0] - 1]
        if (scale, offset) != (1, 0):
            values = scaling.without_nodata(Readings(values), options) * scale + offset
            notes.append(f"Stored numbers are multiplied by {scale:g}, and {offset:g} is added.")
        notes.append("Each pixel is a site, and one with a higher value is richer.")
        if "palette" in roles or "MINISWHITE" in raster.tags(ns="IMAGE_STRUCTURE"):
            notes.append("The image is displayed inverted or through a palette, which is ignored.")
        place = _place(raster, axes, notes)
        if place is None and kind == "tiff":
            values = images.upright(values, gdal.tiff_tags(file, raster), notes)
    return Readings(real_values(values), georeference=place)


def _map_axes(file: Path, raster: Any) -> list[netcdf.Axis]:
    """The axes of a NetCDF map's rows and columns. GDAL takes the last two, whatever they are."""
    wanted = raster.tags(1).get("NETCDF_VARNAME", "").rpartition("/")[2]
    for name, axes in netcdf.variables(file).items():
        if name.rpartition("/")[2] == wanted:
            if any(axis.direction for axis in axes[:-2]):
                raise InputError(
                    f"the axes of {wanted!r} are {', '.join(axis.name for axis in axes)}: "
                    "save it with the two axes of the map last, or as a GeoTIFF"
                )
            return axes[-2:]
    return []


def _bands(raster: Any, roles: list[str], options: Options, notes: list[str]) -> list[int]:
    """The band to read, or those of the three colours."""
    shown = [role for role in roles if role != "alpha"]
    if options.band is None and options.channel in _RGB and options.channel in roles:
        notes.append(f"The values are those of the {options.channel} channel.")
        return [roles.index(options.channel) + 1]
    if options.band is None and shown == _RGB:
        return [roles.index(colour) + 1 for colour in _RGB]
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
    if "alpha" in roles and roles[band - 1] != "alpha":
        hidden |= raster.read(roles.index("alpha") + 1) == 0
    if (sidecar := beside(file, file.name + ".msk")) is not None:
        try:
            with gdal.opened(sidecar, "tiff", Options()) as mask:
                hidden |= mask.read(min(band, mask.count)) == 0
        except InputError as error:
            raise InputError(f"its mask {sidecar.name}: {error}") from None
    return hidden


def _stored(
    file: Path, raster: Any, band: int, hidden: NDArray[np.bool_], options: Options
) -> NDArray[np.float64]:
    """A band's numbers before scale and offset, with NaN for no data."""
    values = raster.read(band)
    if values.dtype.kind == "c":
        raise InputError("the values are complex: give real numbers")
    markers = [raster.nodatavals[band - 1]]
    if raster.driver == "GTiff" and values.dtype.name.endswith("int64"):
        # rasterio writes a marker such as -9.2e+18, of which GDAL reads the -9.
        markers = [gdal.tiff_tags(file, raster).get(_NODATA, markers[0])]
    values = np.where(hidden, np.nan, values.astype(np.float64))
    if raster.driver == "netCDF" and options.nodata != "none":
        # GDAL heeds only one marker, and a valid range only if it has both ends.
        tags = raster.tags(band)
        markers += [
            classify(text)[1] for text in tags.get("missing_value", "").strip("{}").split(",")
        ]
        for key, beyond in (("valid_min", np.less), ("valid_max", np.greater)):
            if key in tags and raster.scales[band - 1] == 1 and raster.offsets[band - 1] == 0:
                limit = classify(tags[key])[1]
                values[beyond(values, limit) & ~np.isclose(values, limit, 1e-6, 0)] = np.nan
    for marker in markers:
        values = values if marker is None else without_marker(values, float(marker), options)
    return values


def _place(raster: Any, axes: list[netcdf.Axis], notes: list[str]) -> Georeference | None:
    from rasterio.crs import CRS

    if uneven := [axis.name for axis in axes if not axis.even]:
        doubt = f"The steps of {uneven[0]!r} are uneven, but cells are linked in the file's order"
        notes.append(Doubt(f"{doubt}, and all count the same: resample the map to an even grid."))
    if uneven or (raster.transform.is_identity and not raster.crs):
        return None
    transform, crs = tuple(raster.transform)[:6], raster.crs
    if axes and not crs and any(map(netcdf.NORTH.fullmatch, raster.tags().values())):
        crs = CRS.from_epsg(4326)
    if axes and axes[-1].direction == "Y":  # GDAL takes the last axis for x all the same
        transform = transform[3:] + transform[:3]
    return Georeference(raster.shape, transform, crs.to_wkt() if crs else None)
