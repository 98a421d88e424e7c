"""What the sweep benchmarks share: run a job as a user does, and measure it."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float  # the peak memory of the largest process

    def __str__(self) -> str:
        return f"{self.wall:7.2f} s {self.cpu:7.2f} s of CPU {self.megabytes:6.0f} MB"


def sweep(job: str, *options: str, launcher: Sequence[str] = ()) -> Cost:
    """The whole command, start-up and writing included."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(job)
        command = [*launcher, sys.executable, "-m", "hpcoop.sweep", "job.toml", "-q", *options]
        began = time.monotonic()
        process = subprocess.Popen(command, cwd=folder)
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.monotonic() - began
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"the sweep ended with status {process.returncode}")
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(wall, usage.ru_utime + usage.ru_stime, peak)
