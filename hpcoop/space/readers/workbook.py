"""The table in an Excel workbook."""

import contextlib
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcoop.checks import InputError
from hpcoop.space.readers import cells
from hpcoop.space.readers.delimited import JOINER, blank_rows_note
from hpcoop.space.readers.options import (
    Doubt,
    Options,
    check_cells,
    chosen,
    optional_library,
    unless_damaged,
)
from hpcoop.space.readers.table import Table, make_table
from hpcoop.space.readers.text import MAX_BYTES


def read_workbook(file: Path, options: Options, notes: list[str]) -> Table:
    """The sheet that ``options`` names, or else the only one with data."""
    with unless_damaged("an xlsx workbook"), _opened(file, formulas=False) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        names = list(sheets)
        if options.sheet is not None:
            names = [names[chosen("sheet", options.sheet, names, "sheets")]]
        tables = {name: _table(sheets[name], options) for name in names}
        if not any(table.height for table in tables.values()):
            _check_computed(file, sheets[names[0]], tables[names[0]], options, notes)
        name = _with_data(tables)
        _check_computed(file, sheets[name], tables[name], options, notes)
    numbers = tables[name].line_numbers
    if blank := numbers[-1] - numbers[0] + 1 - len(numbers):
        below_title = numbers[2:]
        inner = bool(below_title) and below_title[-1] - below_title[0] >= len(below_title)
        notes.append(blank_rows_note(blank, doubtful=inner))
    if len(sheets) > 1:
        notes.append(f"Read the sheet {name!r} (--sheet).")
    return tables[name]


def check_unpacked_size(file: Path) -> None:
    """Refuse a zip archive that would unpack past the size limit."""
    with zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES:
        raise InputError(
            f"too large: it unpacks to {size:,} bytes, over the limit of {MAX_BYTES:,}"
        )


@contextlib.contextmanager
def _opened(file: Path, *, formulas: bool) -> Iterator[Any]:
    openpyxl = optional_library("openpyxl", "reading xlsx")
    check_unpacked_size(file)
    with file.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and other features that are not read
        yield openpyxl.load_workbook(stream, read_only=True, data_only=not formulas)


def _rows(sheet: Any, *, values_only: bool = True) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would crop the data
    return enumerate(sheet.iter_rows(values_only=values_only), 1)


def _table(sheet: Any, options: Options) -> Table:
    rows: list[str] = []
    numbers, width = [], 0
    for number, row in _rows(sheet):
        texts = [_text(cell) for cell in row]
        while texts and not texts[-1]:
            texts.pop()
        if texts and number > options.skip_rows:
            width = max(width, len(texts))
            check_cells((len(rows) + 1) * width)
            rows.append(JOINER.join(texts))
            numbers.append(number)
    lines = [row + JOINER * (width - 1 - row.count(JOINER)) for row in rows]
    return make_table(lines, numbers, JOINER, decimal=options.decimal)


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        # A stored number has no doubtful mark: 1.2340 cannot be taken for thousands.
        return f"{cell!r}0" if _has_three_places(cell) else repr(cell)
    return "" if cell is None else str(cell).strip()


def _has_three_places(number: float) -> bool:
    return repr(number)[-4:-3] == "."


def _with_data(tables: dict[str, Table]) -> str:
    filled = [name for name, table in tables.items() if table.height]
    numeric = [name for name in filled if (tables[name].kinds <= cells.LEVEL).sum() >= 2]
    names = numeric or [name for name in filled if tables[name].width > 1] or filled
    if not names:
        raise InputError("no data: the sheet is empty")
    if len(names) > 1:
        raise InputError(f"several sheets hold data ({', '.join(names)}): choose one with --sheet")
    return names[0]


def _check_computed(
    file: Path, sheet: Any, table: Table, options: Options, notes: list[str]
) -> None:
    """Libraries store nothing or 0 for a formula, and ask spreadsheet programs to calculate it."""
    with zipfile.ZipFile(file) as archive:
        parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
    if not any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts):
        return
    stale = any(re.search(rb"fullCalcOnLoad=.(1|true)", part) for part in parts)
    filled, results = set(table.line_numbers), []
    with _opened(file, formulas=True) as book:
        both = (_rows(each, values_only=False) for each in (sheet, book[sheet.title]))
        for (number, stored), (_, written) in zip(*both, strict=True):
            for cell, source in zip(stored, written, strict=True):
                if source.data_type != "f" or number <= options.skip_rows:
                    continue
                results.append(cell.value)
                # Beside or below the table, a formula may well have given an empty text.
                inside = number in filled and cell.column <= table.width
                empty = cell.value is None and (inside or stale or cell.data_type != "str")
                if empty or (stale and cell.value == 0):
                    raise InputError(
                        f"row {number}, column {cell.column}: the formula has no calculated value: "
                        "open and save the workbook in a spreadsheet program, or write NA there"
                    )
    if len(results) > 1 and set(results) == {0}:
        notes.append(Doubt("Every formula gave 0; if that is wrong, recalculate and save again."))
