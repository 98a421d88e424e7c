"""A doubt about rho, rho0 or a level reaches every place that shows the number."""

import json

import numpy as np
import pytest
from analysis_files import swept
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy import stats

import hpcoop
from hpcoop import analysis
from hpcoop.cli import main
from hpcoop.store.summary import summary
from hpcoop.tasks import fixation_table

HEAD = 'seed = 1\ngraph = "cycle:12"\nlandscape = [{kind = "segregated"}]\n'
IMPRECISE_BASELINE = (
    HEAD
    + """game = {w = 0.01}
fixation = {method = "count", rel_error = 0.05, baseline_rel_error = 1e-4, max_runs = 2e4}"""
)
FEW = (
    HEAD
    + """game = {w = 0.01, b_over_c = [5, 20]}
fixation = {method = "count", runs = 120}
series = {steps = 50, trajectories = 8, initial = 0.5}"""
)


def test_a_ratio_over_an_unconverged_baseline_is_unconverged(tmp_path_factory):
    results = swept(tmp_path_factory, IMPRECISE_BASELINE)
    point = results.fixation.iloc[1]
    assert point.rho_stderr <= 0.05 * point.rho
    assert (point.converged, point.doubt) == (False, "rho0: rel_error not reached")
    assert point.doubt in summary(results)


def test_ten_fixations_give_an_exact_interval_and_a_flag():
    model = hpcoop.Model("cycle:12")
    with pytest.warns(RuntimeWarning, match="with 95% confidence rho lies between.*raise runs"):
        found = hpcoop.fixation_probability(model, "count", 120, seed=1)
    assert not found.converged
    exact = stats.binomtest(found.fixations, 120).proportion_ci()
    assert (found.rho_low, found.rho_high) == pytest.approx(exact)


def test_intervals_reach_show_the_plots_and_the_report(tmp_path_factory, tmp_path):
    results = swept(tmp_path_factory, FEW)
    points = results.fixation.query("sigma_rel == 1")
    assert not points.converged.any()
    assert (points.ratio_low == points.rho_low / points.rho0_high).all()
    assert (points.ratio_high == points.rho_high / points.rho0_low).all()
    assert summary(results).count("rho/rho0 in [") == summary(results).count("level in [") == 2

    ax = analysis.plot_curves(points, x="b_over_c", ax=Figure().subplots())
    spans = np.array(ax.collections[-1].get_segments())[:, :, 1]
    np.testing.assert_array_equal(spans, points[["ratio_low", "ratio_high"]])
    analysis.write_report(results, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("(95%)") == 8


def test_a_failed_point_is_left_out_and_named_in_the_report(tmp_path_factory, tmp_path):
    results = hpcoop.load(swept(tmp_path_factory, FEW).path)
    results.fixation.loc[1, "failure"] = "too <slow>"
    results.series.loc[results.series.point == results.series.point.max(), "failure"] = "no room"
    assert 1 not in analysis.tables.measured(results.fixation).index
    analysis.write_report(results, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "failed: too &lt;slow&gt;" in page
    assert "<td>no room</td>" in page


def test_the_bounds_of_format_1_get_their_sampling_error():
    stored = {"fixations": 85_438, "unfinished": 1, "runs": 10**6, "rho": 0.0854385}
    stored |= {"rho_stderr": 2.8e-4, "rho_low": 0.085438, "rho_high": 0.085439, "target": 0}
    stored |= {"baseline": 0, "key": "a", "converged": False, "done": True, "failure": ""}
    found = fixation_table.derived({name: np.array([value]) for name, value in stored.items()})
    assert found["doubt"][0] == "1 unfinished: rho in [0.0848, 0.086] (95%)"
    assert found["rho_low"][0] < 0.08530 < found["rho_high"][0]


def test_predict_doubts_a_ratio_whose_baseline_alone_has_few_fixations(tmp_path):
    (tmp_path / "ring.txt").write_text("rich\n" * 9 + "poor\n")
    flags = "--periodic --scale range --b-over-c 3 --w 0.6 --method count --runs 230 --json"
    printed = CliRunner().invoke(main, ["predict", str(tmp_path / "ring.txt"), *flags.split()])
    found = json.loads(printed.stdout)
    assert found["rho_low"] == found["rho_high"]
    assert not found["converged"]
    assert found["ratio_low"] < found["rho"] / found["rho0_high"] < found["ratio"]
    assert "with 95% confidence it lies between" in printed.stderr
