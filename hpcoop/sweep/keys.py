"""The keys of a job file, and the forgiving way in which they are read."""

from collections.abc import Collection, Mapping
from typing import Any

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model.parameters import AS_RATIO, PARAMETERS
from hpcoop.tasks import REGISTRY, kind_named

MAX_POINTS = 1_000_000


def keys_of(table: str) -> tuple[str, ...]:
    """The keys of the ``table`` of that name. Those at the top of the job have the name ""."""
    if not table:
        return ("seed", "graph", "game", "landscape", *REGISTRY)
    return ("kind", *PARAMETERS) if table == "game" else tuple(kind_named(table).defaults())


def word(value: Any) -> Any:
    """A word of the job's vocabulary, whatever its letter case and stray spaces."""
    return value.strip().lower() if isinstance(value, str) else value


def listed(key: str, value: Any) -> list[Any]:
    """The ``value`` of a ``key`` as a list, which may not be empty."""
    if value == []:
        raise InputError(f"{key} is an empty list: give at least one value")
    return value if isinstance(value, list) else [value]


def check_keys(table: Mapping[str, Any], known: Collection[str], where: str) -> None:
    """Refuse a key of the ``table`` that is not ``known``. ``where`` says which table it is."""
    for key in table:
        if key in known:
            continue
        home = next((name for name in ("", "game", *REGISTRY) if key in keys_of(name)), None)
        if home is None and key in AS_RATIO:
            remedy = f"in [game], give {AS_RATIO[key]}"
        elif home is None:
            remedy = checks.suggestion(key, known)
        else:
            remedy = f"move it under [{home}]" if home else "move it to the top, above all tables"
        raise InputError(f"unknown key {key!r} {where}: {remedy}")


def lowered(table: Mapping[str, Any], known: Collection[str] = ()) -> dict[str, Any]:
    """The ``table`` with its keys in lower case, or as ``known`` spells them. R is not r."""
    spellings = {key.lower(): key for key in known}
    result: dict[str, Any] = {}
    for written, value in table.items():
        key = written.strip()
        if key not in known:
            key = spellings.get(key.lower(), key.lower())
        if key not in result:
            result[key] = value
        elif key == "landscape":  # [[landscape]] and [[Landscape]] are two lists to TOML
            result[key] = listed(key, result[key]) + listed(key, value)
        else:
            raise InputError(f"{key} is given twice, once as {written!r}: keep one")
    return result
