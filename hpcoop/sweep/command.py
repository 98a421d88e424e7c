"""The `sweep` command. It loads nothing heavy before it listens for signals."""

import gc
import os
import re
import sys
import threading
from pathlib import Path

import click

from hpcoop.checks import MAX_THREADS
from hpcoop.sweep import launcher, watchdog
from hpcoop.sweep.ranks import LOST_AFTER, START_SECONDS
from hpcoop.sweep.stopping import StopRequest, same_command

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
@click.option("--alone", is_flag=True, help="Take no notice of a launcher, and run as one process.")
@click.option(
    "--serial-write",
    is_flag=True,
    envvar="HPCOOP_SERIAL_WRITE",
    help="Have rank 0 write the result, even with parallel HDF5.",
)
@click.option(
    "--lost-after",
    type=seconds_in,
    default=f"{LOST_AFTER:.0f}",
    envvar="HPCOOP_LOST_AFTER",
    metavar="TIME",
    help=f"Deal a rank's work to others once it is silent this long.  [default: {LOST_AFTER:.0f}s]",
)
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
def sweep(
    job: Path,
    output: Path | None,
    threads: int | None,
    time_limit: float | None,
    overwrite: bool,
    dry_run: bool,
    alone: bool,
    serial_write: bool,
    lost_after: float,
    quiet: bool,
) -> None:
    """Run, resume or extend a job, alone or under mpiexec or srun.

    Exit status: 0 done, 2 bad input, 75 stopped early and resumable, 1 anything else.
    """
    stop_request = StopRequest(time_limit)
    # The sweep's own threads fill the cores, and sums must not depend on how many there are.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    launch = None if alone else launcher.detect()
    rank = launch.rank if launch else 0
    with watchdog.watching(stop_request, rank, same_command(overwrite)):
        from hpcoop.sweep.run import SweepOptions, run

        output = output or Path(f"{job.stem}.h5")
        options = SweepOptions(
            job, output, threads, overwrite, dry_run, quiet, alone, serial_write, lost_after
        )
        status = run(options, stop_request)
        watchdog.conclude(status, record=rank == 0)
        has_stuck_thread = any(each.name.startswith("hpcoop") for each in threading.enumerate())
        if launcher.is_running():
            if has_stuck_thread and launch and launch.name == launcher.MPICH_MPIEXEC:
                # MPICH signs off only in an orderly exit. Without that, mpiexec kills the others.
                watchdog.abort_mpi(status, f"a thread of rank {rank} cannot stop")
            # Rank 0 knows that all have answered. The others may wait for one that starts late.
            _end_mpi(status, max(LOST_AFTER, lost_after) + START_SECONDS * (rank > 0))
    stop_request.ignore()
    if has_stuck_thread:
        # Python's own way out would wait for a thread that cannot stop, or unload its libraries.
        sys.stdout.flush()
        os._exit(status)
    gc.freeze()  # spares Python a slow search through the compiler's objects as it exits
    sys.exit(status)


def _end_mpi(status: int, seconds: float) -> None:
    try:
        with watchdog.deadline(seconds, "Warning: some rank has not ended MPI."):
            launcher.finalize()
    except OSError as error:
        watchdog.abort_mpi(status, str(error))
    watchdog.limit_the_exit()
