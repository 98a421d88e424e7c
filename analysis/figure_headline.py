"""The picture at the top of the README: three landscapes, and a cooperator's chance on each."""

import paper
from matplotlib import colormaps
from matplotlib.patches import Patch
from paper import select

GRAPH = "torus:10x10"
TITLES = {
    "uniform": "Even ground",
    "segregated": "Rich sites together",
    "checkerboard": "Rich and poor sites in turn",
}
COLOURS = colormaps["BrBG"]


def outcome(rho: float, ratio: float) -> str:
    if ratio == 1:
        return f"One cooperator takes over\nin {rho:.1%} of cases."
    return f"It takes over\n{abs(ratio - 1):.0%} {'more' if ratio > 1 else 'less'} often."


def draw(run: paper.Run) -> None:
    results = run.load("fig2_fig5")
    figure, panels = paper.panels(1, 3, (6.8, 2.5))
    for ax, (name, title) in zip(panels, TITLES.items(), strict=True):
        point = select(results.fixation, graph=GRAPH, landscape=name).iloc[0]
        values = results.landscape(GRAPH, name).reshape(results.graph(GRAPH).shape)
        ax.pcolormesh(values, cmap=COLOURS, vmin=-1.5, vmax=1.5, edgecolor="0.75", linewidth=0.3)
        ax.set(aspect="equal", xticks=[], yticks=[])
        ax.set_xlabel(outcome(point["rho"], point["ratio"]))
        ax.set_title(title, loc="center")
        ax.spines[:].set_visible(False)
    key = [Patch(color=COLOURS(5 / 6), label="rich"), Patch(color=COLOURS(1 / 6), label="poor")]
    figure.legend(handles=key, loc="outside right center", frameon=False, fontsize="medium")
    run.save(figure, "headline")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
