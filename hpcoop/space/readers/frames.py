"""Part a table into its title, its column names and its body."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.space.readers import cells
from hpcoop.space.readers.cells import EMPTY, LEVEL, MISSING, TEXT
from hpcoop.space.readers.delimited import JOINER
from hpcoop.space.readers.options import Doubt, Options
from hpcoop.space.readers.table import Table

X_NAMES = ("x", "xcoord", "xpos", "easting", "lon", "long", "lng", "longitude", "col", "column")
Y_NAMES = ("y", "ycoord", "ypos", "northing", "lat", "latitude", "row")
NODE_NAMES = ("node", "nodeid", "nodename", "vertex", "name", "site", "siteid", "id", "label")
VALUE_NAMES = ("value", "values", "val", "v", "quality", "landscape")
INDEX_NAME = re.compile(r"|unnamed: 0|\.\.\.1|index", re.IGNORECASE)
LONGEST_TITLE = 100  # rows


@dataclass(frozen=True)
class Frame:
    """A table's body, and a name for each of its columns if it has a header row."""

    body: Table
    names: list[str] | None

    def find(self, wanted: Collection[str]) -> int | None:
        """The column with the first of the ``wanted`` names that occurs."""
        headings = [cells.heading(name) for name in self.names or ()]
        for name in wanted:
            if headings.count(name) > 1:
                raise InputError(f"two columns are named {name!r}: rename or remove one")
            if name in headings:
                return headings.index(name)
        return None

    def chosen(self, option: str, column: str | int) -> int:
        """The column that a user gave by name, or by its number in the file."""
        names = [cells.node_name(name).casefold() for name in self.names or ()]
        if (wanted := cells.node_name(str(column)).casefold()) in names:
            return names.index(wanted)
        if wanted.isdecimal() and int(wanted) - 1 in self.body.columns:
            return self.body.columns.tolist().index(int(wanted) - 1)
        if cells.heading(wanted) and (found := self.find([cells.heading(wanted)])) is not None:
            return found
        known = self.names or [str(number + 1) for number in self.body.columns]
        raise InputError(f"{option} is {column!r}: {checks.suggestion(column, known[:30])}")

    def title(self, column: int) -> str:
        """How messages name a column."""
        name = self.names[column] if self.names else ""
        return cells.quoted(name) if name else str(self.body.columns[column] + 1)

    def has_unnamed_index(self) -> bool:
        """Is the first column named as pandas and R name their row labels, also once re-read?"""
        if self.names is None or self.body.width < 2:
            return False
        return INDEX_NAME.fullmatch(self.names[0]) is not None

    def has_serial_names(self, first: int = 0) -> bool:
        """From column ``first``, are the names like V1, V2 or A, B, ..., Z, which mean nothing?"""
        names = (self.names or [])[first:]
        if len(names) >= 20 and all(re.fullmatch("[A-Za-z]{1,3}", name) for name in names):
            return True
        stems = {re.sub(r"\d+$", "#", name) for name in names}
        return len(names) > 1 and len(stems) == 1 and stems.pop().endswith("#")

    def without_first_column(self) -> "Frame":
        return Frame(self.body[:, 1:], self.names and self.names[1:])


def numeric_frame(table: Table, options: Options, notes: list[str]) -> Frame:
    """The frame of a table whose body holds numbers or levels. A header of numbers stays in it."""
    top = range(min(table.height, LONGEST_TITLE))
    header = None if options.header is False else _named_header(table, top)
    below = top if header is None else top[header + 1 :]
    start = next((row for row in below if _holds_data(table, row)), None)
    if start is None:
        if options.header is False or table.height > 2:
            table[min(1, table.height - 1) :, -1].values(notes)
        raise InputError("no data: found no row of numbers, nor of the words rich and poor")
    if header is not None:
        start = next(row for row in range(header + 1, start + 1) if not _gives_units(table, row))
    elif options.header is not False:
        above = (row for row in reversed(range(start)) if _spans(table, row, start, options))
        header = next(above, None)
    if header is None and options.header:
        header, start = start, start + 1
    return framed(table, header, start, notes)


def framed(table: Table, header: int | None, start: int, notes: list[str]) -> Frame:
    """The frame whose body begins at row ``start``. Empty columns on either side are dropped."""
    used = np.flatnonzero((table.kinds[start:] != EMPTY).any(axis=0))
    if not used.size:
        raise InputError("no data below the header")
    body = table[start:, used[0] : used[-1] + 1]
    body.check_rectangular()
    if header is not None and any(table.row_text(header)[used[-1] + 1 :]):
        notes.append(Doubt(f"Column {used[-1] + 2} has a name but no data, and is left out."))
    names = None
    if header is not None:
        names = table.row_text(header)
        if _lacks_first_name(table, header, start):
            names.insert(0, "")  # R's write.table leaves the row names' column without a name
        names = names[used[0] : used[-1] + 1]
        notes.append(f"Row {table.line(header)} names the columns.")
    elif len(remark := table.comment.split(JOINER)) == body.width and _names_columns(remark):
        names = [name.strip() for name in remark]
    if passed := [row for row in range(start) if row != header]:
        first = next((text for text in table.row_text(passed[0]) if text), "")
        lines = ", ".join(str(table.line(row)) for row in passed)
        notes.append(f"Passed over the text in row {lines}, from {cells.quoted(first)}.")
    return Frame(body, names)


def counts_from(numbers: np.ndarray) -> int | None:
    """0 or 1 if the numbers count up from there in steps of 1."""
    counting = numbers.size and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return int(numbers[0]) if counting else None


def _lacks_first_name(table: Table, header: int, start: int) -> bool:
    """Is the header one short, above a first column of names or rising numbers?"""
    if table.lengths[header] != table.lengths[start] - 1:
        return False
    kinds = table.kinds[start:, 0]
    rising = (kinds == cells.PLAIN).all() and (np.diff(table.numbers[start:, 0]) > 0).all()
    return bool(rising or (kinds == TEXT).all())


def _named_header(table: Table, top: range) -> int | None:
    """The row with a long table's well-known names. Remarks above it may hold a number each."""
    likely = None
    for row in top:
        kinds = table.kinds[row]
        if (kinds <= LEVEL).any():
            if (kinds <= LEVEL).sum() > 1 or not (kinds == TEXT).any():
                break
        elif table.lengths[row] < table.lengths[-1] - 1:
            continue
        elif _names_columns(texts := table.row_text(row)):
            return row
        elif (kinds != EMPTY).sum() == (table.kinds[-1] != EMPTY).sum() > 1:
            likely = row if set(map(cells.heading, texts)) & set(NODE_NAMES) else likely
    return likely


def _names_columns(texts: list[str]) -> bool:
    """Are these surely the names of a long table's columns?"""
    if len(texts) > 200 or any(cells.classify(text)[0] <= LEVEL for text in texts):
        return False
    names = {cells.heading(text) for text in texts}
    pairs = ((X_NAMES, Y_NAMES), (NODE_NAMES, VALUE_NAMES))
    return any(names.intersection(one) and names.intersection(other) for one, other in pairs)


def _gives_units(table: Table, row: int) -> bool:
    """Below a header, a row without numbers may give units, or be a row of data with a typo."""
    if _holds_data(table, row):
        return False
    texts = table.row_text(row)
    names = (text for text, kind in zip(texts, table.kinds[-1], strict=True) if kind == TEXT)
    if any(cells.heading(name) not in ("", "unit", "units", "text") for name in names):
        return False
    return not any(re.search(r"(?<![\w^-])\d|^#", text) for text in texts)


def _holds_data(table: Table, row: int) -> bool:
    kinds = table.kinds[row]
    if not (kinds <= MISSING).any():
        return False
    filled = np.flatnonzero(kinds != EMPTY)
    if kinds[filled[0]] != TEXT:
        return True
    # It starts with text: a labelled row, or a remark such as "Plate, 7".
    last = table.kinds[-1]
    if (kinds <= MISSING).sum() >= 2 and table.separator is not None:
        return True
    wordy = table.separator is None and (kinds == TEXT).sum() > max(1, (last == TEXT).sum())
    if wordy or table.lengths[row] != table.lengths[-1]:
        return False
    return last[filled[0]] == TEXT or filled.size >= (last != EMPTY).sum()


def _spans(table: Table, row: int, start: int, options: Options) -> bool:
    """Does a row of text have a name for every column of the body, or for all but the first?"""
    named = table.kinds[row] != EMPTY
    used = np.flatnonzero((table.kinds[start : start + 1000] != EMPTY).any(axis=0))
    if (table.kinds[row] <= LEVEL).any() or named.sum() > used.size:
        return False
    if named[used[1:]].all():
        return True
    if not _lacks_first_name(table, row, start):
        return False
    # A title may have as many words by chance, and 1,5 below one name is no two columns.
    names = Frame(table, table.row_text(row)[: table.lengths[row]])
    quoted = table.separator == JOINER and " " not in "".join(names.names or ())
    asked = cells.heading(str(options.column or "x"))
    known = quoted or names.find((asked, "x", "v1", *VALUE_NAMES)) is not None
    # R numbers its rows from 1; nor is a title parted by tabs, or a column of text part of a grid.
    known |= table.height - start > 3 and counts_from(table.numbers[start:, 0]) == 1
    known |= table.separator == "\t" and used.size > 2
    known |= bool((table.kinds[start:, 1:] == TEXT).all(axis=0).any())
    one_column = table.separator == "," and used.size == 2
    return (known and not one_column) or names.has_serial_names()
