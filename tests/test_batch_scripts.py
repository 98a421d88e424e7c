"""The scripts in slurm/, with stand-ins for Slurm. tests/cluster/ gives them the real one."""

import os
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.parametrize("script", ["fixation.sbatch", "metastability.sbatch"])


def submit(script, folder, srun_does="", **env):
    """The script's exit status, and the commands that it ran."""
    for name, action in (("srun", srun_does), ("scontrol", "")):
        (folder / name).write_text(f'#!/bin/sh\necho {name} "$@"\n{action}\n')
        (folder / name).chmod(0o755)
    env |= {"PATH": f"{folder}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    command = ["bash", Path(__file__).parents[1] / "slurm" / script, "job.toml", "out.h5"]
    done = subprocess.run(command, env=env, cwd=folder, capture_output=True, text=True)
    assert not done.stderr
    assert len(list(folder.iterdir())) == 2
    return done.returncode, done.stdout


def test_the_cpus_of_a_task_are_passed_on(script, tmp_path):
    assert " --cpus-per-task=8 " in submit(script, tmp_path, SLURM_CPUS_PER_TASK="8")[1]
    assert "--cpus-per-task" not in submit(script, tmp_path)[1]


def test_slurm_is_asked_for_a_barrier_that_holds(script, tmp_path):
    assert "fence ring" in submit(script, tmp_path, "echo fence $SLURM_PMIX_FENCE")[1]


@pytest.mark.parametrize(("own", "expected"), [("0", 0), ("75", 75), ("1", 1), ("", 137)])
def test_the_sweeps_own_status_outranks_that_of_a_killed_rank(script, tmp_path, own, expected):
    write = f'echo {own} >>"$HPCOOP_STATUS_FILE"' if own else ""
    status, commands = submit(script, tmp_path, f"{write}\nexit 137")
    assert status == expected
    assert ("scontrol requeue 7" in commands) == (expected == 75)
