"""Read and check a job file. docs/jobs.md is the reference."""

import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.space.readers.text import checked_file, read_text

MAX_POINTS = 1_000_000
MAX_SEED = 2**63 - 1
MAX_JOB_BYTES = 10_000_000

GAME_DEFAULTS = {"b_over_c": 20.0, "sigma_rel": 1.0, "c": 0.125, "w": 0.01}
KEYS = {
    "": ("seed", "graph", "game", "landscape", "fixation", "series"),
    "game": tuple(GAME_DEFAULTS),
    "fixation": (
        "method",
        "runs",
        "rel_error",
        "baseline_rel_error",
        "mutant",
        "max_steps",
        "max_runs",
    ),
    "series": ("steps", "trajectories", "initial", "samples", "spacing", "snapshots"),
}
_NOT_UNICODE = "Warning: the job was read as Windows-1252. If names look wrong, save it as UTF-8."
_UPPER_BOUNDS = {"sigma_rel": 1.0, "w": 1.0}


@dataclass(frozen=True)
class Job:
    text: str
    notes: list[str]
    folder: Path  # where relative paths start
    seed: int | None
    graphs: list[Any]  # as written
    game: dict[str, list[float]]
    landscapes: list[dict[str, Any]]  # as written, but for the case of their keys
    options: dict[str, dict[str, Any]]  # [fixation] and [series], where present


def read_job(path: Path) -> Job:
    if checked_file(path).stat().st_size > MAX_JOB_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_JOB_BYTES:,} bytes: give a job file")
    guesses: list[str] = []
    text = read_text(path, notes=guesses)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_syntax_help(text, error)}") from None
    top = _table("", document)
    game = _table("game", top.get("game", {}))
    options: dict[str, dict[str, Any]] = {
        part: {key: word(value) for key, value in _table(part, top[part]).items()}
        for part in ("fixation", "series")
        if part in top
    }
    job = Job(
        text=text,
        notes=[_NOT_UNICODE] if guesses else [],
        folder=path.expanduser().parent,
        seed=checks.whole("seed", top["seed"], 0, MAX_SEED) if "seed" in top else None,
        graphs=listed("graph", top["graph"]) if "graph" in top else [],
        game={key: _axis(key, game.get(key, default)) for key, default in GAME_DEFAULTS.items()},
        landscapes=_landscapes(top["landscape"]) if "landscape" in top else [],
        options=options,
    )
    if not options:
        raise InputError(
            f"{path} asks for nothing: add a [fixation] table, a [series] table, or both "
            "(`hpcoop init` prints a job to start from)"
        )
    if not job.landscapes and any(job.game["sigma_rel"]):
        raise InputError('landscape is missing: add [[landscape]] with, say, kind = "segregated"')
    return job


def word(value: Any) -> Any:
    """A word of the job's vocabulary, whatever its letter case and stray spaces."""
    return value.strip().lower() if isinstance(value, str) else value


def listed(key: str, value: Any) -> list[Any]:
    if value == []:
        raise InputError(f"{key} is an empty list: give at least one value")
    return value if isinstance(value, list) else [value]


def check_keys(table: Mapping[str, Any], known: Collection[str], where: str) -> None:
    for key in table:
        if key in known:
            continue
        home = next((name for name, keys in KEYS.items() if key in keys), None)
        if home is None:
            remedy = checks.suggestion(key, known)
        else:
            remedy = f"move it under [{home}]" if home else "move it to the top, above all tables"
        raise InputError(f"unknown key {key!r} {where}: {remedy}")


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} is not a table: write [{name}] once, with its keys below it")
    table = _lowered(value)
    check_keys(table, KEYS[name], f"in [{name}]" if name else "at the top of the job")
    return table


def _lowered(table: Mapping[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for written, value in table.items():
        key = word(written)
        if key not in lowered:
            lowered[key] = value
        elif key == "landscape":  # [[landscape]] and [[Landscape]] are two lists to TOML
            lowered[key] = listed(key, lowered[key]) + listed(key, value)
        else:
            raise InputError(f"{key} is given twice, once as {written!r}: keep one")
    return lowered


def _landscapes(value: Any) -> list[dict[str, Any]]:
    entries = listed("landscape", value)
    for entry in entries:
        if not isinstance(entry, dict):
            raise InputError(
                f"landscape is {entry!r}: write a line [[landscape]] and below it, say, "
                'kind = "segregated"'
            )
    return [_lowered(entry) for entry in entries]


def _axis(key: str, value: Any) -> list[float]:
    """The distinct values of a parameter: a number, a range, or a list of either."""
    values: dict[float, None] = {}
    for item in listed(key, value):
        values |= dict.fromkeys(
            _range(key, item) if isinstance(item, dict) else [_number(key, item)]
        )
        if len(values) > MAX_POINTS:
            raise InputError(
                f"{key} makes more than the limit of {MAX_POINTS:,} points: give fewer"
            )
    return list(values)


def _number(key: str, value: Any) -> float:
    number = checks.number(key, value, 0, _UPPER_BOUNDS.get(key, float("inf")))
    if key == "c" and number == 0:
        raise InputError("c is 0, so that b = b_over_c * c would be 0 too: give a c above 0")
    return number


def _range(key: str, written: Mapping[str, Any]) -> list[float]:
    table = _lowered(written)
    check_keys(table, ("from", "to", "count"), f"in the range of {key}")
    if missing := [name for name in ("from", "to", "count") if name not in table]:
        raise InputError(
            f"the range of {key} lacks {missing[0]!r}: "
            "write it like {from = 0, to = 1, count = 11}"
        )
    start, end = _number(key, table["from"]), _number(key, table["to"])
    name = f"the count of points in the range of {key}"
    count = checks.whole(name, table["count"], 1 if start == end else 2, MAX_POINTS)
    # Rounded, so that 0.3 is the same point in a finer range and in a list.
    inner = (start + (end - start) * step / (count - 1) for step in range(1, count - 1))
    return [start, *(float(f"{number:.14g}") for number in inner), end]


def _syntax_help(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
    if re.search("[\u2018\u2019\u201c-\u201e]", line):
        advice = 'Use straight quotes (").'
    elif "\xa0" in line:
        advice = "It holds a no-break space: type the spaces again."
    elif "\\" in line:
        advice = "Write a path with forward slashes, or in single quotes."
    elif re.search(r"=\s*\d+,\d", line):
        advice = "Write decimals with a point, and lists in square brackets."
    elif re.search(r"=\s*-?\.\d", line):
        advice = "Write a 0 before the decimal point."
    elif re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        advice = "Write true and false in lower case."
    elif re.search(r"=\s*\[?\s*[A-Za-z]", line):
        advice = 'Put words in quotes, as in kind = "random".'
    elif re.match(r"\s*\[landscape\]", line, re.IGNORECASE):
        advice = "Give each landscape double brackets: [[landscape]]."
    else:
        advice = "Give each key once, as key = value; `hpcoop init` prints an example."
    return f"\n    {line.strip()[:200]}\n{advice}"
