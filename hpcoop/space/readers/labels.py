"""Tell a grid's values from the numbers that label its rows and columns.

pandas heads columns with 0, 1, 2, ... and numbers rows the same way; R numbers rows from 1.
Such a row or column is taken for labels where the other values make it a most unlikely run of
data, and for data where they continue it. In between, the user is asked.
"""

import re

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space.readers import cells
from hpcoop.space.readers.cells import EMPTY, LEVEL, TEXT
from hpcoop.space.readers.frames import INDEX_NAME, Frame, counts_from
from hpcoop.space.readers.options import Doubt, Options
from hpcoop.space.readers.table import Table

_SUMMARIES = ("total", "totals", "sum", "mean", "average")


def with_numeric_header(frame: Frame, options: Options, sites: int, notes: list[str]) -> Frame:
    """Move a first row of labels from the body to the names. ``sites`` is the graph's, or 0."""
    body = frame.body
    if options.header is False or body.height < 2:
        return frame
    if body.width > 1 and body.kinds[0, 0] >= EMPTY and (body.kinds[0, 1:] < LEVEL).all():
        if not _heads_both_ways(body, options):
            return frame
        names = ["", *body.row_text(0)[1:]]
    elif frame.names is not None and body.width > 1:
        return frame
    elif _is_labels(body, "header", sites, notes, named=frame.names is not None):
        names = body.row_text(0)
    else:
        return frame
    notes.append(f"Row {body.line(0)} numbers the columns, and is not data (--no-header).")
    return Frame(body[1:, :], names)


def has_index(frame: Frame, options: Options, sites: int, notes: list[str]) -> bool:
    """Does the first column label the rows?"""
    body = frame.body
    if options.index is not None or body.width < 2:
        return bool(options.index) and body.width > 1
    if frame.has_unnamed_index() or (body.height > 1 and (body.kinds[:, 0] == TEXT).all()):
        return True
    if frame.names and len({re.sub(r"\d+", "0", name) for name in frame.names[:2]}) == 1:
        return False  # named like the next column: V1, V2
    if frame.has_serial_names(1) and _ordered(body.numbers[:, 0]):
        return True  # unlike all the others: id, V1, V2
    return _is_labels(body, "index", sites, notes)


def check_no_summary(frame: Frame) -> None:
    """Refuse a labelled grid that ends with a row or column of totals."""
    body = frame.body
    if cells.heading(body.row_text(-1)[0]) in _SUMMARIES:
        raise InputError(f"row {body.line(-1)} sums up the others: remove it")
    if frame.names and body.width > 2 and cells.heading(frame.names[-1]) in _SUMMARIES:
        raise InputError(f"column {frame.title(-1)} sums up the others: remove it")


def _heads_both_ways(body: Table, options: Options) -> bool:
    """With no number in the corner, the first row and column may both be labels."""
    top, side = body.numbers[0, 1:], body.numbers[1:, 0]
    named_rows = bool((body.kinds[1:, 0] == TEXT).all())
    if body.kinds[0, 0] == TEXT:
        # Among named rows, the first is just one more, unless it plainly counts.
        if named_rows:
            return top.size >= 4 and counts_from(top) is not None
        if INDEX_NAME.fullmatch(body.row_text(0)[0]):
            return True
        even = all(_ordered(line) and _evenly_spaced(line) for line in (top, side))
        return even and min(top.size, side.size) > 2
    if named_rows or options.index:
        return True
    if counts_from(top) == 0 and (top.size > 2 or (body.kinds[1:, 0] == cells.PLAIN).all()):
        return True
    if not (_ordered(top) and _ordered(side)):
        return False
    if counts_from(top) is not None and counts_from(side) is not None:
        return True
    if max(top.size, side.size) < 3 or not (_evenly_spaced(top) and _evenly_spaced(side)):
        return False
    raise InputError(
        f"{body.place(0, 0)} is empty, and that row and column run in even steps, so it is "
        "ambiguous whether they are coordinates or data: give --header --index, or --no-header"
    )


def _is_labels(
    body: Table, option: str, sites: int, notes: list[str], *, named: bool = False
) -> bool:
    """Is the first row ("header") or column ("index") labels? ``named``: text stands above it."""
    across = option == "header"
    numbers, kinds = (body.numbers, body.kinds) if across else (body.numbers.T, body.kinds.T)
    start, length, rest = counts_from(numbers[0]), numbers.shape[1], numbers[1:]
    texts = body.row_text(0) if across else body[:3, :].column_text(0)
    if start is None or not all(text.isdecimal() for text in texts):
        return False
    where = f"row {body.line(0)}" if across else f"column {body.columns[0] + 1}"
    run = ", ".join(texts[:3]) + (", ..." if length > 3 else "")
    doubt = Doubt(f"Read {where} ({run}) as data; if it is labels, give --{option}.")
    if length < 3 and (start == 1 or (length == 1 and not across)):
        if start == 0 and not sites and 0 not in rest:  # one row, whose only 0 may be its number
            notes.append(doubt)
        return False
    if sites in (numbers.size, rest.size):
        return sites == rest.size
    if length == 2 and not across and np.isin(rest, (0, 1)).all():
        notes.append(doubt)
        return False
    if (kinds[1:] == LEVEL).any() or (across and (kinds[1:, 0] == TEXT).all()):
        return True
    if named or (len(rest) > 1 and _continues(numbers)):
        return False
    levels = np.unique(rest[np.isfinite(rest)])
    if levels.size == 2 and not np.isin(numbers[0], levels).all() and rest.size > 4:
        return True
    # Whoever writes 3.0 among the data would have written 0.0 in a first row of data.
    nearby = [text for row in range(1, min(body.height, 200)) for text in body.row_text(row)[:50]]
    if any(re.fullmatch(r"-?\d+[.,]0+", text) for text in nearby):
        return True
    fractions = bool((levels % 1 != 0).any())
    rising = length > 1 and bool((np.diff(rest[0]) > 0).all())
    if length >= 4 and not rising and (fractions or start == 0):
        return True
    if across and start == 0 and length > 1 and (rest[np.isfinite(rest)] % 1 != 0).all():
        return True
    telling = length >= 3 or (across and fractions) if start == 0 else length >= 4 and fractions
    if telling and not (rest == numbers[0]).all():
        raise InputError(
            f"{where} holds {run}, which is ambiguous: it may be data, or the labels that pandas "
            f"and R write. Give --{option} if it is labels, or --no-{option} if it is data"
        )
    notes.append(doubt)
    return False


def _continues(numbers: NDArray[np.float64]) -> bool:
    """Is the first line a part of one even slope with the next two?"""
    step = numbers[1] - numbers[0]
    return bool(step.any() and np.allclose(numbers[2] - numbers[1], step))


def _ordered(numbers: NDArray[np.float64]) -> bool:
    steps = np.diff(numbers)
    return bool(np.isfinite(numbers).all() and ((steps > 0).all() or (steps < 0).all()))


def _evenly_spaced(numbers: NDArray[np.float64]) -> bool:
    steps = np.diff(numbers)
    return bool(np.allclose(steps, steps[:1], rtol=0.02))
