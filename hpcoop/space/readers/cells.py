"""What one cell of a table holds: a number in some notation, a level, a gap or text."""

import math
import re
import unicodedata

# Kinds of cell, in an order that makes tests short: numbers < LEVEL < gaps < TEXT.
PLAIN = 0  # a number that reads the same under either decimal mark
POINT = 1  # 1.5 or 1,234.5
COMMA = 2  # 1,5 or 1.234,5
POINT_OR_THOUSANDS = 3  # 1.234
COMMA_OR_THOUSANDS = 4  # 1,234
LEVEL = 5  # rich or poor
MISSING = 6  # NA and its like
EMPTY = 7
TEXT = 8

_WORDS = {
    "": (EMPTY, math.nan),
    "rich": (LEVEL, 1.0),
    "poor": (LEVEL, -1.0),
    "true": (PLAIN, 1.0),
    "false": (PLAIN, 0.0),
    **dict.fromkeys(
        ("na", "nan", "-nan", "n/a", "#n/a", "<na>", "null", "none", "nodata", "no data"),
        (MISSING, math.nan),
    ),
}
_EXPONENT = r"(?:e[-+]?\d+)?"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_UNGROUPED = re.compile(rf"[-+]?(?:\d+([.,])?\d*|([.,])\d+){_EXPONENT}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_LONGEST_NUMBER = 400


def classify(cell: str) -> tuple[int, float]:
    """The kind and value of a cell. A mark that may part thousands is taken as decimal here."""
    word = cell.strip().lower()
    if not word.isascii():
        # Full-width digits and no-break spaces, but 10 with a raised 2 is not 102.
        if any(letter.isdigit() and not letter.isdecimal() for letter in word):
            return TEXT, math.nan
        word = unicodedata.normalize("NFKC", word).replace("\u2212", "-")
    if word in _WORDS:
        return _WORDS[word]
    if len(word) > _LONGEST_NUMBER:
        return TEXT, math.nan
    if found := _EITHER.fullmatch(word):
        kind = POINT_OR_THOUSANDS if found[1] == "." else COMMA_OR_THOUSANDS
    elif found := _UNGROUPED.fullmatch(word):
        kind = {None: PLAIN, ".": POINT, ",": COMMA}[found[1] or found[2]]
    elif found := _GROUPED.fullmatch(word):
        mark = found[2] or {".": ",", ",": "."}.get(found[1], "")
        kind = {"": PLAIN, ".": POINT, ",": COMMA}[mark]
        word = word.replace(found[1], "")
    else:
        return TEXT, math.nan
    value = float(word.replace(",", "."))
    return (kind, value) if math.isfinite(value) else (TEXT, math.nan)


def heading(cell: str) -> str:
    """A column's name without case, units or punctuation: "Node ID" and "X (mm)" give nodeid, x."""
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*", "", node_name(cell).casefold()))


def node_name(cell: str) -> str:
    """One spelling for names that look the same, and for 7 and the 7.0 of a column of floats."""
    name = " ".join(unicodedata.normalize("NFC", cell.replace("\0", "")).split())
    if name[-1:].isdigit() and re.fullmatch(r"-?\d+[.,]0+|\d\.\d+[eE]\+\d\d", name):
        number = float(name.replace(",", "."))
        return str(int(number)) if number.is_integer() else name
    return name


def quoted(cell: str) -> str:
    """A cell as messages show it."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
