"""Fits, thresholds, theory, plots and the report keep games and rules apart."""

import json

import analysis_files as files
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from test_analysis_report import report

import hpcoop
from hpcoop import analysis
from hpcoop.cli import main

GOODS = """
seed = 1
graph = "cycle:8"
landscape = [{kind = "segregated"}, {kind = "checkerboard"}, {kind = "stripes", width = 2}]
fixation = {method = "exact"}
[game]
kind = ["donation", "constant"]
rule = ["death-birth", "imitation"]
w = 0.001
b_over_c = [2, 4, 8, 12, 16]
r = 1.1
sigma = [0.25, 0.5]
"""
PLANE = """
seed = 1
graph = "cycle:6"
fixation = {method = "exact"}
series = {steps = 30, trajectories = 8, initial = 0.5, samples = 3}
[game]
kind = "matrix"
rule = ["pairwise", "birth-death"]
fitness = "exponential"
w = 0.5
S = {from = -1, to = 1, count = 3}
T = {from = 0, to = 2, count = 4}
"""


@pytest.fixture(scope="module")
def goods(tmp_path_factory):
    return files.swept(tmp_path_factory, GOODS)


def test_a_fit_never_pools_games_or_rules(goods):
    points = goods.fixation
    with pytest.raises(ValueError, match="2 values of game"):
        analysis.fit_sci(points)
    with pytest.raises(ValueError, match="2 values of rule"):
        analysis.fit_sci(points.query("b_over_c == 4"))
    with pytest.raises(ValueError, match="2 values of sigma"):
        analysis.fit_sci(points.query("game == 'constant' and rule == 'imitation'"))
    fit = analysis.fit_sci(points.query("r == 1.1 and sigma == 0.5 and rule == 'imitation'"))
    slope, _ = np.polyfit(fit.points.sci, fit.points.ratio, 1)
    assert fit.slope == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(
    ("column", "other"), [("mutant", "defector"), ("start", "temperature"), ("target", 4)]
)
def test_a_fit_never_pools_the_questions_of_joined_results(goods, column, other):
    points = goods.fixation.query("r == 1.1 and sigma == 0.5 and rule == 'imitation'")
    with pytest.raises(ValueError, match=f"of {column}"):
        analysis.fit_sci(pd.concat([points, points.assign(**{column: other})]))


def test_each_rule_has_its_own_threshold(goods):
    found = analysis.thresholds(goods)
    assert len(found) == 2 * 4
    for row in found.itertuples():
        landscape = goods.landscape(row.graph, row.landscape)
        weak = hpcoop.critical_ratio(row.graph, landscape, row.sigma_rel, rule=row.rule)
        assert row.threshold == pytest.approx(weak, rel=0.01)


def test_theory_is_that_of_each_points_own_model(goods):
    compared = analysis.compare_with_theory(goods, goods.fixation.assign(method="count"))
    np.testing.assert_allclose(compared.rho_exact, compared.rho, rtol=1e-12)
    np.testing.assert_allclose(compared.ratio_exact, compared.ratio, rtol=1e-12)
    with_formula = compared[compared.rho_formula.notna()]
    assert set(zip(with_formula.game, with_formula.rule, strict=True)) == {
        ("donation", "death-birth")
    }


@pytest.mark.parametrize("option", ["start = [0, 1]", "target = 4"])
def test_another_start_or_target_gets_its_own_theory_and_no_threshold(tmp_path_factory, option):
    results = files.swept(tmp_path_factory, GOODS.replace('"exact"', f'"exact", {option}'))
    compared = analysis.compare_with_theory(results, results.fixation.assign(method="count"))
    np.testing.assert_allclose(compared.rho_exact, compared.rho, rtol=1e-12)
    assert compared.rho_formula.isna().all()
    assert analysis.thresholds(results).empty


def test_curves_are_drawn_along_a_parameter_of_their_game(goods):
    points = goods.fixation.query("landscape == 'segregated'")
    ax = analysis.plot_curves(points, x="sigma", ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.get_legend().texts] == ["death-birth", "imitation"]
    assert list(ax.lines[0].get_xdata()) == [0, 0.25, 0.5]
    with pytest.raises(ValueError, match="give one of r, sigma"):
        analysis.plot_curves(points.query("game == 'constant'"))


def test_a_table_without_a_column_has_its_default(goods):
    points = goods.fixation.query("b_over_c == 4 and rule == 'death-birth'")
    fewer = points.drop(columns=["game", "rule", "payoffs", "fitness", "r", "own_site"])
    assert analysis.fit_sci(fewer).slope == analysis.fit_sci(points).slope


def test_the_report_sets_rules_side_by_side(goods, tmp_path):
    page = report(goods, tmp_path)
    assert {"Rules side by side", "Threshold b/c"} < set(page.texts["h2"])
    assert {"death-birth", "imitation"} < set(page.texts["th"]) & page.words_in_plots()


def test_the_report_draws_the_plane_of_games(tmp_path_factory, tmp_path):
    page = report(files.swept(tmp_path_factory, PLANE), tmp_path)
    assert "The S-T plane" in page.texts["h2"]
    assert {"temptation, T", "sucker's payoff, S"} < page.words_in_plots()


def predicted(tmp_path, flags):
    (tmp_path / "ring.csv").write_text("1,1,1,-1,-1,-1\n")
    words = ["predict", str(tmp_path / "ring.csv"), "--periodic", "--json", *flags.split()]
    return CliRunner().invoke(main, words)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--game PF --payoffs averaged", {"game": "pf", "payoffs": "averaged", "sigma": 2.5}),
        ("--game constant --r 2 --sigma 0.5", {"game": hpcoop.games.Constant(2), "sigma": 0.5}),
        (
            "--game matrix --R 2 --S -1 --T 3 --own-site 1,2,0,0 --sigma 1",
            {"game": hpcoop.games.Matrix([[2, -1], [3, 0]], [[1, 2], [0, 0]]), "sigma": 1},
        ),
    ],
)
def test_predict_takes_every_parameter_as_a_flag(tmp_path, flags, options):
    found = json.loads(predicted(tmp_path, flags).stdout)
    model = hpcoop.Model("cycle:6", [1, 1, 1, -1, -1, -1], **options)
    rho, rho0 = (hpcoop.fixation_probability(m).rho for m in (model, model.replace(sigma=0)))
    assert (found["rho"], found["rho0"]) == pytest.approx((rho, rho0), rel=1e-9)
    if found["game"] == "pf":
        critical = hpcoop.critical_ratio("cycle:6", model.landscape, 1, "pf", payoffs="averaged")
        assert found["critical_b_over_c"] == pytest.approx(critical)
    else:
        assert found["critical_b_over_c"] is found["b_over_c"] is None


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--r 2", "does not apply"), ("--game constant", "needs r"), ("--own-site 1", "four numbers")],
)
def test_predict_refuses_flags_that_do_not_fit(tmp_path, flags, words):
    outcome = predicted(tmp_path, flags)
    assert outcome.exit_code == 2
    assert words in outcome.stderr
