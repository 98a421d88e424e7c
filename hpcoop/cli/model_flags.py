"""A flag for each parameter of the model."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

from hpcoop.model.parameters import GAMES, PARAMETERS, Parameter

_Command = TypeVar("_Command", bound=Callable[..., Any])
# Click would give --R and --r one name.
_ARGUMENTS = {name: f"parameter_{number}" for number, name in enumerate(PARAMETERS)}


def model_flags(command: _Command) -> _Command:
    """Add the flags to a click ``command``. It gets their values through ``given_settings``."""
    for parameter in reversed(PARAMETERS.values()):
        kind, metavar = (float, "X") if parameter.is_number else (_word, "WORD")
        command = click.option(
            f"--{parameter.name.replace('_', '-')}",
            _ARGUMENTS[parameter.name],
            type=_matrix if parameter.is_matrix else kind,
            metavar="R,S,T,P" if parameter.is_matrix else metavar,
            help=_help(parameter),
        )(command)
    # Without this, click would answer a model's b by suggesting --c, --r or --w.
    return click.option("--b", hidden=True, expose_value=False, callback=_refuse_b)(command)


def given_settings(flags: dict[str, Any]) -> dict[str, Any]:
    """Take the model's flags out of a command's ``flags``, and return those that were given."""
    values = {name: flags.pop(argument) for name, argument in _ARGUMENTS.items()}
    return {name: value for name, value in values.items() if value is not None}


def _refuse_b(context: click.Context, option: click.Parameter, value: str | None) -> None:
    if value is not None:
        raise click.UsageError("there is no --b: give --b-over-c, which is b / c")


def _help(parameter: Parameter) -> str:
    games = "" if parameter.games == GAMES else f" For {', '.join(parameter.games)}."
    if parameter.default is None or parameter.is_matrix:
        return parameter.meaning + games
    return f"{parameter.meaning}{games}  [default: {parameter.as_text(parameter.default)}]"


def _word(text: str) -> str:
    return text.strip().lower()


def _matrix(text: str) -> list[list[float]]:
    entries = re.findall(r"[^][\s,;]+", text)
    if len(entries) != 4:
        raise ValueError(f"{text!r} is not four numbers: write it like 1,1,0,0")
    numbers = [float(entry) for entry in entries]
    return [numbers[:2], numbers[2:]]
