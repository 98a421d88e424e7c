"""The `sweep` command. It loads nothing heavy before it listens for signals."""

import gc
import os
import re
import sys
import threading
from pathlib import Path

import click

from hpcoop.checks import MAX_THREADS
from hpcoop.sweep.stopping import StopRequest

_UNIT_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3_600, "d": 86_400}
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def seconds_in(text: str) -> float:
    """Read 90, 90s, 30m, 2h, 1d, or Slurm's M:SS, H:MM:SS and D-H:MM:SS."""
    text, seconds = text.strip().lower(), 0.0
    if found := re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?) *(s|m|min|h|d|)", text):
        seconds = float(found[1]) * _UNIT_SECONDS[found[2]]
    elif found := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d\d)", text):
        lengths = (86_400, 3_600, 60, 1)
        seconds = sum(float(n or 0) * unit for n, unit in zip(found.groups(), lengths, strict=True))
    if seconds <= 0:
        raise ValueError(f"{text!r} is not a time above zero: write it like 90, 30m, 2h or 1:30:00")
    return seconds


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("job", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="OUT.h5",
    help="The result file.  [default: the job's name with .h5, in this folder]",
)
@click.option(
    "--threads",
    type=click.IntRange(1, MAX_THREADS),
    metavar="N",
    help="Computing threads of each rank.  [default: the cores that it may use]",
)
@click.option(
    "--time-limit",
    type=seconds_in,
    metavar="TIME",
    help="Stop after this long: seconds, or like 30m, 2h, 1:30:00.",
)
@click.option("--overwrite", is_flag=True, help="Discard whatever the output holds.")
@click.option("--dry-run", is_flag=True, help="Check the job and print what it would take.")
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
def sweep(
    job: Path,
    output: Path | None,
    threads: int | None,
    time_limit: float | None,
    overwrite: bool,
    dry_run: bool,
    quiet: bool,
) -> None:
    """Run, resume or extend a job, alone or under mpiexec or srun.

    Exit status: 0 done, 2 bad input, 75 stopped early and resumable, 1 anything else.
    """
    stop_request = StopRequest(time_limit)
    # The sweep's own threads fill the cores, and sums must not depend on how many there are.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    from hpcoop.sweep.run import SweepOptions, run

    output = output or Path(f"{job.stem}.h5")
    status = run(SweepOptions(job, output, threads, overwrite, dry_run, quiet), stop_request)
    stop_request.ignore()
    if any(thread.name == "hpcoop-workers" for thread in threading.enumerate()):
        _exit_at_once(status)
    gc.freeze()  # spares Python a slow search through the compiler's objects as it exits
    sys.exit(status)


def _exit_at_once(status: int) -> None:
    """Leave a thread that could not stop, without pulling its libraries from under it."""
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized():
        mpi.Finalize()
    sys.stdout.flush()
    os._exit(status)
