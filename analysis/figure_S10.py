"""Figure S10: the level in time at four sizes of each lattice."""

import paper
from paper import select

from hpcoop import analysis


def draw(run: paper.Run) -> None:
    series = run.load("figS9_figS10").series
    figure, axes = paper.panels(2, 2, (8.8, 5.6))
    cases = [(kind, name) for kind in ("cycle", "torus") for name in ("segregated", "checkerboard")]
    for ax, (kind, landscape) in zip(axes.flat, cases, strict=True):
        rows = select(series[series["graph"].str.startswith(kind)], landscape=landscape)
        analysis.plot_levels(rows, ax=ax).set_xlim(1e3, 1e9)
    paper.letter(axes.flat, [f"{landscape} {kind}" for kind, landscape in cases])
    run.save(figure, "figure-S10")


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
