"""Maps in PNG images, and colours: a pixel is a site, and the top is row 0."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space.readers.layouts import Readings
from hpcoop.space.readers.options import CHOICES, Options, check_cells, unless_damaged

_ORIENTATION = 274  # the number of the tag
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
            values = one_channel(np.asarray(image.convert("RGBA")), options, notes)
        tags = image.getexif()
    notes.append("Each pixel is a site, and a brighter one is richer.")
    return Readings(upright(values, tags, notes))


def one_channel(pixels: NDArray, options: Options, notes: list[str]) -> NDArray[np.float64]:
    """One value a pixel from grey or RGB, either perhaps followed by opacity.

    Parameters
    ----------
    pixels
        Rows, columns and channels.
    options, notes
        The choice of ``channel``, and the list to which the reading is added.
    """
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


def upright(values: NDArray, tags: Mapping[int, int], notes: list[str]) -> NDArray:
    """Turn and mirror ``values`` as viewers do for an image's ``tags``; add to ``notes``."""
    if (orientation := tags.get(_ORIENTATION, 1)) not in range(2, 9):
        return values
    notes.append("The image is turned upright, as its orientation tag asks.")
    values = values.T if orientation > 4 else values
    down, across = ((1, 1), (1, -1), (-1, -1), (-1, 1))[(orientation - 1) % 4]
    return values[::down, ::across]
