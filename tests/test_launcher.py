"""Telling launchers apart, and sharing out CPUs. tests/cluster/ tries the real launchers."""

import os
import subprocess
import sys

import pytest
from launching import needs_mpi

from hpcoop.sweep.launcher import (
    MPICH_MPIEXEC,
    OPEN_MPI_MPIEXEC,
    SRUN,
    Launch,
    cpu_share,
    detect,
)

BATCH = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
STEP = BATCH | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3"}
HYDRA = {"PMI_SIZE": "8", "PMI_RANK": "5", "MPI_LOCALNRANKS": "2"}
OPEN_MPI = {"OMPI_COMM_WORLD_SIZE": "8", "OMPI_COMM_WORLD_RANK": "5", "PMIX_RANK": "5"}


@pytest.mark.parametrize(
    ("env", "expected"),
    [
        ({}, None),
        (BATCH, None),
        ({"PMI_SIZE": "", "SLURM_STEP_NUM_TASKS": "many"}, None),
        (STEP, Launch(SRUN, 4, 3, None)),
        (STEP | {"PMIX_RANK": "3"}, Launch(SRUN, 4, 3, "PMIx")),
        (STEP | {"PMI_SIZE": "4", "PMI_RANK": "3"}, Launch(SRUN, 4, 3, "PMI")),
        (HYDRA, Launch(MPICH_MPIEXEC, 8, 5, "PMI")),
        (STEP | HYDRA, Launch(MPICH_MPIEXEC, 8, 5, "PMI")),
        (STEP | OPEN_MPI, Launch(OPEN_MPI_MPIEXEC, 8, 5, "PMIx")),
        (STEP | {"PMI_PORT": "n1:4", "PMI_ID": "2"}, Launch(MPICH_MPIEXEC, None, 2, "PMI")),
        ({"PMI_ID": "0"}, Launch(MPICH_MPIEXEC, None, 0, "PMI")),
        ({"PALS_RANKID": "0"}, Launch("Cray PALS", None, 0, "PMI")),
        ({"PALS_RANKID": "2", "PMI_SIZE": "4"}, Launch("Cray PALS", 4, 2, "PMI")),
        ({"PMIX_RANK": "2"}, Launch("a PMIx launcher", None, 2, "PMIx")),
    ],
)
def test_the_innermost_launcher_is_found(env, expected):
    assert detect(env) == expected


NODE = set(range(16))
HALVES = [set(range(8)), set(range(8, 16))]


@pytest.mark.parametrize(
    ("on_node", "bound", "env", "expected"),
    [
        pytest.param([NODE], False, {}, 16, id="alone"),
        pytest.param([NODE], False, HYDRA, 1, id="one unbound rank"),
        pytest.param([NODE] * 4, False, HYDRA, 1, id="unbound ranks"),
        pytest.param(HALVES, True, OPEN_MPI, 8, id="a socket each"),
        pytest.param(HALVES * 2, True, OPEN_MPI, 1, id="shared sockets"),
        pytest.param([NODE], False, BATCH | {"SLURM_CPUS_ON_NODE": "4"}, 4, id="alone in a job"),
        pytest.param([NODE] * 4, False, STEP | {"SLURM_CPUS_ON_NODE": "4"}, 1, id="srun -n 4"),
        pytest.param([NODE] * 4, False, STEP | {"SLURM_CPUS_ON_NODE": "12"}, 3, id="srun -c 3"),
        pytest.param([NODE] * 4, False, STEP | {"SLURM_CPUS_ON_NODE": "2"}, 1, id="overcommit"),
        pytest.param([{0, 1}] * 2, True, STEP | {"SLURM_CPUS_ON_NODE": "8"}, 1, id="narrow mask"),
    ],
)
def test_a_rank_takes_its_share_of_the_cpus(on_node, bound, env, expected):
    assert cpu_share(on_node[0], on_node, bound=bound, env=env) == expected


def ask_for_the_world(**env):
    code = "from hpcoop.sweep import launcher; print(launcher.world())"
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True)


@pytest.mark.parametrize("env", [BATCH, STEP | {"SLURM_STEP_NUM_TASKS": "1"}])
def test_a_single_task_needs_no_mpi_library(env):
    assert ask_for_the_world(MPI4PY_LIBMPI="no-such-libmpi.so", **env).stdout == "None\n"


def test_several_tasks_without_an_mpi_library_are_told_how_to_get_one():
    message = ask_for_the_world(MPI4PY_LIBMPI="no-such-libmpi.so", **STEP).stderr.splitlines()[-1]
    assert "InputError: no MPI library" in message
    assert "pip install mpich" in message


@needs_mpi
def test_tasks_that_cannot_see_each_other_are_refused():
    message = ask_for_the_world(**STEP).stderr.splitlines()[-1]
    assert "InputError: srun (4 tasks" in message
    assert "srun --mpi=" in message


@needs_mpi
@pytest.mark.parametrize(
    "env", [{"PALS_RANKID": "1"}, {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}]
)
def test_a_launcher_that_gives_no_count_cannot_make_tasks_collide(env):
    assert "sees 1 process" in ask_for_the_world(**env).stderr


@needs_mpi
def test_the_only_task_of_a_launcher_that_gives_no_count_runs_alone():
    assert ask_for_the_world(PALS_RANKID="0").stdout == "None\n"
