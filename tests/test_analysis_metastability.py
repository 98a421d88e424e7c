"""Times to fixation under censoring and extinction."""

from types import SimpleNamespace

import numpy as np
import pytest

from hpcoop.analysis import time_to_fixation

NAN = np.nan


def series(fixation_times, extinction_times, end=100):
    return SimpleNamespace(
        times=np.array([0, end]),
        fixation_times=np.array(fixation_times, dtype=float),
        extinction_times=np.array(extinction_times, dtype=float),
    )


def test_the_extinct_are_set_aside_and_the_unfinished_are_censored():
    found = time_to_fixation(series([10, 30, 60, NAN, NAN, NAN], [NAN, NAN, NAN, NAN, 5, 40]))
    assert (found.fixed, found.censored, found.extinct) == (3, 1, 2)
    assert found.curve["time"].tolist() == [0, 10, 30, 60, 100]
    assert found.curve["fixed"].tolist() == pytest.approx([0, 0.25, 0.5, 0.75, 0.75])
    assert (found.median, found.restricted_mean) == (30, 50)


def test_no_fixation_gives_a_bound_and_a_band():
    found = time_to_fixation(series([NAN] * 100, [NAN] * 100))
    assert np.isnan(found.median)
    assert (found.median_low, found.median_high) == (100, np.inf)
    assert found.curve["high"].iloc[-1] == pytest.approx(1 - 0.025 ** (1 / 100))


def test_no_survivor_gives_no_time():
    found = time_to_fixation(series([NAN, NAN], [3, 4]))
    assert (found.extinct, len(found.curve)) == (2, 0)
    assert np.isnan([found.median, found.median_low, found.restricted_mean]).all()


def test_the_interval_covers_the_median_where_dropping_the_censored_fails():
    rng = np.random.default_rng(1)
    scale, end = 100, 120
    median = scale * np.log(2)
    covered, covered_if_dropped, z = [], [], []
    for _ in range(200):
        times, dies = rng.exponential(scale, 150), rng.random(150) < 0.3
        fixes = ~dies & (times <= end)
        found = time_to_fixation(series(np.where(fixes, times, NAN), np.where(dies, 1, NAN), end))
        covered.append(found.median_low <= median <= found.median_high)
        z.append(
            (found.restricted_mean + scale * np.expm1(-end / scale)) / found.restricted_mean_stderr
        )
        wrong = time_to_fixation(series(times[fixes], np.full(fixes.sum(), NAN), end))
        covered_if_dropped.append(wrong.median_low <= median <= wrong.median_high)
    assert 0.91 < np.mean(covered) < 1
    assert np.mean(covered_if_dropped) < 0.3
    assert abs(np.mean(z)) < 0.3
    assert 0.8 < np.std(z) < 1.2
