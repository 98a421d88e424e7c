"""Fixation runs beside textbook.c: `python benchmarks/speed.py [--all | --rules] [--avx2]`.

Both sides are timed by CPU time on one core in the same run, compilation apart. A call to hpcoop
is timed whole, from a new model to its result, and averaged over some seeds. Every row runs in a
fresh process, so its peak memory is its own. The other benchmarks borrow the helpers here.
"""

import argparse
import multiprocessing
import os
import platform
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import hpcoop

REPEATS = 3
_ROW_SECONDS, _MOST_SEEDS = 2.0, 20
_AVX2 = "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt,+lzcnt,+sse4.1,+sse4.2,+ssse3,+movbe"


class Row(NamedTuple):
    work: str  # counted "runs", their "steps", a relative "error" to reach, or a "series"
    graph: str
    amount: float  # the runs, or the error
    baseline_amount: float  # the runs or steps on which the baseline is timed
    w: float = 0.01
    landscape: str = "segregated"


HEADLINE = [
    Row("error", "torus:10x10", 1e-3, 1e5),
    Row("error", "torus:10x10", 2e-4, 1e5),
    Row("runs", "torus:10x10", 1e5, 1e5),
    Row("runs", "torus:10x10", 3e7, 1e5),
    Row("runs", "cycle:100", 1e5, 3e4),
    Row("runs", "cycle:100", 3e6, 3e4),
]
# Segregated landscapes are metastable at strong selection or large N, so runs there never end.
FURTHER = [
    Row("error", "torus:10x10", 1e-3, 1e5, landscape="checkerboard"),
    Row("error", "torus:10x10", 1e-3, 1e5, w=1e-4),
    Row("error", "torus:10x10", 1e-3, 1e5, w=0.2, landscape="checkerboard"),
    Row("error", "torus:32x32", 1e-3, 1e4, landscape="checkerboard"),
    Row("runs", "torus:10x10", 1e6, 1e5, w=1e-4),
    Row("runs", "torus:10x10", 1e6, 1e5, w=0.2, landscape="checkerboard"),
    Row("runs", "torus:32x32", 1e6, 1e4, landscape="checkerboard"),
    Row("runs", "cycle:100", 1e6, 3e4, w=1e-4),
    Row("runs", "cycle:100", 1e6, 3e4, w=0.2, landscape="checkerboard"),
    Row("runs", "cycle:1000", 1e5, 1e3, landscape="checkerboard"),
]
# textbook.c knows only lattices, so these are set beside the plain engine.
GENERAL = [
    Row("runs", "grid:10x10", 1e6, 1e4),
    Row("runs", "moore:10x10", 1e6, 1e4),
    Row("runs", "scale-free:100", 1e6, 1e4),
]
# Changes to the paper's model, timed in steps a second beside the textbook's death-birth.
RULES_ROW = Row("steps", "torus:10x10", 1e7, 1e5)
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


def calls(new_model: Callable[[], hpcoop.Model], **request: Any) -> tuple[float, Any]:
    """The mean CPU time of a call over some seeds, and the last result."""
    with warnings.catch_warnings(action="ignore"):  # too few runs to be of use but to compile
        hpcoop.fixation_probability(new_model(), request.get("method", "martingale"), runs=10)
    hpcoop.fixation_probability(new_model(), seed=0, threads=1, **request)
    seconds: list[float] = []
    while sum(seconds) < _ROW_SECONDS and len(seconds) < _MOST_SEEDS:
        call = partial(hpcoop.fixation_probability, new_model(), threads=1, **request)
        spent, found = timed(partial(call, seed=1 + len(seconds)), repeats=1)
        seconds.append(spent)
    return statistics.mean(seconds), found


@contextmanager
def built_textbook(processor_name: str = "native") -> Iterator[Path]:
    """textbook.c, compiled for this processor or for the one named."""
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "textbook"), Path(__file__).with_name("textbook.c")
        flag = "-mcpu" if platform.machine() in ("arm64", "aarch64") else "-march"
        compiler = os.environ.get("CC", "cc")
        subprocess.run(
            [compiler, "-O3", f"{flag}={processor_name}", "-o", program, source], check=True
        )
        yield program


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


def plain(row: Row) -> float:
    """Seconds for one run on the plain engine."""
    from hpcoop import engines

    engines.RUN_ENGINES = [engines.PlainRuns]
    seconds, _ = calls(partial(papers_model, row), method="count", runs=row.baseline_amount)
    return seconds / row.baseline_amount


def papers_model(row: Row, **changes: Any) -> hpcoop.Model:
    graph = hpcoop.as_graph(row.graph)
    landscape = getattr(hpcoop.landscapes, row.landscape)(graph)
    return hpcoop.Model(graph, landscape, b=2.5, sigma=2.5, c=0.125, w=row.w).replace(**changes)


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return peak / (1024 if sys.platform == "darwin" else 1)


def measure(row: Row, program: Path) -> str:
    if row.work == "error":
        seconds, found = calls(partial(papers_model, row), rel_error=row.amount)
        # The baseline is charged only for the error asked for, though hpcoop ends below it.
        request, runs = f"rel_error={short(row.amount)}", (1 / found.rho - 1) / row.amount**2
    else:
        seconds, found = calls(partial(papers_model, row), method="count", runs=row.amount)
        request, runs = f"{short(row.amount)} counted runs", row.amount
    peak = peak_megabytes()
    baseline = runs * (plain(row) if row in GENERAL else textbook(row, papers_model(row), program))
    times = f"{rounded(baseline)} | {rounded(seconds)} | {rounded(baseline / seconds)}x"
    return f"| {request} | {row.graph} | {row.landscape} | {row.w:g} | {times} | {peak:.0f} |"


def measure_rule(name: str, program: Path) -> str:
    new_model, runs = partial(papers_model, RULES_ROW, **RULES[name]), RULES_ROW.amount
    seconds, counted = calls(new_model, method="count", runs=runs)
    step = seconds / (runs * counted.absorption_time)
    baseline = textbook(RULES_ROW, papers_model(RULES_ROW), program)
    default, _ = calls(new_model)
    counting = (1 / counted.rho - 1) / 1e-3**2 * seconds / runs
    speed = f"{rounded(step * 1e9)} | {rounded(baseline / step)}x"
    gains = f"{rounded(counting / default)}x | {rounded(variance_saved(new_model()))}x"
    return f"| {name} | {speed} | {rounded(default)} | {gains} |"


def variance_saved(model: hpcoop.Model) -> float:
    """The variance of a count over that of the martingale, for the same runs."""
    found = hpcoop.fixation_probability(model, "martingale", runs=1e6, seed=1, threads=1)
    return found.rho * (1 - found.rho) / found.runs / found.stderr**2


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def short(value: float) -> str:
    """Such as 3e7 or 1e-3."""
    digits, power = f"{value:.0e}".split("e")
    return f"{digits}e{int(power)}"


def processor() -> str:
    described = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", described)
    return f"{name[1] if name else platform.processor()}{', AVX-512' * ('avx512f' in described)}"


def heading(columns: str) -> None:
    names = columns.split(", ")
    print(f"\n| {' | '.join(names)} |\n{'| --- ' * len(names)}|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    tables = parser.add_mutually_exclusive_group()
    tables.add_argument("--all", action="store_true", help="other selection, sizes and graphs too")
    tables.add_argument("--rules", action="store_true", help="only the table of rules and games")
    parser.add_argument("--avx2", action="store_true", help="compile both sides for AVX2")
    options = parser.parse_args()
    if options.avx2:
        os.environ.update(NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES=_AVX2)
    print(f"{processor()}{', compiled for AVX2' * options.avx2}")
    fresh = multiprocessing.get_context("spawn")
    with (
        built_textbook("haswell" if options.avx2 else "native") as program,
        ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool,
    ):
        if options.rules:
            heading("model, ns a step, speed, default call in s, gain, variance saved")
            for name in RULES:
                print(pool.submit(measure_rule, name, program).result(), flush=True)
            return
        for rows in [HEADLINE] + [FURTHER, GENERAL] * options.all:
            heading("request, graph, landscape, w, baseline s, hpcoop s, ratio, peak MB")
            for row in rows:
                print(pool.submit(measure, row, program).result(), flush=True)


if __name__ == "__main__":
    main()
