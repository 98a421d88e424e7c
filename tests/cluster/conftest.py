import os
import subprocess

import pytest

from .rig import MIXED, SMALL, TINY, WHEEL, Sweep, slurm, wait_for


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """Only with-nodes.sh sets the variable, so no test ever submits to a real cluster."""
    if not os.environ.get("HPCOOP_TEST_SLURM"):
        pytest.skip("needs Slurm, Open MPI and parallel HDF5: `make parallel`, `make test-cluster`")


@pytest.fixture
def sweep_of(tmp_path):
    """Makes a test's sweep, and ends whatever the test leaves running."""
    made = []

    def make(job):
        made.append(Sweep(tmp_path, job))
        return made[-1]

    yield make
    subprocess.run(["scancel", "--quiet", "--signal=KILL", "--partition=test"])
    for sweep in made:
        sweep.kill()
        if sweep.process:
            sweep.status()


@pytest.fixture(scope="package")
def mixed_alone(tmp_path_factory):
    """What an unbroken run without MPI gives."""
    return Sweep(tmp_path_factory.mktemp("mixed"), MIXED).finish([WHEEL])


@pytest.fixture(scope="package")
def tiny_alone(tmp_path_factory):
    return Sweep(tmp_path_factory.mktemp("tiny"), TINY).finish([WHEEL])


@pytest.fixture(scope="package")
def small_alone(tmp_path_factory):
    return Sweep(tmp_path_factory.mktemp("small"), SMALL).finish([WHEEL])


@pytest.fixture
def break_node():
    """Kills or unplugs a node. Afterwards it is booted afresh, and Slurm takes it back."""
    broken = {}

    def node(action, name):
        subprocess.run(["bash", "-c", f"node {action} {name}"], check=True)

    def harm(action, name):
        node(action, name)
        broken[name] = action

    yield harm
    subprocess.run(["scancel", "--quiet", "--partition=test"])
    for name, action in broken.items():
        slurm("scontrol", "update", f"NodeName={name}", "State=down", "Reason=test")
        if action != "kill":
            node("kill", name)
        node("boot", name)
    wait_for(lambda: slurm("sinfo", "--noheader", "--format=%D%t").strip() == "3idle")


@pytest.fixture
def small_disk(tmp_path):
    """A file system of the test's own, and a function that changes its mount options."""
    disk = tmp_path / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "none", disk], check=True)
    yield (
        disk,
        lambda options: subprocess.run(["mount", "-o", f"remount,{options}", disk], check=True),
    )
    subprocess.run(["umount", "--lazy", disk], check=True)
