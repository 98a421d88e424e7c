"""The columns of a table that name its points: the graph, the landscape and the parameters.

Rows that differ in any of them are of different models, and are never pooled. A table of the
user's own making may lack some parameters, which then have their defaults.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model.parameters import PARAMETERS, is_worth_saying

PLACES = ("graph", "landscape")
NUMBERS = [name for name, parameter in PARAMETERS.items() if parameter.is_number]
STRENGTHS = [name for name, parameter in PARAMETERS.items() if parameter.scales_landscape]
_QUESTIONS = ("mutant", "start", "mutation")
_DEFAULT_GAME = PARAMETERS["game"].default


def naming(table: pd.DataFrame, but: Iterable[str] = ()) -> list[str]:
    """The columns that name a point of the ``table``, ``but`` for some that are varied.

    Left out are parameters that no row's game has, and words that are the default in every row.
    """
    present = [name for name in PARAMETERS if name in table]
    telling = [
        name
        for name in present
        if any(is_worth_saying(name, value) for value in values(table, name).dropna().unique())
    ]
    return [name for name in (*PLACES, *telling) if name not in but]


def values(table: pd.DataFrame, name: str) -> pd.Series:
    """The column ``name`` of a ``table``, with NaN where it is no parameter of the row's game.

    The column sigma needs this, as it is also filled in where sigma_rel is the parameter.
    """
    if name not in PARAMETERS:
        return table[name]
    games = table["game"] if "game" in table else pd.Series(_DEFAULT_GAME, table.index)
    return table[name].where(games.isin(PARAMETERS[name].games).to_numpy())


def applies(row: Mapping[str, Any], name: str) -> bool:
    """Whether the column ``name`` has a meaning in the game of a ``row``."""
    return name not in PARAMETERS or row.get("game", _DEFAULT_GAME) in PARAMETERS[name].games


def split(table: pd.DataFrame, columns: Sequence[str], sort: bool = False) -> list[pd.DataFrame]:
    """The groups of a ``table`` that agree in these ``columns``, in order of value if ``sort``."""
    keys = [values(table, name).to_numpy() for name in columns]
    return [rows for _, rows in table.groupby(keys, sort=sort, dropna=False)]


def distinct(table: pd.DataFrame, but: Iterable[str] = ()) -> pd.DataFrame:
    """The first row of each point of a ``table``, or of those that are alike ``but`` for some."""
    keys = pd.DataFrame({name: values(table, name).to_numpy() for name in naming(table, but)})
    return table[~keys.duplicated().to_numpy()]


def swept(table: pd.DataFrame) -> list[str]:
    """The numbers that take several values in a ``table``, those with the most first."""
    counts = {name: values(table, name).nunique() for name in NUMBERS if name in table}
    return sorted((name for name in counts if counts[name] > 1), key=lambda name: -counts[name])


def along(table: pd.DataFrame, argument: str, name: str) -> pd.DataFrame:
    """The rows of a ``table`` that have the number ``name``, which a plot's ``argument`` gives."""
    checks.choice(argument, name, NUMBERS)
    if name not in table or not (has_it := values(table, name).notna()).any():
        others = ", ".join(each for each in naming(table) if each in NUMBERS)
        raise InputError(f"{argument} is {name!r}, which these points lack: give one of {others}")
    return table[has_it]


def require_one(table: pd.DataFrame, but: Collection[str]) -> None:
    """Refuse a ``table`` whose points differ in anything ``but`` those columns.

    That includes what was asked of them, which can differ where results have been joined.
    """
    questions = [name for name in _QUESTIONS if name in table and name not in but]
    for name in (*naming(table, but), *questions):
        found = values(table, name).dropna().unique().tolist()
        if len(found) > 1:
            raise InputError(
                f"the table mixes {len(found)} values of {name}: "
                f'select one, as in table.query("{name} == {found[-1]!r}")'
            )


def strength(table: pd.DataFrame) -> pd.Series:
    """How strongly the landscape acts in each row of a ``table``; 0 in a baseline."""
    present = {name: values(table, name).to_numpy(float) for name in STRENGTHS if name in table}
    return pd.DataFrame(present, table.index).abs().sum(axis=1)


def strongest_first(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a ``table``, with those first in which the landscape should matter most."""
    ordered = table.assign(_strength=strength(table).to_numpy())
    ordered = ordered.sort_values(["_strength", "b_over_c"], ascending=False, kind="stable")
    return ordered.drop(columns="_strength")
