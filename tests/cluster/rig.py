"""Starting sweeps under each launcher, watching them, and comparing what they wrote."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import psutil

CHECKOUT = Path(__file__).parents[2]
PATIENCE = 240  # seconds, after which a job counts as hung; nothing else depends on the clock

# The tests' own environment has the mpich wheel and a serial h5py.
WHEEL = Path(sys.executable)
PARALLEL = CHECKOUT / os.environ.get("HPCOOP_PARALLEL_VENV", ".venv-parallel") / "bin/python"

LAUNCHERS = {
    "srun": ["srun"],
    "srun-pmix": ["srun", "--mpi=pmix", "--kill-on-bad-exit"],
    "srun-pmi2": ["srun", "--mpi=pmi2", "--kill-on-bad-exit"],
    "openmpi": ["mpiexec.openmpi"],
    "mpich": [WHEEL.with_name("mpiexec")],
}
FITTING = {"srun-pmix": PARALLEL, "srun-pmi2": WHEEL, "openmpi": PARALLEL, "mpich": WHEEL}

_GAME = """
seed = 5
graph = {graph}
[game]
b_over_c = 20
sigma_rel = {sigma_rel}
[[landscape]]
kind = "segregated"
"""
# Every kind of stored data, from many units: some seconds of work.
MIXED = _GAME.format(graph=["cycle:100", "torus:30x30"], sigma_rel=[0.5, 1]) + (
    '[[landscape]]\nkind = "swaps"\nswaps = 5\ncount = 2\n'
    '[fixation]\nmethod = "count"\nruns = 3e3\n'
    "[series]\nsteps = 1e6\ntrajectories = 100\nsamples = 51\nsnapshots = 3\n"
)
# So little that most ranks have nothing to compute and nothing to write.
TINY = _GAME.format(graph=["cycle:10"], sigma_rel=1) + '[fixation]\nmethod = "count"\nruns = 100\n'
# Several units, of little work.
SMALL = MIXED.replace("3e3", "1e3").replace("1e6", "1e4")
# One metastable trajectory, which would take days.
ENDLESS = _GAME.format(graph=["torus:150x150"], sigma_rel=1) + (
    "[series]\nsteps = 1e14\ntrajectories = 1\n"
)


def launch(launcher, ranks, python=None):
    """The start of a command: Python under a launcher, by default with the MPI that fits it."""
    return [*LAUNCHERS[launcher], "-n", str(ranks), python or FITTING[launcher]]


def on_three_nodes(launcher="srun-pmix", ranks=3):
    """Rank 0 is on n1, and the last rank on n3."""
    return [*LAUNCHERS[launcher], "--nodes=3", "-n", str(ranks), FITTING[launcher]]


def instead_on_rank(rank, function, action):
    """A prelude that has one rank do something else in place of a function."""
    return (
        "from hpcoop.sweep import launcher\n"
        f"if launcher.detect().rank == {rank}:\n"
        "    import fcntl, os, signal, time, h5py, hpcoop.tasks.fixation, hpcoop.store.writer\n"
        f"    def instead(*given, **options): {action}\n"
        f"    {function} = instead"
    )


def doctor(command, *arguments, **env):
    """The exit status, and the report without its line breaks."""
    done = subprocess.run(
        [*command, "-m", "hpcoop", "doctor", *arguments],
        env=os.environ | env,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    return done.returncode, " ".join(done.stdout.split())


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


class Sweep:
    """A job file and its output, and the process that was last started on them."""

    def __init__(self, folder, job):
        self.job, self.out, self.log_file = folder / "job.toml", folder / "out.h5", folder / "log"
        self.job.write_text(job)
        self.process = None

    def start(self, command, *options, prelude=None, **env):
        """``prelude`` is Python code that every rank runs first."""
        program = ["-m", "hpcoop.sweep"]
        if prelude:
            run = "import runpy; runpy.run_module('hpcoop.sweep', run_name='__main__')"
            program = ["-c", f"{prelude}\n{run}"]
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(
                [*command, *program, self.job, "-o", self.out, *options],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.job.parent,
                env=os.environ | env,
            )
        return self

    def status(self):
        return self.process.wait(PATIENCE)

    def finish(self, command, *options, **settings):
        assert self.start(command, *options, **settings).status() == 0, self.log
        return self

    def wait_for(self, condition):
        """Wait for something to happen while the sweep runs."""
        wait_for(lambda: condition() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log

    @property
    def log(self):
        return self.log_file.read_text(errors="replace") if self.log_file.exists() else ""

    def is_computing(self):
        return "with seed 5 on" in self.log

    def work_files(self, pattern):
        with contextlib.suppress(FileNotFoundError):
            return set(Path(f"{self.out}.journal").glob(pattern))
        return set()

    def ranks(self):
        """The Python processes at work on this output. Under srun they are not our children."""
        processes = psutil.process_iter(["name", "cmdline"])
        return [
            each
            for each in processes
            if each.info["name"].startswith("python")
            and str(self.out) in (each.info["cmdline"] or ())
        ]

    def kill(self):
        for rank in self.ranks():
            with contextlib.suppress(psutil.NoSuchProcess):
                rank.kill()

    def attribute(self, name):
        with h5py.File(self.out) as file:
            return file.attrs[name]

    def datasets(self):
        with h5py.File(self.out) as file:
            names = []
            file.visit(names.append)
            return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}

    def assert_equals(self, reference):
        assert not self.attribute("partial")
        found, expected = self.datasets(), reference.datasets()
        assert found.keys() == expected.keys()
        assert expected
        for name in expected:
            np.testing.assert_array_equal(found[name], expected[name], err_msg=name, strict=True)


def slurm(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


class Batch:
    def __init__(self, script, sweep, *options, python=PARALLEL, **env):
        env["PATH"] = f"{python.parent}:{os.environ['PATH']}"
        sbatch = ["sbatch", "--parsable", "--ntasks=4", f"--output={sweep.log_file}", *options]
        arguments = [CHECKOUT / "slurm" / script, sweep.job, sweep.out]
        self.id = slurm(*sbatch, *arguments, env=os.environ | env, cwd=sweep.job.parent).strip()

    def look(self):
        """The job's state, exit status and count of restarts."""
        fields = slurm("scontrol", "--oneliner", "show", "job", self.id).split()
        found = dict(field.split("=", 1) for field in fields if "=" in field)
        return found["JobState"], int(found["ExitCode"].split(":")[0]), int(found["Restarts"])

    def is_requeued(self):
        state, _, restarts = self.look()
        return state == "PENDING" and restarts > 0

    def has_ended(self):
        return self.look()[0] in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")

    def outcome(self):
        wait_for(lambda: self.has_ended() or self.is_requeued())
        return self.look()
