"""The report's sections on fixation probabilities."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hpcoop.analysis import settings, tables
from hpcoop.analysis.comparison import compare_with_theory
from hpcoop.analysis.fit import SciFit, fit_sci
from hpcoop.analysis.indices import compare_indices
from hpcoop.analysis.plots import predictors, style, sweeps
from hpcoop.analysis.plots.style import RATIO, RHO, describe
from hpcoop.analysis.report import games, parts
from hpcoop.analysis.report.parts import Section, picture
from hpcoop.analysis.threshold import against_neutral, thresholds
from hpcoop.checks import InputError

if TYPE_CHECKING:
    from hpcoop.store import Results

_RANDOM_KINDS = ("swaps", "random", "correlated")
_MOST_PICTURED = 6
_MOST_FITS = 40
_MOST_CURVES = 100
_MOST_COMPARED = 400
_THEORY_SECONDS = 5.0
_MOST_INDEX_WORK = 2e7  # sites (on a general graph, pairs of sites) times landscapes


def sections(results: "Results") -> list[Section]:
    if results.fixation.empty:
        return []
    known = tables.measured(results.fixation)
    found = [_fits, games.rules, games.planes, _curves, _thresholds, _theory] if len(known) else []
    return [*(section(results, known) for section in found), _points(results.fixation)]


def _fits(results: "Results", known: pd.DataFrame) -> Section:
    section = Section(
        f"{RATIO} against SCI",
        "A straight line for each setting that has three landscapes or more. Where five or more "
        "are random, they alone set it. Its errors allow for the shared baseline and for scatter "
        "beyond the error bars; the band is two standard errors of the line.",
    )
    keys = settings.naming(known, but=["landscape"])
    ratios = tables.heterogeneous(tables.measured(known[known["w"] != 0], "ratio"))
    groups = settings.split(settings.strongest_first(ratios), keys)
    lines: list[dict[str, object]] = []
    for points in section.first(
        _MOST_FITS, [each for each in groups if len(each) >= 3], "settings"
    ):
        random = points["kind"][points["kind"].isin(_RANDOM_KINDS)]
        through = list(random.unique()) if len(random) >= 5 else None
        try:
            fit = fit_sci(points, through=through)
        except InputError:  # too few distinct landscapes
            continue
        setting = points.iloc[0]
        if len(lines) < _MOST_PICTURED // 2:
            _show_fit(section, results, fit, through, describe(setting, keys))
        lines.append({**setting[keys], **vars(fit), "fitted": int(fit.points["fitted"].sum())})
    if lines:
        columns = parts.headings(*keys, "fitted", "slope", "intercept", "scatter")
        section.parts.insert(0, parts.table(pd.DataFrame(lines), {**columns, "r_squared": "R²"}))
    return section


def _show_fit(
    section: Section, results: "Results", fit: SciFit, through: list[str] | None, setting: str
) -> None:
    section.parts.append(picture(predictors.plot_sci, fit, caption=setting))
    section.parts.append(picture(predictors.plot_residuals, fit, caption=f"Residuals: {setting}"))
    graph = results.graph(fit.points["graph"].iloc[0])
    work = len(fit.points) * graph.size ** (2 if graph.kind == "general" else 1)
    if fit.points["fitted"].sum() >= 5 and work <= _MOST_INDEX_WORK:
        rivals = compare_indices(results, fit.points, through=through)
        caption = f"Other kernels and distances in place of SCI's: {setting}"
        section.parts.append(picture(predictors.plot_indices, rivals, caption=caption))
    columns = parts.headings("family", "count", "fitted", "mean", "rms", "worst")
    residuals = fit.residuals.reset_index()
    section.parts.append(parts.table(residuals, columns, f"Residuals by family: {setting}"))


def _curves(results: "Results", known: pd.DataFrame) -> Section:
    section = Section(
        "Across the parameters",
        f"{RATIO} compares a landscape with the uniform one of the same mean benefit. Bars are "
        "standard errors, often smaller than the markers. Grey cells have no estimate.",
    )
    plots = [_plots_of(rows) for rows in parts.by_game(results.fixation)]
    for rows, x, across, y in section.first(_MOST_PICTURED, parts.in_turn(plots), "plots"):
        keys = settings.naming(known, but=[x, across])
        caption = describe(rows.iloc[0], keys)
        if across != "landscape" and y == "ratio":
            section.parts.append(picture(sweeps.plot_heatmap, rows, x=x, y=across, caption=caption))
        shown = parts.few_lines(rows, across)
        if len(shown) < len(rows):
            caption += f" ({shown[across].nunique()} of {rows[across].nunique()} lines)"
        elif shown[across].nunique() == 1:
            caption += f", {describe(rows.iloc[0], [across])}"
        section.parts.append(picture(sweeps.plot_curves, shown, x=x, y=y, caption=caption))
    return section


def _plots_of(one_game: pd.DataFrame) -> list[tuple[pd.DataFrame, str, str, str]]:
    """The rows of each plot, its x, what tells its lines apart, and its y."""
    points, y = parts.telling(one_game)
    if points.empty:
        return []
    x, across, *_ = *(settings.swept(points) or [parts.usual_axis(points, y)]), "landscape"
    groups = parts.groups(points, settings.naming(points, but=[x, across]))
    return [(rows, x, across, y) for rows in groups if len(tables.measured(rows, y))]


def _thresholds(results: "Results", known: pd.DataFrame) -> Section:
    section = Section(
        "Threshold b/c",
        f"Where {RHO} clearly crosses the neutral 1/N. The error includes that of interpolation, "
        "so it is unknown where there are only two values of b/c.",
    )
    known = against_neutral(results, known).dropna(subset="b_over_c")
    keys = settings.naming(known, but=["b_over_c"])
    sizes = known["graph"].map({name: results.graph(name).size for name in known["graph"].unique()})
    curves = parts.groups(known.assign(above=known["rho"] * sizes > 1), keys) if len(known) else []
    crossing = [rows for rows in curves if rows["above"].nunique() > 1]
    if crossing:
        chosen = pd.concat(section.first(_MOST_CURVES, crossing, "curves that cross"))
        found = thresholds(results, chosen).dropna(subset="threshold")
        if len(found):
            section.parts.append(parts.table(found, parts.headings(*keys, "threshold")))
    return section


def _theory(results: "Results", known: pd.DataFrame) -> Section:
    section = Section(
        "Against theory",
        "The exact chain, where it can be solved in a few seconds, and the formulas of Kargaran, "
        "Kaveh and Chatterjee for the cycle. z is the distance of a simulated point from the "
        "exact value in standard errors: its mean should be near 0 and its rms near 1.",
    )
    compared = compare_with_theory(
        results, parts.by_variety(known)[:_MOST_COMPARED], seconds=_THEORY_SECONDS
    )
    if len(checked := compared.dropna(subset="z")):
        summary = checked.groupby("graph", sort=False)["z"].agg(
            points="size",
            mean_z="mean",
            rms_z=lambda z: np.sqrt(np.mean(z**2)),
            largest_z=lambda z: z.abs().max(),
        )
        section.parts.append(parts.table(summary.reset_index(), parts.headings("graph", *summary)))
    telling = compared[compared["z"].notna() | compared["rho_formula"].notna()]
    curves = []
    for one_game in parts.by_game(telling):
        for x in (settings.swept(tables.heterogeneous(one_game)) or settings.swept(one_game))[:1]:
            groups = parts.groups(one_game, settings.naming(one_game, but=[x]))
            curves += [(rows, x) for rows in groups if len(rows) > 1]
    curves.sort(key=lambda curve: -settings.strength(curve[0]).max())
    for rows, x in section.first(_MOST_PICTURED - 2, curves, "curves"):
        y = "ratio" if len(tables.heterogeneous(rows)) else "rho"
        caption = describe(rows.iloc[0], settings.naming(known, but=[x]))
        section.parts.append(picture(sweeps.plot_theory, rows, x=x, y=y, caption=caption))
    return section


def _points(points: pd.DataFrame) -> Section:
    success, has_target = style.success(points), points["target"].any()
    meaning = f"{RHO} is the chance of holding the target number of sites. " if has_target else ""
    section = Section(
        f"{success.capitalize()} points",
        f"{meaning}Values ± one standard error, for a {points['mutant'].iloc[0]} as the mutant. "
        "Times are in steps. The command hpcoop export gives every row and column as CSV.",
    )
    # Failed and doubtful points are the last to be left out.
    urgency = np.lexsort((points["doubt"] == "", points["failure"] == "")).tolist()
    shown = points.iloc[sorted(section.first(parts.MOST_ROWS, urgency, "points"))]
    remarks = [_remark(row) for row in shown.to_dict("records")]
    columns = {
        **parts.headings(*settings.naming(points), "sci", "method", "runs"),
        **({"target": "target"} if has_target else {}),
        **{"rho": RHO, "ratio": RATIO},
        "fixation_time": "time to target" if has_target else "fixation time",
        **({"remark": "remark"} if any(remarks) else {}),
    }
    targets = [f"{target:,}" if target else "fixation" for target in shown["target"]]
    section.parts.append(parts.table(shown.assign(remark=remarks, target=targets), columns))
    return section


def _remark(row: dict) -> str:
    if row["failure"]:
        return f"failed: {row['failure']}"
    if pd.isna(row["rho"]) and row["partial"]:
        return "no estimate yet"
    doubt = row["doubt"].replace("rho0", RHO + "\N{SUBSCRIPT ZERO}").replace("rho", RHO)
    return "; ".join(filter(None, ["partial" if row["partial"] else "", doubt]))
