"""Run every job of the paper and draw every figure. Stop it at will: it resumes."""

import importlib
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import paper

import hpcoop

STOPPED = 75


def main() -> None:
    run = paper.from_command_line(__doc__)
    run.results.mkdir(parents=True, exist_ok=True)
    with timed("total"):
        for job in sorted(paper.JOBS.glob("*.toml")):
            with timed(job.name):
                sweep(shortened(job, run.results) if run.quick else job, run.results)
        for graph in paper.SMALL:
            with timed(f"kernel of {graph}"):
                make_kernel(run, graph)
        for script in figure_scripts():
            with timed(script.name):
                run.draw(importlib.import_module(script.stem).draw)
    print(f"Results are in {run.results} and figures in {run.figures}.")


def figure_scripts() -> list[Path]:
    """The scripts that draw from the results of jobs/paper."""
    return sorted(Path(__file__).parent.glob("figure_*.py"))


def shortened(job: Path, folder: Path) -> Path:
    """A copy of the job in which each value after "# quick:" replaces the one before it."""
    shutil.copytree(paper.JOBS / "patterns", folder / "patterns", dirs_exist_ok=True)
    text = re.sub(r"(?m)^(\w+ = ).*# quick: ", r"\1", job.read_text(encoding="utf-8"))
    (folder / job.name).write_text(text, encoding="utf-8")
    return folder / job.name


def sweep(job: Path, folder: Path) -> None:
    output = folder / f"{job.stem}.h5"
    quiet = [] if sys.stderr.isatty() else ["--quiet"]
    command = [sys.executable, "-m", "hpcoop.sweep", str(job), "-o", str(output), *quiet]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        # The sweep must save its work before this script ends.
        stops = (signal.SIGINT, signal.SIGTERM)
        before = [signal.signal(stop, lambda *_: child.terminate()) for stop in stops]
        status = child.wait()
        for stop, handler in zip(stops, before, strict=True):
            signal.signal(stop, handler)
    if status in (STOPPED, -signal.SIGINT, -signal.SIGTERM):
        raise KeyboardInterrupt
    if status:
        raise SystemExit(status)


def make_kernel(run: paper.Run, graph: str) -> None:
    path = run.kernel_path(graph)
    if not path.exists():
        rel_error = 1e-3 if run.quick else 3e-4
        hpcoop.response_kernel(graph, rel_error=rel_error, seed=1).save(path)


@contextmanager
def timed(name: str) -> Iterator[None]:
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    yield
    wall, cpu = time.perf_counter() - wall, sum(os.times()[:4]) - cpu
    print(f"{name:<24}{wall:8.1f} s wall{cpu:8.1f} s CPU", flush=True)


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. The same command carries on from here.", file=sys.stderr)
        sys.exit(STOPPED)


def study(description: str | None, jobs: list[Path], draw: Callable[[paper.Run], None]) -> None:
    """Run some jobs that are no part of the paper, and draw their figures."""
    run = paper.from_command_line(description)
    run.results.mkdir(parents=True, exist_ok=True)
    with resumable():
        for job in jobs:
            with timed(job.name):
                sweep(shortened(job, run.results) if run.quick else job, run.results)
        run.draw(draw)
    print(f"Results are in {run.results} and figures in {run.figures}.")


if __name__ == "__main__":
    with resumable():
        main()
