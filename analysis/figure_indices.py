"""How well other kernels and distances do in place of those of SCI."""

import paper
from paper import select

from hpcoop import analysis


def draw(run: paper.Run) -> None:
    results = run.load("fig2_fig5")
    figure, axes = paper.panels(1, 2, (8, 3.8), sharex=True, sharey=True)
    for graph, ax in zip(paper.SMALL, axes, strict=True):
        points = select(results.fixation, graph=graph)
        analysis.plot_indices(analysis.compare_indices(results, points, through="swaps"), ax=ax)
        ax.label_outer()
    axes[0].get_legend().remove()
    paper.letter(axes, paper.SMALL)
    run.save(figure, "indices")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
