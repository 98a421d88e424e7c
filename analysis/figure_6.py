"""Figure 6: the level of cooperation at the last time, over b/c and sigma."""

import paper
from paper import select

from hpcoop import analysis


def draw(run: paper.Run) -> None:
    series = run.load("fig6").series
    figure, axes = paper.panels(2, 2, (8.4, 5.6))
    cases = [(g, name) for g in series["graph"].unique() for name in ("checkerboard", "segregated")]
    for ax, (graph, landscape) in zip(axes.flat, cases, strict=True):
        analysis.plot_heatmap(select(series, graph=graph, landscape=landscape), ax=ax)
        ax.set_xticks(series["b_over_c"].unique())
    paper.letter(axes.flat, [f"{landscape}, {graph}" for graph, landscape in cases])
    steps = f"{series['time'].max():,.0f} steps"
    marks = "Cross: cooperators died out in every trajectory. Dot: few persist."
    figure.supxlabel(f"After {steps}, given persistence. {marks}", fontsize="medium")
    run.save(figure, "figure-6")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
