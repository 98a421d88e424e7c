"""`--dry-run`: what a job would take. Times are the engines' guesses, good to a small factor."""

import math

import numpy as np

from hpcoop.store import layout, terminal
from hpcoop.store.plan import FIXATION, Computation, Plan
from hpcoop.sweep.output import Output
from hpcoop.sweep.schedule import SHARE_SECONDS, unit_seconds

BASE_BYTES = 200e6  # Python, NumPy and the compiler
BYTES_PER_SITE = 300  # of an engine's tables and state
BYTES_PER_POINT = 2_000


def forecast(output: Output, threads: list[int]) -> str:
    from hpcoop.fixation import ROW_FIELDS

    plan, ledger = output.plan, output.ledger
    distinct = plan.distinct()
    seconds = sum(each.seconds + SHARE_SECONDS for each in distinct)
    length = unit_seconds(seconds, sum(threads))
    units = left = longest = row_bytes = series_bytes = 0.0
    for each in distinct:
        blocks, each_block, guess = _blocks(plan, each)
        if each.part == FIXATION:
            row_bytes += blocks * 8 * len(ROW_FIELDS)
            held = len(ledger.rows(each.key))
        else:
            series_bytes += blocks * each_block
            held = len(ledger.places.get(each.key, ()))
        outcome = ledger.outcomes.get(each.key)
        share = 0.0 if output.finished or (outcome and outcome.done) else max(0, 1 - held / blocks)
        left += share * guess
        units += share * min(blocks, guess / length)
        longest = max(longest, bool(share) * guess / blocks)
    tables = layout.contents(plan, type(ledger)(), {}).bytes
    sites = max(graph.size for graph in plan.graphs)
    landscapes = sum(each.values.nbytes for each in plan.landscapes)
    rank = BASE_BYTES + landscapes + BYTES_PER_SITE * sites * max(threads)
    rank += BYTES_PER_POINT * len(plan.points) / 2
    master = rank + row_bytes + 2 * tables + BYTES_PER_POINT * len(plan.points) / 2
    methods = sorted({each.method or "series" for each in distinct})
    wall = max(longest, left / sum(threads))
    lines = {
        "points": f"{len(plan.points):,}, on {terminal.counted(len(plan.graphs), 'graph')} and "
        f"{terminal.counted(len(plan.landscapes), 'landscape')}",
        "computations": f"{len(distinct):,} ({', '.join(methods)})",
        "units": f"about {math.ceil(units):,}",
        "core-hours": f"about {np.format_float_positional(left / 3600, 2, fractional=False, trim='-')}"
        + f" left of {seconds / 3600:.2g}" * output.has_work,
        "wall time": f"about {terminal.duration(wall)} on {terminal.counted(sum(threads), 'thread')}"
        f"; on any number at least {terminal.duration(longest)}",
        "memory": f"about {terminal.size(rank)} a rank, {terminal.size(master)} on rank 0",
        "file size": f"about {terminal.size(tables + row_bytes + series_bytes + 50_000)}",
    }
    notes = [terminal.printable(note) for note in plan.notes]
    return "\n".join([*notes, *(f"{name:<14}{text}" for name, text in lines.items())])


def _blocks(plan: Plan, computation: Computation) -> tuple[float, float, float]:
    """The number of blocks, the bytes of each if they are trajectories, and the seconds of all."""
    task = plan.task(computation.part, computation.point)
    guess = computation.seconds + SHARE_SECONDS
    if computation.part != FIXATION:
        snapshots = plan.snapshot_times.size * task.model.graph.size / task.blocks
        return task.blocks, task.width * (4 * plan.times.size + 8) + snapshots, guess
    first = task.missing(np.empty((0, 2)))
    return len(first), 0, guess
