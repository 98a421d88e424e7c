"""Run jobs/rules.toml, and draw rho/rho0 against SCI under each update rule."""

import paper
import reproduce
from paper import select

from hpcoop import analysis

JOB = paper.ROOT / "jobs" / "rules.toml"


def draw(run: paper.Run) -> None:
    points = run.load(JOB.stem).fixation
    rules = points["rule"].unique()
    figure, axes = paper.panels(2, len(rules), (11, 5.4), sharex="row", sharey="row")
    titles = []
    for graph, row in zip(paper.SMALL, axes, strict=True):
        for rule, ax in zip(rules, row, strict=True):
            rows = select(points, graph=graph, rule=rule)
            fit = analysis.fit_sci(rows, through="swaps")
            analysis.plot_sci(fit, ax=ax)
            if ax is not axes[0, -1]:
                ax.get_legend().remove()
            titles.append(f"{graph}, {rule}")
            ends = select(rows, landscape=["segregated", "checkerboard"])
            print(f"{titles[-1]}: R² = {fit.r_squared:.3f}")
            print(ends[["landscape", "rho0", "ratio", "ratio_stderr"]].to_string(index=False))
    paper.letter(axes.flat, titles)
    run.save(figure, "rules")


if __name__ == "__main__":
    reproduce.study(__doc__, [JOB], draw)
