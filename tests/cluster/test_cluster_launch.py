"""Every pairing of launcher and MPI library: the same result, or a refusal with the remedy."""

import itertools
import os

import pytest

from .rig import FITTING, LAUNCHERS, MIXED, PARALLEL, TINY, WHEEL, doctor, launch, on_three_nodes

MISMATCHES = [
    pytest.param(
        launcher, python, id=f"{launcher} with {'Open MPI' if python == PARALLEL else 'MPICH'}"
    )
    for launcher, python in itertools.product(LAUNCHERS, (PARALLEL, WHEEL))
    if FITTING.get(launcher) != python
]
# What `pip install mpich` does to an environment with a parallel h5py.
SHADOWED = {"MPI4PY_LIBMPI": str(WHEEL.parents[1] / "lib/libmpi.so.12")}


def plugin_for(python):
    return "srun --mpi=pmix" if python == PARALLEL else "srun --mpi=pmi2"


@pytest.mark.parametrize(("launcher", "driver"), [("srun-pmix", "mpio"), ("srun-pmi2", "serial")])
def test_three_nodes_write_what_a_lone_process_writes(sweep_of, mixed_alone, launcher, driver):
    sweep = sweep_of(MIXED).finish(on_three_nodes(launcher, 4))
    assert (sweep.attribute("driver"), sweep.attribute("ranks")) == (driver, 4)
    assert mixed_alone.attribute("driver") == "serial"
    sweep.assert_equals(mixed_alone)


def test_ranks_with_nothing_to_write_join_the_collective_write(sweep_of, tiny_alone):
    sweep = sweep_of(TINY).finish(launch("openmpi", 5))
    assert (sweep.attribute("driver"), sweep.attribute("ranks")) == ("mpio", 5)
    sweep.assert_equals(tiny_alone)


def test_mpich_starts_on_several_nodes_whatever_lies_in_freed_memory(sweep_of, tiny_alone):
    litter = (
        "from hpcoop.sweep import launcher\n"
        "def world(plain=launcher.world):\n"
        "    launcher.load_mpi()\n"
        "    kept = [b'j' * n for n in range(1100, 9000, 16) for _ in range(3)][::2]\n"
        "    return plain()\n"
        "launcher.world = world"
    )
    sweep_of(TINY).finish(on_three_nodes("srun-pmi2"), prelude=litter).assert_equals(tiny_alone)


def test_the_comparison_notices_another_seed(sweep_of, tiny_alone):
    sweep = sweep_of(TINY.replace("seed = 5", "seed = 6")).finish([WHEEL])
    with pytest.raises(AssertionError):
        sweep.assert_equals(tiny_alone)


@pytest.mark.parametrize(("launcher", "python"), MISMATCHES)
def test_the_wrong_launcher_is_named_before_the_output_is_touched(sweep_of, launcher, python):
    sweep = sweep_of(TINY).start(launch(launcher, 2, python))
    assert sweep.status() != 0
    assert plugin_for(python) in sweep.log
    assert "Traceback" not in sweep.log
    assert not list(sweep.out.parent.glob("out.h5*"))


@pytest.mark.parametrize("python", [PARALLEL, WHEEL], ids=["Open MPI", "MPICH"])
def test_a_bare_srun_is_bad_input(sweep_of, python):
    assert sweep_of(TINY).start(launch("srun", 4, python)).status() == 2


@pytest.mark.parametrize(("launcher", "python"), MISMATCHES)
def test_the_doctor_finds_the_wrong_launcher(launcher, python):
    status, text = doctor(launch(launcher, 2, python))
    assert status == 1
    assert text.count("Problem:") == 1
    assert plugin_for(python) in text


@pytest.mark.parametrize("launcher", FITTING)
def test_the_doctor_passes_a_fitting_launcher(launcher):
    status, text = doctor(launch(launcher, 3))
    assert status == 0, text
    assert text.count("Ranks 3 on ") == 1
    assert "Threads 1 a rank" in text
    assert ("parallel: the ranks" in text) == (FITTING[launcher] == PARALLEL)


def test_the_mpich_wheel_beside_a_parallel_h5py(sweep_of, tiny_alone):
    status, text = doctor([PARALLEL], **SHADOWED)
    assert status == 1
    assert "Problem: h5py was built against" in text
    sweep = sweep_of(TINY).finish(launch("mpich", 2, PARALLEL), **SHADOWED)
    assert sweep.attribute("driver") == "serial"
    sweep.assert_equals(tiny_alone)


@pytest.mark.parametrize(
    ("command", "threads"),
    [
        (["srun", "-n", "1"], 1),
        (["srun", "-n", "1", "-c", "2"], 2),
        (["salloc", "-n", "2"], 2),  # a lone process in a job of two tasks is no mismatch
    ],
)
def test_a_lone_task_takes_the_cpus_that_slurm_gave(sweep_of, command, threads):
    sweep = sweep_of(TINY).finish([*command, PARALLEL])
    assert f"on {min(threads, len(os.sched_getaffinity(0)))} thread" in sweep.log
