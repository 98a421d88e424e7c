"""Read and check a job file. docs/jobs.md is the reference."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model.parameters import GOODS
from hpcoop.space.readers.text import checked_file, read_text
from hpcoop.sweep.game import Axes, read_games, uses_landscape
from hpcoop.sweep.keys import check_keys, keys_of, listed, lowered, word
from hpcoop.tasks import REGISTRY

MAX_SEED = 2**63 - 1
MAX_JOB_BYTES = 10_000_000

_NOT_UNICODE = "Warning: the job was read as Windows-1252. If names look wrong, save it as UTF-8."


@dataclass(frozen=True)
class Job:
    """A job file whose keys are all known."""

    text: str
    notes: list[str]
    folder: Path  # where relative paths start
    seed: int | None
    graphs: list[Any]  # as written
    games: list[Axes]
    landscapes: list[dict[str, Any]]  # as written, but for the case of their keys
    options: dict[str, dict[str, Any]]  # the table of each task, as written


def read_job(path: Path) -> Job:
    """Read the job file at ``path``."""
    if checked_file(path).stat().st_size > MAX_JOB_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_JOB_BYTES:,} bytes: give a job file")
    guesses: list[str] = []
    text = read_text(path, notes=guesses)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        advice = _syntax_help(text, error, is_unicode=not guesses)
        raise InputError(f"{path} is not valid TOML: {error}{advice}") from None
    top = _table("", document)
    options: dict[str, dict[str, Any]] = {
        name: {key: word(value) for key, value in _table(name, top[name]).items()}
        for name in REGISTRY
        if name in top
    }
    job = Job(
        text=text,
        notes=[_NOT_UNICODE] if guesses else [],
        folder=path.expanduser().parent,
        seed=checks.whole("seed", top["seed"], 0, MAX_SEED) if "seed" in top else None,
        graphs=listed("graph", top["graph"]) if "graph" in top else [],
        games=read_games(_table("game", top.get("game", {}))),
        landscapes=_landscapes(top["landscape"]) if "landscape" in top else [],
        options=options,
    )
    if not options:
        raise InputError(
            f"{path} asks for nothing: add at least one of the tables "
            f"{', '.join(f'[{name}]' for name in REGISTRY)} "
            "(`hpcoop init` prints a job to start from)"
        )
    if not job.landscapes and any(map(uses_landscape, job.games)):
        raise InputError('landscape is missing: add [[landscape]] with, say, kind = "segregated"')
    for axes in job.games:
        if job.landscapes and axes["game"][0] not in GOODS and not uses_landscape(axes):
            job.notes.append(
                f"Warning: landscapes have no effect on the game {axes['game'][0]!r} here: give "
                "sigma in [game], and for a matrix also own_site or partner_site."
            )
    return job


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} is not a table: write [{name}] once, with its keys below it")
    table = lowered(value, keys_of(name))
    check_keys(table, keys_of(name), f"in [{name}]" if name else "at the top of the job")
    return table


def _landscapes(value: Any) -> list[dict[str, Any]]:
    entries = listed("landscape", value)
    for entry in entries:
        if not isinstance(entry, dict):
            raise InputError(
                f"landscape is {entry!r}: write a line [[landscape]] and below it, say, "
                'kind = "segregated"'
            )
    return [lowered(entry) for entry in entries]


def _syntax_help(text: str, error: Exception, is_unicode: bool) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
    quote_for_quote = re.search(r"=\s*\[?\s*[\u2018\u201c\u201e]", line)
    if not (is_unicode or line.isascii() or quote_for_quote or "\xa0" in line):
        advice = "The file is not Unicode, so its letters were misread: save it as UTF-8."
    elif re.search("[\u2018\u2019\u201c-\u201e]", line):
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
