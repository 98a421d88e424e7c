"""The report's section on stationary levels."""

from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes

from hpcoop.analysis import settings
from hpcoop.analysis.plots import style
from hpcoop.analysis.report import parts
from hpcoop.analysis.report.parts import Section, picture
from hpcoop.tasks.stationary_kind import remark_on

if TYPE_CHECKING:
    from hpcoop.store import Results

_MOST_PLOTS = 6


def sections(results: "Results") -> list[Section]:
    points = results.stationary
    if points.empty:
        return []
    section = Section(
        "Stationary level",
        f"The long-run share of cooperators at mutation {points['mutation'].iloc[0]:g}, with one "
        "standard error. Without selection it is 1/2.",
    )
    plots = []
    for one_game in parts.by_game(points[points["level"].notna()]):
        for x in settings.swept(one_game)[:1]:
            keys = settings.naming(one_game, but=[x, "rule"])
            plots.append([(rows, x, keys) for rows in parts.groups(one_game, keys)])
    for rows, x, keys in section.first(_MOST_PLOTS, parts.in_turn(plots), "plots"):
        section.parts.append(picture(_plot, rows, x, caption=style.describe(rows.iloc[0], keys)))
    shown = points.iloc[list(section.first(parts.MOST_ROWS, range(len(points)), "points"))]
    remarks = [
        row["failure"] or ("partial" if row["partial"] else remark_on(row))
        for row in shown.to_dict("records")
    ]
    columns = [*settings.naming(points), "sci", "level", "method", *["remark"] * any(remarks)]
    section.parts.append(parts.table(shown.assign(remark=remarks), parts.headings(*columns)))
    return [section]


def _plot(points: pd.DataFrame, x: str, ax: Axes) -> None:
    entries = []
    for name, rows, colour in style.lines(points, x):
        values = rows[[x, "level", "level_stderr"]].to_numpy(float).T
        entries.append((ax.errorbar(*values, color=colour, marker="o", markersize=3), name))
    ax.axhline(0.5, **style.GUIDE)
    ax.set(xlabel=style.label(x), ylabel="stationary level")
    style.legend(ax, entries)
