"""Sweeps under the mpiexec of the mpich wheel. tests/cluster/ has those on Slurm and Open MPI."""

import os
import signal

import pytest
from launching import needs_mpi, on_rank, ranks
from sweeping import (
    differing,
    finish,
    held_after,
    job_text,
    journalled,
    long_job,
    start,
    sweep,
    wait_until,
)

import hpcoop
from hpcoop.store import journal

pytestmark = needs_mpi


def test_ranks_give_the_file_that_threads_give(tmp_path):
    text = job_text(fixation='[fixation]\nmethod = "martingale"\nrel_error = 5e-3')
    assert sweep(tmp_path / "a.h5", text, threads=1) == 0
    status, errors = finish(start(tmp_path / "b.h5", text, "--threads", "2", launcher=ranks(3)))
    assert status == 0, errors
    assert differing(tmp_path / "a.h5", tmp_path / "b.h5") == []
    assert hpcoop.load(tmp_path / "b.h5").provenance["ranks"] == 3


def test_every_rank_computes_and_a_stop_can_be_resumed_alone(tmp_path):
    path = tmp_path / "a.h5"
    process = start(path, long_job(), launcher=ranks(2), program=held_after(1))
    wait_until(lambda: len(journal.journals(journal.folder_of(path))) == 2, process)
    wait_until(lambda: journalled(path), process)
    os.kill(process.pid, signal.SIGUSR1)
    assert finish(process)[0] == 75
    assert hpcoop.load(path).partial
    assert sweep(path, long_job()) == sweep(tmp_path / "b.h5", long_job()) == 0
    assert differing(path, tmp_path / "b.h5") == []


def test_a_signal_to_one_worker_stops_all(tmp_path):
    lines = (
        "run = fixation.FixationTask.run; fixation.FixationTask.run = "
        "lambda *given: os.kill(os.getpid(), signal.SIGTERM) or run(*given)"
    )
    process = start(
        tmp_path / "a.h5", long_job("1e10"), launcher=ranks(2), program=on_rank(1, lines)
    )
    status, errors = finish(process)
    assert (status, errors.count("Stopped by SIGTERM")) == (75, 1)


@pytest.mark.parametrize(("rank", "method"), [(1, "run"), (0, "missing")])
def test_an_exception_on_one_rank_ends_all(tmp_path, rank, method):
    program = on_rank(rank, f"fixation.FixationTask.{method} = lambda *given: 1 / 0")
    status, errors = finish(
        start(tmp_path / "a.h5", long_job("1e10"), launcher=ranks(2), program=program)
    )
    assert status == 1
    assert f"rank {rank}" in errors
    assert "ZeroDivisionError: division by zero" in errors


def test_bad_input_is_reported_once(tmp_path):
    status, errors = finish(
        start(tmp_path / "a.h5", job_text(game="sigma_rel = 2"), launcher=ranks(2))
    )
    assert (status, errors) == (2, "Error: sigma_rel is 2: give a finite number from 0 to 1\n")


def test_a_rank_that_is_slow_to_exit_is_not_killed(tmp_path):
    mark = tmp_path / "left"
    lines = f"import atexit; atexit.register(lambda: (time.sleep(1), open({str(mark)!r}, 'w')))"
    process = start(
        tmp_path / "a.h5", long_job("1e2"), launcher=ranks(2), program=on_rank(1, lines)
    )
    status, errors = finish(process)
    assert status == 0, errors
    assert mark.exists()


@pytest.mark.parametrize(
    ("runs", "options", "expected"), [("1e2", [], 0), ("1e10", ["--time-limit=1"], 75)]
)
def test_a_thread_that_cannot_stop_changes_no_exit_status(tmp_path, runs, options, expected):
    lines = (
        "import threading; threading.Thread(target=time.sleep, args=[900], name='hpcoop').start()"
    )
    program = on_rank(1, lines)
    process = start(tmp_path / "a.h5", long_job(runs), *options, launcher=ranks(2), program=program)
    status, errors = finish(process)
    assert status == expected, errors
    assert f"the sweep's own exit status is {expected}" in errors


def test_a_failure_to_end_mpi_changes_no_exit_status(tmp_path):
    lines = "def fail(): raise OSError('MPI_Finalize has failed')\ncommand.launcher.finalize = fail"
    program = on_rank(1, lines)
    process = start(tmp_path / "a.h5", long_job("100"), launcher=ranks(2), program=program)
    status, errors = finish(process)
    assert status == 0, errors
    assert "Aborting MPI, as MPI_Finalize has failed" in errors


def test_an_exit_handler_cannot_hang_the_job(tmp_path):
    lines = "import atexit; atexit.register(time.sleep, 900); watchdog.STOP_SECONDS = 1"
    program = on_rank(1, lines)
    process = start(tmp_path / "a.h5", long_job("100"), launcher=ranks(2), program=program)
    assert finish(process)[0] == signal.SIGALRM
    assert not hpcoop.load(tmp_path / "a.h5").partial
