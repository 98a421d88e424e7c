"""Run the jobs on lifetimes and draw their two figures. Stop it at will: it resumes."""

import paper
import reproduce
from matplotlib.axes import Axes

from hpcoop import analysis

JOBS = paper.ROOT / "jobs" / "lifetimes"
PAPERS_STEPS = 1e9
# The steps of a lifetime that waiting measures to 20% (25 losses) in a core-day, at 10 ns a step.
WAITING_LIMIT = 86_400 / 10e-9 / 25


def mark_limits(ax: Axes, job: str) -> None:
    limits = {PAPERS_STEPS: "the paper's runs end", WAITING_LIMIT: "a core-day of brute force"}
    for steps, name in limits.items():
        ax.axhline(steps, color="0.4", linestyle="--", linewidth=0.8, zorder=1)
        # Each name goes where the curve is not.
        x, side = (0.99, "right") if job == "size" and steps == PAPERS_STEPS else (0.01, "left")
        place = ax.get_yaxis_transform()
        ax.annotate(name, (x, steps), (0, 2), place, "offset points", color="0.3", ha=side)


def draw(run: paper.Run) -> None:
    for job, x in (("size", "sites"), ("mixing", "sci")):
        lifetimes = run.load(f"lifetime-{job}").lifetime
        figure, axes = paper.panels(1, 2, (8.8, 3.4), sharey=job == "size")
        titles = []
        for ax, kind in zip(axes, ("cycle", "torus"), strict=True):
            rows = lifetimes[lifetimes["graph"].str.startswith(kind)]
            mark_limits(analysis.plot_lifetimes(rows, x, ax=ax), job)
            graph = rows["graph"].iloc[0]
            titles.append(f"segregated {kind}" if job == "size" else f"{graph}, by swaps")
            if job == "mixing":
                for row in rows.itertuples():
                    place = row.sci, row.steps
                    name = row.landscape.removesuffix(" swaps")
                    ax.annotate(name, place, (-4, 5), textcoords="offset points", ha="right")
                ax.margins(0.14)
        paper.letter(axes, titles)
        run.save(figure, f"lifetime-{job}")


if __name__ == "__main__":
    reproduce.study(__doc__, sorted(JOBS.glob("*.toml")), draw)
