"""How many units a second the master can deal, and what follows for 4,096 ranks.

    mpiexec -n 2 python benchmarks/sweep_master.py

Rank 0 is the real master, with the accounts of 4,096 threads. Rank 1 stands in for all of them,
and answers each unit at once with made-up rows. The master's CPU time therefore covers all that
it does in a sweep: bundling, sending, receiving, and the estimates of finished points.

The projection treats the master as one server that N ranks return to after every unit (the
machine-repair queue, with exponential times). With s seconds of the master for a unit of t
seconds, the share of time that the ranks compute follows from Erlang's B formula. Network and
file system are not in it.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpcoop.store.completed import CompletedBlocks, Outcome
from hpcoop.store.journal import Journal
from hpcoop.sweep.dealing import Master
from hpcoop.sweep.job import read_job
from hpcoop.sweep.messages import Chunk, Close, Closed, Finished, Report
from hpcoop.sweep.messenger import Messenger
from hpcoop.sweep.planning import make_plan
from hpcoop.sweep.ranks import Ranks
from hpcoop.sweep.schedule import Schedule
from hpcoop.sweep.stopping import StopRequest
from hpcoop.sweep.workers import WorkerPool
from hpcoop.tasks.fixation import ROW_FIELDS
from hpcoop.tasks.work import Batch, StackedWork

RANKS = 4_096
JOB = """
seed = 1
graph = "torus:10x10"
[[landscape]]
kind = "random"
count = {count}
[fixation]
method = "martingale"
runs = {runs}
"""
JOBS = ((20_000, 1e8), (2_000, 2e9), (20, 2e11))  # points, and runs at each


def efficiency(ranks: int, unit: float, service: float) -> float:
    load, blocked = unit / service, 1.0
    for servers in range(1, ranks + 1):
        blocked = load * blocked / (servers + load * blocked)
    return load * (1 - blocked) / ranks


def stand_in(comm: Any) -> None:
    plan = comm.bcast(None)
    generator, sending = np.random.default_rng(0), []
    blocks = plan.task(plan.computations[0]).missing(StackedWork())  # much the same everywhere
    while not isinstance(unit := comm.recv(source=0), Close):
        report = Report([], {}, [], unit.number)
        for item in unit.items:
            if not isinstance(item, Chunk):
                report.outcomes[item.key] = Outcome(True, {})
                item = Chunk(item, blocks, np.array([item.seconds]))
            rows = generator.random((len(item.blocks), len(ROW_FIELDS)))
            rows[:, :2] = item.blocks
            rows[:, ROW_FIELDS.index("fixed")] = item.blocks[:, 1] // 50
            rows[:, ROW_FIELDS.index("unfinished")] = 0
            batch, seconds = Batch(item.blocks, {"rows": rows}), float(item.seconds.sum())
            report.finished.append(Finished(item.computation.key, batch, seconds, seconds))
        sending.append(comm.isend(report, 0))
    MPI.Request.Waitall(sending)
    comm.send(Closed(), 0)


def lead(comm: Any, name: str, job: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(job)
        plan = comm.bcast(make_plan(read_job(Path(folder, "job.toml")), seed=1))
        journal, messenger = Journal(Path(folder)), Messenger(comm)
        schedule = Schedule(plan, CompletedBlocks(), RANKS, lambda place: {}, journal)
        stop_request = StopRequest()
        ranks = Ranks(messenger, ["here", "here"], stop_request)
        master = Master(schedule, WorkerPool(plan, journal, 0), ranks, [0, RANKS])
        began = time.process_time()
        master.run(stop_request, tick=lambda: None)
        service = (time.process_time() - began) / schedule.units
    unit = schedule.progress()[1] / schedule.units
    print(
        f"{name}: {schedule.units:,} units of {unit:.1f} s; the master deals {1 / service:,.0f} a "
        f"second, and {RANKS:,} ranks ask for {RANKS / unit:,.0f}. "
        f"Projected efficiency: {efficiency(RANKS, unit, service):.2%}",
        flush=True,
    )


def main() -> None:
    comm = MPI.COMM_WORLD
    if comm.size != 2:
        sys.exit("run this as: mpiexec -n 2 python benchmarks/sweep_master.py")
    for count, runs in JOBS:
        name = f"{count:,} points of {runs:.0e} runs"
        if comm.rank:
            stand_in(comm)
        else:
            lead(comm, name, JOB.format(count=count - 1, runs=runs))


if __name__ == "__main__":
    main()
