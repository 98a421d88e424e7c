"""Results of earlier releases open whole and go on, however the engines have been retuned since.

The files in format-1/ were written by the first release. They must never be made anew.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from sweeping import FIXATION, SERIES, job_text, stored_keys, sweep

import hpcoop
from hpcoop import engines
from hpcoop.engines import base
from hpcoop.store import journal, writer
from hpcoop.sweep.job import read_job
from hpcoop.sweep.planning import make_plan
from hpcoop.tasks import fixation_kind, run_plan, series
from hpcoop.tasks.fixation import FixationTask

FORMAT_1, FORMAT_2 = (Path(__file__).parent / f"format-{version}" for version in (1, 2))
ONE = {"graph": '"torus:4x4"', "game": "", "landscapes": '[[landscape]]\nkind = "segregated"'}
OWN_NUMBERS = ["runs", "rho", "rho_stderr", "fixations", "fixation_time", "absorption_time"]
LEVELS = ["time", "level", "level_stderr", "persisting", "fixed", "trajectories"]


def copied(folder, name, tmp_path):
    if (folder / f"{name}.h5.journal").exists():
        shutil.copytree(folder / f"{name}.h5.journal", tmp_path / f"{name}.h5.journal")
    return shutil.copy(folder / f"{name}.h5", tmp_path / f"{name}.h5")


def recorded(path):
    numbers = pd.read_csv(path).select_dtypes(float)
    return pd.read_csv(path, converters=dict.fromkeys(numbers, lambda text: float(text or "nan")))


def assert_same(first, second, columns, rtol=0):
    np.testing.assert_allclose(first[columns].astype(float), second[columns].astype(float), rtol)


def retire_engines(monkeypatch):
    for engine in (*engines.RUN_ENGINES, *engines.SERIES_ENGINES):
        monkeypatch.setattr(engine, "version", 1000)


@pytest.fixture
def computed(monkeypatch):
    """The models and runs that are computed."""
    found, run = [], FixationTask.run

    def counted(task, blocks, stop):
        found.append((task.model.digest, blocks[:, 1].sum()))
        return run(task, blocks, stop)

    monkeypatch.setattr(FixationTask, "run", counted)
    return found


def test_a_result_of_format_1_opens_with_every_stored_number():
    results = hpcoop.load(FORMAT_1 / "done.h5")
    with h5py.File(FORMAT_1 / "done.h5") as file:
        for task, table in (("fixation", results.fixation), ("series", results.series)):
            numbers = [name for name, each in file[task].items() if each.dtype.kind != "S"]
            for name in set(numbers) - {"done", "seconds"}:
                np.testing.assert_array_equal(table[name], file[task][name], name)
    row = results.fixation.iloc[1]
    assert (row.graph, row.landscape, row.runs, row.fixations) == ("cycle:6", "segregated", 200, 34)
    assert (row.game, row.rule, row.own_site, row.failure) == ("donation", "death-birth", "", "")
    assert np.isnan(row["T"])
    assert results.landscape("cycle:6", "segregated").tolist() == [1, 1, 1, -1, -1, -1]
    kept = results.trajectories(1)
    assert (kept.level.shape, kept.snapshots.shape) == ((4, 3), (2, 6))
    np.testing.assert_array_equal(kept.mean_level, results.series.level)
    np.testing.assert_array_equal(kept.level_low, results.series.level_low)
    assert results.series.level_low.iloc[-1] < results.series.level_high.iloc[-1]
    assert not results.partial


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=["format 1", "format 2"])
def test_finished_work_in_a_journal_outlives_its_engines(folder, tmp_path, monkeypatch, computed):
    retire_engines(monkeypatch)
    done, path = hpcoop.load(folder / "done.h5"), copied(folder, "killed", tmp_path)
    killed = hpcoop.load(path)
    assert sweep(path, (folder / "job.toml").read_text()) == 0
    assert computed == []
    for results in (killed, hpcoop.load(path)):
        assert not results.partial
        pd.testing.assert_frame_equal(results.fixation, done.fixation, check_exact=True)
        pd.testing.assert_frame_equal(results.series, done.series, check_exact=True)
        np.testing.assert_equal(vars(results.trajectories(1)), vars(done.trajectories(1)))


def test_a_result_of_format_2_opens_with_every_stored_number():
    results, paths = hpcoop.load(FORMAT_2 / "done.h5"), list(FORMAT_2.glob("done-*.csv"))
    assert len(paths) >= 2
    for path in paths:
        expected, table = recorded(path), getattr(results, path.stem.removeprefix("done-"))
        assert_same(
            table, expected, expected.dropna(axis=1, how="all").select_dtypes("number").columns
        )


def test_a_sweep_of_format_1_that_was_killed_midway_goes_on(
    tmp_path, monkeypatch, capsys, computed
):
    retire_engines(monkeypatch)
    path, expected = copied(FORMAT_1, "midway", tmp_path), recorded(FORMAT_1 / "midway.csv")
    before = hpcoop.load(path).fixation
    assert_same(before, expected, [*OWN_NUMBERS, "ratio", "ratio_stderr", "partial"], rtol=1e-9)
    assert sweep(path, (FORMAT_1 / "midway.toml").read_text()) == 0
    after, finished = hpcoop.load(path).fixation, [0, 1, 5]
    assert_same(after.iloc[finished], before.iloc[finished], OWN_NUMBERS)
    assert after.converged.all()
    assert len({digest for digest, _ in computed}) == 3
    lines = [line for line in capsys.readouterr().err.splitlines() if "afresh" in line]
    assert len(lines) == 2  # the third had not been begun
    assert "cycle:12, segregated, b_over_c = 20, sigma_rel = 1," in lines[0]
    assert len(stored_keys(path)) == 6 + 2


@pytest.mark.parametrize("retired", [False, True])
@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=["format 1", "format 2"])
def test_a_checkpoint_goes_on_unless_its_engine_is_gone(
    folder, retired, tmp_path, monkeypatch, capsys
):
    if retired:
        retire_engines(monkeypatch)
    path, starts, start = copied(folder, "checkpoint", tmp_path), [], series.SeriesTask.start
    monkeypatch.setattr(series.SeriesTask, "start", lambda *a: starts.append(a[2]) or start(*a))
    with h5py.File(path) as file:
        engine = file["ensembles/stream"][-1].decode().split()[0]
    goes_on = engine in {f"{each.name}/{each.version}" for each in engines.SERIES_ENGINES}
    assert sweep(path, (folder / "checkpoint.toml").read_text()) == 0
    assert [each is not None for each in starts] == [goes_on]
    assert ("afresh" in capsys.readouterr().err) != goes_on
    table, (tables,) = hpcoop.load(path).series, folder.glob("checkpoint*.csv")
    kept = slice(None) if goes_on else slice(-5)
    assert_same(table[kept], recorded(tables)[kept], LEVELS)


def test_a_finished_job_of_format_1_is_left_alone_or_extended(tmp_path, monkeypatch, computed):
    retire_engines(monkeypatch)
    path, text = copied(FORMAT_1, "done", tmp_path), (FORMAT_1 / "job.toml").read_text()
    before = hpcoop.load(FORMAT_1 / "done.h5")
    assert sweep(path, text) == 0
    assert path.read_bytes() == (FORMAT_1 / "done.h5").read_bytes()
    assert sweep(path, text + 'game = {rule = ["death-birth", "imitation"]}') == 0
    after = hpcoop.load(path)
    assert sum(runs for _, runs in computed) == 2 * 200
    assert after.provenance["format_version"] == 2
    pd.testing.assert_frame_equal(after.fixation[:2], before.fixation, check_exact=True)
    np.testing.assert_equal(vars(after.trajectories(1)), vars(before.trajectories(1)))
    with h5py.File(path) as new, h5py.File(FORMAT_1 / "done.h5") as old:
        assert old["blocks/rows"][()].tobytes()[:800] in new["blocks/values/float64"][()].tobytes()


def retune(monkeypatch):
    """Other guesses of the cost: they pick the slowest engines, other blocks and another budget."""
    plain_runs, plain_series = engines.RUN_ENGINES[-1], engines.SERIES_ENGINES[-1]
    forecast = base.forecast
    monkeypatch.setattr(
        engines, "for_fixation", lambda model, invasion, *_, **__: plain_runs(model, invasion)
    )
    monkeypatch.setattr(engines, "for_series", lambda model, *_, **__: plain_series(model))
    monkeypatch.setattr(base, "forecast", lambda *a: forecast(*a)._replace(max_steps=123_456))
    monkeypatch.setattr(series, "_QUICK_BLOCK_SECONDS", 1e-9)
    for engine in engines.RUN_ENGINES:
        monkeypatch.setattr(engine, "costs", lambda self: base.RunCosts(1e-3))


def test_retuning_strands_nothing(tmp_path, monkeypatch, capsys, computed):
    more = {"fixation": FIXATION.replace("3000", "5000"), "series": SERIES.replace("70", "150")}
    assert sweep(tmp_path / "a.h5", job_text(**ONE)) == 0
    assert sweep(tmp_path / "b.h5", job_text(**ONE, **more)) == 0
    retune(monkeypatch)
    computed.clear()
    assert sweep(tmp_path / "a.h5", job_text(**ONE, **more)) == 0
    assert 2000 <= sum(runs for _, runs in computed) / 2 < 2200
    assert "afresh" not in capsys.readouterr().err
    assert sweep(tmp_path / "c.h5", job_text(**ONE, **more)) == 0
    extended, unbroken, retuned = (hpcoop.load(tmp_path / f"{name}.h5") for name in "abc")
    pd.testing.assert_frame_equal(extended.fixation, unbroken.fixation, check_exact=True)
    pd.testing.assert_frame_equal(extended.series, unbroken.series, check_exact=True)
    assert list(retuned.fixation.rho) != list(unbroken.fixation.rho)


def test_the_width_of_blocks_does_not_change_a_series(monkeypatch):
    monkeypatch.setattr(engines, "for_series", lambda m, *_, **__: engines.SERIES_ENGINES[-1](m))
    model, request = hpcoop.Model("cycle:12"), series.SeriesRequest(100, 70, 0.5)
    wide = series.SeriesTask(model, request, 1), hpcoop.time_series(model, 100, 70, 0.5, seed=1)
    monkeypatch.setattr(series, "_QUICK_BLOCK_SECONDS", 1e-9)
    narrow = series.SeriesTask(model, request, 1), hpcoop.time_series(model, 100, 70, 0.5, seed=1)
    assert wide[0].width > narrow[0].width
    assert wide[0].stream == narrow[0].stream
    np.testing.assert_array_equal(wide[1].level, narrow[1].level)


def test_more_work_from_a_new_engine_is_done_afresh_but_never_less(tmp_path, monkeypatch, capsys):
    path = tmp_path / "a.h5"
    assert sweep(path, job_text(**ONE)) == 0
    before = hpcoop.load(path).series
    retire_engines(monkeypatch)
    assert sweep(path, job_text(**ONE, fixation=FIXATION.replace("3000", "2000"))) == 2
    assert sweep(path, job_text(**ONE, fixation=FIXATION.replace("3000", "5000"))) == 0
    assert capsys.readouterr().err.count("Computing [fixation] afresh") == 2
    assert hpcoop.load(path).fixation.runs.eq(5000).all()
    pd.testing.assert_frame_equal(hpcoop.load(path).series, before, check_exact=True)


def test_a_larger_max_runs_costs_a_new_engine_only_the_points_that_need_it(
    tmp_path, monkeypatch, capsys, computed
):
    def job(max_runs):
        fixation = f'[fixation]\nmethod = "count"\nrel_error = 0.05\nmax_runs = {max_runs}\n'
        graphs = '["cycle:6", "cycle:60"]'
        return job_text(
            graph=graphs, game="sigma_rel = 0", landscapes="", fixation=fixation, series=""
        )

    path = tmp_path / "a.h5"
    assert sweep(path, job(10_000)) == 0
    before = hpcoop.load(path).fixation
    assert before.converged.tolist() == [True, False]
    assert "1 point did not converge" in capsys.readouterr().err
    retire_engines(monkeypatch)
    computed.clear()
    assert sweep(path, job(100_000)) == 0
    after = hpcoop.load(path).fixation
    assert after.converged.all()
    assert_same(after[:1], before[:1], OWN_NUMBERS)
    assert len({digest for digest, _ in computed}) == capsys.readouterr().err.count("afresh") == 1


@pytest.mark.parametrize(("seconds", "lines"), [(1e-3, 0), (1e-6, 2)])
def test_blocks_of_other_sizes_are_not_passed_over_in_silence(
    seconds, lines, tmp_path, monkeypatch, capsys
):
    """Format 1 did not store the size of blocks."""
    path, job = tmp_path / "a.h5", ONE | {"series": ""}
    retune(monkeypatch)
    assert sweep(path, job_text(**job)) == 0
    with h5py.File(path, "r+") as file:
        choices = json.loads(file["fixation/choices"][0])
        del choices["ample_block"]
        file["fixation/choices"][:] = json.dumps(choices).encode()
    monkeypatch.setattr(engines.RUN_ENGINES[-1], "costs", lambda self: base.RunCosts(seconds))
    assert sweep(path, job_text(**job, fixation=FIXATION.replace("3000", "5000"))) == 0
    assert capsys.readouterr().err.count("its stored blocks have other sizes") == lines


def test_blocks_and_packs_are_those_that_stored_work_has():
    """A change in either needs a new stream, or old blocks would be wasted or mixed with new."""
    sizes, counts = np.unique(run_plan.for_runs(10**6, 100)[:, 1], return_counts=True)
    assert (sizes.tolist(), counts.tolist()) == ([16, 32, 64, 128, 256], [64, 32, 4097, 4096, 826])
    cases = [("grid:4x5", 0.01), ("torus:20x20", 0.01), ("torus:20x20", 0.2)]
    packs = [engines.LaneSeries(hpcoop.Model(graph, w=w)).pack_width for graph, w in cases]
    assert (engines.LaneSeries.version, packs) == (1, [7, 52, 3])
    cases += [("torus:50x50", 0.02), ("torus:20x20", 0.42)]
    for engine, version, widths in (
        (engines.BatchSeries, 1, [7, 52, 3, 63, 1]),
        (engines.SumSeries, 2, [8, 16, 16, 16, 5]),
    ):
        packs = [engine(hpcoop.Model(graph, w=w)).pack_width for graph, w in cases]
        assert (engine.version, packs) == (version, widths)


def test_an_outcome_in_a_journal_counts_only_for_its_own_request(tmp_path, monkeypatch):
    path, write = tmp_path / "a.h5", writer.write_alone
    folder, aside = journal.folder_of(path), tmp_path / "aside"

    def keeping(*arguments):
        shutil.copytree(folder, aside, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.claim"))
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(writer, "write_alone", keeping)
        assert sweep(path, job_text(**ONE, series="")) == 0
    more = job_text(**ONE, fixation=FIXATION.replace("3000", "1e10"), series="")
    assert sweep(path, more, time_limit=1e-9) == 75
    shutil.copytree(aside, folder, dirs_exist_ok=True)  # as if killed before it was cleared
    assert journal.journals(folder)
    assert hpcoop.load(path).fixation.partial.all()


def test_what_a_baseline_shares_with_its_points_is_kept(tmp_path, monkeypatch, computed):
    def targets(path):
        with h5py.File(path) as file:
            return [json.loads(each)["target"] for each in file["fixation/shared"]]

    def settle(size):
        shared = lambda self, options, models: {"target": size + len(list(models))}  # noqa: E731
        monkeypatch.setattr(fixation_kind.Fixation, "shared_options", shared)

    path, job = tmp_path / "a.h5", ONE | {"series": ""}
    settle(2)
    assert sweep(path, job_text(**job)) == 0
    settle(5)
    assert sweep(path, job_text(**job | {"game": "b_over_c = [20, 4]"})) == 0
    assert targets(path) == list(hpcoop.load(path).fixation.target) == [4, 4, 7, 7]
    assert sum(runs for _, runs in computed) == 4 * 3000
    assert sweep(path, job_text(**job | {"game": "b_over_c = [20, 4]\nsigma_rel = [1, 0.5]"})) == 0
    assert list(hpcoop.load(path).fixation.target) == [8] * 6
    settle(None)  # settling may take long, and a restart must not repeat it
    assert sweep(path, job_text(**job | {"game": "b_over_c = [20, 4]\nsigma_rel = [1, 0.5]"})) == 0


def test_what_was_settled_for_another_landscape_is_settled_again(tmp_path, monkeypatch):
    def plan(kind, earlier, size):
        monkeypatch.setattr(fixation_kind.Fixation, "shared_options", lambda *_: {"target": size})
        landscapes = f'[[landscape]]\nkind = "{kind}"\nname = "map"'
        (tmp_path / "a.toml").write_text(job_text(**ONE | {"landscapes": landscapes}, series=""))
        return make_plan(read_job(tmp_path / "a.toml"), 1, earlier)

    first = plan("segregated", None, 4)
    assert plan("segregated", first, 5).computations[1].shared == '{"target": 4}'
    assert plan("checkerboard", first, 5).computations[1].shared == '{"target": 5}'
