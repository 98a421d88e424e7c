"""Establishment: given and automatic targets, in calls and jobs, and how they are labelled."""

import io
import math

import pandas as pd
import pytest
from landscape_systems import islands, stretches
from matplotlib.figure import Figure
from sweeping import job_text, sweep
from systems import segregated

import hpcoop
from hpcoop import games
from hpcoop.analysis import plot_curves, write_report
from hpcoop.checks import InputError
from hpcoop.model.invasion import invasion_of
from hpcoop.store.export import write_csv
from hpcoop.store.summary import summary
from hpcoop.tasks.fixation import FixationTask
from hpcoop.tasks.fixation_kind import FixationRequest
from hpcoop.tasks.target import find_target
from hpcoop.theory import exact


def moran(graph, r):
    """On a regular graph its chance to reach K sites is (1 - 1 / r) / (1 - r^-K)."""
    return hpcoop.Model(graph, game=games.Constant(r), rule="birth-death")


def target_of(*models, rel_error=0.01, threads=1, **options):
    return find_target(models, FixationRequest(rel_error=rel_error, **options), threads)


@pytest.mark.parametrize("rel_error", [0.1, 0.002])
@pytest.mark.parametrize("r", [1.1, 1.2, 1.5, 3])
def test_an_automatic_target_is_safe_and_not_wasteful(r, rel_error):
    needed = math.log(4 / rel_error) / math.log(r)
    assert needed <= target_of(moran("torus:50x50", r), rel_error=rel_error) <= max(20, 8 * needed)


def test_a_result_says_which_target_was_found():
    model = moran("torus:50x50", 1.2)
    found = hpcoop.fixation_probability(model, rel_error=0.01, target="auto", seed=1)
    assert found.target == target_of(model) == target_of(model, threads=2)
    assert abs(found.rho - 1 / 6) < 4 * found.stderr + 0.0025 / 6


def test_losses_that_the_potential_does_not_expect_raise_the_target():
    # The small island has as rich a soil as the large one, but its lineages die out in the end.
    # In plain runs, 1 lineage is lost from over 50 sites for 400 that hold out. Without the island
    # none was in 20,000. A trial for this error follows 4,000, so neither outcome is left to luck.
    maps = (islands(40, [9, radius], inside=1.6, outside=0.6) for radius in (-1, 3))
    without, with_island = (target_of(model, rel_error=0.001) for model in maps)
    assert without <= 100 < with_island


def test_exact_chains_find_the_smallest_target():
    model = stretches(200, [190], inside=1.2, outside=1.1)
    size, fixation = target_of(model, rel_error=0.001), exact.solve(model).rho
    assert size == 50
    losses = [exact.solve(model, invasion_of(model, target=k)).rho / fixation - 1 for k in (20, 50)]
    assert losses[0] > 0.00025 > losses[1]


@pytest.mark.parametrize(
    "model",
    [
        moran("torus:300x300", 1),
        moran("torus:300x300", 0.9),
        moran("torus:3x3", 2),
        islands(30, [2], inside=1.5, outside=0.6),
    ],
    ids=["neutral", "disfavoured", "small", "an island that is too small"],
)
def test_without_a_safe_size_there_is_no_target(model):
    assert target_of(model) is None


def test_fixation_is_not_called_establishment():
    model = moran("torus:3x3", 2)
    for target in ("auto", 9):
        assert hpcoop.fixation_probability(model, target=target).target is None


def test_models_share_the_largest_target_or_none():
    strong, weak, neutral = (moran("torus:50x50", r) for r in (2, 1.1, 1))
    assert target_of(strong) < target_of(weak) == target_of(strong, weak)
    assert target_of(strong, neutral) is None


@pytest.mark.parametrize("target", ["Auto", 1, 2.5, 10, True])
def test_a_bad_target_is_refused(target):
    with pytest.raises(InputError, match="target"):
        hpcoop.fixation_probability(hpcoop.Model("torus:3x3"), target=target)


def test_warnings_do_not_speak_of_fixation():
    with pytest.warns(RuntimeWarning, match="establishments") as caught:
        hpcoop.fixation_probability(moran("torus:9x9", 2), "count", max_runs=500, target=9, seed=1)
    assert "fix" not in str(caught[0].message)


def test_the_search_ends_at_its_time_limit():
    with pytest.raises(TimeoutError):
        find_target([moran("torus:50x50", 1.1)], FixationRequest(rel_error=1e-5), 1, seconds=0.1)


def test_a_loose_error_waits_for_enough_losses_but_not_for_ever():
    options = {"method": "count", "rel_error": 0.1, "target": 20, "seed": 1}
    assert hpcoop.fixation_probability(moran("torus:9x9", 35), **options).converged
    with pytest.warns(RuntimeWarning, match="ask for more with runs"):
        assert hpcoop.fixation_probability(moran("torus:9x9", 1e6), **options).runs < 4000


def test_a_looser_error_takes_fewer_runs_and_is_forecast_to():
    model, runs, seconds = segregated("torus:100x100", 0.05), [], []
    for error in (0.1, 0.01, 0.003):
        found = hpcoop.fixation_probability(model, rel_error=error, target=100, seed=1)
        assert found.converged
        runs.append(found.runs)
        task = FixationTask(model, FixationRequest(rel_error=error, target=100), 1)
        seconds.append(task.cost().seconds)
    assert runs == sorted(set(runs))
    assert seconds == sorted(set(seconds))


def test_a_take_over_that_would_stall_is_forecast_to_be_slow():
    graph = hpcoop.torus(150, 150)
    fine = segregated(graph, 0.01).replace(landscape=hpcoop.landscapes.blocks(graph, 5))
    quick, stalled = (
        FixationTask(model, FixationRequest(rel_error=0.01), 1).cost().seconds
        for model in (fine, segregated(graph, 0.01))
    )
    assert stalled > 100 * quick


@pytest.mark.parametrize(
    ("graph", "options", "engine"),
    [
        ("torus:10x10", {}, "lanes"),
        ("torus:100x100", {"runs": 2e4}, "events"),
        ("torus:500x500", {"target": 1000}, "events"),
    ],
)
def test_the_faster_engine_is_chosen(graph, options, engine):
    assert FixationTask(segregated(graph, 0.01), FixationRequest(**options), 1).engine == engine


def swept(tmp_path, graph, options):
    text = job_text(
        graph=graph,
        game='kind = "constant"\nr = 1.3\nsigma = [0.1, 0.2]',
        landscapes='[[landscape]]\nkind = "segregated"',
        fixation=f"[fixation]\nrel_error = 0.02\n{options}\n",
        series="",
    )
    assert sweep(tmp_path / "out.h5", text) == 0
    assert sweep(tmp_path / "out.h5", text) == 0
    results, stream = hpcoop.load(tmp_path / "out.h5"), io.BytesIO()
    write_csv(results, None, stream)
    return results.fixation, summary(results), pd.read_csv(io.BytesIO(stream.getvalue()))


def test_a_job_gives_a_baseline_and_its_points_one_target(tmp_path):
    table, shown, exported = swept(tmp_path, '"torus:30x30"', 'target = "auto"')
    (target,) = set(table.target)
    assert f"Establishment of one cooperator (reaching {target} sites)" in shown
    assert "fixation" not in (shown + " ".join(exported.columns)).lower()
    assert list(exported.establishment_time) == pytest.approx(list(table.fixation_time))
    write_report(hpcoop.load(tmp_path / "out.h5"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Establishment points" in page
    assert "fixation" not in page.replace("[fixation]", "").lower()
    axes = plot_curves(table, x="sigma", y="rho", ax=Figure().add_subplot())
    assert axes.get_ylabel().startswith("establishment probability")
    model = hpcoop.Model("torus:30x30", game=games.Constant(1.3))
    alone = hpcoop.fixation_probability(model, rel_error=0.02, target=target, seed=7)
    assert set(table.rho0) == {alone.rho}


def test_a_job_with_both_keeps_them_apart(tmp_path):
    options = 'target = "auto"\nstart = [1, 0]'
    table, shown, exported = swept(tmp_path, '["torus:3x3", "torus:30x30"]', options)
    small = table.graph == "torus:3x3"
    assert list(table.target == 0) == list(small)
    assert set(table.start) == {"0 1"}
    assert "cooperators on 2 given sites reaches its target" in shown
    assert sum("fixation" in line for line in shown.splitlines()) == small.sum()
    assert list(exported.fixation_time.notna()) == list(exported.establishment_time.isna())
    assert list(exported.fixation_time.notna()) == list(small)
