"""The SCI line and the response kernel against the true rho/rho0, at b/c = 20 and sigma = b."""

import pandas as pd
import paper
from paper import select

from hpcoop import analysis


def predictions(run: paper.Run, graph: str) -> pd.DataFrame:
    """Figure 5's landscapes and the patterns of S5 and S7, with the columns line and kernel.

    The line is fitted to the random ones among them. The kernel is made from waves alone.
    """
    fitted, patterns = run.load("fig2_fig5"), run.load("kernel")
    fit = analysis.fit_sci(select(fitted.fixation, graph=graph), through="swaps")
    more = select(patterns.fixation, graph=graph, sigma_rel=1)
    kernel = run.kernel(graph)
    tables = []
    for results, points in ((fitted, fit.points), (patterns, more)):
        landscapes = [results.landscape(graph, name) for name in points["landscape"]]
        tables.append(
            points.assign(
                line=fit.predict(points["sci"]),
                kernel=[kernel.predict(values) for values in landscapes],
                kernel_stderr=[kernel.stderr(values) for values in landscapes],
            )
        )
    return pd.concat(tables, ignore_index=True)
