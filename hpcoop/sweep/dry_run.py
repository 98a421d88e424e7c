"""`--dry-run`: what a job would take. Times are the engines' guesses, good to a small factor."""

import math
from typing import NamedTuple

import numpy as np

from hpcoop.store import layout
from hpcoop.store.completed import CompletedBlocks
from hpcoop.store.plan import Computation, Plan
from hpcoop.sweep.output import Output
from hpcoop.sweep.schedule import SETUP_SECONDS, unit_seconds
from hpcoop.terminal import counted, duration, printable, size

BASE_BYTES = 200e6  # Python, NumPy and the compiler
BYTES_PER_SITE = 300  # of an engine's tables and state
BYTES_PER_POINT = 1_000  # of the plan; the master's accounts take twice as much again
BYTES_PER_BLOCK = {False: 16, True: 250}  # of its entry in the file, by whether it is bulky


class _Cost(NamedTuple):
    seconds: float
    blocks: float
    small_bytes: float  # held by the master, and written
    bulky_bytes: float  # only written
    to_do: float  # the fraction that is not stored


def forecast(output: Output, threads: list[int]) -> str:
    plan, all_threads = output.plan, sum(threads)
    distinct = plan.distinct()
    costs = _Cost(*np.array([_cost(output, each) for each in distinct]).T)
    left = float(np.dot(costs.to_do, costs.seconds))
    longest = float(np.max(np.where(costs.to_do, costs.seconds / costs.blocks, 0)))
    length = unit_seconds(left, all_threads)
    units = np.dot(costs.to_do, np.minimum(costs.blocks, costs.seconds / length))
    in_memory = layout.contents(plan, CompletedBlocks(), {}).bytes + float(
        np.sum(costs.small_bytes)
    )
    rank = _rank_bytes(plan, max(threads))
    master = rank + 2 * in_memory + 2 * BYTES_PER_POINT * len(plan.points)
    methods = ", ".join(sorted({each.method or each.kind for each in distinct}))
    graphs = counted(len(plan.graphs), "graph")
    of_all = f" left, of {_hours(float(np.sum(costs.seconds)))}" if output.has_work else ""
    wall = f"about {duration(max(longest, left / all_threads))} on {counted(all_threads, 'thread')}"
    if longest > 1:
        wall += f"; on any number, {duration(longest)} or more"
    lines = {
        "points": f"{len(plan.points):,} ({graphs}, {counted(len(plan.landscapes), 'landscape')})",
        "computations": f"{len(distinct):,} ({methods})",
        "units": f"about {math.ceil(units):,}",
        "core-hours": f"about {_hours(left)}{of_all}",
        "wall time": wall,
        "memory": f"about {size(rank)} a rank, {size(master)} on rank 0",
        "file size": f"about {size(in_memory + float(np.sum(costs.bulky_bytes)) + 50_000)}",
    }
    return "\n".join(
        [*map(printable, plan.notes + output.notes), *(f"{key:<14}{lines[key]}" for key in lines)]
    )


def _cost(output: Output, computation: Computation) -> _Cost:
    completed, key = output.completed, computation.key
    seconds, task = computation.seconds + SETUP_SECONDS, output.plan.task(computation)
    _, blocks, data = task.cost()
    held = task.seconds(completed.work(key, output.read_block).blocks).sum() / seconds
    held += sum(completed.under_way.get(key, {}).values()) / blocks
    to_do = 0.0 if output.finished or completed.is_done(key) else max(0.05, 1 - held)
    data += blocks * BYTES_PER_BLOCK[task.bulky]
    return _Cost(seconds, blocks, 0 if task.bulky else data, data if task.bulky else 0, to_do)


def _rank_bytes(plan: Plan, threads: int) -> float:
    landscapes = sum(each.values.nbytes for each in plan.landscapes)
    engines = BYTES_PER_SITE * max(graph.size for graph in plan.graphs) * threads
    return BASE_BYTES + landscapes + engines + BYTES_PER_POINT * len(plan.points)


def _hours(seconds: float) -> str:
    return np.format_float_positional(seconds / 3600, precision=2, fractional=False, trim="-")
