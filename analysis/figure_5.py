"""Figure 5: rho/rho0 against SCI, with the line through the random landscapes."""

import paper
from paper import select

from hpcoop import analysis


def draw(run: paper.Run) -> None:
    points = run.load("fig2_fig5").fixation
    figure, axes = paper.panels(2, 2, (9, 5.8), sharex="col", sharey="row", height_ratios=[2, 1])
    titles = []
    for graph, (top, bottom) in zip(paper.SMALL, axes.T, strict=True):
        fit = analysis.fit_sci(select(points, graph=graph), through="swaps")
        analysis.plot_sci(fit, ax=top).set_xlabel("")
        analysis.plot_residuals(fit, ax=bottom).get_legend().remove()
        slope = f"({fit.slope * 1e4:.3f} ± {fit.slope_stderr * 1e4:.3f})"
        titles.append(rf"{graph}, slope {slope} $\times 10^{{-4}}$")
    paper.letter(axes.flat, [*titles, "residuals", "residuals"])
    run.save(figure, "figure-5")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
