"""The straight line rho/rho0 = intercept + slope * SCI.

Every ratio is divided by the same rho0, so their errors are not independent. The line is
therefore fitted to rho_i = A + B x_i + scatter_i + noise_i, whose terms are, and then divided:

    (intercept, slope) = (A, B) / rho0
    covariance = cov(A, B) / rho0^2 + (intercept, slope)^T (intercept, slope) (s0 / rho0)^2

The noise has the known variance s_i^2, which is 0 for an exact point. The scatter is what the
index does not explain. Its variance tau^2 is that at which chi^2 equals its degrees of freedom
(the Paule-Mandel estimate), and the weights are 1 / (s_i^2 + tau^2). Classes of landscapes
scatter unequally, so in cov(A, B) the scatter is shared out among the points in proportion to
their squared residuals. That gives the usual errors where there is no scatter, and the
heteroskedasticity-consistent (HC2) errors where all points are exact.

Three corrections matter only at the edges. A count that is low by chance also has a small error,
and so too much weight; one more fixation for each point cancels that. The scatter of few
landscapes is poorly known, and is widened by Student's t. Unfinished runs may move all points the
same way, so the most that they can move the line is added to its error.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import optimize

from hpcoop import checks
from hpcoop.analysis import settings, tables
from hpcoop.checks import InputError
from hpcoop.tasks import intervals

_Array = NDArray[np.float64]
_EXACT = 1e-12  # the relative error given to exact points, so that weights stay finite
_COLUMNS = (
    *(*settings.PLACES, "kind", "family", "sci"),
    *("rho", "rho_stderr", "rho0", "rho0_stderr", "ratio", "ratio_stderr"),
)


@dataclass(frozen=True, eq=False)
class SciFit:
    """A line through rho/rho0 against SCI. Make one with ``fit_sci``.

    Attributes
    ----------
    slope, slope_stderr : float
        The slope of the line, and its standard error.
    intercept, intercept_stderr : float
        Its height at SCI = 0, and the standard error of that.
    covariance : array
        The 2x2 covariance of the intercept and the slope, in that order.
    r_squared : float
        The share of the variance that the line explains, over the fitted points with their weights.
    scatter : float
        The standard deviation about the line that the error bars do not explain.
    points : DataFrame
        The rows that were used, with the added columns "fitted", "line" and "residual".
    residuals : DataFrame
        A row for each family of landscapes. The columns are "count", "fitted", "mean",
        "mean_stderr" (which includes the error of the line), "rms" and "worst".
    """

    slope: float
    slope_stderr: float
    intercept: float
    intercept_stderr: float
    r_squared: float
    scatter: float
    covariance: _Array = field(repr=False)
    points: pd.DataFrame = field(repr=False)
    residuals: pd.DataFrame = field(repr=False)

    def predict(self, sci: ArrayLike) -> _Array:
        """Read rho/rho0 off the line.

        Parameters
        ----------
        sci : float or array
            The spatial correlation index of one or more landscapes.

        Returns
        -------
        array
            The height of the line at each.
        """
        return self.intercept + self.slope * np.asarray(sci, dtype=float)

    def stderr(self, sci: ArrayLike) -> _Array:
        """The standard error of the line itself. A landscape lies ``scatter`` off it besides.

        Parameters
        ----------
        sci : float or array
            The spatial correlation index of one or more landscapes.

        Returns
        -------
        array
            The error at each.
        """
        x, cov = np.asarray(sci, dtype=float), self.covariance
        return np.sqrt(np.maximum(cov[0, 0] + 2 * x * cov[0, 1] + x**2 * cov[1, 1], 0))


def fit_sci(points: pd.DataFrame, *, through: Collection[str] | str | None = None) -> SciFit:
    """Fit rho/rho0 on SCI, over rows of ``results.fixation`` that differ in landscape alone.

    Baselines are left out, and so are points that failed or have only bounds.

    Parameters
    ----------
    points : DataFrame
        The rows to fit.
    through : str or collection of str, optional
        The families or kinds of landscape that set the line (by default all). The rest still get
        residuals.

    Returns
    -------
    SciFit
        The line, its errors and the residuals.
    """
    tables.require_rows(points, _COLUMNS)
    varied = tables.heterogeneous(points)
    points = tables.measured(varied, "ratio")
    if len(points) < 3 <= len(varied):
        raise InputError(
            f"a line needs 3 landscapes, and {len(varied) - len(points)} of these {len(varied)} "
            "have no ratio, or only bounds on it: rho or rho0 needs more runs or a larger max_steps"
        )
    settings.require_one(points, but=["landscape"])
    if "target" in points and points["target"].nunique() > 1:
        raise InputError(
            "the table mixes chances of reaching different sizes: select one value of target"
        )
    chosen = _chosen(points, through)
    # Equal landscapes under two names are one computation, and must count once.
    repeated = points[chosen].duplicated(["sci", "rho", "rho_stderr"]).to_numpy()
    fitted = chosen.copy()
    fitted[chosen] = ~repeated
    x, y = points["sci"].to_numpy(float), points["ratio"].to_numpy(float)
    if fitted.sum() < 3 or np.ptp(x[fitted]) <= 1e-9 * np.abs(x[fitted]).max():
        raise InputError(
            f"a line needs 3 landscapes with a sigma other than 0 and unequal SCI, and "
            f"{fitted.sum()} distinct ones have a ratio here: add landscapes to the job"
        )

    noise = (points["rho_stderr"] / points["rho0"]).to_numpy(float) ** 2 + (_EXACT * y) ** 2
    variance = noise.copy()
    one_more = 1 + noise / y**2  # for a count of k fixations, this is (k + 1) / k
    raised = (y * one_more)[fitted]
    solver, variance[fitted], scatter = _line(x[fitted], raised, (noise * one_more)[fitted])
    line = solver @ raised
    shared = float(points["rho0_stderr"].iloc[0] / points["rho0"].iloc[0])
    covariance = (solver * variance[fitted]) @ solver.T + np.outer(line, line) * shared**2
    unfinished = tables.unfinished_error(points) / points["rho0"].to_numpy(float)
    # By Cauchy and Schwarz, this covers shifts of any signs, all along the line.
    covariance += (
        (solver * unfinished[fitted] ** 2) @ solver.T * np.count_nonzero(unfinished[fitted])
    )

    residual = y - line[0] - line[1] * x
    weight = fitted / (noise + scatter**2)
    spread = weight @ (y - np.average(y, weights=weight)) ** 2
    points = points.assign(fitted=chosen, line=y - residual, residual=residual)
    influence = np.zeros((2, x.size))
    influence[:, fitted] = solver
    return SciFit(
        slope=float(line[1]),
        slope_stderr=float(np.sqrt(covariance[1, 1])),
        intercept=float(line[0]),
        intercept_stderr=float(np.sqrt(covariance[0, 0])),
        r_squared=float(1 - weight @ residual**2 / spread) if spread else np.nan,
        scatter=scatter,
        covariance=covariance,
        points=points,
        residuals=_by_family(points, influence, variance, shared, unfinished),
    )


def _chosen(points: pd.DataFrame, through: Collection[str] | str | None) -> NDArray[np.bool_]:
    if through is None:
        return np.ones(len(points), dtype=bool)
    names = [through] if isinstance(through, str) else list(through)
    for name in names:
        checks.choice("through", name, sorted({*points["family"], *points["kind"]}))
    return (points["family"].isin(names) | points["kind"].isin(names)).to_numpy()


def _line(x: _Array, y: _Array, noise: _Array) -> tuple[_Array, _Array, float]:
    """The matrix that turns y into (intercept, slope), the variance of each y, and the scatter."""

    def solve(scatter: float) -> tuple[_Array, _Array, _Array]:
        weight = 1 / (noise + scatter**2)
        centre = np.average(x, weights=weight)
        to_slope = weight * (x - centre) / np.sum(weight * (x - centre) ** 2)
        solver = np.array([weight / weight.sum() - centre * to_slope, to_slope])
        intercept, slope = solver @ y
        return solver, weight, y - intercept - slope * x

    def excess(scatter: float) -> float:
        _, weight, residual = solve(scatter)
        return float(weight @ residual**2) - (x.size - 2)

    if excess(0.0) <= 0:
        return solve(0.0)[0], noise, 0.0
    scatter = optimize.brentq(excess, 0, 2 * np.ptp(y), xtol=1e-16)
    solver, weight, residual = solve(scatter)
    freedom = 1 - solver[0] - solver[1] * x
    # A point that sets the line alone has no residual to tell of its scatter.
    share = np.divide(weight * residual**2, freedom, out=np.ones(x.size), where=freedom > 1e-6)
    # The slope rests most on the outer points, so fewer than all of them tell of its error.
    parts = solver[1] ** 2 / weight
    telling = min(parts.sum() ** 2 / np.sum(parts**2), x.size - 2)
    widened = scatter * intervals.student_factor(telling)
    return solver, noise + widened**2 * share, float(scatter)


def _by_family(
    points: pd.DataFrame, influence: _Array, variance: _Array, shared: float, unfinished: _Array
) -> pd.DataFrame:
    x, residual = points["sci"].to_numpy(float), points["residual"].to_numpy()
    rows = []
    for family, members in points.groupby("family", sort=False).indices.items():
        own = residual[members]
        # The mean residual is linear in the ratios: directly, and through the line.
        gradient = -influence[0] - x[members].mean() * influence[1]
        gradient[members] += 1 / own.size
        common = np.hypot(shared * own.mean(), np.abs(gradient) @ unfinished)
        rows.append(
            {
                "family": family,
                "count": own.size,
                "fitted": bool(points["fitted"].iloc[members].any()),
                "mean": own.mean(),
                "mean_stderr": np.sqrt(gradient**2 @ variance + common**2),
                "rms": np.sqrt(np.mean(own**2)),
                "worst": own[np.argmax(np.abs(own))],
            }
        )
    return pd.DataFrame(rows).set_index("family").round(10)  # the rest is rounding
