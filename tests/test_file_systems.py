"""Network file systems, mocked: files that look short, handles that go stale, and no locks."""

import errno
import fcntl
import os
import threading
from pathlib import Path

import numpy as np
import pytest

from hpcoop.store import journal
from hpcoop.sweep import survey

RECORDS = [journal.encode({"key": n}, {"rows": np.arange(n)}) for n in range(3)]


def fail_with(number):
    def fail(*given):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_journal_that_looks_short_is_read_once_it_is_whole(tmp_path, monkeypatch):
    path, whole = tmp_path / "a.journal", b"".join(RECORDS)
    path.write_bytes(whole[:-5])
    last = len(whole) - len(RECORDS[2])
    with monkeypatch.context() as patch:
        patch.setattr(journal, "VISIBLE_SECONDS", 0.05)
        with pytest.raises(journal.Unreadable, match="damaged"):
            journal.record_at(path, last)
    threading.Timer(0.2, path.write_bytes, (whole,)).start()
    assert journal.record_at(path, last).head["key"] == 2


def test_a_stale_handle_is_opened_again(tmp_path, monkeypatch):
    path, plain, calls = tmp_path / "a.journal", journal._checked_content, []
    path.write_bytes(b"".join(RECORDS))

    def stale_at_times(*given):
        calls.append(None)
        return fail_with(errno.ESTALE)() if len(calls) in (1, 4) else plain(*given)

    monkeypatch.setattr(journal, "_checked_content", stale_at_times)
    assert [each.head["key"] for each in journal.records(path)] == [0, 1, 2]
    calls.clear()
    assert journal.record_at(path, len(RECORDS[0])).head["key"] == 1
    monkeypatch.setattr(journal, "_checked_content", fail_with(errno.ESTALE))
    with pytest.raises(OSError, match="Stale"):
        list(journal.records(path))


def test_a_mark_may_show_late_but_must_show(tmp_path, monkeypatch):
    mark = tmp_path / "a.claim"
    with monkeypatch.context() as patch:
        patch.setattr(survey, "VISIBLE_SECONDS", 0)
        blind = survey.inspect(mark)
    seeing = survey.inspect(mark, sleep=lambda seconds: mark.touch())
    assert seeing.can_lock
    assert list(tmp_path.iterdir()) == [mark]
    assert survey.folder_problem(tmp_path, {1: seeing}, "abc") is None
    assert "rank 2 on c cannot see" in survey.folder_problem(tmp_path, {1: seeing, 2: blind}, "abc")


def test_a_folder_that_one_node_cannot_write_is_named(tmp_path, monkeypatch):
    (mark := tmp_path / "a.claim").touch()
    plain, read_only = Path.open, fail_with(errno.EROFS)
    monkeypatch.setattr(
        Path, "open", lambda at, mode: read_only() if "x" in mode else plain(at, mode)
    )
    problem = survey.folder_problem(tmp_path, {1: survey.inspect(mark)}, "ab")
    assert problem.startswith(f"rank 1 on b cannot write in {tmp_path} (Read-only")


@pytest.mark.parametrize("how", ["refused", "hung"])
def test_a_file_system_without_locks_is_noticed(tmp_path, monkeypatch, how):
    (mark := tmp_path / "a.claim").touch()
    ended = threading.Event()
    lock = fail_with(errno.ENOLCK) if how == "refused" else lambda *given: ended.wait()
    monkeypatch.setattr(fcntl, "lockf", lock)
    monkeypatch.setattr(survey, "LOCK_SECONDS", 0.1)
    monkeypatch.setattr(survey, "has_parallel_hdf5", lambda: True)
    findings = {1: survey.inspect(mark)}
    ended.set()
    assert survey.folder_problem(tmp_path, findings, "ab") is None
    assert "rank 1 on b cannot lock" in survey.lock_note(tmp_path, findings, "ab")


def test_a_rank_of_the_first_release_is_told_apart():
    own = survey.introduction(threads=1)
    assert survey.version_problem([own, own]) is None
    assert "of an earlier release for rank 1" in survey.version_problem([own, 1])
