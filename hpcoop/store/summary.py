"""`hpcoop show`: a result on one screen."""

import math
from collections.abc import Mapping, Sequence
from typing import cast

import pandas as pd

from hpcoop.model.parameters import PARAMETERS, is_worth_saying
from hpcoop.store.results import Results
from hpcoop.tasks import REGISTRY, kind_named
from hpcoop.tasks.kind import Row, TaskKind
from hpcoop.terminal import counted, printable

MOST_ROWS = 40
_MOST_CAUSES = 5
_LEFT = ("graph", "landscape", "method", "")


def summary(results: Results, *, everything: bool = False) -> str:
    """The text for the ``results``: some of their points, or with ``everything`` all of them."""
    held = {
        name: kind_named(name).shown_rows(getattr(results, name))
        for name in REGISTRY
        if name in results.options
    }
    lines = _heading(results, list(held.values()))
    for name, table in held.items():
        lines += ["", *_table(kind_named(name), table, everything)]
    for name, table in held.items():
        if flagged := int(_unconverged(table).sum()):
            lines += [
                "",
                f"{counted(flagged, 'point')} did not converge. {kind_named(name).remedy}",
            ]
        causes = table["failure"][table["failure"] != ""].value_counts()
        for cause, count in causes.head(_MOST_CAUSES).items():
            lines += ["", f"{counted(count, 'point')} failed in [{name}]: {cause}"]
    return "\n".join(map(printable, lines))


def _table(kind: TaskKind, table: pd.DataFrame, everything: bool) -> list[str]:
    shown = cast(list[Row], (table if everything else _selection(table)).to_dict("records"))
    varying = _varying(table)
    fixed = [
        f"{parameter.label} = {parameter.as_text(value)}"
        for name, parameter in PARAMETERS.items()
        if name not in varying and is_worth_saying(name, value := _first_value(table, name))
    ]
    rows = [_cells(kind, row, varying) for row in shown]
    lines = [", ".join([kind.title(shown[0]), *fixed]), *_aligned(rows)]
    if len(shown) < len(table):
        lines.append(f"... {len(shown)} of {len(table):,} points; --all lists every one.")
    return lines


def _applying(table: pd.DataFrame, name: str) -> pd.Series:
    return table[name][table["game"].isin(PARAMETERS[name].games)]


def _varying(table: pd.DataFrame) -> list[str]:
    return [name for name in PARAMETERS if _applying(table, name).nunique() > 1]


def _first_value(table: pd.DataFrame, name: str) -> float | str:
    return next(iter(_applying(table, name)), PARAMETERS[name].as_cell(None))


def _heading(results: Results, held: list[pd.DataFrame]) -> list[str]:
    marks = pd.concat([table[["point", "partial", "failure"]] for table in held])
    partial = marks.groupby("point")["partial"].any()
    about = results.provenance
    lines = [f"{results.path.name}: complete, {counted(len(partial), 'point')}"]
    if failed := marks["point"][marks["failure"] != ""].nunique():
        lines = [
            f"{results.path.name}: {counted(len(partial), 'point')}, of which {failed:,} failed"
        ]
    if results.partial:
        lines = [
            f"{results.path.name}: partial, {(~partial).sum():,} of "
            f"{counted(len(partial), 'point')} finished. The same sweep command carries on."
        ]
    elif results._file_is_partial:
        lines.append("Some of it is still in the journal. The same sweep command moves it in.")
    if under_way := results._under_way():
        lines.append(
            f"{counted(len(under_way), 'block')} checkpointed, "
            f"at {sum(under_way) / len(under_way):.0%} on average"
        )
    lines.append(
        f"seed {about['seed']}, hpcoop {about['versions']['hpcoop']}, {about['started']}, "
        f"{counted(about['threads'], 'thread')}, {counted(about['ranks'], 'rank')}, "
        f"{about['driver']} write"
    )
    return lines + about["notes"]


def _unconverged(table: pd.DataFrame) -> "pd.Series[bool]":
    return ~(table.get("converged", True) | table["partial"] | (table["failure"] != ""))


def _selection(table: pd.DataFrame) -> pd.DataFrame:
    """Failed and flagged points first, then the first few of every family."""
    rank = table.groupby(["graph", "family", "game", "rule"]).cumcount()
    failed = table["failure"] != ""  # one cause often fails many, and they must not hide the rest
    rank = rank.mask(_unconverged(table), -1).mask(failed & (failed.cumsum() <= _MOST_CAUSES), -2)
    return table.loc[rank.sort_values(kind="stable").index[:MOST_ROWS].sort_values()]


def _cells(kind: TaskKind, row: Row, varying: Sequence[str]) -> dict[str, str]:
    sci = "-" if math.isnan(row["sci"]) else f"{round(row['sci'], 2) + 0.0:.2f}"
    cells = {"graph": row["graph"], "landscape": row["landscape"], "SCI": sci}
    for name in varying:
        applies = row["game"] in PARAMETERS[name].games
        cells[PARAMETERS[name].label] = PARAMETERS[name].as_text(row[name]) if applies else "-"
    cells |= kind.cells(row)
    remarks = ["failed" if row["failure"] else "", "partial" if row["partial"] else ""]
    cells[""] = ", ".join(filter(None, [*remarks, cells.pop("", "")]))
    return cells


def _aligned(rows: Sequence[Mapping[str, str]]) -> list[str]:
    """Words and values with errors go to the left, and plain numbers to the right."""
    names = list(rows[0])
    table = [names, *([printable(row[name]) for name in names] for row in rows)]
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    left = [name in _LEFT or not all(_is_plain(row[name]) for row in rows) for name in names]
    return [
        "  ".join(
            cell.ljust(width) if is_left else cell.rjust(width)
            for cell, width, is_left in zip(cells, widths, left, strict=True)
        ).rstrip()
        for cells in table
    ]


def _is_plain(cell: str) -> bool:
    return set(cell) <= set("0123456789.,+-e%")
