"""Colours and labels that all plots share, and the one way that users' names reach a plot."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.legend import Legend

from hpcoop.analysis import settings
from hpcoop.model.parameters import PARAMETERS

RHO = "\N{GREEK SMALL LETTER RHO}"
SIGMA = "\N{GREEK SMALL LETTER SIGMA}"
ALPHA = "\N{GREEK SMALL LETTER ALPHA}"
RATIO = f"{RHO}/{RHO}\N{SUBSCRIPT ZERO}"

SYMBOLS = {name: each.symbol for name, each in PARAMETERS.items()} | {"sci": "SCI"}
_LABELS = {
    **{name: each.axis or each.label for name, each in PARAMETERS.items()},
    "sci": "spatial correlation index, SCI",
    "rho": f"fixation probability, {RHO}",
    "ratio": RATIO,
    "time": "time (steps)",
    "level": "level of cooperation",
}

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, "#000000", "#888888")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DIVERGING = "RdBu_r"
LEVELS = "cividis"
RICHNESS = LinearSegmentedColormap.from_list("richness", ["#e3f1d8", "#1b6e3c"])
GUIDE: dict[str, Any] = {"color": "0.2", "linestyle": "--", "linewidth": 0.8, "zorder": 1}
MOST_IN_LEGEND = 12
_LONGEST_NAME = 48


def axes(ax: Axes | None) -> Axes:
    """``ax``, or new axes that a notebook or ``pyplot.show`` will display."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # only here: the report must not touch pyplot's state

    return pyplot.subplots(layout="constrained")[1]


def label(column: str, points: pd.DataFrame | None = None) -> str:
    """The label of an axis that shows a ``column``. The ``points`` tell what rho is a chance of."""
    if points is None or column not in ("rho", "ratio") or success(points) == "fixation":
        return _LABELS.get(column, column)
    if column == "ratio":
        return f"{RATIO} of {success(points)}"
    return f"{success(points)} probability, {RHO}"


def success(points: pd.DataFrame) -> str:
    """What counts as a success in these rows of ``results.fixation``."""
    if "target" not in points or not points["target"].any():
        return "fixation"
    return "establishment" if points["target"].all() else "fixation or establishment"


def describe(row: Any, columns: Sequence[str]) -> str:
    """Words for the values that a row has in these columns: "cycle:100, b/c = 20"."""
    words = []
    for name in columns:
        if name in PARAMETERS and settings.applies(row, name):
            value = PARAMETERS[name].as_text(row[name])
            words.append(value if name == "rule" else f"{SYMBOLS[name]} = {value}")
        elif name not in PARAMETERS:
            is_text = isinstance(row[name], str)
            words.append(row[name] if is_text else f"{SYMBOLS.get(name, name)} = {row[name]:g}")
    return ", ".join(words)


def lines(table: pd.DataFrame, x: str) -> list[tuple[str, pd.DataFrame, str]]:
    """Split a table into lines along ``x``: the name, the sorted rows and the colour of each."""
    fixed = settings.naming(table, but=[x])
    varied = [name for name in fixed if settings.values(table, name).nunique() > 1]
    graded = len(varied) == 1 and varied[0] in settings.NUMBERS
    groups = [rows.sort_values(x) for rows in settings.split(table, fixed, sort=graded)]
    names = [describe(rows.iloc[0], varied) for rows in groups]
    return list(zip(names, groups, colours(len(groups), graded=graded), strict=True))


def colours(count: int, *, graded: bool = False) -> list[str]:
    """Distinct colours, which run from dark to light if ``graded`` or if there are many."""
    if graded or count > len(COLOURS):
        return [to_hex(matplotlib.colormaps["viridis"](at)) for at in np.linspace(0, 0.85, count)]
    return list(COLOURS[:count])


def plain(name: str) -> str:
    """A name fit to be drawn with ``parse_math=False``: one short line of printable text."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    half = _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}"


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> Legend | None:
    """A legend whose names stay text, whatever dollar signs or underscores they hold."""
    entries = [entry for entry in entries if entry[1]]
    if not entries:
        return None
    shown = np.unique(np.linspace(0, len(entries) - 1, MOST_IN_LEGEND).round().astype(int))
    if shown.size < len(entries):
        options["title"] = f"{shown.size} of {len(entries)}"
    options = {"edgecolor": "0.85", "fontsize": "small", "title_fontsize": "small", **options}
    box = ax.legend([entries[at][0] for at in shown], ["name"] * shown.size, **options)
    for text, at in zip(box.get_texts(), shown, strict=True):
        text.set(text=plain(entries[at][1]), parse_math=False, usetex=False)
    return box
