"""The line on SCI: its errors are checked by simulation, beside a naive fit that must fail."""

import numpy as np
import pandas as pd
import pytest
from calibration import coverage_faults
from scipy import stats

from hpcoop.analysis import fit_sci

INTERCEPT, SLOPE, RHO0 = 0.995, 1.6e-4, 0.02
SCI = np.concatenate([np.linspace(-40, 40, 30), np.linspace(120, 300, 10)])
FAMILY = np.where(SCI > 100, "light", "mixed")


def table(rng, *, noise=0.0, noise0=0.0, scatter=0.0, sci=SCI, family=FAMILY):
    """Points about the true line. Errors and scatter are in units of rho0."""
    off = (scatter * rng.normal(size=sci.size)) + noise * rng.normal(size=sci.size)
    rho = RHO0 * (INTERCEPT + SLOPE * sci + off)
    rho0 = RHO0 * (1 + noise0 * rng.normal())
    return pd.DataFrame(
        {
            "graph": "torus:10x10",
            "landscape": [f"landscape-{at}" for at in range(sci.size)],
            "kind": "swaps",
            "family": family,
            "b_over_c": 20.0,
            "sigma_rel": 1.0,
            "c": 0.125,
            "w": 0.01,
            "sci": sci,
            "rho": rho,
            "rho_stderr": RHO0 * noise,
            "rho0": rho0,
            "rho0_stderr": RHO0 * noise0,
            "ratio": rho / rho0,
            "ratio_stderr": np.hypot(noise, noise0),
            "unfinished": 0,
            "rho_low": rho,
            "rho_high": rho,
        }
    )


def standard(z):
    """Mean 0 and spread 1, to about four standard errors of 300 draws."""
    return abs(np.mean(z)) < 0.25 and 0.83 < np.std(z) < 1.17


CASES = {
    "shared rho0": {"noise": 1e-3, "noise0": 1e-3},
    "exact points that scatter": {"scatter": np.where(SCI > 100, 4e-3, 1e-3)},
    "all at once": {"noise": np.linspace(2e-4, 2e-3, SCI.size), "noise0": 1e-3, "scatter": 2e-3},
}


@pytest.mark.parametrize("case", CASES)
def test_errors_hold_where_those_of_a_plain_regression_do_not(case):
    rng = np.random.default_rng(1)
    ours, naive = [], []
    for _ in range(300):
        points = table(rng, **CASES[case])
        fit, plain = fit_sci(points), stats.linregress(points["sci"], points["ratio"])
        ours.append(
            [
                (fit.intercept - INTERCEPT) / fit.intercept_stderr,
                (fit.slope - SLOPE) / fit.slope_stderr,
                (fit.predict(100) - INTERCEPT - 100 * SLOPE) / fit.stderr(100),
            ]
        )
        naive.append(
            [
                (plain.intercept - INTERCEPT) / plain.intercept_stderr,
                (plain.slope - SLOPE) / plain.stderr,
            ]
        )
    assert all(standard(z) for z in np.transpose(ours))
    assert not all(standard(z) for z in np.transpose(naive))


def test_mean_residual_of_a_family_has_its_stated_error():
    rng = np.random.default_rng(2)
    fits = [fit_sci(table(rng, noise=1e-3, noise0=1e-3), through="mixed") for _ in range(200)]
    light = pd.DataFrame([fit.residuals.loc["light"] for fit in fits])
    assert standard(light["mean"] / light["mean_stderr"])
    # Most of that error is the line's, so far from the points that set it.
    assert not standard(light["mean"] / (1e-3 / np.sqrt(10)))


def test_counts_of_ten_do_not_pull_the_line_down():
    rng, runs = np.random.default_rng(7), 500
    ours, naive = [], []
    for _ in range(100):
        points = table(rng)
        rho = rng.binomial(runs, points["rho"]) / runs
        points = points.assign(
            rho=rho, rho_stderr=np.sqrt(rho * (1 - rho) / runs), ratio=rho / RHO0
        )
        fit = fit_sci(points)
        ours.append((fit.predict(50) - INTERCEPT - 50 * SLOPE) / fit.stderr(50))
        line = np.polyfit(SCI - 50, points["ratio"], 1, w=1 / points["rho_stderr"].clip(1 / runs))
        naive.append((line[1] - INTERCEPT - 50 * SLOPE) / fit.stderr(50))
    assert abs(np.mean(ours)) < 0.4
    assert np.mean(naive) < -1


def test_four_landscapes_have_an_error_that_holds():
    rng, sci = np.random.default_rng(8), np.linspace(0, 300, 4)
    tables = [table(rng, scatter=2e-3, sci=sci, family="mixed") for _ in range(150)]
    ours = [fit_sci(points) for points in tables]
    plain = [stats.linregress(sci, points["ratio"]) for points in tables]
    assert not coverage_faults([abs(fit.slope - SLOPE) < 1.96 * fit.slope_stderr for fit in ours])
    assert coverage_faults([abs(fit.slope - SLOPE) < 1.96 * fit.stderr for fit in plain])


def test_unfinished_runs_may_move_all_points_alike():
    points = table(np.random.default_rng(9), noise=1e-3).assign(runs=10**7)
    shift = 150 / 10**7 / RHO0
    moved = points.assign(unfinished=150, ratio=points["ratio"] + shift)
    assert fit_sci(points).stderr(50) < shift / 2
    assert shift < fit_sci(moved).stderr(50) < 2 * shift


@pytest.mark.parametrize(("fixations", "unfinished"), [(10, 0), (20_000, 5_000)])
def test_a_baseline_that_has_only_bounds_gives_no_line(fixations, unfinished):
    points = table(np.random.default_rng(10), noise=1e-3, noise0=1e-3).assign(rho0_runs=10**6)
    assert fit_sci(points.assign(rho0_fixations=20_000, rho0_unfinished=1)).slope > 0
    with pytest.raises(ValueError, match="rho0 needs more runs"):
        fit_sci(points.assign(rho0_fixations=fixations, rho0_unfinished=unfinished))


def test_exact_points_give_ordinary_least_squares():
    points = table(np.random.default_rng(3), scatter=2e-3)
    fit, plain = fit_sci(points), stats.linregress(points["sci"], points["ratio"])
    assert (fit.slope, fit.intercept) == pytest.approx((plain.slope, plain.intercept), rel=1e-9)
    assert fit.r_squared == pytest.approx(plain.rvalue**2)
    assert fit.scatter == pytest.approx(np.std(fit.points["residual"], ddof=2))


def test_points_off_the_line_get_residuals_but_no_say():
    points = table(np.random.default_rng(4))
    points.loc[points["family"] == "light", "ratio"] += 0.01
    fit = fit_sci(points, through="mixed")
    assert (fit.slope, fit.r_squared, fit.scatter) == pytest.approx((SLOPE, 1, 0), abs=1e-12)
    light = fit.residuals.loc["light"]
    assert (light["count"], light["fitted"]) == (10, False)
    assert light[["mean", "rms", "worst"]].tolist() == pytest.approx([0.01] * 3)


def test_repeats_missing_points_and_bounds_do_not_count():
    points = table(np.random.default_rng(5), noise=1e-3, noise0=1e-3)
    extra = [
        points.assign(landscape="again"),
        points.assign(rho=np.nan, ratio=np.nan),
        points.assign(unfinished=3, rho=0.5, rho_high=1.0, ratio=25.0),
    ]
    fit, padded = fit_sci(points), fit_sci(pd.concat([points, *extra]))
    assert (padded.slope, padded.slope_stderr) == pytest.approx((fit.slope, fit.slope_stderr))


def test_refusals_name_the_remedy():
    points = table(np.random.default_rng(6), noise=1e-3)
    with pytest.raises(ValueError, match=r'mixes 2 values of b_over_c.*query\("b_over_c == 4.0"\)'):
        fit_sci(pd.concat([points, points.assign(b_over_c=4.0)]))
    with pytest.raises(ValueError, match="needs 3 landscapes"):
        fit_sci(points[:2])
    with pytest.raises(ValueError, match="unequal SCI"):
        fit_sci(points.assign(sci=5.0))
    with pytest.raises(ValueError, match="did you mean 'mixed'"):
        fit_sci(points, through="mixd")
    with pytest.raises(ValueError, match="no rows"):
        fit_sci(points[:0])
