"""Who may take over an output. test_sweep_survival.py has rivals that start side by side."""

import time

import pytest

from hpcoop.checks import InputError
from hpcoop.store import lock


@pytest.fixture
def claim_of(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)

    def make(job, restarts, cluster="a"):
        monkeypatch.setenv("SLURM_JOB_ID", job)
        monkeypatch.setenv("SLURM_RESTART_COUNT", str(restarts))
        monkeypatch.setenv("SLURM_CLUSTER_NAME", cluster)
        return lock.Claim(tmp_path / "a.h5")

    return make


def test_a_requeued_job_takes_over_from_its_living_self(claim_of):
    with claim_of("7", 0) as old:
        drafts = [old.path.with_name(name) for name in ("a.draft", "a.draft-1.lock", ".a.draft.sh")]
        for draft in drafts:
            draft.touch()
        with claim_of("7", 1) as new:
            assert list(new.path.parent.iterdir()) == [new.path]  # no draft can replace the result
            with pytest.raises(lock.TakenOver):
                old.confirm()
            deadline = time.monotonic() + 60
            while not old.is_lost:
                assert time.monotonic() < deadline
                time.sleep(0.01)
            new.confirm()
            assert not new.is_lost


@pytest.mark.parametrize("other", [("7", 1), ("7", 0), ("8", 2), ("7", 2, "b")])
def test_no_other_start_takes_over(claim_of, other):
    with claim_of("7", 1) as first:
        with pytest.raises(InputError, match="Slurm job 7"), claim_of(*other):
            pass
        first.confirm()


def test_a_claim_leaves_no_empty_folder_of_its_own_making(tmp_path):
    with lock.Claim(tmp_path / "new/newer/a.h5"):
        pass
    assert tmp_path.exists()
    assert not list(tmp_path.iterdir())
