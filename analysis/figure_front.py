"""The front of cooperators, pinned at the rich-poor border: a picture and a film."""

from typing import Any

import paper
from matplotlib.figure import Figure

from hpcoop import analysis


def draw(run: paper.Run) -> None:
    figure, ax = paper.panels(1, 1, (6.4, 3.4))
    analysis.plot_snapshots(*snapshots(run, "front_cycle"), ax=ax)
    run.save(figure, "front-cycle")

    ax = Figure(figsize=(4.6, 3.3)).add_axes((0.02, 0.03, 0.66, 0.88))
    film = analysis.animate_snapshots(*snapshots(run, "front_torus"), ax=ax)
    film.save(run.figures / "front-torus.gif", writer="pillow", dpi=100)


def snapshots(run: paper.Run, job: str) -> tuple[Any, Any, Any]:
    """The graph, the landscape and the series of a job with one point."""
    results = run.load(job)
    point, graph, landscape = results.series[["point", "graph", "landscape"]].to_numpy()[0]
    return results.graph(graph), results.landscape(graph, landscape), results.trajectories(point)


if __name__ == "__main__":
    paper.from_command_line(__doc__).draw(draw)
