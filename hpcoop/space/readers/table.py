"""A rectangle of cells that remembers where in the file each one came from."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.space.readers import cells
from hpcoop.space.readers.cells import EMPTY, LEVEL, TEXT
from hpcoop.space.readers.options import check_cells

_CELLS_AT_ONCE = 50_000
_NUMBERS = "give a number, rich or poor, or NA where there is no data"


@dataclass(frozen=True)
class Table:
    """``table[rows, columns]`` is a part of it. Text is kept in lines, and split on demand.

    ``rows`` and ``columns`` index ``lines`` and their fields. ``lengths`` counts each row's fields.
    """

    lines: Sequence[str]
    line_numbers: Sequence[int]
    separator: str | None
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    lengths: NDArray[np.intp]
    kinds: NDArray[np.uint8]
    numbers: NDArray[np.float64]
    decimal: str | None = None
    semicolons: bool = False
    comment: str = ""  # the last comment above the table, where NumPy writes column names

    @property
    def height(self) -> int:
        return self.rows.size

    @property
    def width(self) -> int:
        return self.columns.size

    def __getitem__(self, part: tuple[Any, Any]) -> "Table":
        rows, columns = ([each] if isinstance(each, int) else each for each in part)
        return replace(
            self,
            rows=self.rows[rows],
            columns=self.columns[columns],
            lengths=self.lengths[rows],
            kinds=self.kinds[rows][:, columns],
            numbers=self.numbers[rows][:, columns],
        )

    def row_text(self, row: int) -> list[str]:
        fields = self.lines[self.rows[row]].split(self.separator)
        return [fields[at].strip() if at < len(fields) else "" for at in self.columns.tolist()]

    def column_text(self, column: int) -> list[str]:
        at = int(self.columns[column])
        split = (self.lines[row].split(self.separator, at + 1) for row in self.rows.tolist())
        return [fields[at].strip() if at < len(fields) else "" for fields in split]

    def line(self, row: int) -> int:
        return self.line_numbers[self.rows[row]]

    def place(self, row: int, column: int) -> str:
        return f"row {self.line(row)}, column {self.columns[column] + 1}"

    def refusal(self, where: NDArray[np.bool_], problem: str) -> InputError:
        """An error about the first cell ``where`` is true; ``problem`` follows the cell's text."""
        row, column = divmod(int(np.argmax(where)), self.width)
        shown = cells.quoted(self.row_text(row)[column])
        return InputError(f"{self.place(row, column)}: {shown} {problem}")

    def check_rectangular(self) -> None:
        """Refuse rows that end before the last column."""
        if not (self.lengths <= self.columns[-1]).any():
            return
        usual = int(np.median(self.lengths)) if self.height > 2 else int(self.lengths[0])
        row = int(np.argmax(self.lengths != usual))
        hint = "--skip-rows N passes over a title"
        if self.separator == "," and self.lengths.max() == 2:
            hint = "--decimal comma reads one column of numbers like 1,5"
        raise InputError(
            f"row {self.line(row)}, column {min(usual, self.lengths[row]) + 1}: ragged rows; this "
            f"one has {self.lengths[row]} values and the others {usual}. Give every row the same "
            f"number, with NA where there is no data ({hint})"
        )

    def values(self, notes: list[str], *, gaps: bool = True) -> NDArray[np.float64]:
        """Every cell as a number, NaN for a gap. The decimal mark is settled here."""
        if (text := self.kinds == TEXT).any():
            remedy = _NUMBERS if gaps else "give a number"
            if text[0].any():
                remedy += " (--skip-rows N passes over a title, --header and --index over labels)"
            if gaps and text.all():
                remedy += ". A list of links is a graph, and needs a second file with the values"
            raise self.refusal(text, f"is not a finite number: {remedy}")
        if not gaps and (unusable := self.kinds >= LEVEL).any():
            raise self.refusal(unusable, "is not a number: give one in every row")
        levels, numbers = self.kinds == LEVEL, self.kinds < LEVEL
        if levels.any() and numbers.any():
            rarer = levels if levels.sum() <= numbers.sum() else numbers
            raise self.refusal(rarer, "mixes numbers with rich and poor: use one or the other")
        comma = self._decimal_mark() == "comma"
        if (wrong := self.kinds == (cells.POINT if comma else cells.COMMA)).any():
            mark = "comma" if comma else "point"
            raise self.refusal(wrong, f"does not fit the decimal {mark}: use one --decimal mark")
        if comma:
            notes.append("Commas in numbers are read as decimal marks (--decimal).")
        thousands = self.kinds == (cells.POINT_OR_THOUSANDS if comma else cells.COMMA_OR_THOUSANDS)
        if not thousands.any():
            return self.numbers
        notes.append(f"{'Points' if comma else 'Commas'} in numbers part thousands (--decimal).")
        return np.where(thousands, np.round(self.numbers * 1000), self.numbers)

    def _decimal_mark(self) -> str:
        if self.decimal is not None:
            return self.decimal
        count = [np.count_nonzero(self.kinds == kind) for kind in range(LEVEL)]
        if count[cells.POINT] or count[cells.COMMA]:
            return "comma" if count[cells.COMMA] > count[cells.POINT] else "point"
        commas, points = count[cells.COMMA_OR_THOUSANDS], count[cells.POINT_OR_THOUSANDS]
        # Semicolons are the sign of a decimal comma, but 1,234 beside 987 still leaves a doubt.
        if commas and self.semicolons and not points and not count[cells.PLAIN]:
            return "comma"
        if commas or (points and self.semicolons and count[cells.PLAIN]):
            doubtful = self.kinds == (
                cells.COMMA_OR_THOUSANDS if commas else cells.POINT_OR_THOUSANDS
            )
            raise self.refusal(
                doubtful,
                "is ambiguous, as its mark may be decimal or part thousands: "
                "give --decimal comma or --decimal point",
            )
        return "point"


def make_table(
    lines: Sequence[str],
    line_numbers: Sequence[int],
    separator: str | None,
    *,
    decimal: str | None = None,
    semicolons: bool = False,
    comment: str = "",
) -> Table:
    """Classify the cells of lines whose fields are parted by ``separator`` (None: spaces)."""
    if separator is None:
        lengths = np.array([len(line.split()) for line in lines], np.intp)
    else:
        lengths = np.array([line.count(separator) + 1 for line in lines], np.intp)
    width = int(lengths.max(initial=1))
    check_cells(len(lines) * width)
    kinds = np.full((len(lines), width), EMPTY, np.uint8)
    numbers = np.full(kinds.shape, np.nan)
    # Unless something speaks for a decimal comma, whatever Python reads as a float is one.
    commas = separator != "," and any("," in line for line in lines)
    points_only = decimal != "comma" and not semicolons and not commas
    stride = max(1, _CELLS_AT_ONCE // width)
    for first in range(0, len(lines), stride):
        some = slice(first, first + stride)
        fields = list(itertools.chain.from_iterable(line.split(separator) for line in lines[some]))
        filled = np.arange(width) < lengths[some, None]
        kinds[some][filled], numbers[some][filled] = _classified(fields, points_only)
    places = np.arange(len(lines)), np.arange(width)
    return Table(
        lines, line_numbers, separator, *places, lengths, kinds, numbers,
        decimal, semicolons, comment,
    )  # fmt: skip


def _classified(fields: list[str], points_only: bool) -> tuple[NDArray, NDArray]:
    """The kinds and numbers of many cells: ``cells.classify``, with a short cut for plain ones."""
    numbers = np.full(len(fields), np.nan)
    if points_only and "_" not in "".join(fields):  # Python would read 1_0 as 10
        try:
            numbers = np.array(fields, dtype=np.float64)
        except ValueError:
            numbers = np.array([_float_or_nan(field) for field in fields])
    kinds = np.where(numbers == np.round(numbers), cells.PLAIN, cells.POINT)
    others = np.flatnonzero(~np.isfinite(numbers))
    if others.size:
        texts = [fields[at] for at in others.tolist()]
        known = {text: cells.classify(text) for text in set(texts)}
        kinds[others] = [known[text][0] for text in texts]
        numbers[others] = [known[text][1] for text in texts]
    return kinds, numbers


def _float_or_nan(field: str) -> float:
    try:
        return float(field)
    except ValueError:
        return np.nan
