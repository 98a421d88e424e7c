"""Print our value for each of the paper's claims, in the order of docs/reproduction.md."""

import numpy as np
import pandas as pd
import paper
from paper import select
from predictions import predictions

import hpcoop
from hpcoop import analysis


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n## {title}\n{table.to_string(index=False, float_format='{:.6g}'.format)}")


def extremes(run: paper.Run) -> None:
    points = run.load("fig3_fig4").fixation
    columns = ["graph", "landscape", "b_over_c", "sigma_rel", "ratio", "ratio_stderr"]
    strongest = select(points, sigma_rel=1)
    show("Figures 3 and 4 at sigma = b", strongest[columns])
    varied = points[points["sigma_rel"] > 0]
    z = (varied["ratio"] - 1) / varied["ratio_stderr"].clip(lower=1e-12)
    signs = varied.assign(above=z > 3, below=z < -3).groupby(["graph", "landscape"])
    counts = signs.agg(points=("ratio", "size"), above=("above", "sum"), below=("below", "sum"))
    show("Points more than three standard errors from 1", counts.reset_index())


def threshold(run: paper.Run) -> None:
    results = run.load("fig3_fig4")
    found = analysis.thresholds(results, select(results.fixation, sigma_rel=[0, 0.5, 1]))
    found["weak_selection"] = [hpcoop.critical_ratio(graph) for graph in found["graph"]]
    show("Threshold b/c", found.drop(columns=["c", "w", "b_over_c_low", "b_over_c_high"]))
    links = np.zeros((8, 8))
    links[0, 1:5] = links[4, 5:] = 1  # two joined stars, with hubs 0 and 4
    rich_hubs = np.tile([1, 1, -1, -1], 2)
    for name, values in (
        ("uniform", 0 * rich_hubs),
        ("rich hubs", rich_hubs),
        ("poor hubs", -rich_hubs),
    ):
        print(f"Two stars, {name}: {hpcoop.critical_ratio(links + links.T, values, 1):.4f}")


def lines(run: paper.Run) -> None:
    results = run.load("fig2_fig5")
    fits = {}
    for graph in paper.SMALL:
        points = select(results.fixation, graph=graph)
        fit = fits[graph] = analysis.fit_sci(points, through="swaps")
        print(
            f"\n## Figure 5, {graph}\n{fit}\nR^2 of all: {analysis.fit_sci(points).r_squared:.4f}"
        )
        show("Residuals", fit.residuals.reset_index())
        ordered = fit.points.sort_values("ratio")[["landscape", "sci", "ratio", "ratio_stderr"]]
        show("Lowest and highest", ordered.iloc[[0, 1, -3, -2, -1]])
        gain = fit.points.assign(above=fit.points["ratio"] > 1).groupby("family", sort=False)
        by_family = gain.agg(mean=("ratio", "mean"), sem=("ratio", "sem"), above=("above", "sum"))
        show("Ratio by family", by_family.reset_index())
        rivals = analysis.compare_indices(results, points, through="swaps")
        ranges = rivals[["r_squared", "worst", "rank_with_sci"]].agg(["min", "max"])
        show(f"Range over {len(rivals)} indices", ranges.reset_index())
    cycle, torus = fits.values()
    ratio = torus.slope / cycle.slope
    stderr = ratio * np.hypot(*(fit.slope_stderr / fit.slope for fit in fits.values()))
    print(f"\nSlope on the torus over that on the cycle: {ratio:.3f} +- {stderr:.3f}")


def formulas(run: paper.Run) -> None:
    compared = analysis.compare_with_theory(run.load("figS2_figS4"))
    compared["miss"] = compared["rho_formula"] / compared["rho_exact"] - 1
    columns = ["formula", "b_over_c", "sigma_rel", "ratio_exact", "ratio_formula", "miss"]
    worst = compared.loc[compared["miss"].abs().groupby(compared["formula"]).idxmax()]
    usual = select(compared, b_over_c=20, sigma_rel=1)
    show("Formulas at b/c = 20, and at their worst", pd.concat([usual, worst])[columns])
    z = compared.drop_duplicates(["rho", "rho_stderr"])["z"].dropna()
    print(f"Simulation against exact: {len(z)} points, z = {z.mean():.2f} +- {z.std():.2f} (sd)")


def patterns(run: paper.Run) -> None:
    points = select(run.load("figS5_to_figS8").fixation, sigma_rel=1)
    show("Figures S5 to S8", points[["graph", "landscape", "sci", "ratio", "ratio_stderr"]])


def levels(run: paper.Run) -> None:
    summary = analysis.summarize_series(run.load("fig6"))
    for (graph, landscape), rows in summary.groupby(["graph", "landscape"]):
        for column in ("level", "level_stderr", "fixed", "median_time"):
            table = rows.pivot(index="sigma_rel", columns="b_over_c", values=column)
            show(f"Figure 6, {landscape}, {graph}: {column}", table.reset_index())


def series(run: paper.Run) -> None:
    for job in ("figS9_figS10", "figS9"):
        results = run.load(job)
        summary = analysis.summarize_series(results)
        fates = [analysis.time_to_fixation(results.trajectories(at)) for at in summary["point"]]
        summary["fixed_by_4e7"] = [
            fate.curve["fixed"][fate.curve["time"] <= 4e7].max() for fate in fates
        ]
        show(job, summary[["graph", "landscape", *summary.loc[:, "level":]]])
        for time in (1e6, 1e7, 1e8):
            at = results.series.loc[
                (results.series["time"] - time).abs().groupby(results.series["point"]).idxmin()
            ]
            largest = select(at, graph=["cycle:10000", "torus:150x150"])
            show("Early levels", largest[["graph", "landscape", "time", "level", "level_stderr"]])


def kernel(run: paper.Run) -> None:
    for graph in paper.SMALL:
        points = predictions(run, graph)
        misses = points[["line", "kernel"]].sub(points["ratio"], axis=0).abs()
        worst = misses.groupby(points["family"], sort=False).max().reset_index()
        show(f"Worst error of each predictor, {graph}, {len(points)} landscapes", worst)


def precision(run: paper.Run) -> None:
    rows = []
    for job in ("fig2_fig5", "fig3_fig4", "figS2_figS4", "figS5_to_figS8"):
        points = run.load(job).fixation
        rows.append((job, len(points), points["ratio_stderr"].max(), points["converged"].all()))
    show("Precision", pd.DataFrame(rows, columns=["job", "points", "ratio_stderr", "converged"]))


if __name__ == "__main__":
    run = paper.from_command_line(__doc__)
    for part in (extremes, threshold, lines, formulas, patterns, levels, series, kernel, precision):
        part(run)
