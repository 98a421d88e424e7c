"""From measured values to a landscape in [-1, 1]: no-data markers, coarsening and scale."""

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space.readers.layouts import Readings
from hpcoop.space.readers.options import Options
from hpcoop.space.readers.rasters import marks

Values = NDArray[np.float64]

_USUAL_MARKERS = (-99, -999, -999.9, -9999, -99999, -999999, -32767, -32768, 9999, 99999, 999999)


def without_nodata(readings: Readings, options: Options) -> Values:
    """The values with NaN for the user's marker. One that only looks like a marker is queried."""
    values = readings.values
    if isinstance(options.nodata, float):
        values = np.where(marks(values, options.nodata), np.nan, values)
    if np.isnan(values).all():
        raise InputError("no cell has data: give at least two values")
    if options.nodata is not None:
        return values
    for extreme in (float(np.nanmin(values)), float(np.nanmax(values))):
        if round(extreme, 3) not in _USUAL_MARKERS and not 1e30 < abs(extreme) < 1e39:
            continue
        others = values[np.isfinite(values) & (values != extreme)]
        if others.size and (np.abs(others).max() < abs(extreme) / 2 or extreme < 0 <= others.min()):
            raise InputError(
                f"{place(readings, values == extreme)}: {extreme:g} is ambiguous, as it often "
                f"marks no data: give --nodata {extreme:g} to leave it out, or --nodata none"
            )
    return values


def place(readings: Readings, where: NDArray[np.bool_]) -> str:
    """The row and column in the file of the first value ``where`` is true."""
    row, column = np.argwhere(where.reshape(len(where), -1))[0].tolist()
    if readings.source is None:
        return f"row {row + 1}, column {column + 1}"
    return readings.source.place(row, column)


def coarsened(cells: Values, factor: int, notes: list[str]) -> Values:
    """The mean of the data in each block of ``factor`` by ``factor`` cells."""
    if factor == 1:
        return cells
    if factor >= max(cells.shape):
        raise InputError(f"--coarsen {factor} leaves one cell: give less than {max(cells.shape)}")

    def block_sums(terms: NDArray) -> Values:
        for axis in (0, 1):
            starts = np.arange(0, terms.shape[axis], factor)
            terms = np.add.reduceat(terms, starts, axis, dtype=np.float64)
        return terms

    counts = block_sums(~np.isnan(cells))
    means = block_sums(np.nan_to_num(cells)) / np.where(counts > 0, counts, np.nan)
    uneven = any(side % factor for side in cells.shape if side > 1)
    edges = ", smaller at the far edges" if uneven else ""
    notes.append(
        f"Coarsened from {cells.shape[0]}x{cells.shape[1]} to {means.shape[0]}x{means.shape[1]} by "
        f"the means of blocks {factor} cells wide{edges}. "
        "The results are those of this smaller population."
    )
    # Blocks of equal values must stay equal, whatever their sums' rounding.
    unit = 2.0 ** np.ceil(np.log2(np.nanmax(np.abs(cells)) or 1) - 42)
    return np.round(means / unit) * unit


def scaled(values: Values, scale: str, words: bool, notes: list[str]) -> Values:
    """Bring values into [-1, 1], and say how."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        level = ("rich" if high > 0 else "poor") if words and abs(high) == 1 else f"{high:g}"
        raise InputError(
            f"the map is constant (every value is {level}), so it has no pattern: "
            "give at least two different values"
        )
    if scale == "none":
        if max(-low, high) > 1:
            raise InputError(
                f"the values run from {low:g} to {high:g}, but --scale none needs them from -1 to 1"
            )
        notes.append("The values are used as they are.")
        return values
    if scale == "auto" and ((values == low) | (values == high)).all():
        poor, rich = ("poor", "rich") if words else (f"{low:g}", f"{high:g}")
        notes.append(f"Two levels: {poor} became -1 and {rich} became +1 (--scale).")
        return np.where(values == high, 1.0, -1.0)
    unit = 2.0 ** np.floor(np.log2(max(-low, high)))  # sums of huge values would overflow
    values = values / unit
    centre = (low / unit + high / unit) / 2 if scale == "range" else values.mean()
    deviations = values - centre
    if scale != "range":
        deviations -= deviations.mean()  # what rounding left, if the values barely differ
    largest = np.abs(deviations).max()
    notes.append(
        f"The values, from {low:g} to {high:g}, were centred on their "
        f"{'mid-range' if scale == 'range' else 'mean'}, {centre * unit:g}, and scaled by their "
        f"largest deviation, {largest * unit:g} (--scale)."
    )
    return deviations / largest
