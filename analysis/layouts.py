"""Layouts that several of the paper's figures share."""

from typing import Any

import numpy as np
import paper
from matplotlib.figure import Figure
from paper import select

from hpcoop import analysis
from hpcoop.analysis.plots.style import RATIO, SIGMA


def ratio_maps(run: paper.Run, landscape: str) -> Figure:
    """Figures 3 and 4: a heat map of rho/rho0 on each lattice, and cuts along both of its axes."""
    points = select(run.load("fig3_fig4").fixation, landscape=landscape)
    span = np.abs(points["ratio"] - 1).max()
    figure, axes = paper.panels(2, 3, (9.6, 5.4), width_ratios=[1.15, 1, 1])
    for graph, (heat, along_benefit, along_sigma) in zip(paper.SMALL, axes, strict=True):
        rows = select(points, graph=graph)
        analysis.plot_heatmap(rows, span=span, ax=heat)
        analysis.plot_curves(select(rows, sigma_rel=[0.5, 1]), x="b_over_c", ax=along_benefit)
        analysis.plot_curves(select(rows, b_over_c=[4, 10, 20, 35, 50]), ax=along_sigma)
        along_sigma.sharey(along_benefit)
        along_sigma.autoscale()
    paper.letter(axes.flat, [f"{landscape}, {graph}" for graph in paper.SMALL for _ in range(3)])
    return figure


def formula_panels(run: paper.Run, landscape: str) -> Figure:
    """Figures S2 and S4: simulation, formula and exact chain along b/c and along sigma."""
    results = run.load("figS2_figS4")
    compared = analysis.compare_with_theory(results, select(results.fixation, landscape=landscape))
    sigmas, benefits = (0.25, 0.5, 1), (10, 20, 50)
    figure, axes = paper.panels(2, 3, (9.6, 5.2))
    for ax, sigma in zip(axes[0], sigmas, strict=True):
        analysis.plot_theory(select(compared, sigma_rel=sigma), x="b_over_c", ax=ax)
    for ax, benefit in zip(axes[1], benefits, strict=True):
        analysis.plot_theory(select(compared, b_over_c=benefit), x="sigma_rel", ax=ax)
    for ax in axes.flat[:-1]:
        ax.get_legend().remove()
    titles = [*(f"{SIGMA}/b = {s}" for s in sigmas), *(f"b/c = {b}" for b in benefits)]
    paper.letter(axes.flat, titles)
    figure.suptitle(f"{landscape}, cycle:100", fontsize="large")
    return figure


def gallery(run: paper.Run, graph: str, *, mixed: bool, columns: int) -> Figure:
    """Figures S5 to S8: rho/rho0 along sigma, with a picture of each landscape."""
    results = run.load("figS5_to_figS8")
    points = select(results.fixation, graph=graph)
    points = points[points["family"].isin(paper.MIXED) == mixed]
    order = points if mixed else points.sort_values("sci", ascending=False)
    names = order["landscape"].unique()
    rows = -(-len(names) // columns)
    figure, axes = paper.panels(
        rows, columns, (0.6 + 2 * columns, 0.7 + 1.8 * rows), sharex=True, sharey=True
    )
    for ax, name in zip(axes.flat, names, strict=True):
        curve = select(points, landscape=name)
        analysis.plot_curves(curve, ax=ax)
        ax.set_title(f"{name}\nSCI = {curve['sci'].iloc[0]:.0f}", fontsize="medium")
        ax.set_ylabel(RATIO)
        ax.label_outer()
        inset(ax, results, graph, name, (0.03, 0.62, 0.36, 0.36))
    low, high = points["ratio"].min(), max(points["ratio"].max(), 1)
    axes.flat[0].set_ylim(low - 0.08 * (high - low), max(high, 1 + 0.8 * (1 - low)) + 0.004)
    figure.suptitle(f"{graph}, b/c = 20", fontsize="large")
    return figure


def inset(ax: Any, results: Any, graph: str, name: str, box: tuple[float, ...]) -> None:
    analysis.plot_landscape(graph, results.landscape(graph, name), ax=ax.inset_axes(box))
