"""The report's section on lifetimes."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hpcoop.analysis import settings
from hpcoop.analysis.plots.lifetimes import plot_lifetimes, pooled_along
from hpcoop.analysis.plots.style import describe
from hpcoop.analysis.report import parts
from hpcoop.analysis.report.parts import Section, picture
from hpcoop.tasks.lifetime.kind import KIND

if TYPE_CHECKING:
    from hpcoop.store import Results

_MOST_PLOTS = 6


def sections(results: "Results") -> list[Section]:
    """A section on the lifetimes in the ``results``, if there are any."""
    points = results.lifetime
    if points.empty:
        return []
    section = Section(
        "Lifetimes",
        "The mean time until one type is gone, from the quasi-stationary state, with one standard "
        "error. A generation is as many steps as there are sites. The level is the share of "
        "cooperators in that state. Where no number can be trusted there is a lower bound, drawn "
        "as a triangle, and the note says why.",
    )
    known = points[np.isfinite(points["steps_low"])]
    plots = [
        (x, rows)
        for x in _axes(known)
        for rows in parts.groups(pooled_along(known, x), ["graph", "game"])
        if rows[x].nunique() > 1
    ]
    for x, rows in section.first(_MOST_PLOTS, plots, "plots"):
        same = [name for name in settings.naming(rows) if rows[name].nunique() == 1]
        caption = f"Lifetime: {describe(rows.iloc[0], same)}"
        section.parts.append(picture(plot_lifetimes, rows, x, caption=caption))
    shown = section.first(parts.MOST_ROWS, points, "points")
    section.parts.append(parts.table(*_table(shown)))  # type: ignore[arg-type]
    return [section]


def _axes(points: pd.DataFrame) -> list[str]:
    """What varies: the size, the landscape, and the parameter with the most values."""
    varied = ["sites"] if points["sites"].nunique() > 1 else []
    if (points.groupby("graph")["landscape"].nunique() > 2).any():
        varied.append("sci")
    return varied + settings.swept(points)[:1]


def _table(points: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    cells = pd.DataFrame(map(KIND.cells, points.to_dict("records")), points.index)  # type: ignore[arg-type]
    notes = points["failure"] + points["note"] + np.where(points["partial"], " (partial)", "")
    shown = points.assign(lifetime=cells["steps"].str.replace("+-", "±"), note=notes)
    columns = ("sci", "lifetime", "generations", "level", "cooperators_win", "method", "note")
    return shown, parts.headings(*settings.naming(points), *columns) | {"lifetime": "steps"}
