"""`hpcoop show`: a result on one screen."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from hpcoop.store.results import Results
from hpcoop.terminal import counted, printable, with_error

MOST_ROWS = 40
_PARAMETERS = {"b_over_c": "b/c", "sigma_rel": "sigma_rel", "c": "c", "w": "w"}
_TEXT = ("graph", "landscape", "method", "")


def summary(results: Results, *, everything: bool = False) -> str:
    ends = results.series.drop_duplicates("point", keep="last")
    lines = _heading(results, ends)
    for title, table, cells in (
        ("Fixation", results.fixation, _fixation_cells),
        ("Series", ends, _series_cells),
    ):
        if table.empty:
            continue
        shown = table if everything else _selection(table)
        varying = [name for name in _PARAMETERS if table[name].nunique() > 1]
        first = table.iloc[0]
        fixed = [
            f"{_PARAMETERS[key]} = {first[key]:g}" for key in _PARAMETERS if key not in varying
        ]
        what = f"of one {first.mutant}" if title == "Fixation" else f"at step {first.time:,}"
        rows = [_point_cells(row, varying) | cells(row) for row in shown.itertuples()]
        lines += ["", ", ".join([f"{title} {what}", *fixed]), *_aligned(rows)]
        if len(shown) < len(table):
            lines.append(f"... {len(shown)} of {len(table):,} points; --all lists every one.")
    if flagged := int(_flagged(results.fixation).sum()):
        remedy = "Unfinished runs need a larger max_steps, and rel_error a larger max_runs."
        lines += ["", f"{counted(flagged, 'point')} did not converge. {remedy}"]
    return "\n".join(map(printable, lines))


def _heading(results: Results, ends: pd.DataFrame) -> list[str]:
    marks = pd.concat([results.fixation[["point", "partial"]], ends[["point", "partial"]]])
    partial = marks.groupby("point")["partial"].any()
    about = results.provenance
    lines = [f"{results.path.name}: complete, {counted(len(partial), 'point')}"]
    if results.partial:
        lines = [
            f"{results.path.name}: partial, {(~partial).sum():,} of "
            f"{counted(len(partial), 'point')} finished. The same sweep command carries on."
        ]
    elif results._file_is_partial:
        lines.append("Some of it is still in the journal. The same sweep command moves it in.")
    if under_way := results._under_way():
        lines.append(
            f"{counted(len(under_way), 'block')} of trajectories checkpointed, "
            f"at {sum(under_way) / len(under_way):.0%} on average"
        )
    lines.append(
        f"seed {about['seed']}, hpcoop {about['versions']['hpcoop']}, {about['started']}, "
        f"{counted(about['threads'], 'thread')}, {counted(about['ranks'], 'rank')}, "
        f"{about['driver']} write"
    )
    return lines + about["notes"]


def _flagged(table: pd.DataFrame) -> "pd.Series[bool]":
    return ~(table["converged"] | table["partial"])


def _selection(table: pd.DataFrame) -> pd.DataFrame:
    """Flagged points first, then the first few of every family."""
    rank = table.groupby(["graph", "family"]).cumcount()
    if "converged" in table:
        rank = rank.mask(_flagged(table), -1)
    return table.loc[rank.sort_values(kind="stable").index[:MOST_ROWS].sort_values()]


def _point_cells(row: Any, varying: Sequence[str]) -> dict[str, str]:
    cells = {
        "graph": row.graph,
        "landscape": row.landscape,
        "SCI": _plain(round(row.sci, 2) + 0.0, ".2f"),
    }
    return cells | {_PARAMETERS[name]: f"{getattr(row, name):g}" for name in varying}


def _fixation_cells(row: Any) -> dict[str, str]:
    remark = ""
    if row.unfinished:
        remark = f"{row.unfinished:,} unfinished: rho in [{row.rho_low:.3g}, {row.rho_high:.3g}]"
    elif row.runs and not row.fixations:
        remark = f"no fixation: rho < {row.rho_high:.2g}"
    elif not (row.converged or row.partial):
        remark = "rel_error not reached"
    return {
        "rho": with_error(row.rho, row.rho_stderr),
        "rho/rho0": with_error(row.ratio, row.ratio_stderr),
        "method": row.method,
        "runs": f"{row.runs:,}" if row.runs else "-",
        "": ", ".join(filter(None, ["partial" * row.partial, remark])),
    }


def _series_cells(row: Any) -> dict[str, str]:
    return {
        "level": with_error(row.level, row.level_stderr),
        "trajectories": f"{row.trajectories:,}",
        "persisting": f"{row.persisting:,}",
        "fixed": f"{row.fixed:,}",
        "": "partial" * row.partial,
    }


def _plain(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _aligned(rows: Sequence[Mapping[str, str]]) -> list[str]:
    names = list(rows[0])
    table = [names, *([printable(row[name]) for name in names] for row in rows)]
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    left = [name in (*_TEXT, "rho", "rho/rho0", "level") for name in names]
    return [
        "  ".join(
            cell.ljust(width) if is_left else cell.rjust(width)
            for cell, width, is_left in zip(cells, widths, left, strict=True)
        ).rstrip()
        for cells in table
    ]
