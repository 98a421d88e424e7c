"""SCI among its rivals: the indices sum over pairs j < i of v_i v_j k(d(i, j)).

The paper holds that any reasonable kernel k orders landscapes as SCI's d^-1/2 does, and keeps
the straight line. Each rival is given the fit that SCI gets, so that the claim can be judged.
"""

from collections.abc import Callable, Collection, Iterable
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft, stats
from scipy.spatial import distance

from hpcoop import checks
from hpcoop.analysis.fit import fit_sci
from hpcoop.checks import InputError
from hpcoop.space.correlation import pair_sums
from hpcoop.space.graphs import Graph

if TYPE_CHECKING:
    from hpcoop.store import Results

_Array = NDArray[np.float64]
_ALPHAS = (0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
_LENGTHS = (1.0, 3.0, 10.0, 30.0)
_MOST_PLACED_SITES = 3000  # every pair of sites is listed
_KERNELS: dict[str, Callable[[_Array, float], _Array]] = {
    "power": lambda d, alpha: d**-alpha,
    "exponential": lambda d, length: np.exp(-d / length),
    "gaussian": lambda d, length: np.exp(-((d / length) ** 2) / 2),
    "linear": lambda d, _: 1 - d / d.max(),
    "neighbours": lambda d, _: (d <= 1).astype(float),
}


def compare_indices(
    results: "Results",
    points: pd.DataFrame | None = None,
    *,
    through: Collection[str] | str | None = None,
    alphas: Iterable[float] = _ALPHAS,
    lengths: Iterable[float] = _LENGTHS,
) -> pd.DataFrame:
    """Repeat ``fit_sci`` with other ways to weigh a pair of sites by its distance.

    The kernels are "power", "exponential", "gaussian", "linear" and "neighbours". Distance is
    counted in "hops" on any graph. It is also "euclidean", in units of a link, on a cycle (the
    chord), a torus or a graph of up to 3,000 placed sites, and "chebyshev" on a torus.

    Parameters
    ----------
    results : Results
        The result of a sweep, from ``hpcoop.load``.
    points : DataFrame, optional
        Rows of ``results.fixation`` that differ in landscape alone. The default is all rows.
    through : str or collection of str, optional
        The families or kinds of landscape that set each line. The default is all.
    alphas : iterable of float
        The exponents to try in the power kernel, ``d**-alpha``.
    lengths : iterable of float
        The lengths to try in the exponential and gaussian kernels.

    Returns
    -------
    DataFrame
        A row for each index, named by "distance", "kernel" and "parameter". It has the "slope",
        "slope_stderr" and "r_squared" of the fit. Over all the landscapes, it has the "worst"
        residual and the rank correlations "rank_with_sci" and "rank_with_ratio". An index that is
        the same for all the fitted landscapes has no row.
    """
    points = fit_sci(results.fixation if points is None else points, through=through).points
    graph_name = points["graph"].iloc[0]
    graph = results.graph(graph_name)
    landscapes = [np.ravel(results.landscape(graph_name, name)) for name in points["landscape"]]
    lengths = [checks.number("a length", length, 1e-3) for length in lengths]
    kernels = [
        *(("power", checks.number("alpha", alpha)) for alpha in alphas),
        *((name, length) for name in ("exponential", "gaussian") for length in lengths),
        *((name, np.nan) for name in ("linear", "neighbours")),
    ]
    rows = []
    for metric, (distances, products) in _pairs(graph).items():
        weights = np.array([_KERNELS[name](distances, value) for name, value in kernels])
        indices = np.array([weights @ products(values) for values in landscapes])
        for (name, value), index in zip(kernels, indices.T, strict=True):
            index = np.round(index, 9)  # so that rounding errors do not break ties in rank
            try:
                fit = fit_sci(points.assign(sci=index), through=through)
            except InputError:
                continue
            rows.append(
                {
                    "distance": metric,
                    "kernel": name,
                    "parameter": value,
                    "slope": fit.slope,
                    "slope_stderr": fit.slope_stderr,
                    "r_squared": fit.r_squared,
                    "worst": fit.points["residual"].abs().max(),
                    "rank_with_sci": _rank_correlation(index, points["sci"].round(9).to_numpy()),
                    "rank_with_ratio": _rank_correlation(index, points["ratio"].to_numpy()),
                }
            )
    return pd.DataFrame(rows)


def _rank_correlation(first: _Array, second: _Array) -> float:
    return float(stats.spearmanr(first, second).statistic) if np.ptp(second) else np.nan


def _pairs(graph: Graph) -> dict[str, tuple[_Array, Callable[[_Array], _Array]]]:
    """For each metric, some distances, and a function that sums v_i v_j at each of them."""
    farthest = pair_sums(graph, np.ones(graph.size)).size
    pairs = {"hops": (np.arange(1.0, farthest), lambda values: pair_sums(graph, values)[1:])}
    if graph.kind == "cycle":
        hops, by_hops = pairs["hops"]
        pairs["euclidean"] = (
            np.sin(np.pi * hops / graph.size) / np.sin(np.pi / graph.size),
            by_hops,
        )
    elif graph.kind == "torus":
        shape = graph.shape
        assert shape is not None

        def by_offset(values: _Array) -> _Array:
            return fft.irfftn(np.abs(fft.rfftn(values.reshape(shape))) ** 2, shape).ravel()[1:] / 2

        sides = np.ix_(*(np.minimum(np.arange(side), side - np.arange(side)) for side in shape))
        pairs["euclidean"] = (reduce(np.hypot, sides).ravel()[1:], by_offset)
        pairs["chebyshev"] = (reduce(np.maximum, sides).ravel()[1:].astype(float), by_offset)
    elif graph.kind == "general" and graph.size <= _MOST_PLACED_SITES:
        places = graph.positions
        if places is not None and (apart := distance.pdist(places)).all():
            start, end = graph.adjacency.nonzero()
            link = np.median(np.linalg.norm(places[start] - places[end], axis=1))
            first, second = np.triu_indices(graph.size, 1)
            pairs["euclidean"] = (apart / link, lambda values: values[first] * values[second])
    return pairs
