"""Helpers for the tests of sweeps: small jobs, and ways to run them."""

import contextlib
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np

from hpcoop.store import journal
from hpcoop.sweep import run, stopping

LANDSCAPES = """
[[landscape]]
kind = "segregated"
[[landscape]]
kind = "random"
count = 2
"""
FIXATION = '[fixation]\nmethod = "count"\nruns = 3000\n'
SERIES = "[series]\nsteps = 300\ntrajectories = 70\ninitial = 0.5\nsamples = 7\nsnapshots = 2\n"


def job_text(
    seed="seed = 7",
    graph='["cycle:12", "torus:4x4"]',
    game="b_over_c = [4, 20]\nsigma_rel = 1",
    landscapes=LANDSCAPES,
    fixation=FIXATION,
    series=SERIES,
):
    graph = graph and f"graph = {graph}"
    return f"{seed}\n{graph}\n[game]\n{game}\n{landscapes}\n{fixation}\n{series}"


def long_job(runs="1e6", series=""):
    """Many blocks at three points, to be interrupted."""
    fixation = runs and f'[fixation]\nmethod = "count"\nruns = {runs}\n'
    landscapes = '[[landscape]]\nkind = "segregated"\n'
    game = "sigma_rel = [0.5, 1]"
    return job_text(
        graph='"torus:6x6"', game=game, landscapes=landscapes, fixation=fixation, series=series
    )


@contextlib.contextmanager
def own_signals():
    handlers = {number: signal.getsignal(number) for number in (*stopping.SIGNALS, signal.SIGHUP)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def sweep(output, text, *, threads=2, overwrite=False, dry_run=False, time_limit=None):
    """Run a job in this process, and return the exit status."""
    job = output.with_suffix(".toml")
    job.write_bytes(text.encode() if isinstance(text, str) else text)
    with own_signals():
        options = run.SweepOptions(job, output, threads, overwrite, dry_run, quiet=False)
        return run.run(options, stopping.StopRequest(time_limit))


def start(output, text, *options, launcher=(), program=("-m", "hpcoop.sweep"), **keywords):
    """Start a job as a user does."""
    job = output.with_suffix(".toml")
    job.write_text(text)
    command = [*launcher, sys.executable, *program, job, "-o", output, *options]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **keywords)


def held_after(batches, first=""):
    """A program whose sweep journals some batches and then waits for a stop or a kill.

    A test that interrupts it thus cannot come too late, however fast the machine is.
    """
    return "-c", f"{first}\n{holding(batches)}\nfrom hpcoop.sweep import command; command.sweep()"


def holding(batches):
    return f"""
import itertools, threading
from hpcoop.store import records
from hpcoop.sweep.workers import WorkerPool
stopped, calls = threading.Event(), itertools.count(1)
def append_and_wait(*given, append=records.append_blocks):
    found = append(*given)
    if next(calls) >= {batches}:
        stopped.wait()
    return found
def stop_and_release(pool, stop=WorkerPool.stop):
    stop(pool)
    stopped.set()
records.append_blocks, WorkerPool.stop = append_and_wait, stop_and_release
"""


def finish(process, timeout=300):
    """The exit status and standard error of a process."""
    try:
        _, errors = process.communicate(timeout=timeout)
    finally:
        process.kill()
    return process.returncode, errors


def wait_until(condition, process, timeout=300):
    deadline = time.monotonic() + timeout
    while not condition():
        assert process.poll() is None, finish(process)
        assert time.monotonic() < deadline, finish(process, 0)
        time.sleep(0.01)


def journalled(output):
    """The number of intact records."""
    paths = journal.journals(journal.folder_of(output))
    return sum(1 for path in paths for _ in journal.records(path))


def datasets(path: Path):
    """The shape and bytes of every dataset, by plain h5py."""
    found = {}

    def note(name, item):
        if isinstance(item, h5py.Dataset):
            found[name] = item.shape, np.asarray(item[()]).tobytes()

    with h5py.File(path, "r") as file:
        file.visititems(note)
    return found


def differing(first, second):
    """The names of the datasets in which two results differ."""
    one, other = datasets(first), datasets(second)
    return sorted(name for name in one.keys() | other.keys() if one.get(name) != other.get(name))


def stored_keys(path):
    """The computations that have blocks in a result."""
    with h5py.File(path, "r") as file:
        return set(file["blocks/key"][()])
