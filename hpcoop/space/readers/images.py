"""Maps in PNG and TIFF images: a pixel is a site, a higher value is richer, the top is row 0."""

import logging
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space.readers.layouts import Readings
from hpcoop.space.readers.options import (
    CHOICES,
    Options,
    check_cells,
    optional_library,
    unless_damaged,
)
from hpcoop.space.readers.rasters import real_values, without_marker

_ORIENTATION, _GDAL_NODATA = 274, 42113
_BRIGHTNESS = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601


def png_readings(file: Path, options: Options, notes: list[str]) -> Readings:
    """The map in a PNG. Transparent pixels have no data."""
    from PIL import Image

    with file.open("rb") as stream:
        start = stream.read(26).ljust(26, b"\0")
    check_cells(int.from_bytes(start[16:20]) * int.from_bytes(start[20:24]))
    if start[24] == 16 and start[25] != 0:
        raise InputError(
            "a 16-bit PNG with colour or transparency would lose its lower 8 bits: "
            "save it as plain 16-bit greyscale, or as TIFF"
        )
    with unless_damaged("a PNG image"), Image.open(file) as image:
        if getattr(image, "n_frames", 1) > 1:
            raise InputError("the image is animated: save the one frame to read")
        if image.mode.startswith("I"):
            pixels = np.asarray(image)
            values = np.where(pixels == image.info.get("transparency", -1), np.nan, pixels)
        else:
            values = _one_channel(np.asarray(image.convert("RGBA")), options, notes)
        orientation = image.getexif().get(_ORIENTATION, 1)
    notes.append("Each pixel is a site, and a brighter one is richer.")
    return Readings(_upright(values, orientation, notes))


def tiff_readings(file: Path, options: Options, notes: list[str]) -> Readings:
    """The map in a TIFF, by the numbers that it stores. GeoTIFF's no-data value is honoured."""
    tifffile = optional_library("tifffile", "reading TIFF")
    logging.getLogger("tifffile").addHandler(logging.NullHandler())
    with unless_damaged("a TIFF image"), tifffile.TiffFile(file) as tiff:
        page = _page([page for page in tiff.pages if not page.subfiletype & 5], options)
        check_cells(page.imagelength * page.imagewidth * page.imagedepth)
        check_cells(math.prod(page.shape) // 4)
        pixels, orientation = _decoded(file, page, tifffile)
        marker = page.tags.valueof(_GDAL_NODATA)
        shown_as = tifffile.PHOTOMETRIC(page.photometric).name
        transparent = any(sample in (1, 2) for sample in page.extrasamples)
        if marker is not None:
            pixels = without_marker(pixels.astype(np.float64), float(marker), options)
    if pixels.ndim > 2:
        colours = pixels.shape[2] - transparent
        if pixels.ndim > 3 or (shown_as, colours) not in (("RGB", 3), ("MINISBLACK", 1)):
            raise InputError("the image has several bands: save the one to read by itself")
        pixels = _one_channel(pixels, options, notes)
    notes.append("Each pixel is a site, and one with a higher stored value is richer.")
    if shown_as in ("MINISWHITE", "PALETTE"):
        notes.append("The image is displayed inverted or through a palette, which is ignored.")
    return Readings(_upright(real_values(pixels), orientation, notes))


def _page(pages: list[Any], options: Options) -> Any:
    number = str(options.sheet or (1 if len(pages) == 1 else ""))
    if not number.isdecimal() or not 1 <= int(number) <= len(pages):
        raise InputError(f"the image has {len(pages)} pages: choose one with --sheet, from 1")
    return pages[int(number) - 1]


def _decoded(file: Path, page: Any, tifffile: Any) -> tuple[NDArray, int]:
    """Rows, columns and any channels, with the turn that they still need."""
    try:
        pixels = page.asarray()
    except (ValueError, ImportError, NotImplementedError):
        # tifffile alone lacks LZW. Pillow has it, and is faithful to these kinds of pixel.
        grey = page.samplesperpixel == 1 and page.dtype.name in ("uint16", "int16", "float32")
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE or not (grey or page.dtype == "u1"):
            optional_library("imagecodecs", "this TIFF's compression")
            raise
        from PIL import Image

        with warnings.catch_warnings(action="ignore"), Image.open(file) as image:
            image.seek(page.index)
            return np.asarray(image), 1  # Pillow turns a TIFF as it loads it
    if page.axes.startswith("S"):
        pixels = np.moveaxis(pixels, 0, -1)
    return pixels, int(page.tags.valueof(_ORIENTATION, 1))


def _one_channel(pixels: NDArray, options: Options, notes: list[str]) -> NDArray[np.float64]:
    """One value a pixel from grey or RGB, either perhaps followed by opacity."""
    has_opacity = pixels.shape[2] % 2 == 0
    visible = pixels[..., -1] > 0 if has_opacity else np.ones(pixels.shape[:2], bool)
    colours = pixels[..., : pixels.shape[2] - has_opacity]
    varying = [at for at in range(colours.shape[2]) if (colours[..., at][visible] != 0).any()]
    if not ((colours != colours[..., :1]).any(axis=2) & visible).any():
        values = colours[..., 0]
    elif options.channel == "brightness":
        values = colours @ _BRIGHTNESS
        notes.append("Colours are read by their brightness.")
    elif options.channel is not None or len(varying) == 1:
        channel = options.channel or CHOICES["channel"][varying[0]]
        values = colours[..., CHOICES["channel"].index(channel)]
        notes.append(f"The values are those of the {channel} channel.")
    else:
        raise InputError(
            "the image is in colour, so it is ambiguous what is rich: give --channel red, green, "
            "blue or brightness. A false-colour plot cannot be read back: use the data behind it"
        )
    return np.where(visible, values, np.nan)


def _upright(values: NDArray, orientation: int, notes: list[str]) -> NDArray:
    """Turn and mirror as image viewers do, by the orientation tag of TIFF and Exif."""
    if orientation not in range(2, 9):
        return values
    notes.append("The image is turned upright, as its orientation tag asks.")
    values = values.T if orientation > 4 else values
    down, across = ((1, 1), (1, -1), (-1, -1), (-1, 1))[(orientation - 1) % 4]
    return values[::down, ::across]
