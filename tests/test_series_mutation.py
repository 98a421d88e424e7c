"""With mutation nothing is absorbed, and mean levels are over all trajectories."""

import numpy as np
from sweeping import sweep
from systems import exact_counts, rough

import hpcoop


def test_the_mean_level_counts_trajectories_that_hold_no_cooperator():
    model = rough(hpcoop.cycle(6), 0.3)
    series = hpcoop.time_series(model, 90, 4000, 0, 4, seed=1, mutation=0.02)
    expected = exact_counts(model, 0, series.times, 0.02) @ np.arange(7) / 6
    assert (abs(series.mean_level - expected) <= 4 * series.level_stderr).all()
    last = series.level[:, -1]
    assert last[last > 0].mean() > expected[-1] + 10 * series.level_stderr[-1]
    assert (last == 1).any() and (series.persisting == 4000).all() and not series.fixed.any()
    assert np.isnan([series.fixation_times, series.extinction_times]).all()


def test_a_level_that_no_trajectory_has_left_gets_an_interval():
    model = rough(hpcoop.cycle(6), 0.3)
    series = hpcoop.time_series(model, 90, 100, 0, 2, seed=1, mutation=1e-6)
    expected = exact_counts(model, 0, series.times, 1e-6)[-1] @ np.arange(7) / 6
    assert series.level_stderr[-1] == series.level_low[-1] == 0 < expected < series.level_high[-1]


def test_a_job_gives_the_numbers_of_the_call(tmp_path):
    job = """
        seed = 3
        graph = "torus:3x3"
        game = {sigma_rel = 0}
        series = {mutation = 0.01, steps = 500, samples = 3, trajectories = 40}
    """
    assert sweep(tmp_path / "out.h5", job) == 0
    results = hpcoop.load(tmp_path / "out.h5")
    called = hpcoop.time_series(
        hpcoop.Model("torus:3x3"), 500, 40, samples=3, seed=3, mutation=0.01
    )
    np.testing.assert_array_equal(results.series.level, called.mean_level)
    np.testing.assert_array_equal(results.trajectories(0).mean_level, called.mean_level)
    assert results.series.mutation.eq(0.01).all()
