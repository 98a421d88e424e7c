"""Every game and rule in a job, and points that cannot be solved."""

import itertools

import numpy as np
import pandas as pd
import pytest
from sweeping import job_text, sweep

import hpcoop
from hpcoop.model.parameters import PARAMETERS
from hpcoop.store import summary
from hpcoop.sweep import job, planning
from hpcoop.tasks.fixation import FixationTask

SEGREGATED = '[[landscape]]\nkind = "segregated"'
GAMES = """
Kind = ["donation", "Matrix", "constant"]
rule = ["pairwise", "birth-death"]
fitness = "exponential"
w = 0.5
b_over_c = 4
R = 2
s = {from = -1, to = 1, count = 2}
T = 1.5
own_site = [[1, 1], [0, 0]]
r = 1.2
sigma = 0.25
resident_sigma = [0, 0.5]
"""


def text(game, method="exact", graph='"cycle:6"', landscapes=SEGREGATED):
    fixation = f'[fixation]\nmethod = "{method}"\nruns = 100'
    return job_text(graph=graph, game=game, landscapes=landscapes, fixation=fixation, series="")


def settings(tmp_path, game):
    (tmp_path / "job.toml").write_text(text(game))
    plan = planning.make_plan(job.read_job(tmp_path / "job.toml"), 1)
    return [point.settings for point in plan.points if not point.added]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "out.h5"
    assert sweep(path, text(GAMES)) == 0
    return hpcoop.load(path)


def test_each_game_has_the_numbers_of_the_python_call(results):
    table, landscape = results.fixation.query("kind != 'uniform'"), [1, 1, 1, -1, -1, -1]
    assert table.game.value_counts().to_dict() == {"donation": 2, "matrix": 4, "constant": 4}
    for row in table.to_dict("records"):
        if row["game"] == "constant":
            games = hpcoop.games.Constant(1.2, row["resident_sigma"]), hpcoop.games.Constant(1.2)
        elif row["game"] == "matrix":
            games = [hpcoop.games.Matrix([[2, row["S"]], [1.5, 0]], [[1, 1], [0, 0]])] * 2
        else:
            games = ["donation"] * 2
        sigma = 0.5 if row["game"] == "donation" else 0.25
        common = {"b": 0.5, "w": 0.5, "rule": row["rule"], "fitness": "exponential"}
        models = (
            hpcoop.Model("cycle:6", landscape, sigma=sigma, game=games[0], **common),
            hpcoop.Model("cycle:6", game=games[1], **common),
        )
        alone = [hpcoop.fixation_probability(model, "exact").rho for model in models]
        assert (row["rho"], row["rho0"], row["sigma"]) == (*alone, sigma)
        assert row["rho"] != row["rho0"]


def test_a_parameter_that_does_not_apply_is_blank(results):
    for row, (name, parameter) in itertools.product(
        results.fixation.to_dict("records"), PARAMETERS.items()
    ):
        blank = pd.isna(row[name]) or row[name] == ""
        assert blank != (row["game"] in parameter.games or name == "sigma"), name
        assert np.isnan(row["b"]) == (row["game"] != "donation")


def test_show_names_what_varies_and_what_is_unusual(results):
    heading, columns = summary.summary(results).splitlines()[3:5]
    assert "fitness = exponential, b/c = 4, c = 0.125, w = 0.5, R = 2, T = 1.5, P = 0" in heading
    assert "own_site = [[1, 1], [0, 0]], r = 1.2" in heading
    assert columns.split()[3:9] == ["game", "rule", "sigma_rel", "S", "sigma", "resident_sigma"]


def test_a_stored_job_of_several_games_is_recognised(results, capsys):
    assert sweep(results.path, text(GAMES)) == 0
    assert "complete already" in capsys.readouterr().err
    for before, after, named in (
        ("[0, 0]]", "[0, 1]]", "own_site = [[1, 1], [0, 0]]"),
        ('"pairwise", ', "", "rule = pairwise"),
    ):
        assert sweep(results.path, text(GAMES.replace(before, after))) == 2
        assert f"it holds work at {named}" in capsys.readouterr().err


def test_b_over_c_varies_faster_than_w_and_c_and_slower_than_sigma(tmp_path):
    game = "b_over_c = [4, 2]\nsigma_rel = [1, 0.5]\nc = [0.1, 0.2]\nw = [0.01, 0.02]"
    found = [(s["c"], s["w"], s["b_over_c"], s["sigma_rel"]) for s in settings(tmp_path, game)]
    assert found == list(itertools.product([0.1, 0.2], [0.01, 0.02], [4, 2], [1, 0.5]))


def test_matrices_may_be_listed_and_a_range_passes_through_zero(tmp_path):
    game = 'game = "matrix"\nS = {from = -0.3, to = 0.6, count = 10}\nT = 1\n'
    found = settings(tmp_path, game + "partner_site = [[[1, 0], [0, 0]], [[0, 0], [0, 2]]]")
    assert {each["S"] for each in found} == {step / 10 for step in range(-3, 7)}
    assert {each["partner_site"] for each in found} == {((1, 0), (0, 0)), ((0, 0), (0, 2))}


def test_a_landscape_without_effect_gets_a_warning(tmp_path, capsys):
    game = 'kind = "matrix"\nS = 0\nT = 1\nsigma = 1\n'
    for more, warned in (("", True), ("own_site = [[1, 0], [0, 0]]", False)):
        assert sweep(tmp_path / "a.h5", text(game + more), dry_run=True) == 0
        assert ("landscapes have no effect" in capsys.readouterr().out) == warned


BAD = [
    ('kind = "matrix"\nS = 0', "needs T"),
    ('kind = "matrix"\nS = 0\nT = 1\nr = 1', "'r' in [game] does not apply"),
    ('kind = "constant"\nr = 1\nw = 0.1', "'w' in [game] does not apply"),
    ('kind = ["ff", "pf"]\nR = 1', "'ff' or 'pf'"),
    ('kind = "ff"\ngame = "ff"', "keep one"),
    ('rule = "fermi"', "pairwise"),
    ("rule = {from = 0, to = 1, count = 2}", "use one of"),
    ('kind = "matrix"\nS = 0\nT = 1\nown_site = [1, 2]', "two rows of two"),
    ('kind = "constant"\nr = 1\nsigma = 2', "fitness"),
]


@pytest.mark.parametrize(("game", "words"), BAD, ids=[each[1] for each in BAD])
def test_a_bad_game_is_refused(tmp_path, capsys, game, words):
    assert sweep(tmp_path / "a.h5", text(game)) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("order", [1, -1])
def test_values_that_differ_by_rounding_are_one_point(tmp_path, capsys, order):
    path, (first, second) = tmp_path / "a.h5", (0.3, 0.1 + 0.2)[::order]
    assert sweep(path, text(f"sigma_rel = {first}")) == 0
    assert sweep(path, text(f"sigma_rel = {second}")) == 0
    assert "complete already" in capsys.readouterr().err
    assert sweep(path, text(f"sigma_rel = [{second}, {first}, 0.300000001]")) == 0
    assert list(hpcoop.load(path).fixation.sigma_rel) == [0, first, 0.300000001]


@pytest.mark.parametrize("threads", [1, 3])
def test_a_point_that_cannot_be_solved_costs_no_other(tmp_path, capsys, monkeypatch, threads):
    def job(method):  # on the long cycle, rho is too small for floating point
        game = 'kind = "constant"\nr = [0.01, 1.1]\nsigma = 0'
        return text(game, method, '["cycle:200", "cycle:6"]', "")

    path = tmp_path / "a.h5"
    assert sweep(path, job("exact"), threads=threads) == 1
    assert "1 point failed in [fixation], at cycle:200" in capsys.readouterr().err
    results = hpcoop.load(path)
    before = results.fixation
    assert [bool(each) for each in before.failure] == [True, False, False, False]
    assert list(before.converged) == list(before.rho.notna()) == [False, True, True, True]
    assert not results.partial
    assert f"1 point failed in [fixation]: {before.failure[0]}" in summary.summary(results)

    computed, run = [], FixationTask.run
    monkeypatch.setattr(FixationTask, "run", lambda *a: computed.append(a[0].model) or run(*a))
    assert sweep(path, job("exact"), threads=threads) == 1
    remedied = job("count") + "max_steps = 1e6"
    assert sweep(path, remedied, threads=threads) == sweep(path, remedied) == 0
    assert len({model.digest for model in computed}) == 1
    after = hpcoop.load(path).fixation
    assert (after.method[0], after.runs[0], after.failure[0]) == ("count", 100, "")
    pd.testing.assert_frame_equal(after[1:], before[1:], check_exact=True)
