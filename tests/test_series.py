"""time_series as a user meets it, and the checkpoints that sweeps rely on."""

import weakref

import numpy as np
import pytest
from systems import rough, weighted_graph

import hpcoop
from hpcoop import engines
from hpcoop.engines import cycle
from hpcoop.engines.lane_series import LaneSeries
from hpcoop.engines.plain import PlainSeries
from hpcoop.tasks.series import SeriesRequest, SeriesTask
from hpcoop.threads import Stop

MODELS = [
    rough(hpcoop.cycle(200), 0.05),
    rough(hpcoop.torus(12, 12), 0.01),
    rough(weighted_graph(80, 1), 0.05),
]


@pytest.mark.parametrize("model", MODELS)
def test_trajectories_depend_on_the_seed_alone(model):
    few = hpcoop.time_series(model, 2e4, 70, samples=3, seed=1, threads=1)
    many = hpcoop.time_series(model, 2e4, 150, samples=5, seed=1, threads=3, snapshots=2)
    np.testing.assert_array_equal(few.level, many.level[:70, ::2])
    assert (few.level != hpcoop.time_series(model, 2e4, 70, samples=3, seed=2).level).any()
    assert (many.level[:, 0] == round(0.1 * model.graph.size) / model.graph.size).all()


@pytest.mark.parametrize("model", MODELS)
def test_snapshots_show_the_first_trajectory(model):
    series = hpcoop.time_series(model, 3000, 2, 0.5, samples=7, seed=1, snapshots=4)
    assert series.snapshot_times.tolist() == [0, 1000, 2000, 3000]
    np.testing.assert_allclose(series.snapshots.mean(axis=1), series.level[0, ::2])
    steps = hpcoop.time_series(model, 300, 1, 0.5, samples=301, seed=1, snapshots=301).snapshots
    assert (steps[1:] != steps[:-1]).sum(axis=1).max() == 1


@pytest.mark.parametrize("model", MODELS[:2])
def test_every_site_is_as_likely_to_start_as_a_cooperator(model):
    starts = [
        hpcoop.time_series(model, 1, 1, 0.5, 2, seed, 1, snapshots=2).snapshots[0]
        for seed in range(200)
    ]
    assert abs(np.mean(starts, axis=0) - 0.5).max() < 4.5 * 0.5 / np.sqrt(200)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_a_checkpoint_resumes_to_the_same_numbers(model, plain, monkeypatch):
    if plain:
        monkeypatch.setattr(engines, "SERIES_ENGINES", [PlainSeries])
    request = SeriesRequest(5000, initial=0.5, samples=4, snapshots=2)
    unbroken = SeriesTask(model, request, 1).start((0, 1))
    assert unbroken.advance(Stop(), 60)
    task, restarts = SeriesTask(model, request, 1), 0
    monkeypatch.setattr(cycle, "_ATTEMPTS_PER_CALL", 300)
    monkeypatch.setattr(LaneSeries, "step_seconds", lambda self: 2e-5)
    monkeypatch.setattr("hpcoop.engines.plain._STRIDE_SECONDS", 1e-4)
    run = task.start((0, 1))
    while not run.advance(Stop(), 0):
        run, restarts = task.start((0, 1), run.checkpoint()), restarts + 1
    assert restarts >= 3
    np.testing.assert_equal(run.result(), unbroken.result())


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("initial", [0, 1])
def test_a_uniform_start_stays(model, initial):
    series = hpcoop.time_series(model, 1e12, 3, initial, 3, snapshots=1)
    assert (series.level == initial).all()
    assert (series.snapshots == initial).all()
    assert ((series.fixation_times if initial else series.extinction_times) == 0).all()


def test_the_mean_level_is_over_persisting_trajectories():
    series = hpcoop.time_series(MODELS[1], 2e4, 50, samples=2, seed=1)
    alive = series.level[series.level[:, 1] > 0, 1]
    assert 1 < series.persisting[1] == alive.size < 50
    assert series.fixed[1] == np.isfinite(series.fixation_times).sum() > 0
    assert series.mean_level[1] == pytest.approx(alive.mean())
    assert series.level_stderr.tolist() == [0, pytest.approx(alive.std(ddof=1) / alive.size**0.5)]


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"steps": 1e9, "samples": 3}, [0, 5e8, 1e9]),
        ({"steps": 1000, "samples": 5, "spacing": "log"}, [0, 1, 10, 100, 1000]),
        ({"steps": 6, "samples": 6, "spacing": "log"}, [0, 1, 2, 3, 4, 6]),
        ({"steps": 9, "samples": 2, "spacing": "log"}, [0, 9]),
        ({"steps": 3}, [0, 1, 2, 3]),
    ],
)
def test_sample_times(options, times):
    assert SeriesRequest(**options).times.tolist() == times


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steps": 0}, "steps is 0"),
        ({"initial": 10}, "initial is 10: give a finite number from 0 to 1"),
        ({"initial": 1e-4}, "rounds to no cooperator"),
        ({"samples": 1e9}, "samples is .* to 1,000,000"),
        ({"samples": 1e6, "trajectories": 1e6}, "above the limit"),
        ({"snapshots": 500}, "snapshots is 500"),
        ({"spacing": "logarithmic"}, "even, log"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ValueError, match=words):
        hpcoop.time_series(MODELS[0], **options)


@pytest.mark.parametrize("model", MODELS)
def test_a_finished_block_frees_its_state_at_once(model):
    run = SeriesTask(model, SeriesRequest(100), 1).start((0, 1))
    run.advance(Stop(), 60)
    watcher = weakref.ref(run)
    del run
    assert watcher() is None  # or memory would grow until the garbage collector next ran


def test_one_long_trajectory_does_not_bring_dozens_of_others():
    widths = [SeriesTask(MODELS[0], SeriesRequest(steps, 1), 1).width for steps in (100, 10**10)]
    assert widths == [64, 1]
