"""A sweep gives the numbers of the Python calls, and its result holds all that it should."""

import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from sweeping import datasets, differing, job_text, stored_keys, sweep

import hpcoop
from hpcoop.store import journal

ONE = {"graph": '"torus:4x4"', "game": "", "landscapes": '[[landscape]]\nkind = "segregated"'}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "out.h5"
    assert sweep(path, job_text()) == 0
    return path


def model_of(results, row):
    values = results.landscape(row.graph, row.landscape)
    return hpcoop.Model(results.graph(row.graph), values, row.b, row.sigma, row.c, row.w)


def test_points_equal_the_python_call(result):
    results = hpcoop.load(result)
    assert len(results.fixation) == 2 * 2 * (3 + 1)
    for row in results.fixation.itertuples():
        model = model_of(results, row)
        alone = hpcoop.fixation_probability(model, "count", runs=3000, seed=7)
        assert (row.rho, row.rho_stderr, row.runs) == (alone.rho, alone.stderr, 3000)
        assert (row.fixations, row.fixation_time) == (alone.fixations, alone.fixation_time)
        assert row.sci == hpcoop.sci(model.graph, model.landscape)
    assert hpcoop.fixation_probability(model, "count", runs=3000, seed=8).rho != row.rho


def test_series_equal_the_python_call(result):
    results = hpcoop.load(result)
    assert results.series.point.nunique() == 2 * 2 * 3
    for point, table in results.series.groupby("point"):
        model = model_of(results, table.iloc[0])
        alone = hpcoop.time_series(model, 300, 70, 0.5, 7, seed=7, snapshots=2)
        kept = results.trajectories(point)
        for name in ("times", "level", "fixation_times", "extinction_times", "snapshots"):
            np.testing.assert_array_equal(getattr(kept, name), getattr(alone, name))
        np.testing.assert_array_equal(table.level, alone.mean_level)
        np.testing.assert_array_equal(table.level_stderr, alone.level_stderr)
        np.testing.assert_array_equal(table.persisting, alone.persisting)


@pytest.mark.parametrize("mutant", ["cooperator", "defector"])
def test_rel_error_equals_the_python_call(tmp_path, mutant):
    fixation = f'[fixation]\nmethod = "martingale"\nrel_error = 3e-3\nmutant = "{mutant}"'
    assert sweep(tmp_path / "a.h5", job_text(**ONE, fixation=fixation, series=""), threads=3) == 0
    results = hpcoop.load(tmp_path / "a.h5")
    row = results.fixation.iloc[1]
    model = model_of(results, row)
    alone = hpcoop.fixation_probability(model, "martingale", None, 3e-3, mutant, seed=7)
    assert (row.rho, row.rho_stderr, row.runs) == (alone.rho, alone.stderr, alone.runs)
    assert row.converged
    assert results.series.empty
    assert "level_stderr" in results.series


def test_ratio_has_the_errors_of_both_sides(result):
    table = hpcoop.load(result).fixation
    baselines = table[table.sigma_rel == 0].set_index(["graph", "b_over_c"])
    assert set(baselines.landscape) == {"uniform"}
    assert (baselines.ratio == 1).all()
    assert (baselines.ratio_stderr == 0).all()
    for row in table[table.sigma_rel > 0].itertuples():
        base = baselines.loc[row.graph, row.b_over_c]
        assert (row.rho0, row.baseline, row.ratio) == (base.rho, base.point, row.rho / base.rho)
        relative = np.hypot(row.rho_stderr / row.rho, base.rho_stderr / base.rho)
        assert row.ratio_stderr == pytest.approx(row.ratio * relative, rel=1e-12)


def test_points_at_sigma_zero_share_one_computation(tmp_path):
    text = job_text(graph='"torus:4x4"', game="sigma_rel = [1, 0]", series="")
    assert sweep(tmp_path / "a.h5", text) == 0
    table = hpcoop.load(tmp_path / "a.h5").fixation
    level = table[table.sigma_rel == 0]
    assert list(level.landscape) == ["segregated", "random-1", "random-2"]
    assert set(level.rho) == set(table.rho0) == {level.rho.iloc[0]}
    assert set(zip(level.ratio, level.ratio_stderr, strict=True)) == {(1, 0)}
    assert len(stored_keys(tmp_path / "a.h5")) == 4


def test_no_fixation_is_flagged_and_gives_no_ratio(tmp_path, capsys):
    job = ONE | {"graph": '"cycle:40"', "game": "b_over_c = 0.1\nw = 0.7"}
    fixation = '[fixation]\nmethod = "count"\nrel_error = 0.01\nmax_runs = 2000'
    assert sweep(tmp_path / "a.h5", job_text(**job, fixation=fixation, series="")) == 0
    assert "2 points did not converge" in capsys.readouterr().err
    row = hpcoop.load(tmp_path / "a.h5").fixation.iloc[1]
    assert (row.fixations, row.rho0, row.converged, row.partial) == (0, 0, False, False)
    assert row.rho_stderr > 0
    assert np.isnan([row.ratio, row.ratio_stderr]).all()


def test_unfinished_runs_are_flagged(tmp_path):
    fixation = '[fixation]\nmethod = "count"\nruns = 2000\nmax_steps = 50'
    assert sweep(tmp_path / "a.h5", job_text(**ONE, fixation=fixation, series="")) == 0
    row = hpcoop.load(tmp_path / "a.h5").fixation.iloc[1]
    assert row.unfinished > 0
    assert not row.converged
    assert row.rho_high - row.rho_low >= 0.999 * row.unfinished / 2000


def test_threads_change_nothing_and_the_seed_does(result, tmp_path):
    assert sweep(tmp_path / "a.h5", job_text(), threads=1) == 0
    assert sweep(tmp_path / "b.h5", job_text(), threads=5) == 0
    assert differing(result, tmp_path / "a.h5") == differing(result, tmp_path / "b.h5") == []
    assert sweep(tmp_path / "c.h5", job_text(seed="seed = 8")) == 0
    changed = set(differing(result, tmp_path / "c.h5"))
    assert {"fixation/rho", "series/level", "landscapes/values"} <= changed


def test_the_order_of_a_job_changes_nothing(result, tmp_path):
    landscapes = '[[landscape]]\nkind = "random"\ncount = 3\n[[landscape]]\nkind = "segregated"'
    text = job_text("seed = 7", '["torus:4x4", "cycle:12"]', "b_over_c = [20, 9, 4]", landscapes)
    assert sweep(tmp_path / "a.h5", text) == 0
    first, second = (hpcoop.load(path).fixation for path in (result, tmp_path / "a.h5"))
    assert len(first.merge(second, on=["graph", "landscape", "b_over_c", "sci", "rho"])) == 16


def test_plain_h5py_reads_it(result):
    results = hpcoop.load(result)  # which stays open meanwhile
    with h5py.File(result, "r") as file:
        assert (file.attrs["format_version"], file.attrs["driver"]) == (2, "serial")
        assert (file.attrs["seed"], file.attrs["partial"]) == (7, 0)
        assert file["job"][0].decode() == results.job == job_text()
        np.testing.assert_array_equal(file["fixation/ratio"], results.fixation.ratio)
        blocks = file["blocks"]
        ours = blocks["key"][()] == file["fixation/key"][3]
        (at,) = np.flatnonzero(ours & (blocks["name"][()] == b"rows"))
        shape, first = [int(n) for n in blocks["shape"][at].split()], blocks["first"][at]
        rows = blocks["values/float64"][first : first + np.prod(shape)].reshape(shape)
        assert rows[:, 2].sum() == results.fixation.fixations[3]
        seed = file["landscapes/seed"][1]
        values = hpcoop.landscapes.random("cycle:12", seed=int(seed))
        np.testing.assert_array_equal(file["landscapes/values"][12:24], values)
    assert results.provenance["versions"]["hpcoop"] == hpcoop.__version__
    assert not journal.folder_of(result).exists()


def test_every_dataset_is_documented(result):
    page = (Path(__file__).parents[1] / "docs" / "file-format.md").read_text()
    names = {name.rpartition("/")[2] for name in datasets(result)}
    assert {name for name in names if f"`{name}`" not in page} == set()


@pytest.mark.filterwarnings("ignore:.*no data")
def test_files_are_stored_and_bring_their_graph(tmp_path, monkeypatch):
    data = tmp_path / "jobs" / "data"
    data.mkdir(parents=True)
    (data / "iron.csv").write_text("3,1,7,4\n2,NA,5,6\n9,8,1,1\n")
    (data / "reef.csv").write_text("source,target,weight\na,b,1\nb,c,2\nc,d,1\nd,a,3\na,c,1\n")
    landscapes = (
        '[[landscape]]\nkind = "file"\npath = "data/iron.csv"\n[[landscape]]\nkind = "gradient"\n'
        '[[landscape]]\nkind = "correlated"\nlength = 2\n'
        'graph = {path = "data/reef.csv", name = "reef"}'
    )
    iron, reef = hpcoop.read_landscape(data / "iron.csv"), hpcoop.as_graph(data / "reef.csv")
    monkeypatch.chdir(tmp_path)
    text = job_text(graph="", game="", landscapes=landscapes, fixation="[fixation]", series="")
    assert sweep(Path("jobs/a.h5"), text) == 0
    shutil.rmtree(data)
    results = hpcoop.load("jobs/a.h5")
    assert list(results.fixation.query("sigma_rel > 0").landscape) == [
        "iron",
        "gradient",
        "correlated-2",
    ]
    grid = results.graph(iron.graph.name)
    assert (grid.size, grid.grid_shape, grid.digest) == (11, (3, 4), iron.graph.digest)
    np.testing.assert_array_equal(grid.positions, iron.graph.positions)
    np.testing.assert_array_equal(results.landscape(grid.name, "iron"), iron.values)
    assert (results.graph("reef").nodes, results.graph("reef").digest) == (reef.nodes, reef.digest)
    assert any("no data" in note for note in results.provenance["notes"])


def test_load_refuses_what_it_cannot_read(result, tmp_path):
    with pytest.raises(FileNotFoundError, match="no such file"):
        hpcoop.load(tmp_path / "none.h5")
    (tmp_path / "cut.h5").write_bytes(result.read_bytes()[:20_000])
    with pytest.raises(ValueError, match="damaged"):
        hpcoop.load(tmp_path / "cut.h5")
    shutil.copy(result, tmp_path / "new.h5")
    with h5py.File(tmp_path / "new.h5", "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(ValueError, match=r"format version 3.*upgrade"):
        hpcoop.load(tmp_path / "new.h5")
    with pytest.raises(ValueError, match="did you mean 'segregated'"):
        hpcoop.load(result).landscape("cycle:12", "segregatd")


def test_a_sweep_loads_no_pandas_matplotlib_or_mpi(tmp_path):
    (tmp_path / "job.toml").write_text(job_text(**ONE))
    program = (
        "import atexit, runpy, sys\n"
        "atexit.register(lambda: print(*sys.modules))\n"
        "runpy.run_module('hpcoop.sweep', run_name='__main__')"
    )
    command = [sys.executable, "-c", program, "job.toml"]
    loaded = subprocess.check_output(command, cwd=tmp_path, text=True).split()
    assert {"numba", "pandas", "matplotlib", "mpi4py.MPI"} & set(loaded) == {"numba"}
    assert not hpcoop.load(tmp_path / "job.h5").partial
