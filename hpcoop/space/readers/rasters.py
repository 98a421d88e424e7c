"""Maps that state their own size: NumPy and MATLAB arrays, and ESRI ASCII grids."""

import math
import re
from pathlib import Path

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse

from hpcoop.checks import InputError
from hpcoop.space.readers import cells
from hpcoop.space.readers.georeference import Georeference
from hpcoop.space.readers.layouts import Readings
from hpcoop.space.readers.options import Options, check_cells, chosen, unless_damaged
from hpcoop.space.readers.table import make_table
from hpcoop.space.readers.text import beside, read_text

_ESRI_KEY = re.compile(
    r"^[ \t]*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)[ \t]+(\S+)[ \t]*$",
    re.IGNORECASE | re.MULTILINE,
)
_ESRI_HEADER_LENGTH = 4000


def load_array(file: Path) -> NDArray:
    """The array in a .npy file, if it is within the size limit and needs no unpickling."""
    with unless_damaged("a NumPy array"), file.open("rb") as stream:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise InputError(
                "the array holds Python objects, and a pickle is never opened, as it could run "
                "code: save array.astype(float) instead"
            )
        check_cells(math.prod(shape))
        return np.array(np.load(file, mmap_mode="r", allow_pickle=False))


def load_matlab(
    file: Path, options: Options, notes: list[str], *, square: bool
) -> NDArray | sparse.csc_array:
    """An array in a .mat file, if it is within the size limit.

    Parameters
    ----------
    file
        The file.
    options, notes
        The choice of ``variable``, and the list to which the reading is added.
    square
        Whether an adjacency matrix is wanted, which may stay sparse.
    """
    from scipy.io import loadmat, whosmat

    with unless_damaged("a MATLAB file"), file.open("rb") as stream:
        arrays = [
            (name, shape, kind)
            for name, shape, kind in whosmat(stream)
            if re.fullmatch(r"double|single|u?int\d+|logical|sparse", kind)
            and math.prod(shape) > 1
            and (shape[0] == shape[1] or not square)
        ]
        parts = f"{'square arrays' if square else 'arrays'} of numbers outside structs and cells"
        name, shape, kind = arrays[
            chosen("variable", options.variable, [each[0] for each in arrays], parts)
        ]
        check_cells(shape[0] if square and kind == "sparse" else math.prod(shape))
        array = loadmat(stream, variable_names=[name])[name]
        notes.append(f"Read the variable {name!r} (--variable).")
        if not sparse.issparse(array):
            return array
        array.check_format()
        return sparse.csc_array(array) if square else array.toarray()


def array_readings(array: NDArray, notes: list[str]) -> Readings:
    """The map in an ``array`` of numbers or words. What was decided is added to ``notes``."""
    array = np.atleast_2d(array.squeeze() if array.ndim > 2 else array)
    if array.ndim > 2 or not array.size:
        raise InputError(f"the array has shape {array.shape}: give one row, or rows and columns")
    if array.dtype.kind in "US":
        lines = ["\0".join(row) for row in array.astype(str).tolist()]
        table = make_table(lines, range(1, len(lines) + 1), "\0")
        return Readings(table.values(notes), table)
    return Readings(real_values(array))


def real_values(array: NDArray) -> NDArray[np.float64]:
    """Rows and columns as floats, finite but for NaN."""
    if array.dtype.kind not in "biuf":
        raise InputError(f"the values are of type {array.dtype}: give real numbers")
    values = array.astype(np.float64)
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0] + 1
        raise InputError(f"row {row}, column {column} is infinite: give a number, or NaN for none")
    return values


def is_esri(text: str) -> bool:
    keys = {found[1].lower() for found in _ESRI_KEY.finditer(text, 0, _ESRI_HEADER_LENGTH)}
    return bool(keys & {"ncols", "nrows"})


def esri_readings(file: Path, text: str, options: Options, notes: list[str]) -> Readings:
    """The map in an ESRI ASCII grid, whose rows may be wrapped over any number of lines.

    Parameters
    ----------
    file, text
        The file, beside which a .prj may name its coordinate system, and its text.
    options, notes
        The user's choices, and the list to which the reading is added.
    """
    entries = list(_ESRI_KEY.finditer(text, 0, _ESRI_HEADER_LENGTH))
    header = {found[1].lower(): cells.classify(found[2])[1] for found in entries}
    for key in ("nrows", "ncols"):
        if not (header.get(key, 0) >= 1 and header[key].is_integer()):
            raise InputError(f"the ESRI header lacks a whole number for {key}: add it")
    rows, columns = int(header["nrows"]), int(header["ncols"])
    check_cells(rows * columns)
    end = entries[-1].end()
    numbered = enumerate(text[end:].split("\n"), text.count("\n", 0, end) + 1)
    lines = {number: line for number, line in numbered if line.strip(" \t`")}
    # The format has no marks between thousands, so any comma is a decimal one.
    decimal = options.decimal or ("comma" if text.find(",", end) >= 0 else "point")
    table = make_table(list(lines.values()), list(lines), None, decimal=decimal)
    if table.height == rows:
        table.check_rectangular()
    if (count := int(table.lengths.sum())) != rows * columns:
        raise InputError(
            f"the header promises {rows} rows of {columns} values (nrows, ncols), but {count:,} "
            "follow: correct the header, or export the grid again"
        )
    values = table.values(notes)[table.kinds != cells.EMPTY].reshape(rows, columns)
    values = without_marker(values, header.get("nodata_value", -9999), options)
    return Readings(values, georeference=_esri_place(file, header, (rows, columns)))


def _esri_place(
    file: Path, header: dict[str, float], shape: tuple[int, int]
) -> Georeference | None:
    width, height = (header.get(key, header.get("cellsize", math.nan)) for key in ("dx", "dy"))
    if not (width > 0 and height > 0):
        return None
    left = header.get("xllcorner", header.get("xllcenter", width / 2) - width / 2)
    bottom = header.get("yllcorner", header.get("yllcenter", height / 2) - height / 2)
    projection = beside(file, file.stem + ".prj")
    crs = read_text(projection).strip() if projection else ""
    transform = (width, 0, left, 0, -height, bottom + shape[0] * height)
    return Georeference(shape, transform, crs if re.match(r"[A-Z_]+\[", crs) else None)


def without_marker(
    values: NDArray[np.float64], marker: float, options: Options
) -> NDArray[np.float64]:
    """NaN in place of the file's own no-data marker, unless the user says that it has none."""
    return values if options.nodata == "none" else np.where(marks(values, marker), np.nan, values)


def marks(values: NDArray[np.float64], marker: float) -> NDArray[np.bool_]:
    """Where the values equal a marker. The least float32 is printed to varying precision."""
    if abs(marker) > 1e30:
        return np.isclose(values, marker, rtol=1e-3)
    return (values == marker) | (values == float(np.float32(marker)))
