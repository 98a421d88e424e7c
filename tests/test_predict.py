"""The command ``hpcoop predict``, against reference values and exact chains."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import hpcoop
from hpcoop.analysis import prediction_odds
from hpcoop.analysis.drawing import draw_landscape
from hpcoop.cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"
REFERENCE = json.loads((Path(__file__).parent / "reference_values.json").read_text())


def run(*arguments, status=0):
    result = CliRunner().invoke(main, ["predict", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def figures(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


@pytest.fixture
def small(tmp_path):
    (tmp_path / "map.csv").write_text("9,8,7\n8,5,2\n3,1,1\n")
    return tmp_path / "map.csv"


def test_the_defaults_are_the_papers(tmp_path):
    (tmp_path / "ring.txt").write_text("rich\n" * 50 + "poor\n" * 50)
    found = figures(tmp_path / "ring.txt", "--periodic")
    uniform, segregated = (REFERENCE["cycle:100 exact"][row] for row in (0, 4))
    assert (found["sites"], found["ratio_stderr"]) == (100, 0)
    assert found["sci"] == pytest.approx(segregated["sci"])
    assert found["ratio"] == pytest.approx(segregated["rho_cooperator"] / uniform["rho_cooperator"])
    assert found["critical_b_over_c"] == pytest.approx(49 / 24)
    assert found["shuffles"]["lower"] == found["shuffles"]["count"] == 999


@pytest.mark.slow
def test_the_ratios_error_holds_over_seeds(small):
    game = ("--w", 0.3, "--b-over-c", 10, "--sigma-rel", 0.8)
    truth = figures(small, *game, "--method", "exact")["ratio"]
    landscape = hpcoop.read_landscape(small)
    own, uniform = (hpcoop.Model(landscape.graph, landscape.values, 1.25, s, w=0.3) for s in (1, 0))
    assert truth == pytest.approx(
        hpcoop.fixation_probability(own).rho / hpcoop.fixation_probability(uniform).rho
    )
    sampled = ("--method", "martingale", "--runs", 5000)
    found = [figures(small, *game, *sampled, "--seed", seed) for seed in range(40)]
    scores = [(each["ratio"] - truth) / each["ratio_stderr"] for each in found]
    assert abs(np.mean(scores)) < 0.6
    assert 0.65 < np.std(scores) < 1.4


@pytest.mark.parametrize(
    ("flags", "is_warned"),
    [
        ("--game matrix --S 0 --T 1", True),
        ("--game matrix --S 0 --T 1 --sigma 1", True),
        ("--game matrix --S 0 --T 1 --sigma 1 --own-site 1,1,0,0", False),
        ("--game constant --r 1.1", True),
        ("--game constant --r 1.1 --resident-sigma 0.1", False),
    ],
)
def test_a_game_that_ignores_the_landscape_is_warned_of(small, flags, is_warned):
    assert ("landscape has no effect" in run(small, *flags.split()).stderr) == is_warned


def test_a_list_of_links_is_not_taken_for_a_broken_map(tmp_path):
    (tmp_path / "links.csv").write_text("from,to\nAnn,Bo\nBo,Cy\nCy,Ann\n")
    assert "A list of links is a graph" in run(tmp_path / "links.csv", status=2).stderr


def test_threads_change_nothing(small):
    sampled = ("--method", "count", "--runs", "2e4")
    assert figures(small, *sampled, "--threads", 1) == figures(small, *sampled, "--threads", 3)


def test_no_heterogeneity_is_a_ratio_of_exactly_one(small):
    found = figures(small, "--sigma-rel", 0, "--method", "count", "--runs", 2000)
    assert (found["ratio"], found["ratio_stderr"]) == (1, 0)


@pytest.mark.parametrize(
    "arguments",
    [
        ["iron.csv", "--lattice", "triangular"],
        ["colony.png", "--coarsen", "12"],
        ["island.asc"],
        ["soil.csv", "--join", "nearest"],
        ["ponds.csv", "--graph", EXAMPLES / "streams.csv"],
    ],
)
def test_the_examples_run_and_draw(tmp_path, arguments):
    result = run(
        EXAMPLES / arguments[0],
        *arguments[1:],
        "--runs",
        5000,
        "--plot",
        tmp_path / "a.png",
        "--map-error",
        1,
    )
    labels = {line[:14].strip() for line in result.stdout.splitlines()}
    assert labels >= {"read", "SCI", "shuffles", "rho", "rho/rho0", "critical b/c", "by site"}
    assert "not computed" not in result.stdout
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_map_is_drawn_as_it_stands_in_the_file(small):
    landscape = hpcoop.read_landscape(small)
    ax = draw_landscape(landscape.graph, landscape.values, Figure().subplots())
    assert (ax.images[0].get_array() == landscape.values.reshape(3, 3)).all()
    assert ax.yaxis_inverted()


def test_the_time_limit_holds_when_the_forecast_is_wrong(small, monkeypatch):
    monkeypatch.setattr(prediction_odds, "_forecast", lambda tasks: 0.0)
    found = figures(small, "--method", "count", "--runs", "1e10", "--max-minutes", 0.001)
    assert found["ratio"] is None
    assert "longer than estimated" in found["warnings"][-1]


def test_a_graph_without_a_threshold_says_so(tmp_path):
    (tmp_path / "star.csv").write_text("hub,a\nhub,b\nhub,c\n")
    (tmp_path / "v.csv").write_text("hub,rich\na,rich\nb,poor\nc,poor\n")
    assert "no positive b/c" in run(tmp_path / "v.csv", "--graph", tmp_path / "star.csv").stdout


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--sigma-rel", 1.5], "sigma_rel is 1.5"),
        (["--b-over-c", "nan"], "b_over_c is nan"),
        (["--b", 2.5], "give --b-over-c, which is b / c"),
        (["--sigma", 1], "give sigma_rel, which is sigma / b"),
        (["--c", 0], "c above 0"),
        (["--w", 0.9], "largest w"),
        (["--runs", -5], "runs is -5"),
        (["--runs", 100, "--rel-error", 0.1], "keep one"),
        (["--threads", 0], "threads is 0"),
        (["--coarsen", 0], "coarsen is 0"),
        (["--scale", "centr"], "did you mean 'centre'"),
        (["--graph", "cycle:10"], "does not match"),
        (["--graph", "grid:3x3", "--periodic"], "contradicts"),
        (["--weight", "flow"], "need a --graph"),
        (["--plot", "absent/a.png"], "cannot be written"),
        (["--map", "absent/a.csv"], "cannot be written"),
        (["--map", "a.xlsx"], ".csv, .npy, .tif or .tiff"),
        (["--map-error", 0.1], "needs --map or --plot"),
        (["--target", "all"], "auto or fixation"),
        (["--target", 10], "from 2 to 9"),
    ],
)
def test_bad_input_exits_2_with_nothing_on_standard_output(small, flags, words):
    result = run(small, *flags, "--json", status=2)
    assert words in result.stderr
    assert not result.stdout


def test_the_plot_never_replaces_the_input(tmp_path):
    picture = tmp_path / "colony.png"
    picture.write_bytes((EXAMPLES / "colony.png").read_bytes())
    assert "overwrite" in run(picture, "--plot", picture, status=2).stderr
    assert picture.read_bytes() == (EXAMPLES / "colony.png").read_bytes()


def test_a_job_stores_the_files_that_it_names(tmp_path):
    folder = shutil.copytree(EXAMPLES, tmp_path / "maps")
    job = folder / "job.toml"
    job.write_text(job.read_text().replace("rel_error = 3e-3", "runs = 100"), encoding="utf-16")
    command = [sys.executable, "-m", "hpcoop.sweep", "maps/job.toml", "-o", "out.h5"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    shutil.rmtree(folder)
    results = hpcoop.load(tmp_path / "out.h5")
    ponds = hpcoop.read_landscape(EXAMPLES / "ponds.csv", EXAMPLES / "streams.csv")
    assert results.graph("streams.csv").nodes == ponds.graph.nodes
    for name, read in (("ponds", ponds), ("iron", hpcoop.read_landscape(EXAMPLES / "iron.csv"))):
        assert results.graph(read.graph.name).digest == read.graph.digest
        assert (results.landscape(read.graph.name, name) == read.values).all()
