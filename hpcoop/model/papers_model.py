"""The refusal of other rules and games, by what holds for the paper's model alone."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from hpcoop.checks import InputError
from hpcoop.model.model import OPTIONS, Model, unusual_options
from hpcoop.model.parameters import PARAMETERS

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def for_papers_model(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a function refuse any option of ``Model`` that is not the default, and name it.

    Parameters
    ----------
    function : callable
        It has none of those options itself. They may reach it as keywords, or inside a ``Model``.
    """

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        given = [(name, keywords.pop(name)) for name in OPTIONS if name in keywords]
        for argument in (*args, *keywords.values()):
            if isinstance(argument, Model):
                given += unusual_options(argument).items()
        for name, value in given:
            default = PARAMETERS[name].default
            if not isinstance(value, type(default)) or value != default:
                raise InputError(
                    f"{name} is {value!r:.100}, but {function.__name__} holds for the paper's "
                    f"model alone, whose {name} is {default!r}: use fixation_probability, or "
                    "critical_ratio for a threshold"
                )
        return function(*args, **keywords)

    return checked
