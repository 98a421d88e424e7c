"""Turn a user's file into text, whichever way Windows, a spreadsheet or an editor saved it."""

import codecs
import contextlib
import os
import re
from pathlib import Path

from hpcoop.checks import InputError

MAX_BYTES = 1_000_000_000

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY = re.compile("[\udc80-\udcff]")  # how "surrogateescape" keeps bytes that are not UTF-8


def path_from(folder: Path, text: str) -> Path:
    """A path that a job gives from its ``folder``, perhaps with the backslashes of Windows."""
    path = folder / os.path.expanduser(text.strip())
    return path if os.path.exists(path) else Path(str(path).replace("\\", "/"))


def checked_file(path: str | os.PathLike[str]) -> Path:
    """Return ``path`` if it is a readable file within the size limit."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path is a {type(path).__name__}: give the name of a file")
    file = Path(os.path.expanduser(path))
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder: give a file")
        size = file.stat().st_size
    except FileNotFoundError:
        raise InputError(f"{file}: no such file (not found): check the name and folder") from None
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}") from None
    if not os.access(file, os.R_OK):
        raise InputError(f"{file} cannot be read: permission denied")
    if size > MAX_BYTES:
        raise InputError(
            f"{file} has {size:,} bytes, over the limit of {MAX_BYTES:,}: crop or coarsen it first"
        )
    return file


def beside(file: Path, *names: str) -> Path | None:
    """The first of the files ``names`` in the folder of ``file``, with a suffix in either case."""
    paths = [file.with_name(name) for name in names]
    paths += [path.with_suffix(path.suffix.upper()) for path in paths]
    return next((path for path in paths if os.path.isfile(path)), None)


def read_text(
    path: str | os.PathLike[str], encoding: str | None = None, notes: list[str] | None = None
) -> str:
    """The text of a file, with plain newlines and no byte-order mark.

    Unless ``encoding`` is given, UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read
    as Windows-1252, which ``notes`` then records: digits are the same in every code page.
    """
    file = checked_file(path)
    with file.open("rb") as stream:
        data = stream.read(MAX_BYTES) if not file.is_file() else stream.read()
    try:
        text = _decoded(data, encoding or _marked_encoding(data), notes)
    except LookupError:
        raise InputError(f"encoding is {encoding!r}: give one such as utf-8 or cp1250") from None
    except UnicodeError as error:
        raise InputError(
            f"{file} cannot be decoded ({error}): save it as UTF-8, or give --encoding"
        ) from None
    if "\0" in text:
        raise InputError(f"{file} is not a text file: save it as text, in UTF-8")
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return re.sub(r"\r+\n?", _newlines, text) if "\r" in text else text


def _newlines(found: re.Match[str]) -> str:
    # Python's csv module on Windows ends lines with \r\r\n, which is one line break.
    return "\n" if found[0].endswith("\n") else "\n" * len(found[0])


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(data: bytes, encoding: str | None, notes: list[str] | None) -> str:
    if encoding is not None:
        return data.decode(encoding)
    with contextlib.suppress(UnicodeDecodeError):
        return data.decode("utf-8")
    if notes is not None:
        notes.append("The text is not Unicode: read as Windows-1252 (--encoding names another).")
    # A few stray bytes, pasted into UTF-8, should not garble the rest.
    mixed = data.decode("utf-8", "surrogateescape")
    if len(_STRAY.findall(mixed)) < len(re.findall("[\x80-\ud7ff]", mixed)):
        return _STRAY.sub(lambda found: _western(bytes([ord(found[0]) - 0xDC00])), mixed)
    return _western(data)


def _western(data: bytes) -> str:
    with contextlib.suppress(UnicodeDecodeError):
        return data.decode("cp1252")
    return data.decode("latin-1")
