"""Ranks that freeze, hang or do not fit, on one machine. tests/cluster/ has several nodes."""

import os
import signal
import socket
from types import SimpleNamespace

import pytest
from launching import MPIEXEC, needs_mpi, on_rank, ranks
from sweeping import differing, finish, job_text, journalled, long_job, start, sweep, wait_until

import hpcoop
from hpcoop.store import journal
from hpcoop.sweep import watchdog
from hpcoop.sweep.messages import Beat
from hpcoop.sweep.messenger import ListeningClock
from hpcoop.sweep.ranks import Ranks, describe

HOST = socket.gethostname()
ENDLESS = long_job("1e10")
FREEZE = "os.kill(os.getpid(), signal.SIGSTOP)"
HANG = "time.sleep(900)"
HASTY = "watchdog.STOP_SECONDS = 1"


def at_first_call(function, action):
    """Lines that make a rank do something just before it first calls a function."""
    return (
        f"plain = {function}\n"
        "def once(*given):\n"
        f"    {function} = plain\n"
        f"    {action}\n"
        "    return plain(*given)\n"
        f"{function} = once"
    )


def computing(action):
    return at_first_call("fixation.FixationTask.run", action)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "out.h5"
    assert sweep(path, job_text(series="")) == 0
    return path


@needs_mpi
@pytest.mark.parametrize(
    ("lines", "why"),
    [
        (computing(FREEZE), "no sign of life"),
        (
            "from hpcoop.store import journal; journal.SYNC_SECONDS = -1\n"
            + at_first_call("os.fsync", HANG),
            "the file system there does not answer",
        ),
    ],
    ids=["frozen", "hung disk"],
)
def test_a_lost_rank_is_named_and_its_units_are_dealt_again(unbroken, tmp_path, lines, why):
    path, status_file = tmp_path / "a.h5", tmp_path / "status"
    status_file.touch()
    env = os.environ | {"HPCOOP_STATUS_FILE": str(status_file), "HPCOOP_LOST_AFTER": "2"}
    process = start(
        path, job_text(series=""), launcher=ranks(2), program=on_rank(1, lines), env=env
    )
    status, errors = finish(process)
    assert (status, status_file.read_text()) == (0, "0\n"), errors
    assert f"lost rank 1 on {HOST}: {why}" in errors
    assert differing(path, unbroken) == []
    assert not journal.folder_of(path).exists()


@needs_mpi
def test_a_rank_that_comes_back_works_again(tmp_path):
    path, pid = tmp_path / "a.h5", tmp_path / "pid"
    lines = computing(f"open({str(pid)!r}, 'w').write(str(os.getpid())); {FREEZE}")
    process = start(path, ENDLESS, "--lost-after=2", launcher=ranks(2), program=on_rank(1, lines))
    try:
        assert any("lost rank 1" in line for line in process.stderr)
        os.kill(int(pid.read_text()), signal.SIGCONT)
        assert any("Heard again from rank 1" in line for line in process.stderr)

        def records_of_rank_1():
            return sum(
                1 for file in path.parent.glob("*/1-*.journal") for _ in journal.records(file)
            )

        wait_until(lambda: records_of_rank_1() > 12, process)  # more than one unit leaves
    finally:
        process.send_signal(signal.SIGUSR1)
        status, errors = finish(process)
    assert status == 75, errors


@needs_mpi
def test_a_rank_0_that_only_deals_stops_when_all_others_are_lost(tmp_path):
    crowd = "from hpcoop.sweep import run; run.MOST_RANKS_WITH_A_COMPUTING_MASTER = 1"
    program = on_rank(1, computing(FREEZE), everywhere=crowd)
    options = "--lost-after=2", "--threads=1"
    process = start(tmp_path / "a.h5", ENDLESS, *options, launcher=ranks(2), program=program)
    status, errors = finish(process)
    assert status == 75
    assert "Stopped by the loss of every rank that computes" in errors


@pytest.mark.parametrize("order", [(0, 2), (2, 0)])
def test_the_status_of_rank_0_outranks_that_of_a_rank_that_was_cut_off(
    tmp_path, monkeypatch, order
):
    (file := tmp_path / "status").touch()
    monkeypatch.setenv("HPCOOP_STATUS_FILE", str(file))
    for rank in order:
        monkeypatch.setenv("PMI_RANK", str(rank))
        monkeypatch.setattr(watchdog, "_concluded", [])
        watchdog.conclude(75 if rank else 0, record=True)
    assert file.read_text().split()[0] == "0"


@needs_mpi
def test_a_stop_does_not_wait_for_a_frozen_rank(tmp_path):
    path = tmp_path / "a.h5"
    program = on_rank(1, computing(FREEZE), everywhere="ranks.ANSWER_SECONDS = 1")
    process = start(path, ENDLESS, "--lost-after=1h", launcher=ranks(2), program=program)
    wait_until(lambda: journalled(path), process)
    process.send_signal(signal.SIGUSR1)
    status, errors = finish(process)
    assert status == 75
    assert f"lost rank 1 on {HOST}: no answer" in errors
    assert hpcoop.load(path).fixation.runs.sum() > 0


@needs_mpi
@pytest.mark.parametrize("stop", [False, True], ids=["silence", "stop"])
def test_the_other_ranks_end_a_job_whose_rank_0_is_frozen(tmp_path, stop):
    mark = tmp_path / "frozen"
    program = on_rank(0, computing(f"open({str(mark)!r}, 'w'); {FREEZE}"), everywhere=HASTY)
    option = "--lost-after=1h" if stop else "--lost-after=0.5"
    process = start(tmp_path / "a.h5", ENDLESS, option, launcher=ranks(2), program=program)
    if stop:
        wait_until(mark.exists, process)
        process.send_signal(signal.SIGUSR1)
    status, errors = finish(process)
    assert status == 75
    assert f"rank 1 has lost rank 0 on {HOST}" in errors


def test_a_stop_ends_a_sweep_that_hangs_where_no_handler_can_run(tmp_path):
    program = (
        "import ctypes, os, signal, threading\n"
        "from hpcoop.sweep import command, output, watchdog\n"
        "def hang(*given):\n"
        "    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])\n"
        "    os.system(f'sleep 0.5 && kill {os.getpid()} &')\n"
        "    ctypes.CDLL(None).sleep(900)\n"
        f"output.Output.begin = hang; {HASTY}; command.sweep()"
    )
    status, errors = finish(start(tmp_path / "a.h5", ENDLESS, program=("-c", program)))
    assert status == 75
    assert f"Stopped by SIGTERM. Rank 0 on {HOST} was still busy" in errors


@pytest.mark.parametrize(
    "lines",
    [
        "journal.SYNC_SECONDS = -1\n"
        "output.Output.begin = lambda *given: setattr(os, 'fsync', hang)",
        "output.Output.begin = lambda *given: setattr(lock.Claim, '_content', hang) or hang()",
    ],
    ids=["in its journal", "in its main thread"],
)
def test_rank_0_says_so_if_its_disk_hangs(tmp_path, lines):
    program = (
        "import os, time\n"
        "from hpcoop.store import journal, lock\n"
        "from hpcoop.sweep import command, output\n"
        "def hang(*given): time.sleep(120); os._exit(1)\n"
        f"{lines}\ncommand.sweep()"
    )
    process = start(tmp_path / "a.h5", ENDLESS, "--lost-after=0.5", program=("-c", program))
    try:
        assert any(f"does not answer rank 0 on {HOST}" in line for line in process.stderr)
    finally:
        process.kill()
        finish(process)


@needs_mpi
def test_a_task_that_never_starts_mpi_is_not_waited_for(tmp_path):
    short = "ranks.START_SECONDS, ranks.NOTICE_SECONDS = 1, 0.1"
    program = on_rank(1, HANG, everywhere=short)
    process = start(
        tmp_path / "a.h5", ENDLESS, "--lost-after=1", launcher=ranks(2), program=program
    )
    status, errors = finish(process)
    assert status != 0
    assert f"Waiting in task 0 on {HOST}" in errors
    assert "Error: waited 1.0 s" in errors
    assert "--alone" in errors


@needs_mpi
def test_ranks_of_different_versions_are_refused(tmp_path):
    program = on_rank(1, "from hpcoop.sweep import survey; survey.__version__ = '0.0.1'")
    status, errors = finish(start(tmp_path / "a.h5", ENDLESS, launcher=ranks(2), program=program))
    assert status == 2
    assert "different versions of hpcoop" in errors
    assert f"for rank 1 on {HOST}" in errors
    assert not list(tmp_path.glob("a.h5*"))


@needs_mpi
def test_hydra_is_recognised_when_it_gives_no_count_of_tasks(unbroken, tmp_path):
    launcher = (MPIEXEC, "-pmi-port", "-n", "2")
    status, errors = finish(start(tmp_path / "a.h5", job_text(series=""), launcher=launcher))
    assert status == 0, errors
    assert hpcoop.load(tmp_path / "a.h5").provenance["ranks"] == 2
    assert differing(tmp_path / "a.h5", unbroken) == []


def test_a_switch_forces_a_lone_run(unbroken, tmp_path):
    env = os.environ | {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
    status, errors = finish(start(tmp_path / "a.h5", job_text(series=""), env=env))
    assert status == 2
    assert "--alone" in errors
    assert finish(start(tmp_path / "a.h5", job_text(series=""), "--alone", env=env))[0] == 0
    assert differing(tmp_path / "a.h5", unbroken) == []


def test_a_sweep_that_is_taken_over_ends_and_promises_nothing(tmp_path):
    path, job = tmp_path / "a.h5", {"SLURM_JOB_ID": "7"}
    old = start(path, ENDLESS, "--threads=1", env=os.environ | job)
    wait_until(lambda: journalled(path), old)
    new = start(path, ENDLESS, "--threads=1", env=os.environ | job | {"SLURM_RESTART_COUNT": "1"})
    try:
        status, errors = finish(old)
        assert any("going on from stored work" in line for line in new.stderr)
    finally:
        new.terminate()
    assert status == 1
    assert "another sweep has taken over" in errors
    assert "carries on" not in errors
    assert finish(new)[0] == 75


def test_a_fault_of_ours_does_not_promise_that_the_command_carries_on(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("hpcoop.tasks.fixation.FixationTask.run", lambda *given: 1 / 0)
    assert sweep(tmp_path / "a.h5", ENDLESS) == 1
    assert "carries on" not in capsys.readouterr().err


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_command_that_would_discard_the_work_is_not_said_to_carry_on(tmp_path, overwrite):
    process = start(tmp_path / "a.h5", ENDLESS, *(["--overwrite"] if overwrite else []))
    assert any("with seed" in line for line in process.stderr)
    process.terminate()
    status, errors = finish(process)
    assert status == 75
    assert ("the same command carries on" in errors) != overwrite
    assert ("the same command without --overwrite carries on" in errors) == overwrite


def test_ranks_are_named_in_spans_by_host():
    hosts = [f"n{rank // 4}" for rank in range(400)]
    assert describe([6, 1, 2, 4, 7, 9], hosts) == "ranks 1-2 on n0, ranks 4,6-7 on n1, rank 9 on n2"
    assert describe(range(400), hosts).endswith("28-31 on n7, and those on 92 other hosts")


@pytest.mark.parametrize(("in_parallel_write", "lost"), [(True, {1, 2}), (False, {2})])
def test_ranks_that_hold_each_other_up_are_named_together(monkeypatch, in_parallel_write, lost):
    seconds = iter([0, 5, 55, 61])
    mail = iter([(2, Beat(HOST)), (1, Beat(HOST)), (3, Beat(HOST)), None])
    monkeypatch.setattr(ListeningClock, "read", lambda _: next(seconds))
    messenger = SimpleNamespace(size=4, receive=lambda: next(mail))
    others = Ranks(messenger, [HOST] * 4, SimpleNamespace(reason=None), lost_after=60)
    others.are_stuck = in_parallel_write
    for _ in range(4):
        others.receive()
    assert others.lost == lost
