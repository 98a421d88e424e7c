"""What GDAL does not check in a NetCDF file: that it is whole, and what its axes mean."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from numpy.typing import ArrayLike
from scipy.io import netcdf_file

from hpcoop.checks import InputError
from hpcoop.space.readers.frames import X_NAMES, Y_NAMES
from hpcoop.space.readers.options import check_cells

ELSEWHERE = "the file points to another file, which is never followed: export it as one GeoTIFF"
NORTH = re.compile(r"degrees?_?(north|N)")  # the units of latitude in the CF conventions
_EAST = re.compile(r"degrees?_?(east|E)")


class Axis(NamedTuple):
    """One dimension of a variable.

    Parameters
    ----------
    name
        Its name in the file.
    direction
        "X" for east, "Y" for north, and "" for any other.
    even
        Whether its coordinates, if it has any, run in even steps.
    """

    name: str
    direction: str
    even: bool


def variables(file: Path) -> dict[str, list[Axis]]:
    """The axes of each array of two or more dimensions in a ``file`` that holds all of its data."""
    found = _hdf5_variables(file) if h5py.is_hdf5(file) else _classic_variables(file)
    if not found:
        raise InputError("the file holds no variable with rows and columns: export a list as CSV")
    return found


def _classic_variables(file: Path) -> dict[str, list[Axis]]:
    with file.open("rb") as stream:
        if stream.read(4) == b"CDF\x05":
            raise InputError("NetCDF's variant CDF-5 is not read: save it as NetCDF-4")
        stream.seek(0)
        try:  # GDAL would read zeros past the end of a truncated file. SciPy notices.
            classic = netcdf_file(stream, mmap=True)
        except (ValueError, IndexError):
            raise InputError("cannot be read as NetCDF (cut short?): save it again") from None
        axes = {
            name: _axis(name, vars(array), array.data)
            for name, array in classic.variables.items()
            if array.dimensions == (name,)
        }
        return {
            name: [axes.get(each) or _axis(each, {}, ()) for each in array.dimensions]
            for name, array in classic.variables.items()
            if len(array.shape) > 1
        }


def _hdf5_variables(file: Path) -> dict[str, list[Axis]]:
    with h5py.File(file, "r") as store:
        links: dict[str, object] = {}
        store.visititems_links(links.__setitem__)
        if any(isinstance(link, h5py.ExternalLink) for link in links.values()):
            raise InputError(ELSEWHERE)
        arrays = {name: store[name] for name in links if isinstance(store.get(name), h5py.Dataset)}
        for array in arrays.values():
            if array.external or array.is_virtual:
                raise InputError(ELSEWHERE)
            check_cells(max(array.shape or (0,)))  # axes are read whole, here and by GDAL
        return {
            name: [_hdf5_axis(dimension.values()) for dimension in array.dims]
            for name, array in arrays.items()
            if array.ndim > 1
        }


def _hdf5_axis(scales: list[h5py.Dataset]) -> Axis:
    if not scales or scales[0].ndim != 1:
        return Axis("", "", even=True)
    return _axis(scales[0].name.rpartition("/")[2], scales[0].attrs, scales[0])


def _axis(name: str, attributes: Mapping[str, object], coordinates: ArrayLike) -> Axis:
    texts = (attributes.get(key, "") for key in ("axis", "units"))
    mark, units = (text.decode("latin-1") if isinstance(text, bytes) else text for text in texts)
    direction = ""
    for letter, names, degrees in (("X", X_NAMES, _EAST), ("Y", Y_NAMES, NORTH)):
        if name.lower() in names or str(mark) == letter or degrees.fullmatch(str(units)):
            direction = letter
    places = np.asarray(coordinates)
    check_cells(places.size)
    steps = np.diff(places.astype(np.float64)) if places.dtype.kind in "iuf" else np.zeros(0)
    # A tenth allows for rounded coordinates, and for the Gaussian grids of climate models.
    return Axis(name, direction, bool(np.allclose(steps, steps[:1], rtol=0.1, atol=0)))
