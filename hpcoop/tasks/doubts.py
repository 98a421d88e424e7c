"""The words for a doubtful estimate, shared by warnings, ``predict``, ``show`` and the report."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from hpcoop.tasks import intervals


def cause(fixations: int, unfinished: int, runs: int, target: int | None = None) -> str:
    """Why an estimate of rho has bounds, or "" if it has none.

    Parameters
    ----------
    fixations, unfinished, runs : int
        The counts of runs.
    target : int, optional
        The size at which a run counted as established, if that was not the whole graph.
    """
    if unfinished:
        return f"{unfinished:,} unfinished"
    if not intervals.is_few(fixations, unfinished, runs):
        return ""
    if not fixations:
        return "no establishment" if target else "no fixation"
    return f"{fixations:,} of {runs:,} {'established' if target else 'fixed'}"


def between(name: str, low: float, high: float) -> str:
    """A 95% interval as a clause of a sentence.

    Parameters
    ----------
    name : str
        What it is an interval of.
    low, high : float
        Its ends. ``high`` may be infinite.
    """
    first, last = _rounded_outwards(low, high)
    where = f"is at least {first}" if high == math.inf else f"lies between {first} and {last}"
    return f"with 95% confidence {name} {where}"


def within(name: str, low: float, high: float) -> str:
    """A 95% interval, short enough for a table.

    Parameters
    ----------
    name : str
        What it is an interval of.
    low, high : float
        Its ends. ``high`` may be infinite.
    """
    first, last = _rounded_outwards(low, high)
    if low <= 0 and high == math.inf:
        return f"{name} unknown"
    where = (
        f"< {last}" if low == 0 else f"> {first}" if high == math.inf else f"in [{first}, {last}]"
    )
    return f"{name} {where} (95%)"


def of_level(low: float, high: float) -> str:
    """A remark on a mean level whose bounds ``low`` and ``high`` differ, or ""."""
    return within("level", low, high) if low < high else ""


def _rounded_outwards(low: float, high: float) -> tuple[str, str]:
    """The ends of an interval, to the second digit of its width."""
    width = high - low if low < high < math.inf else abs(low) or 1.0
    last_digit = Decimal(10) ** (math.floor(math.log10(width)) - 1)

    def rounded(end: float, way: str) -> str:
        steps = (Decimal(repr(float(end))) / last_digit).to_integral_value(way)
        return f"{float(steps * last_digit):.15g}"

    return rounded(low, ROUND_FLOOR), rounded(high, ROUND_CEILING)
