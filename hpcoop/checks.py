"""Checks of users' values, shared so that a call and a job file fail with the same words."""

import difflib
import math
import re
from collections.abc import Collection
from numbers import Integral, Real

MAX_SITES = 25_000_000
MAX_THREADS = 4096
MUTANTS = ("cooperator", "defector")


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; commands exit 2 with it."""


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return ``value`` as a finite float in [low, high]."""
    if not isinstance(value, bool) and isinstance(value, Real):
        try:
            result = float(value) + 0.0  # -0.0 would hash apart from 0.0
        except OverflowError:
            result = math.inf
        if math.isfinite(result) and low <= result <= high:
            return result
    raise InputError(
        f"{name} is {_shown(value)}: give a finite number{_span(low, high)}{_unquote(value)}"
    )


def whole(name: str, value: object, low: int, high: float = math.inf) -> int:
    """Return ``value`` as an int in [low, high]. Floats such as 1e7 will do."""
    if not isinstance(value, bool) and isinstance(value, Real):
        integral = isinstance(value, Integral) or float(value).is_integer()
        if integral and low <= (result := int(value)) <= high:  # type: ignore[call-overload]
            return result
    raise InputError(
        f"{name} is {_shown(value)}: give a whole number{_span(low, high)}{_unquote(value)}"
    )


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return ``value`` if it is one of ``options``."""
    if isinstance(value, str) and value in options:
        return value
    raise InputError(f"{name} is {value!r}: {suggestion(value, options)}")


def suggestion(value: object, options: Collection[str]) -> str:
    """The remedy for an unknown word: the nearest option, and all of them."""
    listed = f"use one of {', '.join(options)}"
    near = difflib.get_close_matches(str(value).strip().lower(), list(options), n=1)
    return f"did you mean {near[0]!r}? Otherwise {listed}" if near else listed


def _shown(value: object) -> str:
    return str(value) if isinstance(value, Real) else repr(value)


def _unquote(value: object) -> str:
    is_number = isinstance(value, str) and re.fullmatch(r"\s*[-+]?[\d_.]+([eE][-+]?\d+)?\s*", value)
    return " (this is text: remove the quotes)" if is_number else ""


def _span(low: float, high: float) -> str:
    def text(bound: float) -> str:
        return f"{bound:,}" if isinstance(bound, int) else f"{bound:g}"

    if math.isinf(high):
        return "" if math.isinf(low) else f" of at least {text(low)}"
    return f" from {text(low)} to {text(high)}"
