"""Lifetimes beside textbook.c, on one core: `python benchmarks/lifetime.py [--growth]`.

Both sides are timed by CPU time in the same run, compilation apart. The cost of a lifetime is
given as the number of steps that the textbook program takes in that time on the same lattice.
"""

import argparse
import math
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from speed import Row, processor, textbook

import hpcoop
from hpcoop.terminal import with_error

REL_ERROR = 0.2


def timed(model: hpcoop.Model, **options: float) -> tuple[float, hpcoop.LifetimeResult]:
    began = time.process_time()
    found = hpcoop.lifetime(model, "splitting", seed=1, threads=1, **options)
    return time.process_time() - began, found


def segregated(graph: str, **options: object) -> hpcoop.Model:
    return hpcoop.Model(graph, hpcoop.landscapes.segregated(graph), **options)


def headline(graphs: list[str]) -> None:
    print(
        "| graph | lifetime, steps | error | CPU seconds | textbook steps |\n" + "| --- " * 5 + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "textbook"), Path(__file__).with_name("textbook.c")
        compiler = os.environ.get("CC", "cc")
        subprocess.run([compiler, "-O3", "-march=native", "-o", program, source], check=True)
        for graph in graphs:
            model = segregated(graph, b=2.5, sigma=2.5, c=0.125, w=0.01)
            timed(model, max_minutes=0.01)  # compiles
            seconds, found = timed(model, rel_error=REL_ERROR)
            step = textbook(Row("series", graph, 0, 2e8), model, program)
            cells = f"{with_error(found.steps, found.stderr)} | {found.stderr / found.steps:.0%}"
            print(f"| {graph} | {cells} | {seconds:.0f} | {seconds / step:.1e} |", flush=True)


def growth() -> None:
    """Each type is the fitter on its own half of a cycle, whose length sets the lifetime."""
    print("| graph | exact | splitting | CPU seconds | the same for a 20% error |")
    print("| --- " * 5 + "|")
    costs, logarithms = [], []
    for sites in (40, 80, 160, 300):
        model = segregated(f"cycle:{sites}", sigma=0.3, game=hpcoop.games.Constant(1.02, -0.3))
        timed(model, max_minutes=0.01)
        (seconds, found), exact = timed(model, rel_error=REL_ERROR), hpcoop.lifetime(model, "exact")
        costs.append(seconds)
        logarithms.append(math.log(exact.steps))
        scaled = seconds * (found.stderr / found.steps / REL_ERROR) ** 2
        cells = f"{exact.steps:.2e} | {with_error(found.steps, found.stderr)}"
        print(f"| cycle:{sites} | {cells} | {seconds:.1f} | {scaled:.2g} |", flush=True)
    power = np.polyfit(np.log(logarithms), np.log(costs), 1)[0]
    print(f"\nCPU seconds grow as the logarithm of the lifetime to the power {power:.1f}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", default=["cycle:10000", "torus:150x150"])
    parser.add_argument("--growth", action="store_true", help="how cost grows with the lifetime")
    options = parser.parse_args()
    print(f"{processor()}\n")
    if options.growth:
        growth()
    else:
        headline(options.graphs)


if __name__ == "__main__":
    main()
