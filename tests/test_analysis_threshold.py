"""The threshold from data, on a curve whose crossing is known."""

import numpy as np
import pytest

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
    neutral = np.array([1e-3, -1e-3, 5e-4])
    assert np.isnan(crossing(x, neutral, np.full(3, 1e-3))).all()
    two = np.array([4.0, 20])
    found, stderr = crossing(two, curve(two), np.zeros(2))
    assert found == pytest.approx(TRUE, abs=0.05)
    assert np.isnan(stderr)
