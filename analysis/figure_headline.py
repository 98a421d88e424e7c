"""The picture at the top of the README."""

import figure_front
import figure_kernel
import paper
from paper import select
from predictions import predictions

from hpcoop import analysis


def draw(run: paper.Run) -> None:
    figure, (odds, kernel, front) = paper.panels(1, 3, (10.4, 3.0), width_ratios=[1.1, 0.95, 1])
    points = select(run.load("fig2_fig5").fixation, graph="cycle:100")
    points = points.assign(family=points["kind"].replace("swaps", "random"))
    analysis.plot_sci(analysis.fit_sci(points, through="swaps"), ax=odds)
    odds.set_title("Clustered riches help a cooperator to fix")
    figure_kernel.against_truth(predictions(run, "cycle:100"), kernel)
    kernel.set_title("The response kernel says how much")
    analysis.plot_snapshots(*figure_front.snapshots(run, "front_cycle"), ax=front)
    front.yaxis.set_major_formatter(lambda steps, _: f"{steps / 1e6:.0f}")
    front.set_ylabel("time (millions of steps)")
    front.set_title("In a large population the front is pinned")
    run.save(figure, "headline")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
