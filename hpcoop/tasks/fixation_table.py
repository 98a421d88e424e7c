"""The columns of ``results.fixation`` that join a point to its baseline, and mark doubts."""

import numpy as np
from numpy.typing import NDArray

from hpcoop.tasks import doubts, intervals
from hpcoop.tasks.intervals import Floats
from hpcoop.tasks.kind import Columns
from hpcoop.tasks.ratio import Measurement, ratio_of

_COUNTS = ("fixations", "unfinished", "runs")


def derived(table: Columns) -> Columns:
    """rho0 and the ratio with their errors and bounds, and the flag and the words for any doubt.

    Parameters
    ----------
    table : dict of ndarray
        The stored columns. ``table["baseline"]`` gives the row of each point's baseline.
    """
    baseline, same = table["baseline"], table["key"] == table["key"][table["baseline"]]
    low, high = _bounds(table)
    own = (table["rho"], table["rho_stderr"], low, high, table["converged"] & (low == high))
    rho0 = [column[baseline] for column in own]
    ratio = ratio_of(Measurement(*own), Measurement(*rho0), same)
    # Of the stored values of format 1, only the bounds for unfinished runs were wrong. The rest
    # stay as they are, and few fixations show in the other columns.
    unfinished = table["unfinished"] > 0
    columns = {
        "rho_low": np.where(unfinished, low, table["rho_low"]),
        "rho_high": np.where(unfinished, high, table["rho_high"]),
        "converged": table["converged"] & table["converged"][baseline],
        **dict(zip(("rho0", "rho0_stderr", "rho0_low", "rho0_high"), rho0[:4], strict=True)),
        **{f"rho0_{name}": table[name][baseline] for name in _COUNTS},
        "ratio": ratio.value,
        "ratio_stderr": ratio.stderr,
        "ratio_low": ratio.low,
        "ratio_high": ratio.high,
    }
    words = np.full(baseline.size, "", object)
    for row in np.flatnonzero(~ratio.converged & np.isfinite(table["rho"])).tolist():
        remarks = [_remark(table, row, low, high)]
        if not same[row]:
            if cause := _cause(table, baseline[row]):
                remarks.append(f"rho0: {cause}")
            if ratio.low[row] < ratio.high[row]:
                remarks.append(doubts.within("rho/rho0", ratio.low[row], ratio.high[row]))
        words[row] = "; ".join(filter(None, remarks))
    return columns | {"doubt": words}


def _bounds(table: Columns) -> tuple[Floats, Floats]:
    """``rho_low`` and ``rho_high``. Where those of format 1 lack sampling error, they get it."""
    low, high = table["rho_low"].copy(), table["rho_high"].copy()
    fixations, unfinished, runs = counts = [table[name] for name in _COUNTS]
    bare: NDArray[np.bool_] = np.where(
        unfinished > 0,
        high == (fixations + unfinished) / np.maximum(runs, 1),
        (low == high) & intervals.is_few(*counts),
    )
    wider = intervals.of_count(*(each[bare] for each in counts))
    low[bare], high[bare] = np.minimum(low[bare], wider[0]), np.maximum(high[bare], wider[1])
    return low, high


def _remark(table: Columns, row: int, low: Floats, high: Floats) -> str:
    cause = _cause(table, row)
    if low[row] < high[row]:
        return f"{cause}: {doubts.within('rho', low[row], high[row])}"
    return cause


def _cause(table: Columns, row: int) -> str:
    """Why a point is itself doubtful, or "" if it is not, or is still under way."""
    if table["failure"][row]:
        return "failed"
    fixations, unfinished, runs = (int(table[name][row]) for name in _COUNTS)
    if cause := doubts.cause(fixations, unfinished, runs, table["target"][row]):
        return cause
    return "rel_error not reached" if table["done"][row] and not table["converged"][row] else ""
