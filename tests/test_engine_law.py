"""Every engine follows the model's law: against exact chains, at strong selection too."""

import numpy as np
import pytest
from scipy import stats
from systems import REFERENCE, complete, exact_counts, reference_model, rough, star, weighted_graph

import hpcoop
from hpcoop import engines
from hpcoop.engines.cycle import WallSeries
from hpcoop.engines.lane_series import LaneSeries
from hpcoop.engines.plain import PlainRuns, PlainSeries

SYSTEMS = {
    "cycle of 3": lambda: rough(hpcoop.cycle(3), 0.7),
    "cycle of 4": lambda: rough(hpcoop.cycle(4), 0.7),
    "cycle of 9": lambda: rough(hpcoop.cycle(9), 0.6),
    "torus": lambda: rough(hpcoop.torus(3, 4), 0.4),
    "torus with double links": lambda: rough(hpcoop.torus(2, 5), 0.4),
    "open grid": lambda: rough(hpcoop.as_graph("grid:3x3"), 0.4),
    "weighted": lambda: rough(weighted_graph(9, seed=1), 0.5),
    "very unequal weights": lambda: rough(weighted_graph(8, seed=2, spread=3), 0.3),
    "star": lambda: rough(star(9), 0.3),
    "complete": lambda: rough(complete(9), 0.2),
    "pair": lambda: rough(complete(2), 0.5),
}


class FullWidth(LaneSeries):
    """All lanes in use, however correlated: each must still follow the law."""

    pack_width = 128


def use(monkeypatch, engine):
    if issubclass(engine, engines.RunEngine):
        monkeypatch.setattr(engines, "RUN_ENGINES", [engine])
    else:
        monkeypatch.setattr(engines, "for_series", lambda model, *_: engine(model))


def weakened(model):
    """A wrong model, for negative controls."""
    return model.replace(w=model.w / 3)


def assert_agrees(found, rho, absorption_time, fixation_time):
    assert abs(found.rho - rho) < 4 * found.stderr
    # A run's length has a spread of a few times its mean, and a fixation's of at most its mean.
    spread = np.sqrt(4 * fixation_time / absorption_time)
    assert found.absorption_time == pytest.approx(absorption_time, rel=4 * spread / found.runs**0.5)
    assert found.fixation_time == pytest.approx(fixation_time, rel=6 / found.fixations**0.5)


@pytest.mark.parametrize("mutant", ["cooperator", "defector"])
@pytest.mark.parametrize("method", ["count", "martingale"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_tuned_fixation_matches_the_exact_chain(name, method, mutant, monkeypatch):
    monkeypatch.setattr(engines, "RUN_ENGINES", [engines.ArcRuns, engines.LaneRuns])
    model = SYSTEMS[name]()
    truth = hpcoop.fixation_probability(model, "exact", mutant=mutant)
    found = hpcoop.fixation_probability(model, method, 2e5, mutant=mutant, seed=1)
    assert found.engine == ("arcs" if model.graph.kind == "cycle" else "lanes")
    assert_agrees(found, truth.rho, truth.absorption_time, truth.fixation_time)


@pytest.mark.parametrize("mutant", ["cooperator", "defector"])
@pytest.mark.parametrize("name", ["cycle of 9", "torus", "weighted"])
def test_plain_fixation_matches_the_exact_chain(name, mutant, monkeypatch):
    use(monkeypatch, PlainRuns)
    model = SYSTEMS[name]()
    truth = hpcoop.fixation_probability(model, "exact", mutant=mutant)
    found = hpcoop.fixation_probability(model, "count", 3e4, mutant=mutant, seed=1, threads=1)
    assert found.engine == "plain"
    assert_agrees(found, truth.rho, truth.absorption_time, truth.fixation_time)


@pytest.mark.parametrize("name", ["cycle of 9", "torus", "weighted"])
def test_weaker_selection_would_be_noticed(name):
    model = SYSTEMS[name]()
    truth = hpcoop.fixation_probability(model, "exact")
    found = hpcoop.fixation_probability(weakened(model), "martingale", 2e5, seed=1)
    assert abs(found.rho - truth.rho) > 4 * found.stderr


@pytest.mark.parametrize("method", ["count", "martingale"])
@pytest.mark.parametrize(
    ("graph", "entry"),
    [
        (graph, entry)
        for graph in ("cycle:100", "torus:4x4")
        for entry in REFERENCE[f"{graph} exact"]
    ],
)
def test_exact_reference_values(graph, entry, method):
    model = reference_model(graph, entry)
    found = hpcoop.fixation_probability(model, method, 3e5, seed=2)
    assert_agrees(found, entry["rho_cooperator"], entry["absorption_time"], entry["fixation_time"])
    defector = hpcoop.fixation_probability(model, method, 3e5, mutant="defector", seed=2)
    assert abs(defector.rho - entry["rho_defector"]) < 4 * defector.stderr


@pytest.mark.parametrize("entry", REFERENCE["torus:10x10 estimated"])
def test_estimated_reference_values(entry):
    found = hpcoop.fixation_probability(reference_model("torus:10x10", entry), runs=4e6, seed=3)
    assert found.method == "martingale"
    assert found.stderr < 1.5e-5  # fine enough to tell the five landscapes apart
    assert abs(found.rho - entry["rho_cooperator"]) < 4 * np.hypot(found.stderr, entry["stderr"])


def test_lanes_match_the_plain_engine_on_a_large_irregular_graph(monkeypatch):
    model = rough(weighted_graph(60, seed=3), 0.2)
    tuned = hpcoop.fixation_probability(model, "martingale", 4e5, seed=4)
    use(monkeypatch, PlainRuns)
    plain = hpcoop.fixation_probability(model, "count", 3e4, seed=4, threads=1)
    assert_agrees(plain, tuned.rho, tuned.absorption_time, tuned.fixation_time)


def count_misfit(model, truth, trajectories, every=1):
    """The least p-value, over times, of the counts of cooperators against the exact law."""
    sites = model.graph.size
    series = hpcoop.time_series(model, 6 * sites, trajectories * every, 0.5, 4, seed=5, threads=1)
    # One trajectory from each pack, in turn from each lane, makes an independent sample.
    chosen = every * np.arange(trajectories) + np.arange(trajectories) % every
    counts = np.rint(series.level[chosen] * sites).astype(int)
    laws = exact_counts(truth, round(sites / 2), series.times)
    assert (counts[:, 0] == round(sites / 2)).all()
    tests = []
    for column, law in zip(counts.T[1:], laws[1:], strict=True):
        bins = np.unique(np.minimum(law.cumsum() * 20, 19.5).astype(int), return_inverse=True)[1]
        expected = np.bincount(bins, law) * trajectories
        tests.append(stats.chisquare(np.bincount(bins[column], minlength=len(expected)), expected))
    return min(test.pvalue for test in tests)


@pytest.mark.parametrize("name", SYSTEMS)
def test_tuned_series_follow_the_exact_law(name, monkeypatch):
    model, every = SYSTEMS[name](), 1
    if model.graph.kind != "cycle":
        use(monkeypatch, FullWidth)
        every = FullWidth.pack_width
    assert count_misfit(model, model, 3000, every) > 1e-4


@pytest.mark.parametrize("name", ["cycle of 9", "weighted"])
def test_plain_series_follow_the_exact_law(name, monkeypatch):
    use(monkeypatch, PlainSeries)
    assert count_misfit(SYSTEMS[name](), SYSTEMS[name](), 3000) > 1e-4


@pytest.mark.parametrize("name", ["cycle of 9", "torus"])
def test_series_with_weaker_selection_would_be_noticed(name):
    model = SYSTEMS[name]()
    assert count_misfit(weakened(model), model, 3000) < 1e-4


def test_series_reference_values():
    entry = REFERENCE["cycle:10 mean level exact"][0]
    series = hpcoop.time_series(reference_model("cycle:10", entry), 300, 2e4, 0.3, 31, seed=6)
    level = series.level[:, np.searchsorted(series.times, entry["times"])]
    assert (abs(level.mean(axis=0) - entry["level"]) <= 4 * stats.sem(level) + 1e-12).all()


@pytest.mark.parametrize("engine", [None, PlainSeries])
@pytest.mark.parametrize("name", ["cycle of 9", "weighted"])
def test_absorption_is_timed_to_the_step(name, engine, monkeypatch):
    if engine:
        use(monkeypatch, engine)
    model = SYSTEMS[name]()
    every_step = hpcoop.time_series(model, 400, 100, 0.5, 401, seed=7)
    ends_only = hpcoop.time_series(model, 400, 100, 0.5, 2, seed=7)
    for level, times in ((1, ends_only.fixation_times), (0, ends_only.extinction_times)):
        reached = every_step.level == level
        assert reached.any()
        expected = np.where(reached[:, -1], reached.argmax(axis=1), np.nan)
        np.testing.assert_array_equal(times, expected)


def test_walls_match_lanes_on_a_long_cycle(monkeypatch):
    model = rough(hpcoop.cycle(500), 0.1)
    use(monkeypatch, WallSeries)
    walls = hpcoop.time_series(model, 1e5, 1000, 0.5, 5, seed=8)
    use(monkeypatch, LaneSeries)
    lanes = hpcoop.time_series(model, 1e5, 1000, 0.5, 5, seed=8)
    assert (walls.engine, lanes.engine) == ("walls", "lanes")
    error = np.hypot(walls.level_stderr, lanes.level_stderr)
    assert (abs(walls.mean_level - lanes.mean_level) <= 4 * error).all()
    assert walls.mean_level[-1] - walls.mean_level[-2] > 4 * error[-1]
