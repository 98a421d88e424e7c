"""Nodes that die, are cut off or freeze, and mistakes that show only on several nodes."""

import os
import pty
import select
import subprocess
from pathlib import Path

import pytest

import hpcoop

from .rig import (
    ENDLESS,
    PARALLEL,
    SMALL,
    TINY,
    WHEEL,
    Batch,
    doctor,
    instead_on_rank,
    on_three_nodes,
    slurm,
    wait_for,
)

FREEZE = "os.kill(os.getpid(), signal.SIGSTOP)"
SOON = "--lost-after=4"  # a rank that is only slow is then lost for a while, which does no harm


def own_status(sweep, *options, **settings):
    """Start a sweep on three nodes. The function that is returned waits for its own status."""
    file = sweep.job.with_name("status")
    file.touch()
    sweep.start(on_three_nodes(), *options, HPCOOP_STATUS_FILE=str(file), **settings)

    def status():
        sweep.status()
        return int(file.read_text().split()[0])

    return status


@pytest.mark.parametrize("fault", ["freeze", "unplug", "kill"])
def test_the_work_of_a_lost_node_goes_to_the_others(sweep_of, small_alone, break_node, fault):
    sweep = sweep_of(SMALL)
    action = FREEZE if fault == "freeze" else "open('has-a-unit', 'w').close(); time.sleep(900)"
    prelude = instead_on_rank(2, "hpcoop.sweep.workers.WorkerPool._do", action)
    status = own_status(sweep, SOON, prelude=f"import hpcoop.sweep.workers\n{prelude}")
    if fault != "freeze":
        sweep.wait_for(sweep.job.with_name("has-a-unit").exists)
        break_node(fault, "n3")
    assert status() == 0, sweep.log
    assert "rank 2 on n3: no sign of life" in sweep.log
    sweep.assert_equals(small_alone)
    assert not sweep.work_files("*")


def test_a_requeued_job_takes_over_from_a_rank_0_that_is_cut_off(sweep_of, break_node):
    sweep = sweep_of(ENDLESS)
    batch = Batch("metastability.sbatch", sweep, "--nodes=2")
    wait_for(lambda: sweep.is_computing() or batch.has_ended())
    (old_claim,) = sweep.work_files("*.claim")
    first = slurm("squeue", "--noheader", "--format=%B", f"--job={batch.id}").strip()
    break_node("unplug", first)
    slurm("scontrol", "update", f"NodeName={first}", "State=down", "Reason=silent")
    wait_for(batch.is_requeued)
    assert old_claim.exists()
    slurm("scontrol", "update", f"JobId={batch.id}", "StartTime=now+3")
    wait_for(lambda: sweep.log.count("with seed 5") == 2 or batch.has_ended())
    assert "another sweep is running" not in sweep.log
    assert not old_claim.exists()
    slurm("scancel", batch.id)
    wait_for(lambda: not sweep.work_files("*.claim"))
    assert hpcoop.load(sweep.out).partial


def test_a_folder_that_is_not_shared_is_refused_before_computing(sweep_of, tmp_path):
    sweep = sweep_of(TINY)
    sweep.out = Path("/tmp", tmp_path.name, "out.h5")
    slurm("srun", "--nodelist=n2", "mkdir", "-p", f"{sweep.out}.journal")  # and n3 has none
    assert sweep.start(on_three_nodes()).status() == 2
    problem = "is not shared: rank 1 on n2, rank 2 on n3 cannot see what rank 0 on n1 writes"
    assert problem in sweep.log
    assert not sweep.is_computing()
    assert "carries on" not in sweep.log
    status, text = doctor(on_three_nodes(), sweep.out)
    assert status == 1
    assert problem in text
    status, text = doctor(on_three_nodes(), tmp_path / "out.h5")
    assert status == 0
    assert "all ranks can write there, with file locks" in text
    assert "SLURM_PMIX_FENCE" not in text


@pytest.mark.parametrize(
    ("function", "action", "why"),
    [
        ("hpcoop.store.writer.gathered", FREEZE, "rank 1 on n2"),
        ("h5py.File.close", FREEZE, "rank 1 on n2"),
        ("h5py.Group.create_dataset", "raise ValueError('a bit flipped')", "a bit flipped"),
    ],
    ids=["frozen between calls", "frozen in a call", "raises"],
)
def test_rank_0_writes_alone_if_the_parallel_write_is_stuck(
    sweep_of, small_alone, function, action, why
):
    sweep = sweep_of(SMALL)
    assert own_status(sweep, SOON, prelude=instead_on_rank(1, function, action))() == 0, sweep.log
    assert why in sweep.log
    assert "Rank 0 writes the result alone" in sweep.log
    assert sweep.attribute("driver") == "serial"
    sweep.assert_equals(small_alone)


def test_a_kill_in_the_parallel_write_loses_nothing_and_leaves_no_litter(sweep_of, tiny_alone):
    prelude = instead_on_rank(2, "h5py.Group.create_dataset", "os.kill(os.getpid(), 9)")
    sweep = sweep_of(TINY).start(on_three_nodes(), prelude=prelude)
    assert sweep.status() != 0
    wait_for(lambda: not sweep.ranks())
    assert sweep.work_files("*.draft*.lock")
    sweep.finish([WHEEL])
    assert "going on from stored work" in sweep.log
    sweep.assert_equals(tiny_alone)
    assert not Path(f"{sweep.out}.journal").exists()


def test_the_barriers_of_pmix_hold_with_the_setting_that_the_doctor_advises(tmp_path):
    # Open MPI waits in the same kind of barrier as it starts and as it ends.
    program = (
        "import os, time\n"
        "from mpi4py import MPI\n"
        "if MPI.COMM_WORLD.rank == 1: time.sleep(1); open('late', 'w').close()\n"
        "MPI.Finalize(); assert os.path.exists('late')"
    )
    slurm(*on_three_nodes(), "-c", program, cwd=tmp_path)
    assert "SLURM_PMIX_FENCE=ring" in doctor(on_three_nodes(), SLURM_PMIX_FENCE="tree")[1]


def test_without_locks_or_on_request_rank_0_writes_alone(sweep_of, tiny_alone):
    prelude = instead_on_rank(2, "fcntl.lockf", "raise OSError(37, 'No locks available')")
    sweep = sweep_of(TINY).finish(on_three_nodes(), prelude=prelude)
    assert sweep.log.index("rank 2 on n3 cannot lock files") < sweep.log.index("with seed")
    assert sweep.attribute("driver") == "serial"
    sweep.assert_equals(tiny_alone)
    sweep.finish(on_three_nodes(), "--overwrite", "--serial-write")
    assert sweep.attribute("driver") == "serial"


@pytest.mark.parametrize(("plugin", "python"), [("pmi2", WHEEL), ("none", PARALLEL)])
def test_a_sweep_typed_in_an_interactive_step_runs_alone(sweep_of, tiny_alone, plugin, python):
    sweep, (keyboard, terminal), screen = sweep_of(TINY), pty.openpty(), bytearray()
    shell = ["srun", f"--mpi={plugin}", "-n", "2", "--pty", "bash", "--norc"]
    sweep.process = subprocess.Popen(shell, stdin=terminal, stdout=terminal, stderr=terminal)

    def shown():
        if select.select([keyboard], [], [], 0)[0]:
            screen.extend(os.read(keyboard, 4096))
        return screen

    sweep.wait_for(lambda: b"bash-" in shown())
    command = f"{python} -m hpcoop.sweep {sweep.job} -o {sweep.out} 2>{sweep.log_file}"
    os.write(keyboard, f"unset HISTFILE; {command}; exit\n".encode())
    wait_for(lambda: shown() and sweep.process.poll() is not None)
    assert "Done in" in sweep.log
    assert sweep.attribute("ranks") == 1
    sweep.assert_equals(tiny_alone)
