"""The response kernel: its predictions beside those of SCI, and its shape beside d^-1/2."""

from typing import Any

import numpy as np
import pandas as pd
import paper
from matplotlib.axes import Axes
from predictions import predictions

from hpcoop.analysis.plots import style
from hpcoop.space.correlation import pair_sums


def draw(run: paper.Run) -> None:
    figure, axes = paper.panels(2, 3, (9.8, 5.8))
    for graph, (truth, errors, shape) in zip(paper.SMALL, axes, strict=True):
        points = predictions(run, graph)
        against_truth(points, truth)
        misses(points, errors)
        beside_power_law(run.kernel(graph), shape)
    what = ("predictions", "their errors", "kernel")
    paper.letter(axes.flat, [f"{graph}: {title}" for graph in paper.SMALL for title in what])
    run.save(figure, "kernel")


def against_truth(points: pd.DataFrame, ax: Axes) -> None:
    _both(ax, points, 0)
    ax.axline((1, 1), slope=1, **style.GUIDE)
    ax.set(xlabel=f"true {style.RATIO}", ylabel=f"predicted {style.RATIO}")
    ax.legend(loc="lower right")


def misses(points: pd.DataFrame, ax: Axes) -> None:
    _both(ax, points, points["ratio"])
    ax.axhspan(-2e-3, 2e-3, color="0.9", zorder=0)
    ax.axhline(0, **style.GUIDE)
    ax.set(xlabel=f"true {style.RATIO}", ylabel="predicted \N{MINUS SIGN} true (band: ±0.002)")


def beside_power_law(kernel: Any, ax: Axes) -> None:
    hops, weight, stderr = (values[1:] for values in kernel.by_distance())
    # On balanced landscapes a kernel is known up to an offset, and the line sets the scale.
    pairs = pair_sums(kernel.graph, np.ones(kernel.graph.size))[1:]
    scale, offset = np.polyfit(hops**-0.5, weight, 1, w=np.sqrt(pairs))
    look: dict[str, Any] = {"marker": "o", "markersize": 3, "linewidth": 1, "color": style.BLUE}
    ax.errorbar(hops, 1e5 * weight, 1e5 * stderr, label="response kernel", **look)
    power_law = 1e5 * (scale * hops**-0.5 + offset)
    ax.plot(hops, power_law, color=style.ORANGE, label="$d^{-1/2}$, scaled and shifted")
    ax.set(xlabel="distance d (hops)", ylabel=r"weight of a pair ($10^{-5}$)")
    ax.legend()


def _both(ax: Axes, points: pd.DataFrame, minus: Any) -> None:
    for column, name, colour, marker, stderr in (
        ("line", "line on SCI", style.ORANGE, "s", None),
        ("kernel", "response kernel", style.BLUE, "o", points["kernel_stderr"]),
    ):
        look: dict[str, Any] = {
            "color": colour,
            "markersize": 2.6,
            "elinewidth": 0.5,
            "label": name,
        }
        y = points[column] - minus
        ax.errorbar(points["ratio"], y, stderr, points["ratio_stderr"], marker, **look)


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
