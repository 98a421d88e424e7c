"""The b/c at which rho crosses the neutral 1/N, from the points of a sweep.

y = log(N rho) is nearly straight in b/c. Of the points nearest the crossing, as many are taken
as a straight line fits, and never fewer than three. The threshold is the root of a weighted
parabola through them, whose extra term removes the bias that the test lets pass. Its error is
that of the points, carried to the root. Where the points are so precise that no line fits
three, the error of interpolation is added: the shift of the root under a cubic through four.
Two points alone give a threshold, but cannot tell its error.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial
from numpy.typing import NDArray
from scipy import stats

from hpcoop.analysis import tables

if TYPE_CHECKING:
    from hpcoop.store import Results

_Array = NDArray[np.float64]
_EXACT = 1e-10  # the error given to exact points, so that weights stay finite
_MOST_POINTS = 30
_MISFIT = 1e-3  # seldom by chance: a window shrunk by chance would follow the noise


def thresholds(results: "Results", points: pd.DataFrame | None = None) -> pd.DataFrame:
    """The threshold b/c for each graph, landscape, sigma_rel, c and w that has several b/c.

    ``points`` are the rows of ``results.fixation`` to use (by default all). The table has the
    columns threshold and threshold_stderr, which are NaN where the points do not lie on both
    sides of 1/N, and b_over_c_low and b_over_c_high, the range that was searched.
    """
    keys = tables.parameters_but("b_over_c")
    rows = []
    usable = tables.measured(results.fixation if points is None else points)
    for key, curve in usable.groupby(keys, sort=False):
        curve = curve.drop_duplicates("b_over_c").sort_values("b_over_c")
        if len(curve) < 2:
            continue
        x, rho, stderr = curve[["b_over_c", "rho", "rho_stderr"]].to_numpy(float).T
        size = results.graph(curve["graph"].iloc[0]).size
        rows.append((*key, *crossing(x, np.log(size * rho), stderr / rho), x[0], x[-1]))
    found = ["threshold", "threshold_stderr", "b_over_c_low", "b_over_c_high"]
    return pd.DataFrame(rows, columns=[*keys, *found])


def crossing(x: _Array, y: _Array, stderr: _Array) -> tuple[float, float]:
    """Where y(x) crosses zero, and the standard error of that. ``x`` ascends."""
    stderr = np.maximum(stderr, _EXACT)
    z = y / stderr
    gaps = np.flatnonzero(y[:-1] * y[1:] <= 0)
    if gaps.size == 0 or np.all(np.abs(z) < 2):  # neutral drift hovers at 1/N without crossing
        return np.nan, np.nan
    # Noise can cross several times: start from the gap that best parts the two signs.
    below = np.cumsum(np.clip(z, -3, 3))
    gap = gaps[np.argmax(np.abs(below[-1] - 2 * below[gaps]))]
    distance = np.abs(x - (x[gap] + x[gap + 1]) / 2)
    distance[gap : gap + 2] = 0
    nearest = np.argsort(distance, kind="stable")[:_MOST_POINTS]
    centre, unit = x[gap], x[gap + 1] - x[gap]

    def fit(count: int, degree: int) -> tuple[float, float, float]:
        use = nearest[:count]
        root, error, chi2 = _root((x[use] - centre) / unit, y[use], stderr[use], degree)
        return centre + unit * root, unit * error, chi2

    if x.size == 2:
        return fit(2, 1)[0], np.nan
    for count in range(nearest.size, 2, -1):
        line = fit(count, 1)
        if stats.chi2.sf(line[2], count - 2) > _MISFIT:
            root, error, _ = fit(count, 2)
            return (root, error) if np.isfinite(root) else line[:2]
    root, error, _ = fit(3, 2)
    other, other_error, _ = fit(4, 3) if x.size > 3 else fit(2, 1)
    # Noise alone shifts the root too, and is counted already.
    shift = max((other - root) ** 2 - abs(other_error**2 - error**2), 0)
    return root, float(np.sqrt(error**2 + shift))


def _root(x: _Array, y: _Array, stderr: _Array, degree: int) -> tuple[float, float, float]:
    """The root nearest 1/2 of a weighted polynomial fit, its standard error, and chi^2."""
    powers = polynomial.polyvander(x, degree)
    solver = np.linalg.pinv(powers / stderr[:, None])
    coefficients = solver @ (y / stderr)
    chi2 = float(np.sum(((powers @ coefficients - y) / stderr) ** 2))
    roots = polynomial.polyroots(polynomial.polytrim(coefficients, 1e-12 * np.abs(y).max()))
    roots = roots[np.isreal(roots)].real
    if roots.size == 0:
        return np.nan, np.nan, chi2
    root = float(roots[np.argmin(np.abs(roots - 0.5))])
    slope = polynomial.polyval(root, polynomial.polyder(coefficients))
    return root, float(np.linalg.norm(root ** np.arange(degree + 1) @ solver) / abs(slope)), chi2
