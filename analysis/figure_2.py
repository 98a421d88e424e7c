"""Figure 2: landscapes from the least SCI to the greatest."""

import paper
from paper import select

from hpcoop import analysis


def draw(run: paper.Run) -> None:
    results = run.load("fig2_fig5")
    figure, axes = paper.panels(2, 4, (7.6, 4.4))
    for graph, row in zip(paper.SMALL, axes, strict=True):
        families = ("checkerboard", "well-mixed", "lightly-mixed", "segregated")
        for ax, family in zip(row, families, strict=True):
            members = select(results.fixation, graph=graph, family=family).sort_values("sci")
            typical = members.iloc[len(members) // 2]
            analysis.plot_landscape(graph, results.landscape(graph, typical["landscape"]), ax=ax)
            ax.set_title(f"{family}\nSCI = {typical['sci']:.1f}", loc="center")
        row[0].set_ylabel(graph, fontsize="large")
    figure.supxlabel("dark green: rich site; light green: poor site", fontsize="medium")
    run.save(figure, "figure-2")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
