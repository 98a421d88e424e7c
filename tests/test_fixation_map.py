"""``fixation_map`` against exact maps, and its way through a job to the report."""

import io

import numpy as np
import pandas as pd
import pytest
from landscape_systems import stretches
from site_maps import site_z
from sweeping import sweep
from systems import COMBINATIONS, combination, rough, segregated, weighted_graph

import hpcoop
from hpcoop.analysis import write_report
from hpcoop.checks import InputError
from hpcoop.store.export import write_csv
from hpcoop.store.summary import summary
from hpcoop.tasks import site_estimator


def test_a_small_map_is_exact_and_agrees_with_listed_starts():
    model = rough(weighted_graph(8, 1), 0.2)
    found = hpcoop.fixation_map(model, mutant="defector")
    each = [hpcoop.fixation_probability(model, mutant="defector", start=[i]).rho for i in range(8)]
    assert found.rho == pytest.approx(each)
    assert (found.method, found.runs, found.target, found.stderr.max()) == ("exact", 0, None, 0)
    assert found.mean == pytest.approx(np.mean(each))


@pytest.mark.parametrize("kind", COMBINATIONS[::3], ids=" ".join)
def test_every_rule_and_game_meets_the_exact_map(kind):
    model = combination(weighted_graph(8, 3), *kind, w=0.1)
    truth = hpcoop.fixation_map(model, "exact", target=6).rho
    found = hpcoop.fixation_map(model, "martingale", 16_000, target=6, seed=1, threads=1)
    assert np.abs((found.rho - truth) / found.stderr).max() < 4.5
    assert np.abs((found.rho - truth[::-1]) / found.stderr).max() > 10


@pytest.mark.parametrize("system", ["segregated ring", "stretches"])
def test_errors_hold_with_tens_of_runs_and_would_not_without_pools(system, monkeypatch):
    z = site_z(system, range(6), runs_a_site=30)
    assert np.mean(np.abs(z) < 1.96) > 0.95
    assert 0.7 < z[:, -40:].std() < 1.2
    monkeypatch.setattr(site_estimator, "_OWN_WEIGHT", 1.0)
    assert np.mean(np.abs(site_z(system, range(6), runs_a_site=30)) < 1.96) < 0.92


@pytest.mark.parametrize("method", ["count", "martingale"])
def test_no_success_at_all_gives_the_rule_of_three(method):
    model = hpcoop.Model("cycle:60", b=0, w=0.5)
    with pytest.warns(RuntimeWarning, match="only bounds: raise runs"):
        found = hpcoop.fixation_map(model, method, 60 * 30, seed=1)
    assert not found.converged
    assert 1.96 * found.stderr == pytest.approx(3 / 30, rel=0.01)
    assert found.mean_stderr > 1 / found.runs


def test_clipping_is_reported_and_leaves_the_mean_alone():
    found = hpcoop.fixation_map(stretches(300, [4, 60]), "martingale", 6000, target=30, seed=1)
    assert found.rho.min() == 0 < found.stderr.min()
    assert found.clipping > 0
    assert found.rho.mean() - found.clipping == pytest.approx(found.mean)


def test_unfinished_runs_widen_the_errors():
    model = rough(weighted_graph(12, 1), 0.2)
    with pytest.warns(RuntimeWarning, match="unfinished.*max_steps"):
        found = hpcoop.fixation_map(model, "martingale", 24_000, seed=1, max_steps=150)
    missed = hpcoop.fixation_map(model).rho - found.rho
    assert missed.mean() > 0.01
    assert (np.abs(missed) < 2 * found.stderr).all()


def test_runs_is_the_total_and_threads_change_nothing():
    model = segregated("torus:10x10", 0.05)
    one, three = (hpcoop.fixation_map(model, runs=2345, seed=3, threads=n) for n in (1, 3))
    assert one.runs == 2345
    assert (one.rho == three.rho).all()
    assert (one.stderr == three.stderr).all()
    with pytest.raises(InputError, match=r"total for the map.*at least 200"):
        hpcoop.fixation_map(model, runs=30)


def test_rel_error_is_the_typical_error_of_a_site_over_the_mean():
    model, options = segregated("cycle:100", 0.1), {"target": 20, "seed": 1}
    truth = hpcoop.fixation_map(model, target=20).rho
    loose, tight = (
        hpcoop.fixation_map(model, "martingale", None, e, **options) for e in (0.1, 0.03)
    )
    assert loose.runs < tight.runs
    assert 0.015 < np.sqrt(np.mean((tight.rho - truth) ** 2)) / truth.mean() < 0.036
    assert tight.rel_error <= 0.03
    with pytest.warns(RuntimeWarning, match="still.*max_runs"):
        hpcoop.fixation_map(model, "martingale", rel_error=1e-3, max_runs=5000, **options)


def test_an_automatic_target_loses_next_to_nothing():
    model = hpcoop.Model("cycle:200", b=2.5, w=0.1)
    found = hpcoop.fixation_map(model, target="auto")
    assert found.target <= 100
    assert found.rho == pytest.approx(hpcoop.fixation_map(model).rho, rel=0.0025)


def test_the_default_does_not_start_on_hours_of_work():
    with pytest.raises(InputError, match=r'would take about .* target="auto"'):
        hpcoop.fixation_map(segregated("torus:400x400", 0.01))


JOB = """
seed = 4
graph = ["torus:3x4", "torus:8x8"]
landscape = [{kind = "segregated", name = "$half$ <b>"}]
game = {b_over_c = 20, sigma_rel = 1, w = 0.05}
fixation_map = {target = 10, runs = RUNS}
"""


def test_a_job_stores_extends_shows_exports_and_reports_a_map(tmp_path):
    path = tmp_path / "a.h5"
    assert sweep(path, JOB.replace("RUNS", "700"), threads=1) == 0
    assert sweep(path, JOB.replace("RUNS", "3000"), threads=2) == 0
    assert sweep(path, JOB.replace("RUNS", "700"), threads=1) == 2
    results = hpcoop.load(path)
    for graph, rows in results.fixation_map.groupby("graph"):
        found = hpcoop.fixation_map(segregated(graph, 0.05), runs=3000, target=10, seed=4)
        assert rows["site"].tolist() == list(range(found.rho.size))
        assert (rows["rho"] == found.rho).all()
        assert (rows["rho_stderr"] == found.stderr).all()
    assert set(results.fixation_map["method"]) == {"exact", "martingale"}

    shown = summary(results)
    assert "establishment (reaching 10 sites)" in shown
    assert "fixation" not in shown.lower()
    write_csv(results, None, stream := io.BytesIO())
    exported = pd.read_csv(io.BytesIO(stream.getvalue()))
    assert (len(exported), set(exported["target"])) == (12 + 64, {10})
    write_report(results, tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert page.count("<figcaption>Chance of establishment (reaching 10 sites)") == 2
    assert "<b>" not in page


def test_a_job_finds_its_own_target(tmp_path):
    job = 'graph = "cycle:200"\ngame = {w = 0.1}\nfixation_map = {target = "auto"}\n'
    assert sweep(tmp_path / "a.h5", job + 'landscape = [{kind = "uniform"}]', threads=1) == 0
    expected = hpcoop.fixation_map(hpcoop.Model("cycle:200", b=2.5, w=0.1), target="auto")
    assert set(hpcoop.load(tmp_path / "a.h5").fixation_map["target"]) == {expected.target}
