"""The report's sections on series."""

import dataclasses
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hpcoop.analysis import settings, tables
from hpcoop.analysis.metastability import summarize_series, time_to_fixation
from hpcoop.analysis.plots import dynamics, sites, sweeps
from hpcoop.analysis.plots.style import describe
from hpcoop.analysis.report import parts
from hpcoop.analysis.report.parts import Picture, Section, picture
from hpcoop.tasks import doubts

if TYPE_CHECKING:
    from hpcoop.store import Results

_MOST_PLOTS = 6
_MOST_SUMMARIZED = 1000
_MOST_FILMS = 4
_MOST_FRAMES = 25


def sections(results: "Results") -> list[Section]:
    if results.series.empty:
        return []
    ends = tables.last_samples(results.series)
    failures, ends = _failures(ends[ends["failure"] != ""]), ends[ends["failure"] == ""]
    begun = ends[ends["trajectories"] > 0]
    if ends.empty:
        return [failures]
    if begun.empty:
        waiting = Section("Series", "No trajectory has finished yet.")
        shown = ends.iloc[waiting.first(parts.MOST_ROWS, range(len(ends)), "points")]  # type: ignore[call-overload]
        waiting.parts.append(parts.table(shown, parts.headings(*settings.naming(ends), "sci")))
        return [waiting, failures]
    points = _points(results, begun, len(ends))
    return [_levels(results, ends), _snapshots(results, begun), points, failures]


def _failures(failed: pd.DataFrame) -> Section:
    section = Section("Series that failed", "These points could not be computed.")
    if len(failed):
        shown = failed.iloc[list(section.first(parts.MOST_ROWS, range(len(failed)), "points"))]
        section.parts.append(
            parts.table(shown, parts.headings(*settings.naming(failed), "failure"))
        )
    return section


def _levels(results: "Results", ends: pd.DataFrame) -> Section:
    section = Section(
        "Cooperation in time",
        "The level is the fraction of cooperators, averaged over the trajectories that still "
        "hold one, in a band of one standard error. Where few persist or nearly all have fixed, a "
        "paler band is the 95% interval. The share fixed is the Kaplan-Meier estimate among those "
        "that persist to the end, in a pointwise 95% band; a triangle marks censored ones.",
    )
    if mutation := ends["mutation"].iloc[0]:
        section.text = (
            f"The level is the fraction of cooperators at mutation {mutation:g}, averaged over all "
            "trajectories, in a band of one standard error. Nothing fixes or dies out."
        )
    maps, plots = [], []
    for one_game in parts.by_game(ends):
        swept = settings.swept(one_game)
        if len(swept) > 1:
            x, y = ("T", "S") if {"S", "T"} <= set(swept) else swept[:2]
            groups = parts.groups(one_game, settings.naming(one_game, but=[x, y]))
            maps.append([(rows, x, y) for rows in groups])
        several = [name for name in ("rule", "landscape") if one_game[name].nunique() > 1]
        across, *_ = *swept, *several, "graph"
        begun = settings.strongest_first(one_game[one_game["trajectories"] > 0])
        groups = parts.groups(begun, settings.naming(one_game, but=[across]))
        plots.append([(rows, across) for rows in groups])
    for rows, x, y in section.first(_MOST_PLOTS, parts.in_turn(maps), "maps"):
        setting = describe(rows.iloc[0], settings.naming(ends, but=[x, y]))
        caption = f"Last level (cross: all died out; dot: few persist): {setting}"
        section.parts.append(picture(sweeps.plot_heatmap, rows, x=x, y=y, caption=caption))
    for rows, across in section.first(_MOST_PLOTS, parts.in_turn(plots), "settings"):
        order = across if across in settings.NUMBERS else "point"
        shown = parts.few_lines(rows, across).sort_values(order)
        caption = describe(
            rows.iloc[0], settings.naming(ends, but=[across] if len(rows) > 1 else [])
        )
        if len(shown) < len(rows):
            caption += f" ({len(shown)} of {len(rows)} lines)"
        levels = results.series[results.series["point"].isin(shown["point"])]
        section.parts.append(picture(dynamics.plot_levels, levels, caption=caption))
        fates = {
            describe(row, [across]): time_to_fixation(results.trajectories(row["point"]))
            for row in shown.to_dict("records")
        }
        if any(fate.fixed for fate in fates.values()):
            caption = f"Time to fixation: {caption}"
            section.parts.append(picture(dynamics.plot_time_to_fixation, fates, caption=caption))
    return section


def _snapshots(results: "Results", begun: pd.DataFrame) -> Section:
    section = Section("Snapshots", "The first trajectory of a point, over its landscape.")
    order = settings.strongest_first(begun)
    for row in parts.by_variety(order)[:_MOST_FILMS].to_dict("records"):
        series = results.trajectories(row["point"])
        if len(series.snapshots) == 0:
            continue
        graph = results.graph(row["graph"])
        landscape = results.landscape(row["graph"], row["landscape"])
        caption = describe(row, settings.naming(begun))
        if graph.kind == "cycle" or graph.positions is None or len(series.snapshots) == 1:
            shown = picture(sites.plot_snapshots, graph, landscape, series, caption=caption)
            section.parts.append(shown)
            continue
        frames = np.unique(np.linspace(0, len(series.snapshots) - 1, _MOST_FRAMES).astype(int))
        series = dataclasses.replace(
            series, snapshots=series.snapshots[frames], snapshot_times=series.snapshot_times[frames]
        )
        ax = Figure(figsize=(5.0, 3.5)).add_axes((0.02, 0.1, 0.66, 0.8))
        with tempfile.TemporaryDirectory() as folder:
            film = Path(folder, "film.gif")
            sites.animate_snapshots(graph, landscape, series, ax=ax).save(film, writer="pillow")
            section.parts.append(Picture(parts.embedded(film.read_bytes(), "image/gif"), caption))
    if section.parts and len(begun) > _MOST_FILMS:
        section.notes.append(f"Shown: {len(section.parts)} of {len(begun):,} points.")
    return section


def _points(results: "Results", begun: pd.DataFrame, points: int) -> Section:
    section = Section(
        "Series points",
        "At the last time. The plateau is the mean level over the second half of the time, of "
        "the trajectories that hold both types at the end, and the drift is their change across "
        "that half. The median time to fixation, in steps, is given persistence, with its 95% "
        "interval.",
    )
    summary = summarize_series(results, begun[:_MOST_SUMMARIZED])
    if len(summary) < points:
        section.notes.append(f"Shown: {len(summary):,} of {points:,} points.")
    if ((begun["persisting"] > 0) & (begun["fixed"] == 0) & (begun["mutation"] == 0)).any():
        section.notes.append(
            "At some points nothing has fixed. A [lifetime] table in the job tells how long both "
            "types coexist, however long that is."
        )
    medians = [_median(row) for row in summary.to_dict("records")]
    remarks = list(map(doubts.of_level, summary["level_low"], summary["level_high"]))
    columns = parts.headings(
        *(*settings.naming(begun), "sci", "trajectories", "persisting", "fixed"),
        *("level", "plateau", "drift", "median_time"),
        *(["partial"] if results.partial else []),
        *(["remark"] if any(remarks) else []),
    )
    section.parts.append(parts.table(summary.assign(median_time=medians, remark=remarks), columns))
    return section


def _median(row: dict) -> str:
    if not row["persisting"]:
        return "died out"
    if np.isnan(row["median_time"]):
        return f"over {row['median_time_low']:.3g}"
    high = f"to {row['median_time_high']:.3g}" if row["median_time_high"] < np.inf else "or more"
    return f"{row['median_time']:.3g} ({row['median_time_low']:.3g} {high})"
