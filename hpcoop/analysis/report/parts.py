"""What a page is made of: sections of pictures and tables, holding plain text alone."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import repeat, zip_longest
from typing import Any, ClassVar, TypeVar

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hpcoop.analysis import settings, tables
from hpcoop.analysis.plots import style
from hpcoop.terminal import with_error

_Thing = TypeVar("_Thing")

MOST_ROWS = 5000
MOST_LINES = len(style.COLOURS)


@dataclass(frozen=True)
class Picture:
    kind: ClassVar[str] = "picture"
    source: str
    caption: str
    small: bool = False


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass
class Section:
    title: str
    text: str
    parts: list[Picture | Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def first(self, most: int, things: Sequence[Any], what: str) -> Sequence[Any]:
        """As many of ``things`` as the page has room for, with a note if some are left out."""
        if len(things) > most:
            self.notes.append(f"Shown: {most:,} of {len(things):,} {what}.")
        return things[:most]


@contextmanager
def drawing_style() -> Iterator[None]:
    """The same look whatever the user's settings. Text stays text, for the browser to set."""
    look = {
        "svg.fonttype": "none",
        "svg.hashsalt": "hpcoop",
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    with matplotlib.style.context(["default", look]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the browser has more fonts
        yield


def picture(
    plot: Callable[..., Any], *data: Any, caption: str, small: bool = False, **options: Any
) -> Picture:
    """Draw ``plot(*data, **options)`` as an embedded SVG image."""
    figure = Figure(figsize=(1.5, 1.5) if small else (5.0, 3.5), layout="constrained")
    plot(*data, ax=figure.add_subplot(), **options)
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return Picture(embedded(image.getvalue(), "image/svg+xml"), caption, small)


def embedded(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def table(frame: pd.DataFrame, columns: Mapping[str, str], caption: str = "") -> Table:
    """Some columns under new headings. A column X with an X_stderr reads "value ± error"."""
    cells = [
        map(with_error, frame[name], frame[f"{name}_stderr"], repeat("±"))
        if f"{name}_stderr" in frame
        else map(text, settings.values(frame, name))
        for name in columns
    ]
    return Table(list(columns.values()), list(zip(*cells, strict=True)), caption)


def headings(*columns: str) -> dict[str, str]:
    return {name: style.SYMBOLS.get(name, name.replace("_", " ")) for name in columns}


def text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return "\N{EN DASH}"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int | np.integer) else f"{value:.5g}"


def groups(frame: pd.DataFrame, columns: Sequence[str]) -> list[pd.DataFrame]:
    """The table split by these columns, with one landscape of each family ahead of the rest."""
    return settings.split(by_variety(frame), columns)


def by_variety(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows, reordered so that the first few landscapes are of different families."""
    seen = frame.groupby(["graph", "landscape"], sort=False).ngroup()
    turn = seen.groupby([frame["graph"], frame["family"]]).rank(method="dense")
    return frame.iloc[np.argsort(turn.to_numpy(), kind="stable")]


def by_game(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """The table split by game, as games have different parameters to plot along."""
    return settings.split(frame, ["game"])


def in_turn(lists: Sequence[Sequence[_Thing]]) -> list[_Thing]:
    """The first thing of each of the ``lists``, then the second of each, and so on."""
    return [thing for things in zip_longest(*lists) for thing in things if thing is not None]


def telling(points: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The fixation ``points`` to draw, and their column: the ratio if there is any, or else rho."""
    varied = tables.heterogeneous(points)
    if tables.measured(varied, "ratio").empty:
        return settings.distinct(tables.measured(points), but=["landscape"]), "rho"
    return varied, "ratio"


def usual_axis(points: pd.DataFrame, y: str) -> str:
    """The parameter to draw the column ``y`` against, if the ``points`` of one game sweep none."""
    numbers = [name for name in settings.naming(points) if name in settings.NUMBERS]
    strengths = [name for name in numbers if name in settings.STRENGTHS and points[name].any()]
    return strengths[0] if y == "ratio" else numbers[0]


def few_lines(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """The rows of as many values of a column as a plot can tell apart."""
    if column == "landscape":
        return frame[frame[column].isin(by_variety(frame)[column].unique()[:MOST_LINES])]
    values = np.unique(frame[column].to_numpy())
    spread = np.linspace(0, values.size - 1, MOST_LINES).round().astype(int)
    return frame[frame[column].isin(values[spread])]
