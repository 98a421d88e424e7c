"""The threshold from data, on a curve whose crossing is known."""

import numpy as np
import pytest
from analysis_files import NEUTRAL, swept
from calibration import coverage_faults

from hpcoop.analysis import thresholds
from hpcoop.analysis.threshold import crossing

TRUE = 4.26
GRIDS = {
    "the paper's": np.array([1.0, 2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 50]),
    "dense": np.linspace(1, 8, 15),
}


def curve(x):
    """log(N rho) in the diffusion approximation."""
    drift = 0.08 * (x - TRUE)
    return np.log(drift / -np.expm1(-drift))


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("noise", [1e-4, 2e-2])
def test_errors_hold(grid, noise):
    x, rng = GRIDS[grid], np.random.default_rng(1)
    stderr = np.full(x.size, noise)
    found = np.array([crossing(x, rng.normal(curve(x), noise), stderr) for _ in range(200)])
    z = (found[:, 0] - TRUE) / found[:, 1]
    assert abs(z.mean()) < 0.3
    assert 0.8 < z.std() < 1.2


def test_exact_points_keep_the_error_of_interpolation():
    x = np.array([2.0, 10, 20, 30, 40])
    found, stderr = crossing(x, curve(x), np.zeros(x.size))
    assert stderr / 20 < abs(found - TRUE) < 2 * stderr
    straight = np.interp(0, curve(x), x)  # the negative control
    assert abs(straight - TRUE) > 5 * stderr


def test_a_defector_crosses_downwards():
    x = GRIDS["the paper's"]
    assert crossing(x, -curve(x), np.zeros(x.size))[0] == pytest.approx(TRUE, abs=1e-5)


def test_what_the_points_cannot_tell_is_nan():
    x = np.array([5.0, 10, 20])
    assert np.isnan(crossing(x, curve(x), np.zeros(3))).all()
    two = np.array([4.0, 20])
    found, stderr = crossing(two, curve(two), np.zeros(2))
    assert found == pytest.approx(TRUE, abs=0.05)
    assert np.isnan(stderr)


@pytest.mark.parametrize("points", [2, 3, 20])
def test_noise_about_the_neutral_value_has_no_threshold(points):
    x, noise = np.linspace(1, 20, points), np.random.default_rng(2).normal(0, 0.03, (200, points))
    assert np.isnan([crossing(x, y, np.full(points, 0.03)) for y in noise]).all()
    changes_sign = (noise.min(axis=1) < 0) & (noise.max(axis=1) > 0)
    assert np.sum(changes_sign & (np.abs(noise).max(axis=1) > 0.06)) >= 5  # it is tempting


def test_a_sweep_without_selection_has_no_threshold(tmp_path_factory):
    found = thresholds(swept(tmp_path_factory, NEUTRAL))
    assert len(found) == 11
    assert found[["threshold", "threshold_stderr"]].isna().all(axis=None)


def test_a_root_outside_the_range_is_no_threshold():
    x, rng = np.linspace(4.5, 12, 16), np.random.default_rng(3)
    curves = rng.normal(curve(x), 0.02, (100, x.size))
    found = np.array([crossing(x, y, np.full(x.size, 0.02))[0] for y in curves])
    assert np.isnan(found[curves.min(axis=1) < 0]).sum() >= 10
    assert not (found < x[0]).any()


def test_a_bias_that_all_points_share_does_not_average_out():
    x, rng = GRIDS["dense"], np.random.default_rng(4)
    bias, stderr = np.full(x.size, 2e-3), np.full(x.size, np.hypot(2e-3, 2e-3))
    curves = rng.normal(curve(x) + bias, 2e-3, (100, x.size))
    for told in (bias, None):
        found, error = np.transpose([crossing(x, y, stderr, told) for y in curves])
        assert bool(coverage_faults(np.abs(found - TRUE) < 1.96 * error)) == (told is None)
