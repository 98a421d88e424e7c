"""The engines beside textbook.c: `python benchmarks/speed.py [--all | --rules] [--avx2]`.

Both sides are timed by CPU time on one core in the same run, compilation apart, and each takes
the best of a few repeats. Every row runs in a fresh process, so its peak memory is its own.
"""

import argparse
import multiprocessing
import os
import platform
import re
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import hpcoop

REPEATS = 3
_AVX2 = "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt,+lzcnt,+sse4.1,+sse4.2,+ssse3,+movbe"


class Row(NamedTuple):
    work: str  # "runs", their "steps", "error" (time to a given standard error) or "series"
    graph: str
    amount: float  # runs, or steps of each of 100 trajectories
    baseline_amount: float
    w: float = 0.01
    landscape: str = "segregated"


HEADLINE = [
    Row("runs", "cycle:100", 3e6, 3e4),
    Row("runs", "torus:10x10", 3e7, 2e5),
    Row("series", "cycle:10000", 1e9, 1e9),
    Row("series", "torus:150x150", 2e8, 2e8),
    Row("error", "torus:10x10", 3e7, 2e5),
    Row("error", "torus:10x10", 3e7, 2e5, landscape="checkerboard"),
]
# Segregated landscapes are metastable at strong selection or large N, so runs there never end.
FURTHER = [
    Row("runs", "cycle:100", 3e6, 3e4, w=1e-4),
    Row("runs", "torus:10x10", 3e7, 2e5, w=1e-4),
    Row("series", "cycle:10000", 2e8, 2e8, w=1e-4),
    Row("series", "torus:150x150", 1e8, 1e8, w=1e-4),
    Row("error", "torus:10x10", 1e7, 2e5, w=1e-4),
    Row("runs", "cycle:100", 2e6, 3e4, w=0.2, landscape="checkerboard"),
    Row("runs", "torus:10x10", 3e6, 1e5, w=0.2, landscape="checkerboard"),
    Row("error", "torus:10x10", 3e6, 1e5, w=0.2, landscape="checkerboard"),
    Row("series", "cycle:10000", 2e8, 2e8, w=0.2),
    Row("series", "torus:150x150", 1e7, 1e7, w=0.2),
    Row("runs", "cycle:1000", 3e5, 2e3, landscape="checkerboard"),
    Row("runs", "torus:32x32", 3e6, 2e4, landscape="checkerboard"),
    Row("error", "torus:32x32", 2e6, 2e4, landscape="checkerboard"),
    Row("series", "cycle:100000", 1e9, 3e8),
    Row("series", "torus:474x474", 1e8, 1e8),
]
# textbook.c knows only lattices, so these are set beside the plain engine.
GENERAL = [
    Row("runs", "grid:10x10", 3e6, 1e4),
    Row("runs", "moore:10x10", 3e6, 1e4),
    Row("runs", "scale-free:100", 3e6, 1e4),
    Row("series", "scale-free:10000", 1e6, 1e6),
]
# Changes to the paper's model, timed in steps a second beside the textbook's death-birth.
RULES_ROW = Row("steps", "torus:10x10", 1e7, 2e5)
RULES: dict[str, dict[str, Any]] = {
    "death-birth": {},
    "birth-death": {"rule": "birth-death"},
    "imitation": {"rule": "imitation"},
    "pairwise": {"rule": "pairwise"},
    "Fermi": {"rule": "pairwise", "fitness": "exponential"},
    "snowdrift": {"game": hpcoop.games.Matrix([[1, 0.5], [1.5, 0]]), "sigma": 0},
    "birth-death, r = 1.1": {"rule": "birth-death", "game": hpcoop.games.Constant(1.1), "sigma": 0},
}


def timed(work: Callable[[], Any], repeats: int = REPEATS) -> tuple[float, Any]:
    """The least CPU time of a few repeats, and the result."""
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        seconds.append(time.process_time() - began)
    return min(seconds), result


def ours(row: Row, model: hpcoop.Model, amount: float, trajectories: int = 100) -> float:
    """Seconds for one run, or for as much precision as one counted run gives, or for one step."""
    if row.work == "series":

        def series(steps: float) -> Any:
            return hpcoop.time_series(model, steps, trajectories, samples=11, seed=1, threads=1)

        series(10)
        seconds, found = timed(lambda: series(amount))
        assert found.persisting[-1] > found.fixed[-1] == 0, "absorbed trajectories take no steps"
        return seconds / (amount * found.persisting[-1])

    def fixation(runs: float) -> Any:
        method = "martingale" if row.work == "error" else "count"
        return hpcoop.fixation_probability(model, method, runs, seed=1, threads=1)

    with warnings.catch_warnings(action="ignore"):  # too few runs to be of use but to compile
        fixation(10)
    seconds, found = timed(lambda: fixation(amount))
    if row.work == "error":
        return seconds * found.stderr**2 / (found.rho * (1 - found.rho))
    return seconds / amount


def textbook(row: Row, model: hpcoop.Model, program: Path) -> float:
    """Seconds for one run or one step."""
    rows, columns = model.graph.grid_shape
    work = ["series" if row.work == "series" else "fixation", row.baseline_amount, 0.1]
    command = [str(part) for part in (program, rows, columns, model.c, model.w, 1, *work)]
    benefits = " ".join(map(str, model.benefits))
    outputs = [
        subprocess.check_output(command, input=benefits, text=True).split() for _ in range(REPEATS)
    ]
    done = {"series": float(outputs[0][-2]), "steps": float(outputs[0][2])}
    return min(float(output[-1]) for output in outputs) / done.get(row.work, row.baseline_amount)


def plain(row: Row, model: hpcoop.Model) -> float:
    from hpcoop import engines

    engines.RUN_ENGINES, engines.SERIES_ENGINES = [engines.PlainRuns], [engines.PlainSeries]
    return ours(row, model, row.baseline_amount, trajectories=2)


def papers_model(row: Row) -> hpcoop.Model:
    graph = hpcoop.as_graph(row.graph)
    landscape = getattr(hpcoop.landscapes, row.landscape)(graph)
    return hpcoop.Model(graph, landscape, b=2.5, sigma=2.5, c=0.125, w=row.w)


def measure(row: Row, program: Path) -> str:
    model = papers_model(row)
    tuned = ours(row, model, row.amount)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    peak /= 1024 if sys.platform == "darwin" else 1
    baseline = plain(row, model) if row in GENERAL else textbook(row, model, program)
    times = f"{rounded(baseline * 1e9)} | {rounded(tuned * 1e9)} | {rounded(baseline / tuned)}x"
    return f"| {row.work} | {row.graph} | {row.landscape} | {row.w:g} | {times} | {peak:.0f} |"


def measure_rule(name: str, program: Path) -> str:
    model, runs = papers_model(RULES_ROW).replace(**RULES[name]), RULES_ROW.amount
    fixation = partial(hpcoop.fixation_probability, model, seed=1, threads=1)
    fixation("count", 1e4)
    seconds, counted = timed(lambda: fixation("count", runs))
    tuned = seconds / (runs * counted.absorption_time)
    baseline = textbook(RULES_ROW, papers_model(RULES_ROW), program)
    slower, found = timed(lambda: fixation("martingale", runs), repeats=1)
    saved = found.rho * (1 - found.rho) / (runs * found.stderr**2)
    times = f"{rounded(baseline * 1e9)} | {rounded(tuned * 1e9)} | {rounded(baseline / tuned)}x"
    return f"| {name} | {times} | {rounded(saved)}x | {slower / seconds:.1f}x |"


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def processor() -> str:
    described = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", described)
    return f"{name[1] if name else platform.processor()}{', AVX-512' * ('avx512f' in described)}"


def heading(columns: str) -> None:
    names = columns.split(", ")
    print(f"\n| {' | '.join(names)} |\n{'| --- ' * len(names)}|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="other selection, sizes and graphs too")
    parser.add_argument("--rules", action="store_true", help="only the table of rules and games")
    parser.add_argument("--avx2", action="store_true", help="compile both sides for AVX2")
    options = parser.parse_args()
    if options.avx2:
        os.environ.update(NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES=_AVX2)
    print(f"{processor()}{', compiled for AVX2' * options.avx2}")
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "textbook"), Path(__file__).with_name("textbook.c")
        flag = "-mcpu" if platform.machine() in ("arm64", "aarch64") else "-march"
        target = f"{flag}={'haswell' if options.avx2 else 'native'}"
        subprocess.run(
            [os.environ.get("CC", "cc"), "-O3", target, "-o", program, source], check=True
        )
        fresh = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
            if not options.rules:
                heading("work, graph, landscape, w, baseline ns, hpcoop ns, ratio, peak MB")
                for row in HEADLINE + (FURTHER + GENERAL) * options.all:
                    print(pool.submit(measure, row, program).result(), flush=True)
            heading("model, baseline ns, hpcoop ns, ratio, variance saved, martingale's time")
            for name in RULES:
                print(pool.submit(measure_rule, name, program).result(), flush=True)


if __name__ == "__main__":
    main()
