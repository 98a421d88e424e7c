"""Establishment on large maps beside textbook.c, on one core: `python benchmarks/large_maps.py`.

Each row asks for a `rel_error` with `target=1000` in a fresh process. Its CPU time includes the
links, the tables, the potentials and the pilot, but not compiling or drawing the landscape. It is
given in steps of textbook.c on torus:150x150, which is timed just before and after.
"""

import argparse
import multiprocessing
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from speed import built_textbook, heading, peak_megabytes, processor

import hpcoop
from hpcoop import landscapes
from hpcoop.tasks.fixation import FixationTask
from hpcoop.tasks.fixation_kind import FixationRequest
from hpcoop.terminal import with_error

PAPER = {"b": 2.5, "sigma": 2.5, "c": 0.125, "w": 0.01}
BASELINE_STEPS = 3e7
LANDSCAPES = {
    "segregated": landscapes.segregated,
    "blocks of 10": lambda graph: landscapes.blocks(graph, 10),
    "blocks of 50": lambda graph: landscapes.blocks(graph, 50),
    "correlated over 10": lambda graph: landscapes.correlated(graph, 10, seed=1),
    "random": lambda graph: landscapes.random(graph, seed=1),
}


class Row(NamedTuple):
    graph: str
    landscape: str
    options: tuple[tuple[str, Any], ...] = ()
    rel_error: float = 1e-3


ROWS = [
    Row("torus:500x500", "segregated"),
    Row("torus:500x500", "blocks of 10"),
    Row("torus:500x500", "blocks of 50"),
    Row("torus:500x500", "correlated over 10"),
    Row("grid:500x500", "correlated over 10"),
    Row("torus:2000x2000", "segregated"),
    # A hub's accumulated costs would make its fitness negative at the paper's w.
    Row("scale-free:100000", "random", (("payoffs", "averaged"), ("w", 0.1)), 3e-3),
]


def baseline_step(program: Path) -> float:
    """CPU seconds of a step, from a level near that at which the types coexist."""
    graph = hpcoop.torus(150, 150)
    model = hpcoop.Model(graph, landscapes.segregated(graph), **PAPER)
    command = [program, 150, 150, model.c, model.w, 1, "series", BASELINE_STEPS, 0.1]
    benefits = " ".join(map(str, model.benefits))
    output = subprocess.check_output(list(map(str, command)), input=benefits, text=True).split()
    return float(output[-1]) / float(output[-2])


def measure(row: Row, program: Path, seed: int) -> str:
    for small in ("torus:200x200", "grid:200x200"):  # to compile both kernels
        model = hpcoop.Model(small, **PAPER)
        hpcoop.fixation_probability(model, "martingale", 5000, seed=1, threads=1, target=200)
    graph = hpcoop.as_graph(row.graph)
    model = hpcoop.Model(graph, LANDSCAPES[row.landscape](graph), **PAPER | dict(row.options))
    request: dict[str, Any] = {"rel_error": row.rel_error, "target": 1000}
    before, began = baseline_step(program), time.process_time()
    found = hpcoop.fixation_probability(model, seed=seed, threads=1, **request)
    seconds = time.process_time() - began
    step = (before + baseline_step(program)) / 2
    peak = peak_megabytes()  # before the forecast adds to it
    forecast = FixationTask(model, FixationRequest(**request), 1).cost().seconds
    cells = [
        *(
            row.graph,
            row.landscape,
            f"{row.rel_error:g}",
            with_error(found.rho, found.stderr),
            f"{found.runs:,}",
        ),
        *(f"{seconds:.1f}", f"{forecast:.1f}", f"{step * 1e9:.1f}", f"{seconds / step:.1e}"),
        f"{peak:.0f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-k", default="", metavar="TEXT", help="only rows whose names have this")
    parser.add_argument(
        "--seed", type=int, default=1, help="the runs that a row needs vary with it"
    )
    arguments = parser.parse_args()
    print(processor())
    heading("graph, landscape, error, chance, runs, CPU s, forecast s, step ns, in steps, peak MB")
    fresh = multiprocessing.get_context("spawn")
    with built_textbook() as program, ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        for row in ROWS:
            if arguments.k in f"{row.graph} {row.landscape}":
                print(pool.submit(measure, row, program, arguments.seed).result(), flush=True)


if __name__ == "__main__":
    main()
