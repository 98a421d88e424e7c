"""The [game] table of a job: the values that each parameter takes, and their combinations."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model.parameters import (
    AS_RATIO,
    PARAMETERS,
    ZEROS,
    Parameter,
    Settings,
    checked_settings,
    parameters_of,
)
from hpcoop.sweep.keys import MAX_POINTS, check_keys, listed, lowered, word

Axes = dict[str, list[Any]]  # the values of each parameter of one game


def read_games(table: Mapping[str, Any]) -> list[Axes]:
    """The axes of each game in a job's [game] ``table``. A key goes to the games that it suits."""
    written = dict(table)
    if "kind" in written:
        if "game" in written:
            raise InputError("kind and game are both given in [game]: keep one of them")
        written["game"] = written.pop("kind")
    given = {name: _axis(PARAMETERS[name], value) for name, value in written.items()}
    games = given.pop("game", [PARAMETERS["game"].default])
    for name in given:
        if not set(games) & set(PARAMETERS[name].games):
            taken = dict.fromkeys(each.name for game in games for each in parameters_of(game))
            remedy = f"give {AS_RATIO[name]}" if name in AS_RATIO else "remove it"
            raise InputError(
                f"{name!r} in [game] does not apply to the game {' or '.join(map(repr, games))}: "
                f"{remedy}, or give a kind that has it ({', '.join(PARAMETERS[name].games)}). "
                f"These apply: {', '.join(each for each in taken if each != 'game')}"
            )
    found = []
    for game in games:
        own = {name: axis for name, axis in given.items() if game in PARAMETERS[name].games}
        lowest = checked_settings({"game": game} | {name: min(own[name]) for name in own})
        found.append({name: own.get(name, [value]) for name, value in lowest.items()})
    return found


def uses_landscape(axes: Axes) -> bool:
    """Whether the landscape has an effect at some setting of a game's ``axes``."""
    strong = any(any(axes[name]) for name in axes if PARAMETERS[name].scales_landscape)
    matrices = [each for name in axes if PARAMETERS[name].is_matrix for each in axes[name]]
    return strong and set(matrices) != {ZEROS}


def count_of(games: list[Axes]) -> int:
    """How many settings the ``games`` make."""
    return sum(math.prod(map(len, axes.values())) for axes in games)


def groups(games: list[Axes]) -> Iterator[list[Settings]]:
    """All settings of the ``games``, in groups that share a baseline.

    Within a group only the strength of the landscape varies. Among groups, b_over_c varies fastest.
    """
    for axes in games:
        inner = [name for name in axes if PARAMETERS[name].scales_landscape]
        outer = [name for name in axes if name not in inner]
        outer.sort(key=lambda name: name == "b_over_c")
        for values in itertools.product(*(axes[name] for name in outer)):
            fixed = dict.fromkeys(axes) | dict(zip(outer, values, strict=True))
            strengths = itertools.product(*(axes[name] for name in inner))
            yield [fixed | dict(zip(inner, each, strict=True)) for each in strengths]


def corners(games: list[Axes]) -> Iterator[Settings]:
    """The settings of the ``games`` at which every number is at its largest or smallest."""
    for axes in games:
        ends = (
            dict.fromkeys([max(axis), min(axis)]) if PARAMETERS[name].is_number else axis
            for name, axis in axes.items()
        )
        yield from (dict(zip(axes, values, strict=True)) for values in itertools.product(*ends))


def rounded(value: Any) -> Any:
    """What makes two values the same point: 0.1 + 0.2 is 0.3. Other than numbers stay as given."""
    if isinstance(value, tuple):
        return tuple(map(rounded, value))
    return float(f"{value:.13g}") if isinstance(value, float) else value


def _axis(parameter: Parameter, value: Any) -> list[Any]:
    """The distinct values of a parameter: one, a range, or a list of either."""
    values: dict[Any, Any] = {}
    for item in [value] if _is_one_matrix(parameter, value) else listed(parameter.name, value):
        is_range = isinstance(item, dict) and parameter.is_number
        for each in _range(parameter, item) if is_range else [parameter.checked(word(item))]:
            values.setdefault(rounded(each), each)
        if len(values) > MAX_POINTS:
            raise InputError(
                f"{parameter.name} makes more than the limit of {MAX_POINTS:,} points: give fewer"
            )
    return list(values.values())


def _is_one_matrix(parameter: Parameter, value: Any) -> bool:
    match value:
        case [[list(), *_], *_]:
            return False
    return parameter.is_matrix


def _range(parameter: Parameter, written: Mapping[str, Any]) -> list[float]:
    key, table = parameter.name, lowered(written)
    check_keys(table, ("from", "to", "count"), f"in the range of {key}")
    if missing := [name for name in ("from", "to", "count") if name not in table]:
        raise InputError(
            f"the range of {key} lacks {missing[0]!r}: "
            "write it like {from = 0, to = 1, count = 11}"
        )
    start, end = parameter.checked(table["from"]), parameter.checked(table["to"])
    name = f"the count of points in the range of {key}"
    count = checks.whole(name, table["count"], 1 if start == end else 2, MAX_POINTS)
    inner = [start + (end - start) * step / (count - 1) for step in range(1, count - 1)]
    # Rounded, so that 0.3 is the same point in a finer range and in a list.
    if start * end < 0:  # near zero, the error of rounding is that of the ends
        places = 13 - math.floor(math.log10(max(abs(start), abs(end))))
        inner = [round(number, places) + 0.0 for number in inner]
    return [start, *(float(f"{number:.14g}") for number in inner), end]
