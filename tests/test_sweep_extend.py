"""Running a job on an existing output: extend it, or refuse and leave it as it is."""

import shutil

import h5py
import pandas as pd
import pytest
from sweeping import FIXATION, LANDSCAPES, SERIES, differing, job_text, stored_keys, sweep

import hpcoop
from hpcoop.tasks.fixation import FixationTask
from hpcoop.tasks.series import SeriesTask

ONE = {"graph": '"torus:4x4"', "game": "", "landscapes": '[[landscape]]\nkind = "segregated"'}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "out.h5"
    assert sweep(path, job_text()) == 0
    return path


@pytest.fixture
def result(original, tmp_path):
    return shutil.copy(original, tmp_path / "out.h5")


@pytest.fixture
def computed(monkeypatch):
    """Counts the runs and the series blocks that are computed."""
    counts = {"runs": [], "blocks": []}
    run, start = FixationTask.run, SeriesTask.start

    def counted_run(task, blocks, stop):
        counts["runs"].append(blocks[:, 1].sum())
        return run(task, blocks, stop)

    def counted_start(task, block, checkpoint=None):
        counts["blocks"].append(block[0])
        return start(task, block, checkpoint)

    monkeypatch.setattr(FixationTask, "run", counted_run)
    monkeypatch.setattr(SeriesTask, "start", counted_start)
    return counts


def assert_as_fresh(path, text):
    assert sweep(path.with_name("fresh.h5"), text) == 0
    grown, fresh = hpcoop.load(path), hpcoop.load(path.with_name("fresh.h5"))
    pd.testing.assert_frame_equal(grown.fixation, fresh.fixation, check_exact=True)
    pd.testing.assert_frame_equal(grown.series, fresh.series, check_exact=True)


def test_a_finished_job_computes_nothing(result, computed):
    before = result.stat()
    assert sweep(result, "# a remark\n" + job_text()) == 0
    assert computed == {"runs": [], "blocks": []}
    assert (result.stat().st_ino, result.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


def test_more_points_and_landscapes_cost_only_themselves(result, computed):
    text = job_text(game="b_over_c = [9, 4, 20]", landscapes=LANDSCAPES.replace("= 2", "= 3"))
    assert sweep(result, text) == 0
    assert sum(computed["runs"]) == 3000 * (2 * 3 * 5 - 2 * 2 * 4)
    assert_as_fresh(result, text)
    assert differing(result, result.with_name("fresh.h5")) == []
    assert hpcoop.load(result).provenance["history"][0]["job"] == job_text()


def test_more_runs_and_trajectories_reuse_the_old(result, computed):
    text = job_text(fixation=FIXATION.replace("3000", "5000"), series=SERIES.replace("70", "150"))
    assert sweep(result, text) == 0
    assert 2000 <= sum(computed["runs"]) / 16 < 2200  # but for a last block that was cut short
    assert set(computed["blocks"]) == {2}
    assert_as_fresh(result, text)


def test_a_job_may_gain_its_own_baseline_a_count_and_a_table(tmp_path):
    path, random = tmp_path / "a.h5", '[[landscape]]\nkind = "random"\n'
    assert sweep(path, job_text(landscapes=random, series="")) == 0
    text = job_text(game="b_over_c = [4, 20]\nsigma_rel = [0, 1]", landscapes=random + "count = 2")
    assert sweep(path, text) == 0
    assert_as_fresh(path, text)


def test_a_tighter_error_extends_and_a_looser_one_is_refused(tmp_path, capsys):
    def text(error):
        fixation = f'[fixation]\nmethod = "martingale"\nrel_error = {error}'
        return job_text(**ONE, fixation=fixation, series="")

    assert sweep(tmp_path / "a.h5", text(1e-2)) == sweep(tmp_path / "a.h5", text(2e-3)) == 0
    assert_as_fresh(tmp_path / "a.h5", text(2e-3))
    assert sweep(tmp_path / "a.h5", text(1e-2)) == 2
    assert "rel_error in [fixation] is 0.01 in the job, but 0.002" in capsys.readouterr().err


def test_the_baseline_may_have_a_tighter_error_of_its_own(tmp_path, capsys):
    def text(more):
        fixation = f'[fixation]\nmethod = "martingale"\nrel_error = 2e-2\n{more}'
        landscapes = ONE["landscapes"] + '\n[[landscape]]\nkind = "uniform"'
        return job_text(**ONE | {"landscapes": landscapes}, fixation=fixation, series="")

    path = tmp_path / "a.h5"
    assert sweep(path, text("")) == 0
    before = hpcoop.load(path).fixation
    assert sweep(path, text("baseline_rel_error = 1e-3")) == 0
    after = hpcoop.load(path).fixation
    alone = hpcoop.fixation_probability(hpcoop.Model("torus:4x4"), "martingale", None, 1e-3, seed=7)
    assert list(after.rho) == [alone.rho, before.rho[1], alone.rho]
    assert after.runs[0] > before.runs[0]
    assert_as_fresh(path, text("baseline_rel_error = 1e-3"))
    assert sweep(path, text("")) == 2
    assert "baseline_rel_error in [fixation] is not set in the job" in capsys.readouterr().err


def test_auto_may_choose_anew_and_the_old_blocks_stay(tmp_path):
    path = tmp_path / "a.h5"
    assert sweep(path, job_text(**ONE, fixation="[fixation]\nruns = 500", series="")) == 0
    assert set(hpcoop.load(path).fixation.method) == {"martingale"}
    keys = stored_keys(path)
    assert sweep(path, job_text(**ONE, fixation="[fixation]\nruns = 1e10", series="")) == 0
    assert set(hpcoop.load(path).fixation.method) == {"exact"}
    assert len(keys) == 2
    assert keys < stored_keys(path)


def test_an_adjustable_max_steps_reaches_the_finished_points(tmp_path, capsys):
    def job(max_steps):
        return f"""
            seed = 1
            graph = "torus:3x3"
            game = {{kind = "matrix", S = 0, T = 0, P = 0.9, w = 5, fitness = "exponential"}}
            [stationary]
            mutation = 0.01
            method = "count"
            max_steps = {max_steps}
        """

    path, burn_ins = tmp_path / "out.h5", []
    for max_steps in (3e4, 2e5):
        assert sweep(path, job(max_steps)) == 0
        burn_ins.append(hpcoop.load(path).stationary.burn_in[0])
    assert burn_ins[1] == 4 * burn_ins[0]
    assert sweep(path, job(3e4)) == 2
    assert "max_steps in [stationary] is 30000" in capsys.readouterr().err


def test_a_job_without_a_seed_keeps_the_one_it_was_given(tmp_path):
    assert sweep(tmp_path / "a.h5", job_text(seed="", game="b_over_c = 4")) == 0
    assert sweep(tmp_path / "a.h5", job_text(seed="")) == 0
    seed = hpcoop.load(tmp_path / "a.h5").provenance["seed"]
    assert_as_fresh(tmp_path / "a.h5", job_text(seed=f"seed = {seed}"))
    assert sweep(tmp_path / "a.h5", job_text(seed="", **ONE), overwrite=True) == 0
    assert hpcoop.load(tmp_path / "a.h5").provenance["seed"] != seed


RENAMED = LANDSCAPES.replace('"segregated"', '"checkerboard"\nname = "segregated"')
CONFLICTS = [
    ({"seed": "seed = 8"}, "seed is 8 in the job, but 7"),
    ({"graph": '"cycle:12"'}, "graph torus:4x4"),
    ({"game": "b_over_c = 4"}, "b_over_c = 20"),
    ({"game": "b_over_c = [4, 20]\nw = 0.02"}, "w = 0.01"),
    ({"game": "b_over_c = [4, 20]\nsigma_rel = 0.5"}, "sigma_rel = 1"),
    ({"landscapes": LANDSCAPES.replace("= 2", "= 1")}, "'random-2'"),
    ({"landscapes": RENAMED}, "'segregated' on cycle:12 has other values"),
    ({"fixation": FIXATION.replace("3000", "2000")}, "runs in [fixation] is 2000"),
    ({"fixation": FIXATION.replace("count", "martingale")}, "method in [fixation]"),
    ({"fixation": FIXATION + 'mutant = "defector"'}, "mutant in [fixation]"),
    ({"fixation": FIXATION + "max_steps = 1e5"}, "max_steps in [fixation]"),
    ({"series": ""}, "[series]"),
    ({"series": SERIES.replace("300", "600")}, "steps in [series] is 600"),
    ({"series": SERIES.replace("70", "69")}, "trajectories in [series] is 69"),
    ({"series": SERIES + 'spacing = "log"'}, "spacing in [series]"),
]


@pytest.mark.parametrize(("change", "named"), CONFLICTS, ids=[each[1] for each in CONFLICTS])
def test_a_conflict_is_named_and_changes_nothing(result, capsys, change, named):
    before = result.read_bytes()
    assert sweep(result, job_text(**change)) == 2
    assert named in capsys.readouterr().err
    assert result.read_bytes() == before


@pytest.mark.parametrize("kind", ["text", "empty", "hdf5"])
def test_a_file_that_is_not_ours_goes_only_when_asked(tmp_path, capsys, kind):
    path = tmp_path / "thesis.h5"
    path.write_text("three years of work" * (kind == "text"))
    if kind == "hdf5":
        with h5py.File(path, "w") as file:
            file["data"] = [1, 2, 3]
    before = path.read_bytes()
    assert sweep(path, job_text(**ONE)) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert path.read_bytes() == before
    assert sweep(path, job_text(**ONE), overwrite=True) == 0
    assert len(hpcoop.load(path).fixation) == 2


def test_the_job_file_and_folders_are_never_outputs(tmp_path):
    assert sweep(tmp_path / "job.toml", job_text(), overwrite=True) == 2
    assert (tmp_path / "job.toml").read_text() == job_text()
    (tmp_path / "folder").mkdir()
    assert sweep(tmp_path / "folder", job_text(), overwrite=True) == 2


def test_readers_that_hold_the_file_open_harm_nothing(result):
    loaded = hpcoop.load(result)
    point = loaded.series.point[0]
    level = loaded.trajectories(point).level
    with h5py.File(result, "r") as file:
        assert sweep(result, job_text(series=SERIES.replace("70", "150"))) == 0
        assert set(file["ensembles/trajectories"]) == {70}
    assert (loaded.trajectories(point).level == level).all()
    assert (hpcoop.load(result).trajectories(point).level[:70] == level).all()
