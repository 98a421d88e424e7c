"""``hpcoop predict`` on maps too large for fixation, and the chances by site that it saves."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
import rasterio
from matplotlib.figure import Figure
from test_predict import EXAMPLES, figures, run

import hpcoop
from hpcoop import landscapes
from hpcoop.analysis import prediction_odds
from hpcoop.analysis.drawing import draw_chances
from hpcoop.cli.progress_bar import ProgressBar
from hpcoop.space.readers.georeference import Georeference, write_geotiff

STRONG = ("--w", 0.05, "--rel-error", 0.03, "--threads", 1)


def saved(tmp_path, values, side):
    np.save(tmp_path / "a.npy", values.reshape(side, side))
    return tmp_path / "a.npy"


@pytest.fixture
def raster(tmp_path):
    """Ten cells that hang together, and an island of one."""
    cells = np.array([[9, 8, 7, np.nan, 4], [8, 5, 2, np.nan, np.nan], [3, 1, 1, 6, np.nan]])
    place = Georeference((3, 5), (30, 0, 500_000, 0, -30, 5_000_000), "EPSG:32633")
    write_geotiff(tmp_path / "in.tif", hpcoop.as_graph("grid:3x5"), place, cells)
    return tmp_path / "in.tif"


def test_a_large_map_gets_establishment_and_never_as_fixation(tmp_path):
    values = landscapes.segregated("grid:200x200")
    result = run(saved(tmp_path, values, 200), *STRONG, "--json")
    found = json.loads(result.stdout)
    assert (found["rho"], found["rho0"], found["ratio"]) == (None, None, None)
    own = found["establishment"]
    assert (own["safe"], own["may_stall"]) == (True, True)
    assert own["ratio"] == pytest.approx(own["rho"] / own["rho0"])
    model = hpcoop.Model("grid:200x200", values, b=2.5, sigma=2.5, w=0.05)
    counted = hpcoop.fixation_probability(model, "count", 20_000, target=own["target"], seed=1)
    assert abs(own["rho"] - counted.rho) < 4 * np.hypot(own["rho_stderr"], counted.stderr)
    lines = [line for line in result.stderr.splitlines() if line.startswith("rho")]
    assert len(lines) == 3
    assert all("establishment" in line for line in lines)
    assert "may stall" in result.stderr
    assert "coarsen" not in result.stderr


def test_fine_mixing_is_not_said_to_stall(tmp_path):
    path = saved(tmp_path, landscapes.checkerboard("grid:60x60"), 60)
    found = figures(path, *STRONG, "--target", "1e2")["establishment"]
    assert (found["target"], found["safe"], found["may_stall"]) == (100, None, False)


def test_a_mutant_without_a_safe_size_is_told_so(tmp_path, monkeypatch):
    monkeypatch.setattr(prediction_odds, "_BRIEF_SECONDS", 0)
    path = saved(tmp_path, landscapes.checkerboard("grid:20x20"), 20)
    result = run(path, "--w", 0, "--runs", 20_000, "--json")
    found = json.loads(result.stdout)["establishment"]
    assert (found["target"], found["safe"]) == (100, False)
    assert found["rho"] == pytest.approx(1 / 100, rel=0.02)
    assert "may well be lost later" in result.stderr


@pytest.mark.slow
def test_a_looser_error_keeps_the_question_and_costs_less(tmp_path):
    path = saved(tmp_path, landscapes.segregated("grid:200x200"), 200)
    found = [figures(path, "--w", 0.05, "--rel-error", e)["establishment"] for e in (0.01, 0.3)]
    assert found[0]["runs"] > found[1]["runs"]
    assert found[0]["target"] >= found[1]["target"]


def test_a_small_map_has_no_safe_size_and_gives_fixation(raster):
    found = figures(raster, "--target", "auto")
    assert found["establishment"] is None
    assert found["ratio"] == figures(raster, "--target", "fixation")["ratio"] > 0


def test_a_larger_map_without_a_safe_size_gives_fixation_too(tmp_path):
    path = saved(tmp_path, landscapes.segregated("grid:15x15"), 15)
    found = figures(path, "--target", "auto", "--b-over-c", 2, "--rel-error", 0.1)
    assert found["establishment"] is None
    assert found["ratio"] > 0


def test_the_search_for_a_safe_size_obeys_the_time_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(prediction_odds, "_forecast", lambda tasks: 0.0)
    path = saved(tmp_path, landscapes.segregated("grid:50x50"), 50)
    found = figures(path, "--target", "auto", "--w", 0.05, "--max-minutes", 1e-4)
    assert found["establishment"] is None
    assert "safe size took too long" in found["warnings"][0]


def test_islands_are_left_out_with_a_warning(raster):
    found = figures(raster)
    assert found["sites"] == 10
    assert "1 of the 11 cells with data" in found["warnings"][0]
    assert "Islands" not in " ".join(figures(raster, "--largest-component")["warnings"])


def test_each_format_holds_the_exact_map_in_its_place(raster, tmp_path):
    with pytest.warns(UserWarning, match="no data"):
        landscape = hpcoop.read_landscape(raster, largest_component=True)
    model = hpcoop.Model(landscape.graph, landscape.values, b=2.5, sigma=2.5)
    rho = hpcoop.fixation_map(model, target=5).rho
    for name in ("a.csv", "a.NPY", "a.tif"):
        run(raster, "--target", 5, "--map", tmp_path / name)
    table, cells = pd.read_csv(tmp_path / "a.csv"), np.load(tmp_path / "a.NPY")
    assert table["rho"].to_numpy() == pytest.approx(rho)
    assert set(table["target"]) == {5}
    assert cells[table["row"], table["column"]] == pytest.approx(rho)
    assert np.isnan(cells).sum() == 5
    with rasterio.open(tmp_path / "a.tif") as written, rasterio.open(raster) as read:
        assert (written.crs, written.transform) == (read.crs, read.transform)
        assert written.descriptions[0] == "chance of establishment (reaching 5 sites)"
        sampled = np.array(list(written.sample(zip(table["x"], table["y"], strict=True))))
    assert sampled == pytest.approx(np.column_stack([rho, 0 * rho]))


def test_a_map_never_replaces_an_input_or_goes_missing_quietly(raster, tmp_path):
    before = raster.read_bytes()
    (link := tmp_path / "link.tif").symlink_to(raster)
    assert "overwrite" in run(raster, "--map", link, status=2).stderr
    assert raster.read_bytes() == before
    (folder := tmp_path / "folder.csv").mkdir()
    assert not run(raster, "--map", folder, status=2).stdout
    ponds = (EXAMPLES / "ponds.csv", "--graph", EXAMPLES / "streams.csv")
    assert "not a grid" in run(*ponds, "--map", tmp_path / "a.tif", status=2).stderr
    late = run(raster, "--map", tmp_path / "a.npy", "--max-minutes", 0, status=1)
    assert "was not written" in late.stderr
    assert not (tmp_path / "a.npy").exists()


@pytest.mark.parametrize("rho", [np.zeros(12), np.full(12, 0.1), np.linspace(0, 1, 12)])
def test_the_picture_names_what_it_shows(rho):
    ax = draw_chances(hpcoop.torus(3, 4), rho, 6, Figure().subplots())
    assert ax.figure.axes[1].get_ylabel() == "chance of establishment (reaching 6 sites)"
    low, high = ax.images[0].get_clim()
    assert 0 <= low <= rho.min() <= rho.max() <= high > low


def test_progress_shows_on_a_terminal_alone(capsys, monkeypatch):
    for is_terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda answer=is_terminal: answer)
        with ProgressBar() as bar:
            bar.show("rho0", 0.5)
        assert ("rho0" in capsys.readouterr().err) == is_terminal
