"""Intervals hold their 95%, by exact sums or by simulation, where a standard error does not."""

import numpy as np
import pytest
from calibration import coverage_faults, holds
from scipy import stats

from hpcoop.tasks import doubts, intervals
from hpcoop.tasks.ratio import Measurement, ratio_of

RUNS = 10_000


def counted(fixations):
    """What the estimator makes of independent runs that all finished."""
    rho = fixations / RUNS
    few = intervals.is_few(fixations, 0, RUNS)
    low, high = np.where(few, intervals.of_count(fixations, 0, RUNS), rho)
    return Measurement(rho, np.sqrt(rho * (1 - rho) / RUNS), low, high, ~few)


@pytest.mark.parametrize("expected", [0.5, 2, 5, 10, 15, RUNS - 10])
def test_few_fixations_or_losses(expected):
    fixations, truth = np.arange(RUNS + 1), expected / RUNS
    chances, found = stats.binom.pmf(fixations, RUNS, truth), counted(fixations)
    assert chances @ holds(truth, *found[:4]) >= 0.95
    assert chances @ holds(truth, found.value, found.stderr, found.value, found.value) < 0.93


def test_the_count_is_clopper_pearsons_but_one_sided_at_the_ends():
    assert intervals.of_count(10, 0, 1000) == pytest.approx(
        stats.binomtest(10, 1000).proportion_ci()
    )
    assert intervals.of_count(0, 0, 1000) == pytest.approx((0, 1 - 0.05**0.001))
    assert intervals.of_count(1000, 0, 1000) == pytest.approx((0.05**0.001, 1))
    assert intervals.of_count(0, 5, 5) == (0, 1)


@pytest.mark.parametrize(("expected", "expected0"), [(10, 10), (1000, 8), (8, 1000), (2, 2)])
def test_a_ratio_is_as_doubtful_as_either_part(expected, expected0):
    rng = np.random.default_rng(1)
    rho, rho0 = (counted(rng.binomial(RUNS, mean / RUNS, 4000)) for mean in (expected, expected0))
    found, truth = ratio_of(rho, rho0), expected / expected0
    assert not found.converged.any()
    assert not coverage_faults(holds(truth, *found[:4]))
    assert coverage_faults(np.abs(found.value - truth) <= 1.96 * found.stderr)


def test_a_sound_ratio_has_no_bounds_and_its_own_baseline_no_error():
    rho, rho0 = Measurement(0.2, 0.003, 0.2, 0.2, True), Measurement(0.1, 0.002, 0.1, 0.1, True)
    assert ratio_of(rho, rho0) == pytest.approx((2, 0.05, 2, 2, True))
    assert ratio_of(rho, rho0._replace(converged=False)) == pytest.approx((2, 0.05, 2, 2, False))
    assert ratio_of(counted(3), counted(3), same=True) == (1, 0, 1, 1, False)


LEVELS = {
    "a plateau from which one in five fixes": lambda u, v: np.where(u < 0.2, 1, 0.5 + 0.01 * v),
    "nearly all fixed": lambda u, v: np.where(u < 0.9, 1, 0.1 * v + 0.01),
    "anywhere": lambda u, v: v,
    "mostly near zero": lambda u, v: v**6,
}


@pytest.mark.parametrize("count", [1, 2, 5, 12])
@pytest.mark.parametrize("name", LEVELS)
def test_the_level_of_few_trajectories(name, count):
    levels = LEVELS[name](*np.random.default_rng(2).random((2, 20_000, count)))
    level, truth = levels.mean(axis=1), levels.mean()
    stderr = stats.sem(levels, axis=1) if count > 1 else np.nan
    low, high = intervals.of_level(level, stderr, count, np.sum(levels == 1, axis=1), time=1)
    assert not coverage_faults((low <= truth) & (truth <= high))
    assert coverage_faults(np.abs(level - truth) <= 1.96 * stderr)


def test_a_level_has_bounds_only_where_it_needs_them():
    assert intervals.of_level(0.5, 0.01, 100, 0, time=9) == (0.5, 0.5)
    assert intervals.of_level(0.1, 0.0, 3, 0, time=0) == (0.1, 0.1)
    assert intervals.of_level(1.0, 0.0, 100, 100, time=9) == pytest.approx((0.02**0.01, 1))
    assert np.isnan(intervals.of_level(np.nan, np.nan, 0, 0, time=9)).all()


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [
        (0.0852662, 0.0853208, "lies between 0.085266 and 0.085321"),
        (0.12349999, 0.12350001, "lies between 0.12349999 and 0.12350001"),
        (0, 2.9953e-9, "lies between 0 and 3e-09"),
        (0.3996, 1, "lies between 0.39 and 1"),
        (12.78, np.inf, "is at least 12"),
    ],
)
def test_bounds_are_rounded_outwards(low, high, words):
    assert doubts.between("x", low, high) == f"with 95% confidence x {words}"
