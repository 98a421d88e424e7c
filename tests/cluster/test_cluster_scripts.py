"""The batch scripts in slurm/, as they are shipped."""

import os
import textwrap

import pytest
from sweeping import holding

from .rig import CHECKOUT, ENDLESS, MIXED, TINY, WHEEL, Batch, slurm, wait_for


@pytest.mark.parametrize(
    ("script", "settings"),
    [
        ("fixation.sbatch", {}),
        ("metastability.sbatch", {"python": WHEEL, "SLURM_MPI_TYPE": "pmi2"}),
    ],
)
def test_a_signalled_job_requeues_itself_and_finishes(sweep_of, mixed_alone, script, settings):
    sweep = sweep_of(MIXED)
    # The first start waits for the signal, which thus cannot come too late.
    hold = "import os\nif 'SLURM_RESTART_COUNT' not in os.environ:"
    sweep.job.with_name("sitecustomize.py").write_text(hold + textwrap.indent(holding(1), "    "))
    path = os.pathsep.join([str(sweep.job.parent), str(CHECKOUT)])
    batch = Batch(script, sweep, PYTHONPATH=path, **settings)
    wait_for(lambda: sweep.work_files("*.journal") or batch.has_ended())
    slurm("scancel", "--signal=USR1", batch.id)
    assert batch.outcome()[0] == "PENDING", sweep.log
    assert sweep.attribute("partial")
    # Skip the 2-minute hold, but for the 2 s in which the node refuses a job that it just ended.
    slurm("scontrol", "update", f"JobId={batch.id}", "StartTime=now+3")
    wait_for(batch.has_ended)
    assert batch.look() == ("COMPLETED", 0, 1), sweep.log
    assert "Stopped by SIGUSR1" in sweep.log
    assert "going on from stored work" in sweep.log
    sweep.assert_equals(mixed_alone)


def test_slurm_warns_of_the_time_limit_and_requeues_are_capped(sweep_of):
    sweep = sweep_of(ENDLESS)
    batch = Batch("metastability.sbatch", sweep, MAX_REQUEUES="0")
    wait_for(lambda: sweep.is_computing() or batch.has_ended())
    # The warning is due 5 minutes before the limit, and Slurm looks at the clock twice a minute.
    slurm("scontrol", "update", f"JobId={batch.id}", "TimeLimit=5")
    assert batch.outcome() == ("FAILED", 75, 0), sweep.log
    assert "Stopped by SIGUSR1" in sweep.log


@pytest.mark.parametrize("script", ["fixation.sbatch", "metastability.sbatch"])
def test_a_real_failure_is_not_requeued(sweep_of, script):
    sweep = sweep_of(TINY.replace("runs", "rnus"))
    assert Batch(script, sweep).outcome() == ("FAILED", 2, 0), sweep.log
    assert sweep.log.count("rnus") == 1


def test_a_cancelled_job_keeps_its_work_and_stays_cancelled(sweep_of):
    sweep = sweep_of(ENDLESS)
    batch = Batch("metastability.sbatch", sweep)
    wait_for(lambda: sweep.is_computing() or batch.has_ended())
    slurm("scancel", batch.id)
    state, _, restarts = batch.outcome()
    assert (state, restarts) == ("CANCELLED", 0)
    wait_for(lambda: not sweep.ranks())
    assert sweep.attribute("partial")
    assert not sweep.work_files("*.claim")
