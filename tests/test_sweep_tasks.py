"""A task that lives only in the tests is swept, killed, resumed, stored and shown."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import toy_task
from hypothesis import given, settings
from hypothesis import strategies as st
from sweeping import differing, finish, held_after, job_text, journalled, start, sweep, wait_until

import hpcoop
from hpcoop import tasks
from hpcoop.store import journal, summary
from hpcoop.tasks.local import complete
from hpcoop.tasks.work import Batch, StackedWork, as_blocks

REGISTER = "import hpcoop.tasks; hpcoop.tasks.REGISTRY['toy'] = 'toy_task'\n"
HERE = os.pathsep.join([os.path.dirname(__file__), os.environ.get("PYTHONPATH", "")])
ENVIRONMENT = os.environ | {"PYTHONPATH": HERE}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(tasks.REGISTRY, "toy", "toy_task")


def toy_job(options="error = 0.3", fixation=""):
    landscapes = '[[landscape]]\nkind = "segregated"'
    return job_text(game="", landscapes=landscapes, fixation=fixation, series=f"[toy]\n{options}")


def toy(graph="cycle:12", **options):
    model = hpcoop.Model(graph, hpcoop.landscapes.segregated(graph), sigma=2.5)
    return toy_task.Sampling(model, toy_task.Request(**options), 7)


@pytest.mark.parametrize("slowly", ["false", "true"])
def test_it_is_swept_killed_resumed_and_stored(tmp_path, slowly):
    path, text = tmp_path / "a.h5", toy_job(f"error = 0.2\nslowly = {slowly}")
    process = start(path, text, "--threads", "1", program=held_after(2, REGISTER), env=ENVIRONMENT)
    wait_until(lambda: journalled(path) >= 2, process)
    process.kill()
    finish(process)
    killed = hpcoop.load(path)
    assert killed.partial
    assert killed.toy.visits.sum() > 0
    assert sweep(path, text) == sweep(tmp_path / "b.h5", text, threads=3) == 0
    assert differing(path, tmp_path / "b.h5") == []
    table = hpcoop.load(path).toy
    assert table.groupby("graph").size().to_dict() == {"cycle:12": 12, "torus:4x4": 16}
    for graph, rows in table.groupby("graph"):
        task = toy(graph, error=0.2)
        alone = task.summary(complete(task, threads=2))
        assert (set(rows["mean"]), set(rows.remark)) == ({alone["mean"]}, {alone["remark"]})
        np.testing.assert_array_equal(rows.visits, alone["visits"])


def test_a_long_block_is_checkpointed_at_a_stop(tmp_path, monkeypatch):
    path, text, advance = tmp_path / "a.h5", toy_job("slowly = true"), toy_task.Draws.advance

    def interrupted(run, stop, seconds):
        if run.progress and not stop.is_set():
            os.kill(os.getpid(), signal.SIGINT)
        return advance(run, stop, 0.01)

    with monkeypatch.context() as patch:
        patch.setattr(toy_task.Draws, "advance", interrupted)
        patch.setattr(toy_task, "PAUSE", 0.3)
        assert sweep(path, text, threads=1) == 75
    assert len(journal.checkpoints(journal.folder_of(path))) == 1
    assert sweep(path, text) == sweep(tmp_path / "b.h5", text) == 0
    assert differing(path, tmp_path / "b.h5") == []


def test_it_is_checked_forecast_extended_shown_and_exported(tmp_path, capsys):
    path, fixation = tmp_path / "a.h5", "[fixation]"
    assert sweep(path, toy_job("eror = 0.3")) == sweep(path, toy_job("error = 7")) == 2
    errors = capsys.readouterr().err
    assert "did you mean 'error'" in errors
    assert "from 0.001 to 1 (in [toy])" in errors
    assert sweep(path, toy_job(), dry_run=True) == 0
    assert "2 (sample)" in capsys.readouterr().out
    assert sweep(path, toy_job()) == 0
    visits = hpcoop.load(path).toy.visits.sum()
    assert sweep(path, toy_job("error = 0.3\nslowly = true")) == 2
    assert "slowly in [toy] is True in the job" in capsys.readouterr().err
    assert sweep(path, toy_job("error = 0.1", fixation)) == 0
    results = hpcoop.load(path)
    assert results.toy.visits.sum() > visits
    assert results.series.empty
    shown = summary.summary(results)
    assert "Mean benefit, b/c = 20" in shown
    assert results.toy.remark.iloc[0] in shown
    program = (
        REGISTER + "import atexit, sys; atexit.register(lambda: print('numba' in sys.modules))\n"
        "from hpcoop.cli import main; main()"
    )
    command = [sys.executable, "-c", program, "export", path, "--table", "toy"]
    *lines, compiler = subprocess.check_output(command, env=ENVIRONMENT).decode().splitlines()
    assert (len(lines), compiler) == (1 + 12 + 16, "False")
    assert ",site,visits,mean,stderr,remark," in lines[0]


def test_a_result_with_an_unknown_task_asks_for_an_upgrade(tmp_path, monkeypatch):
    assert sweep(tmp_path / "a.h5", toy_job()) == 0
    monkeypatch.delitem(tasks.REGISTRY, "toy")
    with pytest.raises(ValueError, match=r"\[toy\].*upgrade"):
        hpcoop.load(tmp_path / "a.h5")


@pytest.mark.parametrize("slowly", [False, True])
def test_the_local_runner_reports_progress_and_keeps_a_deadline(monkeypatch, slowly):
    shares = []
    complete(toy(error=0.3, slowly=slowly), threads=2, progress=shares.append)
    assert len(shares) > 4
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1
    monkeypatch.setattr(toy_task, "PAUSE", 0.1)
    with pytest.raises(TimeoutError):
        complete(toy(slowly=slowly), threads=1, seconds=0.05)


PAIRS = st.lists(st.tuples(st.integers(-3, 3), st.integers(1, 3)), max_size=12)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(PAIRS, max_size=3), PAIRS)
def test_work_holds_each_block_once_and_finds_it(batches, sought):
    work = StackedWork([Batch(as_blocks(each), {"name": as_blocks(each)}) for each in batches])
    held = sorted({pair for each in batches for pair in each})
    assert work.blocks.tolist() == [list(pair) for pair in held]
    assert not held or (work["name"] == work.blocks).all()
    expected = [held.index(pair) if pair in held else -1 for pair in sought]
    assert work.rows_of(as_blocks(sought)).tolist() == expected
