"""The b/c at which rho crosses the neutral 1/N, from the points of a sweep.

y = log(N rho) is nearly straight in b/c. Of the points nearest the crossing, as many are taken as a
straight line fits, and never fewer than three. The threshold is the root of a weighted parabola
through them, whose extra term removes the bias that the test lets pass. Its error is such that 1.96
of them reach over all b/c at which the parabola's 95% band holds zero (Fieller's interval), which
is the usual error unless the points are noisy. Where the points are so precise that no line fits
three, the error of interpolation is added: the shift of the root under a cubic through four. Two
points alone give a threshold, but cannot tell its error.

Noise about 1/N crosses it too. So there is a threshold only if the points have a slope of at
least four standard errors, and the root lies within their range.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial
from numpy.typing import NDArray
from scipy import optimize, stats

from hpcoop.analysis import settings, tables
from hpcoop.model.parameters import parameters_of
from hpcoop.tasks.intervals import NORMAL_95

if TYPE_CHECKING:
    from hpcoop.store import Results

_Array = NDArray[np.float64]
_EXACT = 1e-9  # the error of exact points
_SMALL_WINDOW = 30
_MISFIT = 1e-3  # seldom by chance: a window shrunk by chance would follow the noise
_SIGNIFICANT = 4  # standard errors; a sweep may have thousands of curves, all of them flat
_OF_GOODS = [each.name for each in parameters_of("donation")]
_NONE = (np.nan, np.nan)


def thresholds(results: "Results", points: pd.DataFrame | None = None) -> pd.DataFrame:
    """Find the b/c at which rho crosses 1/N, wherever a sweep has several values of b/c.

    Only fixation from a uniformly drawn site is measured against 1/N, so other points get no row.

    Parameters
    ----------
    results : Results
        The result of a sweep, from ``hpcoop.load``.
    points : DataFrame, optional
        The rows of ``results.fixation`` to use. The default is all.

    Returns
    -------
    DataFrame
        A row for each graph, landscape and setting of the game. "threshold" and "threshold_stderr"
        are NaN unless rho clearly crosses 1/N in the range that was searched, which is
        "b_over_c_low" to "b_over_c_high".
    """
    rows = []
    usable = against_neutral(results, results.fixation if points is None else points)
    usable = usable.dropna(subset="b_over_c")
    keys = [
        name for name in (*settings.PLACES, *_OF_GOODS) if name in usable and name != "b_over_c"
    ]
    for curve in settings.split(usable, keys):
        curve = curve.drop_duplicates("b_over_c").sort_values("b_over_c")
        if len(curve) < 2:
            continue
        x, rho, stderr = curve[["b_over_c", "rho", "rho_stderr"]].to_numpy(float).T
        size = results.graph(curve["graph"].iloc[0]).size
        root = crossing(x, np.log(size * rho), stderr / rho, tables.unfinished_error(curve) / rho)
        rows.append((*curve[keys].iloc[0], *root, x[0], x[-1]))
    found = ["threshold", "threshold_stderr", "b_over_c_low", "b_over_c_high"]
    return pd.DataFrame(rows, columns=[*keys, *found])


def against_neutral(results: "Results", points: pd.DataFrame) -> pd.DataFrame:
    """Those ``points`` of the ``results`` with a measured rho whose neutral value is 1/N."""
    known = tables.measured(points)
    uniform = results.options.get("fixation", {}).get("start") == "uniform"
    return known[np.full(len(known), uniform) & (known.get("target", 0) == 0)]


def crossing(
    x: _Array, y: _Array, stderr: _Array, bias: _Array | None = None
) -> tuple[float, float]:
    """Where y(x) crosses zero, and the standard error of that. Both are NaN if it is not clear.

    Parameters
    ----------
    x : ndarray
        The places of the points, ascending.
    y, stderr : ndarray
        Logarithms of estimates, and their independent standard errors.
    bias : ndarray, optional
        The most by which each y may be off besides, perhaps all of them the same way.
    """
    stderr = np.maximum(stderr, _EXACT)
    biases = np.zeros(x.size) if bias is None else bias
    gaps = np.flatnonzero(y[:-1] * y[1:] <= 0)
    if gaps.size == 0:
        return _NONE
    # A count that is high by chance has a small error too, and would pull the fit up by this much.
    y = y - stderr**2 / 2
    # Noise can cross several times: start from the gap that best parts the two signs.
    below = np.cumsum(np.clip(y / stderr, -3, 3))
    gap = gaps[np.argmax(np.abs(below[-1] - 2 * below[gaps]))]
    distance = np.abs(x - (x[gap] + x[gap + 1]) / 2)
    distance[gap : gap + 2] = 0
    nearest = np.argsort(distance, kind="stable")
    centre, unit = x[gap], x[gap + 1] - x[gap]

    def fit(count: int, degree: int) -> _Root:
        use = nearest[:count]
        found = _root((x[use] - centre) / unit, y[use], stderr[use], biases[use], degree)
        return found._replace(place=centre + unit * found.place, stderr=unit * found.stderr)

    found = _best_root(fit, x.size)
    if found.significance >= _SIGNIFICANT and x[0] <= found.place <= x[-1]:
        return found.place, found.stderr
    return _NONE


class _Root(NamedTuple):
    place: float
    stderr: float
    significance: float  # the slope there, in its own standard errors
    chi2: float


def _best_root(fit: Callable[[int, int], _Root], points: int) -> _Root:
    """Choose how many of the nearest points to ``fit``, and the degree of the polynomial."""
    if points == 2:
        return fit(2, 1)._replace(stderr=np.nan)
    for count in _windows(points):
        line = fit(count, 1)
        if stats.chi2.sf(line.chi2, count - 2) > _MISFIT:
            # The line tells more surely than the parabola whether there is a slope at all.
            return fit(count, 2)._replace(significance=line.significance)
    parabola = fit(3, 2)
    other = fit(4, 3) if points > 3 else fit(2, 1)
    return parabola._replace(stderr=float(np.hypot(parabola.stderr, _shift(parabola, other))))


def _windows(points: int) -> Iterator[int]:
    """Numbers of points to try, from all down to three. Large ones fall by a fifth at a time."""
    while points > 2:
        yield points
        points = points - 1 if points <= _SMALL_WINDOW else points * 4 // 5


def _shift(root: _Root, other: _Root) -> float:
    """How far another polynomial moves the root, beyond what noise alone would do."""
    excess = (other.place - root.place) ** 2 - abs(other.stderr**2 - root.stderr**2)
    return float(np.sqrt(excess)) if excess > 0 else 0.0


def _root(x: _Array, y: _Array, stderr: _Array, bias: _Array, degree: int) -> _Root:
    """The root nearest 1/2 of a weighted polynomial fit."""
    powers = polynomial.polyvander(x, degree)
    solver = np.linalg.pinv(powers / stderr[:, None])
    coefficients = solver @ (y / stderr)
    chi2 = float(np.sum(((powers @ coefficients - y) / stderr) ** 2))
    roots = polynomial.polyroots(polynomial.polytrim(coefficients, 1e-12 * np.abs(y).max()))
    roots = roots[np.isreal(roots)].real
    if roots.size == 0:
        return _Root(np.nan, np.nan, 0.0, chi2)
    root = float(roots[np.argmin(np.abs(roots - 0.5))])

    def error(influence: _Array) -> float:
        return float(np.hypot(np.linalg.norm(influence), np.abs(influence) @ (bias / stderr)))

    def band(at: float) -> float:
        return NORMAL_95 * error(np.asarray(polynomial.polyval(at, solver)))

    def clearance(at: float) -> float:
        return abs(polynomial.polyval(at, coefficients)) - band(at)

    slope = abs(polynomial.polyval(root, polynomial.polyder(coefficients)))
    reach = max(_reach(clearance, root, side * band(root) / slope) for side in (-1, 1))
    if reach == np.inf:
        return _Root(np.nan, np.nan, 0.0, chi2)
    slope_error = error(np.asarray(polynomial.polyval(root, polynomial.polyder(solver))))
    return _Root(root, reach / NORMAL_95, slope / slope_error, chi2)


def _reach(clearance: Callable[[float], float], root: float, step: float) -> float:
    """How far from the root, the way of ``step``, the fit's 95% band first leaves zero."""
    for multiple in 1.25 ** np.arange(12):
        if clearance(root + multiple * step) > 0:
            end = optimize.brentq(lambda at: clearance(root + at * step), 0, multiple, xtol=1e-3)
            return abs(end * step)
    return np.inf
