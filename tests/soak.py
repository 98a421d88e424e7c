"""Kill sweeps at random moments, resume them, and compare each result with an unbroken run.

    python tests/soak.py [--kills 1000] [--seed 1] [--launcher "mpiexec -n 2"]

A sweep is started again and again until it finishes. Most starts are forked from this process,
which has compiled everything, so that a kill costs a fraction of a second. Some run under a real
launcher. Each start picks a stage, and sets a timer as it enters it: left to chance, hardly any
kill would fall in the short ones. The timer's signal has no handler, so the kernel ends the process
on the spot, as with SIGKILL.
"""

import argparse
import contextlib
import functools
import json
import mmap
import os
import random
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
import traceback
from collections import Counter, defaultdict
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in a sweep; and its threads would not survive a fork

from launching import TIDY
from sweeping import differing

import hpcoop
from hpcoop.store import journal, lock, parallel_writer
from hpcoop.sweep import command, output, planning, run, stopping, workers
from hpcoop.tasks import REGISTRY

JOBS = sorted(Path(__file__).with_name("soak-jobs").glob("*.toml"))
LAUNCHED_SHARE = 0.05
PATIENCE = 600  # seconds, after which a start counts as hung
# Where stages overlap, a kill counts for the first that is listed.
STAGES = {
    "writing": [
        (output.Output, "save"),
        (output.Output, "clear_journals"),
        (parallel_writer, "write"),
    ],
    "journalling": [(journal.Journal, "append"), (journal.Journal, "save_checkpoint")],
    "computing": [(workers.WorkerPool, "_chunk")],
    "planning": [(planning, "make_plan"), (lock.Claim, "__enter__"), (output.Output, "__init__")],
}
BETWEEN = "between"


class Stages:
    """Times the stages of sweeps in this process, and keeps in a file which are under way."""

    def __init__(self, file):
        with file.open("rb+") as stream:
            self.under_way = mmap.mmap(stream.fileno(), 0)
        self.seconds = defaultdict(list)
        self.aim = None  # a stage, how many of its calls to let pass, and a delay
        self._lock = threading.Lock()
        for at, (stage, functions) in enumerate(STAGES.items()):
            for owner, name in functions:
                setattr(owner, name, self._watched(getattr(owner, name), at, stage))
        workers.CHECKPOINT_SECONDS, workers._FIRST_STRETCH_SECONDS = 0.02, 0.01

    def _watched(self, function, at, stage):
        @functools.wraps(function)
        def watched(*given, **options):
            with self._lock:
                self.under_way[at] += 1
                if self.aim and self.aim[0] == stage:
                    self.aim[1] -= 1
                    if self.aim[1] == -1:
                        signal.setitimer(signal.ITIMER_REAL, self.aim[2])
            began = time.monotonic()
            try:
                return function(*given, **options)
            finally:
                with self._lock:
                    self.under_way[at] -= 1
                    self.seconds[stage].append(time.monotonic() - began)

        return watched

    def last_stage(self):
        """Where a killed process was."""
        stage = next((name for at, name in enumerate(STAGES) if self.under_way[at]), BETWEEN)
        self.under_way[:] = bytes(len(STAGES))
        return stage


def sweep(job, path, threads):
    options = run.SweepOptions(job, path, threads, overwrite=False, dry_run=False, quiet=True)
    handlers = {number: signal.getsignal(number) for number in stopping.SIGNALS}
    try:
        return run.run(options, stopping.StopRequest(PATIENCE))
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def forked(stages, aim, job, path, threads, log):
    """Whether the sweep was killed."""
    if not (child := os.fork()):
        try:
            os.dup2(log.fileno(), 2)
            stages.aim = aim
            os._exit(sweep(job, path, threads))
        finally:
            traceback.print_exc()
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGALRM), f"exit status {status}"
    return status != 0


def launched(launcher, file, victim, aim, job, path, log):
    """Whether the rank ``victim`` was killed, and with it the sweep."""
    order = json.dumps([str(file), victim, aim, str(job), str(path)])
    start = [*launcher, sys.executable, __file__, "--as-rank", order]
    status = subprocess.call(
        start, stdin=subprocess.DEVNULL, stdout=log, stderr=log, timeout=PATIENCE
    )
    # A launcher reports the signal of the victim, or that by which it has ended the others.
    assert status % 128 in (0, signal.SIGALRM, signal.SIGKILL), f"exit status {status}"
    return status != 0


def as_rank(order):
    file, victim, aim, job, path = json.loads(order)
    exec(TIDY, {})
    if command.launcher.detect().rank == victim:
        Stages(Path(file)).aim = aim
    command.sweep([job, "-o", path, "--quiet"])


def random_aim(chance, seconds):
    """A moment in a stage, early enough that a sweep is killed several times on its way."""
    stage = chance.choice(list(STAGES))
    calls = seconds[stage]
    passed = chance.randrange(
        len(calls) if stage in ("planning", "writing") else len(calls) // 4 + 1
    )
    return [stage, passed, max(1e-6, chance.uniform(0, calls[passed]))]


def soak(folder, kills, seed, launcher):
    (file := folder / "stages").write_bytes(bytes(len(STAGES)))
    stages, chance, seconds = Stages(file), random.Random(seed), {}
    for job in JOBS:
        for name in ("compiling", "unbroken"):
            stages.seconds = seconds[job] = defaultdict(list)
            assert sweep(job, folder / f"{job.stem}-{name}.h5", threads=1) == 0
        hpcoop.load(folder / f"{job.stem}-unbroken.h5")
    found, under_launcher, sweeps = {job: Counter() for job in JOBS}, 0, 0
    while (done := sum(each.total() for each in found.values())) < kills:
        job, path = min(JOBS, key=lambda job: found[job].total()), folder / "killed.h5"
        was_killed = True
        while was_killed:
            aim = random_aim(chance, seconds[job]) if done < kills else None
            with_launcher = aim is not None and under_launcher < LAUNCHED_SHARE * done
            with (folder / "log").open("w") as log:
                print(f"{job.name}, aiming at {aim}", file=log, flush=True)
                if with_launcher:
                    victim = 0 if aim[0] == "planning" else chance.randrange(2)
                    was_killed = launched(launcher, file, victim, aim, job, path, log)
                else:
                    was_killed = forked(stages, aim, job, path, chance.randint(1, 3), log)
            stage = stages.last_stage()
            if was_killed:
                found[job][stage] += 1
                done, under_launcher = done + 1, under_launcher + with_launcher
                if path.exists():
                    hpcoop.load(path)  # it must open, whenever the kill came
        assert (names := differing(path, folder / f"{job.stem}-unbroken.h5")) == [], names
        assert not journal.folder_of(path).exists(), list(journal.folder_of(path).iterdir())
        path.unlink()
        sweeps += 1
    print(f"{'kills in':<20}" + "".join(f"{name:>13}" for name in (*STAGES, BETWEEN)))
    for job, counts in found.items():
        print(f"{job.stem:<20}" + "".join(f"{counts[name]:>13}" for name in (*STAGES, BETWEEN)))
    print(
        f"{done:,} kills, {under_launcher} of them under a launcher. All {sweeps} sweeps ended "
        f"equal to an unbroken run, bit for bit. {sum(os.times()[:4]):.0f} CPU seconds."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    mpiexec = Path(sys.executable).with_name("mpiexec")
    parser.add_argument("--launcher", type=shlex.split, default=[mpiexec, "-n", "2"])
    parser.add_argument("--as-rank", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.as_rank:
        as_rank(given.as_rank)
    tables = {name for job in JOBS for name in tomllib.loads(job.read_text())}
    if missing := sorted(set(REGISTRY) - tables):
        sys.exit(f"no job in tests/soak-jobs has a table for {missing}: add one for each")
    folder = Path(tempfile.mkdtemp(prefix="hpcoop-soak-"))
    try:
        soak(folder, given.kills, given.seed, given.launcher)
    except BaseException:
        with contextlib.suppress(FileNotFoundError):
            print((folder / "log").read_text(), file=sys.stderr)
        print(f"The files are kept in {folder}.", file=sys.stderr)
        raise
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
