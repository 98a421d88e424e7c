"""Run jobs/patches.toml, and draw the ratio of establishment against patch size and SCI."""

import numpy as np
import paper
import reproduce

from hpcoop.analysis.plots import style

JOB = paper.ROOT / "jobs" / "patches.toml"
KINDS = {
    "blocks": ("blocks", style.BLUE, "s"),
    "correlated": ("correlated fields", style.GREEN, "o"),
    "swaps": ("segregated, then swapped", style.ORANGE, "^"),
    "segregated": ("segregated", style.RED, "D"),
    "random": ("random", style.PINK, "v"),
    "checkerboard": ("checkerboard", "black", "X"),
}


def patch_size(graph, values) -> float:
    """The mean length of a stretch of rich or of poor sites, along a row or a column."""
    links = graph.adjacency.tocoo()
    return 1 / np.mean((values[links.row] > 0) != (values[links.col] > 0))


def points(run: paper.Run):
    """The ratio of each landscape, with its patch size and its variance."""
    results = run.load(JOB.stem)
    table = results.fixation.query("kind != 'uniform'")
    graph = results.graph(table["graph"].iloc[0])
    maps = [results.landscape(graph.name, name) for name in table["landscape"]]
    sizes = [patch_size(graph, values) for values in maps]
    return table.assign(patch=sizes, variance=[values.var() for values in maps])


def draw(run: paper.Run) -> None:
    table = points(run)
    figure, axes = paper.panels(1, 2, (9.0, 3.7), sharey=True)
    for ax, x in zip(axes, ("patch", "sci"), strict=True):
        ax.axhline(1, **style.GUIDE)
        for kind, (name, colour, marker) in KINDS.items():
            rows = paper.select(table, kind=kind).sort_values("patch")
            look = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 0.8}
            ax.errorbar(rows[x], rows["ratio"], rows["ratio_stderr"], label=name, **look)
    axes[0].set(xscale="log", xlabel="patch size (mean stretch of like sites)")
    axes[0].xaxis.set_major_formatter("{x:g}")
    axes[0].set_ylabel(f"{style.RATIO} of establishment")
    axes[1].set_xlabel(style.label("sci"))
    axes[1].set_xscale("symlog", linthresh=1e4)
    axes[1].set_xlim(3 * min(table["sci"].min(), -1e4), 3 * table["sci"].max())
    axes[1].legend(loc="upper left")
    paper.letter(axes, ["Against the size of patches", "Against SCI"])
    run.save(figure, "patches")


def draw_and_list(run: paper.Run) -> None:
    draw(run)
    columns = ["landscape", "patch", "variance", "sci", "rho", "ratio", "ratio_stderr"]
    print(points(run)[columns].to_string(index=False))


if __name__ == "__main__":
    reproduce.study(__doc__, [JOB], draw_and_list)
