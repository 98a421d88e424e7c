"""Split text into a table: find the separator, and pass over comments and blank rows."""

import csv
import re

from hpcoop.checks import InputError
from hpcoop.space.readers import cells
from hpcoop.space.readers.options import Doubt, Options
from hpcoop.space.readers.table import Table, make_table

# Cells that came quoted or from a workbook are joined by a character that none of them holds.
JOINER = "\0"

_COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0|VALUE!|REF!|NAME\?|NUM!|NULL!)|%\s|```)", re.IGNORECASE)
_BLANK = re.compile(r"""[\s,;|"]*""")
_SAMPLE_LINES, _SAMPLE_LENGTH = 60, 2000


def split_text(text: str, options: Options, notes: list[str]) -> Table:
    """The table in a CSV, TSV or space-separated text."""
    lines, numbers, comment, declared = _content(text, options.skip_rows, notes)
    if not lines:
        raise InputError("no data: the file is empty, or holds only comments")
    separator = declared or _separator(lines, options.decimal)
    semicolons = separator == ";"
    comment = JOINER.join(comment.replace('"', "").split(separator))
    if '"' in text:
        lines, numbers = _unquoted(lines, numbers, separator)
        separator = JOINER
    return make_table(
        lines, numbers, separator, decimal=options.decimal, semicolons=semicolons, comment=comment
    )


def blank_rows_note(count: int, *, doubtful: bool) -> str:
    note = f"Blank rows passed over: {count:,}. For a row without data, write NA in its cells."
    return Doubt(note) if doubtful else note


def _content(text: str, skip: int, notes: list[str]) -> tuple[list[str], list[int], str, str]:
    """Lines that hold cells, their numbers, the comment above them, and Excel's "sep=" if any."""
    lines: list[str] = []
    numbers: list[int] = []
    comment = declared = ""
    comments = 0
    emptied = []  # rows of bare separators, which may be spacing or cells without data
    for number, line in enumerate(text.split("\n")[skip:], skip + 1):
        if not line[:1].isdigit():
            if not lines and (found := re.fullmatch(r'"?sep=(.)"?[\s,;]*', line, re.IGNORECASE)):
                declared = found[1]
                continue
            if _BLANK.fullmatch(line):
                emptied += [number] * bool(line.strip())
                continue
            if _COMMENT.match(line):
                comment = comment if lines else line.strip().lstrip("#% ")
                comments += 1
                continue
        lines.append(line)
        numbers.append(number)
    if comments:
        notes.append(f"Comment lines passed over: {comments:,}.")
    if lines and (blank := numbers[-1] - numbers[0] + 1 - len(lines) - comments) > 0:
        inner = any(numbers[min(2, len(lines) - 1)] < number < numbers[-1] for number in emptied)
        notes.append(blank_rows_note(blank, doubtful=inner))
    return lines, numbers, comment, declared


def _separator(lines: list[str], decimal: str | None) -> str | None:
    """The separator of most of the last lines, which are the least likely to be a title."""
    sample = [_unquoted_start(line) for line in lines[-_SAMPLE_LINES:]]
    numeric = _only_numbers(sample[-1])
    if numeric:
        sample = [line for line in sample if _only_numbers(line)]

    def common(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, line) is not None for line in sample) >= len(sample)

    for separator in "\t;|":
        if common(re.escape(separator)):
            return separator
    if numeric and common(r"\d +[-+]?\d"):
        return None
    if common(",") and (decimal != "comma" or not numeric or common('"')):
        return ","
    return None if common(r"\S +\S") else JOINER


def _unquoted_start(line: str) -> str:
    """The start of a line, with each quoted cell cut down to a number or a word."""
    start = re.sub(r'"([^"]*)("|$)', _stand_in, line[:_SAMPLE_LENGTH])
    return start if len(line) <= _SAMPLE_LENGTH else re.sub(r"[^\s,;|]*$", "", start)


def _stand_in(found: re.Match[str]) -> str:
    return '"a"' if cells.classify(found[1])[0] == cells.TEXT else '"0"'


def _only_numbers(line: str) -> bool:
    return all(cells.classify(word)[0] != cells.TEXT for word in re.split(r'[\s,;|"]+', line))


def _unquoted(
    lines: list[str], numbers: list[int], separator: str | None
) -> tuple[list[str], list[int]]:
    if separator is None:
        lines = [" ".join(line.split()) for line in lines]
    delimiter = {None: " ", JOINER: "\x1f"}.get(separator, separator)
    assert delimiter is not None
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, starts, done = [], [], 0
    try:
        for fields in reader:
            if reader.line_num - done > 5:
                raise csv.Error
            rows.append(JOINER.join(fields))
            starts.append(numbers[done])
            done = reader.line_num
    except csv.Error:
        raise InputError(f"row {numbers[done]}: a quotation mark is never closed") from None
    return rows, starts
