"""Figure S9: the level in time at several degrees of mixing, and its last value by size."""

import numpy as np
import pandas as pd
import paper
from paper import select

from hpcoop import analysis
from hpcoop.analysis.plots import style


def draw(run: paper.Run) -> None:
    sizes = run.load("figS9_figS10")
    series = pd.concat([sizes.series, run.load("figS9").series])
    summary = analysis.summarize_series(sizes)
    figure, axes = paper.panels(2, 2, (8.8, 5.8), width_ratios=[1.35, 1])
    for graph, (curves, bars) in zip(("cycle:10000", "torus:150x150"), axes, strict=True):
        analysis.plot_levels(select(series, graph=graph), ax=curves).set_xlim(1e4, 1e9)
        lattice = summary[summary["graph"].str.startswith(graph[:5])]
        for at, landscape in enumerate(("segregated", "checkerboard")):
            rows = select(lattice, landscape=landscape)
            places = np.arange(len(rows)) + 0.38 * at - 0.19
            look = {"color": style.COLOURS[at], "label": landscape, "error_kw": {"linewidth": 0.8}}
            bars.bar(places, rows["level"], 0.36, yerr=rows["level_stderr"], **look)
        bars.set_xticks(range(len(rows)), [name.split(":")[1] for name in rows["graph"]])
        bars.set(xlabel="size", ylabel=style.label("level"), ylim=(0, 1.18))
        bars.set_yticks(np.linspace(0, 1, 6))
        bars.legend(frameon=False, ncols=2, loc="upper center")
    last = "after $10^9$ steps"
    paper.letter(axes.flat, ["cycle:10000", f"cycles {last}", "torus:150x150", f"tori {last}"])
    run.save(figure, "figure-S9")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
