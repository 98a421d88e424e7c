"""Two ranks, and two threads, against one. Needs two idle cores and an mpiexec.

python benchmarks/sweep_ranks.py [WORK]     # WORK scales the jobs; 1 takes some four minutes
"""

import os
import shutil
import sys
from pathlib import Path

from sweep_timing import sweep

JOB = """
seed = 1
graph = "torus:10x10"
[game]
sigma_rel = {sigma_rel}
[[landscape]]
kind = "random"
count = {count}
[fixation]
method = "martingale"
runs = {runs}
"""


def main() -> None:
    work = float(sys.argv[1]) if len(sys.argv) > 1 else 1.0
    places = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    mpiexec = shutil.which("mpiexec", path=places) or sys.exit("no mpiexec was found")
    sweep(JOB.format(sigma_rel=1, count=1, runs=100))  # compiles
    for name, job in (
        ("100 points", JOB.format(sigma_rel=1, count=99, runs=round(1.5e6 * work))),
        ("one point", JOB.format(sigma_rel=0, count=1, runs=round(1.5e8 * work))),
    ):
        one = sweep(job, "--threads", "1")
        print(f"{name}\n  one rank    {one}", flush=True)
        for label, cost in (
            ("two ranks  ", sweep(job, "--threads", "1", launcher=[mpiexec, "-n", "2"])),
            ("two threads", sweep(job, "--threads", "2")),
        ):
            print(f"  {label} {cost}   {one.wall / cost.wall:.2f}x", flush=True)


if __name__ == "__main__":
    main()
