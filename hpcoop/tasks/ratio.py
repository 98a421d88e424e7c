"""rho / rho0 with its error and its doubt, for the tables of a sweep and for ``hpcoop predict``.

The two estimates are independent, so r = rho / rho0 has the standard error
sqrt(stderr^2 + (r stderr0)^2) / rho0. If either has bounds, so has the ratio: the lowest rho over
the highest rho0, and the reverse. Nothing here loads Numba.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcoop.tasks.intervals import NORMAL_95, Floats


class Measurement(NamedTuple):
    """Estimates with their errors, bounds and flags. Each field is a number, or an array."""

    value: ArrayLike
    stderr: ArrayLike
    low: ArrayLike
    high: ArrayLike
    converged: ArrayLike


class Ratio(NamedTuple):
    """The same for rho / rho0. ``value`` is NaN where rho0 is 0, and ``high`` may be infinite."""

    value: Floats
    stderr: Floats
    low: Floats
    high: Floats
    converged: NDArray[np.bool_]


def ratio_of(rho: Measurement, rho0: Measurement, same: ArrayLike = False) -> Ratio:
    """Divide rho by rho0. The ratio is as doubtful as either of them.

    Parameters
    ----------
    rho, rho0 : Measurement
        The estimates on a landscape and on its uniform baseline.
    same : array_like of bool
        Where the two are one computation, so that their ratio is exactly 1.
    """
    divisor = np.where(np.greater(rho0.value, 0), rho0.value, np.nan)
    value = np.divide(rho.value, divisor)
    stderr = np.hypot(rho.stderr, value * rho0.stderr) / divisor
    (low, high), (low0, high0) = _interval(rho), _interval(rho0)
    bounded = np.less(rho.low, rho.high) | np.less(rho0.low, rho0.high)
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = np.where(bounded, low / high0, value), np.where(bounded, high / low0, value)
    one = np.logical_and(same, np.isfinite(rho.value))
    return Ratio(
        value=np.where(one, 1.0, value),
        stderr=np.where(one, 0.0, stderr),
        low=np.where(one, 1.0, low),
        high=np.where(one, 1.0, high),
        converged=np.logical_and(rho.converged, rho0.converged),
    )


def _interval(rho: Measurement) -> tuple[Floats, Floats]:
    """The 95% interval: the bounds where they differ, and otherwise from the standard error."""
    reach = np.where(np.less(rho.low, rho.high), 0.0, np.multiply(NORMAL_95, rho.stderr))
    return np.maximum(np.subtract(rho.low, reach), 0), np.add(rho.high, reach)
