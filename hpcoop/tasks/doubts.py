"""The words for an estimate that has bounds, shared by warnings, ``show`` and the report."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from hpcoop.tasks import intervals
from hpcoop.terminal import counted


def cause(fixations: int, unfinished: int, runs: int) -> str:
    """Why an estimate of rho has bounds, or "" if it has none.

    Parameters
    ----------
    fixations, unfinished, runs : int
        The counts of runs.
    """
    if unfinished:
        return f"{unfinished:,} of {counted(runs, 'run')} unfinished"
    if intervals.is_few(fixations, unfinished, runs):
        return f"{fixations:,} of {counted(runs, 'run')} fixed"
    return ""


def between(name: str, low: float, high: float) -> str:
    """A 95% interval in words, rounded outwards to the second digit of its width.

    Parameters
    ----------
    name : str
        What it is an interval of.
    low, high : float
        Its ends. ``high`` may be infinite.
    """
    width = high - low if low < high < math.inf else low or 1.0
    last_digit = Decimal(10) ** (math.floor(math.log10(width)) - 1)

    def rounded(end: float, way: str) -> str:
        steps = (Decimal(repr(float(end))) / last_digit).to_integral_value(way)
        return f"{float(steps * last_digit):.15g}"

    if high == math.inf:
        return f"{name} is at least {rounded(low, ROUND_FLOOR)} (95%)"
    return (
        f"{name} lies between {rounded(low, ROUND_FLOOR)} and {rounded(high, ROUND_CEILING)} (95%)"
    )
