"""Time series beside textbook.c: `python benchmarks/series.py [--all]`.

Both sides are timed by CPU time on one core in the same run, compilation apart. A call to hpcoop
is timed whole, from a new model to its result. Each series starts with 10% cooperators on a
segregated landscape, and the baseline is timed on one series of the same model.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from speed import (
    Row,
    built_textbook,
    heading,
    papers_model,
    peak_megabytes,
    processor,
    rounded,
    short,
    textbook,
    timed,
)

import hpcoop
from hpcoop import engines


class Request(NamedTuple):
    trajectories: int
    steps: float
    graph: str
    w: float = 0.01


HEADLINE = [
    Request(100, 1e9, "cycle:10000"),
    Request(100, 2e8, "torus:150x150"),
    Request(32, 5e7, "torus:150x150", w=0.2),
    Request(100_000, 100, "torus:4x4"),
    Request(100, 1e6, "scale-free:10000"),
]
FURTHER = [
    Request(100, 2e8, "cycle:10000", w=1e-4),
    Request(100, 1e8, "torus:150x150", w=1e-4),
    Request(100, 2e8, "cycle:10000", w=0.2),
    Request(100, 1e9, "cycle:100000"),
    Request(100, 1e8, "torus:474x474"),
]
_BASELINE_STEPS = 5e7  # at most
_SMALL_GRAPH = 1000  # sites, on which one series ends too soon to be timed


def call(request: Request) -> hpcoop.SeriesResult:
    model = papers_model(Row("series", request.graph, 0, 0, request.w))
    return hpcoop.time_series(model, request.steps, request.trajectories, seed=1, threads=1)


def steps_taken(found: hpcoop.SeriesResult) -> float:
    """A trajectory takes no steps once it is absorbed, and the baseline is charged for none."""
    ends = np.fmin(found.fixation_times, found.extinction_times)
    return float(np.fmin(ends, found.times[-1]).sum())


def baseline_step(request: Request, program: Path) -> float:
    """Seconds for one step: of textbook.c on a lattice, and of the plain engine elsewhere."""
    row = Row("series", request.graph, 0, min(request.steps, _BASELINE_STEPS), request.w)
    model = papers_model(row)
    if model.graph.kind not in ("cycle", "torus"):
        engines.SERIES_ENGINES = [engines.PlainSeries]
        # The set-up is taken off, or the baseline would be charged for it once for each series.
        setup, _ = timed(partial(call, request._replace(trajectories=1, steps=1)))
        seconds, found = timed(partial(call, request._replace(trajectories=1)))
        return (seconds - setup) / steps_taken(found)
    if model.graph.size < _SMALL_GRAPH:
        row = row._replace(work="steps", baseline_amount=5e5)
    return textbook(row, model, program)


def measure(request: Request, program: Path) -> str:
    model = papers_model(Row("series", request.graph, 0, 0, request.w))
    every_engine = engines.SERIES_ENGINES
    engines.SERIES_ENGINES = [type(engines.for_series(model, int(request.steps)))]
    call(request._replace(trajectories=1, steps=1))  # to compile
    engines.SERIES_ENGINES = every_engine
    seconds, found = timed(partial(call, request), repeats=2)
    peak, step = peak_megabytes(), baseline_step(request, program)
    cells = (
        f"{request.trajectories:,} series of {short(request.steps)} steps",
        request.graph,
        f"{request.w:g}",
        found.engine,
        rounded(step * 1e9),
        rounded(seconds),
        rounded(seconds / request.trajectories / step),
        f"{rounded(step * steps_taken(found) / seconds)}x",
        f"{peak:.0f}",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="other selection and sizes too")
    requests = HEADLINE + FURTHER * parser.parse_args().all
    print(processor())
    heading(
        "request, graph, w, engine, baseline ns a step, hpcoop s, "
        "baseline steps a series, ratio, peak MB"
    )
    fresh = multiprocessing.get_context("spawn")
    with built_textbook() as program, ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        for request in requests:
            print(pool.submit(measure, request, program).result(), flush=True)


if __name__ == "__main__":
    main()
