"""Stops, kills, torn records, full disks, failures and rivals: the same command carries on."""

import errno
import json
import os
import resource
import shutil
import signal
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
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
from hpcoop.checks import InputError
from hpcoop.store import journal, lock, summary, writer
from hpcoop.sweep import workers
from hpcoop.tasks.fixation import FixationTask
from hpcoop.tasks.series import SeriesRun

ENDLESS = long_job(runs="1e10")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "out.h5"
    assert sweep(path, long_job()) == 0
    return path


def test_a_kill_and_a_torn_record_lose_only_that_record(unbroken, tmp_path):
    path = tmp_path / "a.h5"
    process = start(path, long_job(), "--threads", "1", program=held_after(2))
    wait_until(lambda: journalled(path) >= 2, process)
    process.kill()
    finish(process)
    results = hpcoop.load(path)
    assert results.partial
    assert results.fixation.partial.any()
    assert "partial" in summary.summary(results)
    (file,) = journal.journals(journal.folder_of(path))
    last = [record for record in journal.records(file) if "rows" in record.arrays][-1]
    os.truncate(file, last.offset + 60)
    assert 0 < hpcoop.load(path).fixation.runs.sum() < results.fixation.runs.sum()
    assert sweep(path, long_job(), threads=3) == 0  # past the dead sweep's claim
    assert differing(path, unbroken) == []
    assert not journal.folder_of(path).exists()


def test_ctrl_c_stops_with_75_and_a_second_sweep_is_refused(tmp_path, capsys):
    path = tmp_path / "a.h5"
    process = start(path, ENDLESS, "--threads", "1")
    try:
        wait_until(lambda: journalled(path), process)
        assert sweep(path, ENDLESS, overwrite=True, time_limit=30) == 2
        assert f"process {process.pid} on" in capsys.readouterr().err
        process.send_signal(signal.SIGINT)
    finally:
        status, errors = finish(process, 60)
    assert status == 75
    assert "Stopped by SIGINT" in errors
    shutil.rmtree(journal.folder_of(path), ignore_errors=True)  # the file alone has the work
    table = hpcoop.load(path).fixation
    assert table.partial.all()
    assert table.runs[0] > 0


def test_time_limits_add_up_to_the_unbroken_result(unbroken, tmp_path):
    statuses = []
    while set(statuses) <= {75}:
        limit = 0.005 * 1.5 ** len(statuses)
        statuses.append(sweep(tmp_path / "a.h5", long_job(), threads=1, time_limit=limit))
    assert set(statuses) == {75, 0}
    assert differing(tmp_path / "a.h5", unbroken) == []


@pytest.mark.parametrize("how", ["stop", "crash"])
def test_a_long_trajectory_goes_on_from_its_checkpoint(tmp_path, monkeypatch, how):
    landscapes = '[[landscape]]\nkind = "segregated"'
    series = "[series]\nsteps = 4e6\ntrajectories = 2\nsnapshots = 5"
    text = job_text("seed = 1", '"torus:60x60"', "", landscapes, "", series)
    assert sweep(tmp_path / "whole.h5", text) == 0
    advance, seen = SeriesRun.advance, []

    def watched(run, stop, seconds):
        seen.append(run.progress)
        if run.progress > 0.3 and how == "crash":
            raise RuntimeError("the node is lost")
        if run.progress > 0.3 and how == "stop":
            os.kill(os.getpid(), signal.SIGUSR1)
            while not stop.is_set():
                threading.Event().wait(0.01)
        return advance(run, stop, 0)

    monkeypatch.setattr(SeriesRun, "advance", watched)
    monkeypatch.setattr(workers, "CHECKPOINT_SECONDS", 0 if how == "crash" else 1e9)
    assert sweep(tmp_path / "a.h5", text) == {"stop": 75, "crash": 1}[how]
    assert "1 block checkpointed" in summary.summary(hpcoop.load(tmp_path / "a.h5"))
    reached, how = seen[-1], None
    seen.clear()
    assert sweep(tmp_path / "a.h5", text) == 0
    assert seen[0] == reached > 0.3
    assert differing(tmp_path / "a.h5", tmp_path / "whole.h5") == []


def test_a_thread_that_cannot_stop_is_left_behind(tmp_path):
    program = (
        "import os, signal, time, hpcoop.tasks.fixation as f, hpcoop.sweep.command as c\n"
        "f.FixationTask.run = lambda *_: (os.kill(os.getpid(), signal.SIGTERM), time.sleep(900))\n"
        "c.sweep()"
    )
    assert finish(start(tmp_path / "a.h5", ENDLESS, program=("-c", program)))[0] == 75


def test_an_exception_ends_the_sweep_with_its_message(tmp_path, capsys, monkeypatch):
    def broken(*_):
        raise ZeroDivisionError("a fault of ours")

    monkeypatch.setattr(FixationTask, "run", broken)
    assert sweep(tmp_path / "a.h5", ENDLESS) == 1
    assert "ZeroDivisionError: a fault of ours (at torus:6x6" in capsys.readouterr().err


@pytest.mark.parametrize("when", ["plan", "journal", "result"])
def test_a_full_disk_loses_nothing(tmp_path, when):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    assert sweep(tmp_path / "whole.h5", job_text()) == 0
    size = (tmp_path / "whole.h5").stat().st_size
    limit = {"plan": 10_000, "journal": size // 2, "result": size - 1}[when]
    status, errors = finish(start(tmp_path / "a.h5", job_text(), preexec_fn=small_disk))
    assert status == 1
    assert os.strerror(errno.EFBIG) in errors
    assert "Traceback" not in errors
    assert ("cannot write the result" in errors) == (when == "result")
    assert (tmp_path / "a.h5").exists() == (when != "plan")
    assert sweep(tmp_path / "a.h5", job_text()) == 0
    assert differing(tmp_path / "a.h5", tmp_path / "whole.h5") == []


def test_a_failed_last_write_is_made_good_without_computing(tmp_path, monkeypatch):
    path, write = tmp_path / "a.h5", writer.write_alone

    def failing(draft, source, contents, ranks):
        write(draft, source, contents, ranks)
        if not contents.attributes["partial"]:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(writer, "write_alone", failing)
    assert sweep(path, job_text()) == 1
    from_journals = hpcoop.load(path)
    assert not from_journals.partial
    assert "still in the journal" in summary.summary(from_journals)
    monkeypatch.undo()
    monkeypatch.delattr(FixationTask, "run")
    assert sweep(path, job_text()) == 0
    results, point = hpcoop.load(path), from_journals.series.point[0]
    assert results.fixation.equals(from_journals.fixation)
    assert (results.trajectories(point).level == from_journals.trajectories(point).level).all()


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(at=st.integers(0, 10_000), bit=st.integers(0, 7), cut=st.booleans())
def test_damage_costs_only_the_records_that_it_touches(tmp_path_factory, at, bit, cut):
    path = tmp_path_factory.getbasetemp() / "damaged.journal"
    encoded = [journal.encode({"key": n}, {"rows": np.full((2, 3), n / 3)}) for n in range(4)]
    data = bytearray(b"".join(encoded))
    at %= len(data)
    data[at] ^= 1 << bit
    path.write_bytes(data[:at] if cut else data)
    hit = at // len(encoded[0])
    read = {each.head["key"]: each.arrays["rows"] for each in journal.records(path)}
    assert list(read) == [n for n in range(4) if n < hit or (n > hit and not cut)]
    assert all((rows == n / 3).all() for n, rows in read.items())


def test_a_newer_journal_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(journal, "VERSION", 3)
        (tmp_path / "a.journal").write_bytes(journal.encode({}, {}))
    with pytest.raises(InputError, match="upgrade"):
        list(journal.records(tmp_path / "a.journal"))


def test_a_claim_from_another_node_counts_while_its_heart_beats(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)
    with monkeypatch.context() as patch:
        patch.setattr(lock, "_machine", lambda: "another node")
        elsewhere = lock.Claim(tmp_path / "a.h5")
    with elsewhere:
        (path,) = journal.folder_of(tmp_path / "a.h5").iterdir()
        with pytest.raises(InputError, match="another sweep"), lock.Claim(tmp_path / "a.h5"):
            pass
        left_behind = json.loads(path.read_text())
    path.parent.mkdir()
    path.write_text(json.dumps(left_behind))
    monkeypatch.setattr(lock, "WATCH_SECONDS", 0.2)
    with lock.Claim(tmp_path / "a.h5") as claim:
        claim.confirm()
        with pytest.raises(OSError, match="taken over"):
            elsewhere.confirm()


def test_of_claims_made_at_once_never_two_hold(tmp_path):
    start_line, finish_line, holders = threading.Barrier(4), threading.Barrier(4), []

    def contend():
        start_line.wait()
        try:
            with lock.Claim(tmp_path / "a.h5"):
                holders.append(True)
                finish_line.wait()
        except InputError:
            finish_line.wait()

    threads = [threading.Thread(target=contend) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert holders == [True]
