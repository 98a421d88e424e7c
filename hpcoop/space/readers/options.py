"""The options that settle how a file is read: the same words as flags, job keys and keywords."""

import contextlib
import importlib
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.space.lattices import LATTICES

CHOICES = {
    "lattice": LATTICES,
    "join": ("grid", "delaunay", "nearest"),
    "scale": ("auto", "centre", "range", "none"),
    "layout": ("grid", "nodes", "points"),
    "decimal": ("point", "comma"),
    "channel": ("red", "green", "blue", "brightness"),
    "links": ("edges", "matrix", "neighbours", "adjlist"),
}
_SPELLINGS = {"center": "centre", "neighbors": "neighbours", ".": "point", ",": "comma"}
_SWITCHES = (
    *("periodic", "largest_component", "header", "index"),
    *("merge_edges", "match_case", "drop_self_loops", "drop_missing"),
)
_LEAST = {"coarsen": 1, "neighbours": 1, "skip_rows": 0}

LINK_OPTIONS = ("weight", "merge_edges", "drop_self_loops")
_SHARED = (
    *("encoding", "decimal", "skip_rows", "header", "index", "sheet", "variable"),
    *("largest_component", "join", "neighbours", "lattice", "periodic", *LINK_OPTIONS),
)
LANDSCAPE_OPTIONS = (
    *_SHARED,
    *("layout", "column", "nodata", "channel", "band", "coarsen", "scale", "drop_missing"),
)
GRAPH_OPTIONS = (*_SHARED, "links", "match_case")


@dataclass(frozen=True)
class Options:
    """None means that the file decides. docs/input-files.md explains each option."""

    encoding: str | None = None
    decimal: str | None = None
    skip_rows: int = 0
    header: bool | None = None
    index: bool | None = None
    sheet: str | int | None = None
    largest_component: bool = False
    join: str | None = None
    neighbours: int | None = None
    lattice: str | None = None
    periodic: bool = False
    layout: str | None = None
    column: str | int | None = None
    nodata: float | str | None = None
    channel: str | None = None
    coarsen: int = 1
    scale: str = "auto"
    weight: str | int | None = None
    merge_edges: bool = False
    match_case: bool = False
    band: str | int | None = None
    variable: str | int | None = None
    links: str | None = None
    drop_self_loops: bool = False
    drop_missing: bool = False
    drop_islands: bool = False  # no key: `predict` keeps a grid's largest part, with a warning


class Doubt(str):
    """A note on a reading that is likely but not sure. Users see it as a warning."""


def checked_options(given: Mapping[str, Any], allowed: Collection[str]) -> Options:
    """Check keywords from a call, a job or the command line."""
    for key in given:
        if key not in allowed:
            raise InputError(f"unknown key {key!r}: {checks.suggestion(key, allowed)}")
    return Options(**{key: _checked(key, given[key]) for key in given if given[key] is not None})


def _checked(key: str, value: Any) -> Any:
    if key in CHOICES:
        word = value.strip().lower() if isinstance(value, str) else value
        return checks.choice(key, _SPELLINGS.get(str(word), word), CHOICES[key])
    if key in _LEAST:
        return checks.whole(key, value, _LEAST[key], checks.MAX_SITES)
    if key in _SWITCHES:
        if not isinstance(value, bool):
            raise InputError(f"{key} is {value!r}: give true or false")
        return value
    if key == "nodata":
        if isinstance(value, str) and value.strip().lower() == "none":
            return "none"
        with contextlib.suppress(ValueError):
            value = float(value) if isinstance(value, str) else value
        return checks.number(key, value)
    if isinstance(value, str):
        return value.strip()
    if key == "encoding":
        raise InputError(f"encoding is {value!r}: give one such as utf-8 or cp1250")
    return checks.whole(key, value, 1)


def chosen(option: str, given: str | int | None, names: Sequence[str], parts: str) -> int:
    """Which of a file's parts is meant, from 0. A single part needs no choice.

    Parameters
    ----------
    option
        The option that chooses.
    given
        Its value: a name, a number from 1, or None.
    names
        The name of each part, which may be empty.
    parts
        What they are, such as "bands".
    """
    if not names:
        raise InputError(f"the file holds no {parts}: save it again with the one to read")
    wanted = "1" if given is None and len(names) == 1 else str(given or "")
    folded = [name.strip().casefold() for name in names]
    if wanted and wanted in names:
        return names.index(wanted)
    if wanted and wanted.casefold() in folded:
        return folded.index(wanted.casefold())
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    known = [name or str(number) for number, name in enumerate(names[:30], 1)]
    if given is not None:
        raise InputError(f"{option} is {given!r}: {checks.suggestion(given, known)}")
    listed = ", ".join(known) + (", ..." if len(names) > 30 else "")
    raise InputError(f"the file has {len(names)} {parts} ({listed}): choose one with --{option}")


@contextlib.contextmanager
def naming(file: Path) -> Iterator[None]:
    """Make every refusal begin with the file's name."""
    try:
        yield
    except InputError as error:
        text = str(error)
        if text.startswith(str(file)):
            raise
        raise InputError(f"{file}{',' if text.startswith('row ') else ':'} {text}") from None


@contextlib.contextmanager
def as_keywords() -> Iterator[None]:
    """Refusals name flags. For callers from Python or a job, also say how to spell them."""
    try:
        yield
    except InputError as error:
        flags = re.findall(r"(?<=[ (])--(?:no-)?([a-z-]+)", str(error))
        keys = [flag.replace("-", "_") for flag in flags]
        keys = [key for key in dict.fromkeys(keys) if key in Options.__dataclass_fields__]
        if not keys:
            raise
        spelt = ", ".join(f"{key}=" for key in keys)
        raise InputError(f"{error} (in Python or a job: {spelt})") from None


@contextlib.contextmanager
def unless_damaged(kind: str) -> Iterator[None]:
    """Libraries report a damaged file with all sorts of exceptions. Make them one refusal."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = error.__cause__ or error  # rasterio's own text only points to its cause
        raise InputError(f"cannot be read as {kind} ({cause}): save it again") from None


def optional_library(name: str, purpose: str) -> ModuleType:
    """Import a library that only one format needs."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"{purpose} needs {name}: pip install {name} (or pip install 'hpcoop[formats]' for all)"
        ) from None


def check_cells(count: int) -> None:
    """Refuse a map or table that is too large, before it is allocated."""
    if count > checks.MAX_SITES:
        raise InputError(
            f"too large: {count:,} cells, over the limit of {checks.MAX_SITES:,}; "
            "crop or coarsen it in another program first"
        )
