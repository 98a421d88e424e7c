"""The report's sections that set update rules side by side, and draw the plane of 2x2 games."""

from typing import TYPE_CHECKING

import pandas as pd

from hpcoop.analysis import settings, tables
from hpcoop.analysis.plots import sweeps
from hpcoop.analysis.plots.style import RATIO, RHO, describe
from hpcoop.analysis.report import parts
from hpcoop.analysis.report.parts import Section, picture
from hpcoop.analysis.threshold import against_neutral

if TYPE_CHECKING:
    from hpcoop.store import Results

_MOST_PLOTS = 6
_MOST_PLANES = 8
_MOST_ROWS = 40


def rules(results: "Results", known: pd.DataFrame) -> Section:
    """The ``known`` points of the ``results`` that differ in the rule alone."""
    section = Section(
        "Rules side by side", "The same graph, landscape and game under each update rule."
    )
    if known["rule"].nunique() < 2:
        return section
    plots = []
    for one_game in parts.by_game(known):
        points, y = parts.telling(one_game)
        section.parts.append(_side_by_side(section, tables.measured(points, y), y))
        for x in settings.swept(points)[:1]:
            groups = parts.groups(points, settings.naming(points, but=[x, "rule"]))
            plots.append([(rows, x, y) for rows in groups])
    for rows, x, y in section.first(_MOST_PLOTS, parts.in_turn(plots), "plots"):
        caption = describe(rows.iloc[0], settings.naming(known, but=[x, "rule"]))
        section.parts.append(picture(sweeps.plot_curves, rows, x=x, y=y, caption=caption))
    return section


def planes(results: "Results", known: pd.DataFrame) -> Section:
    """Maps of rho over T and S, where the ``known`` points of the ``results`` sweep both."""
    section = Section(
        "The S-T plane",
        "With R = 1 and P = 0, the games above S = 0 are harmony (T < 1) and the snowdrift game "
        "(T > 1), and those below it the stag hunt and the prisoner's dilemma.",
    )
    if not {"S", "T"} <= set(settings.swept(known)):
        return section
    matrices = known[known["game"] == "matrix"]
    varied = tables.heterogeneous(matrices)
    level = settings.distinct(matrices.drop(varied.index), but=["landscape"])
    keys = settings.naming(known, but=["S", "T"])
    but_rule = [name for name in keys if name != "rule"]
    maps = [
        rows
        for setting in parts.groups(pd.concat([varied, level]), but_rule)
        for rows in settings.split(setting, keys)
    ]
    for rows in section.first(_MOST_PLANES, maps, "planes"):
        caption, neutral = describe(rows.iloc[0], keys), rows["rho"].median()
        if len(against_neutral(results, rows)):
            neutral = 1 / results.graph(rows["graph"].iloc[0]).size
            caption += " (white is the neutral 1/N)"
        shown = picture(sweeps.plot_heatmap, rows, x="T", y="S", neutral=neutral, caption=caption)
        section.parts.append(shown)
    return section


def _side_by_side(section: Section, points: pd.DataFrame, y: str) -> parts.Table:
    keys = settings.naming(points, but=["rule"])
    rows = []
    for group in section.first(_MOST_ROWS, parts.groups(points, keys), "settings"):
        row = dict(group.iloc[0])
        for rule, value, stderr in group[["rule", y, f"{y}_stderr"]].itertuples(index=False):
            row |= {rule: value, f"{rule}_stderr": stderr}
        rows.append(row)
    table = pd.DataFrame(rows)
    named = [rule for rule in points["rule"].unique() if rule in table]
    return parts.table(table, parts.headings(*keys, *named), RATIO if y == "ratio" else RHO)
