"""The long check that error bars hold: `python tests/verify.py [--seeds 400] [-o FIGURE.png]`.

Each case is run over many seeds. Its z-scores are printed and drawn as a QQ plot, and the exit
status is 1 if the mean or the spread of any is off. Up to 16 sites, on cycles' rho and at w = 0
the truth is exact. Elsewhere it is the mean over the seeds, which tests the spread alone.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from calibration import faults, fixation_z, level_z, ratio_z
from matplotlib.figure import Figure
from scipy import stats
from systems import complete, rough, segregated, star, weighted_graph

import hpcoop
from hpcoop.threads import usable_cores

_MARTINGALE = {"method": "martingale", "runs": 5e4}


def cases():
    graphs = {
        "cycle:24": hpcoop.cycle(24),
        "torus:3x4": hpcoop.torus(3, 4),
        "weighted 12": weighted_graph(12, 1),
        "star 9": star(9),
    }
    for name, graph in graphs.items():
        for w in (0, 1e-6, 0.01, 0.4):
            for method in ("count", "martingale"):
                run = partial(fixation_z, rough(graph, w), method=method, runs=3e4)
                yield f"{name}, w={w}, {method}", run
        model = segregated(graph, 0.1)
        yield f"{name}, defector", partial(fixation_z, model, mutant="defector", **_MARTINGALE)
        for method in ("count", "martingale"):
            run = partial(fixation_z, model, method=method, rel_error=0.02)
            yield f"{name}, {method} to 2%", run
    for graph, w in (("cycle:100", 0.01), ("torus:10x10", 0.01), ("torus:10x10", 0.05)):
        yield f"{graph} segregated, w={w}", partial(fixation_z, segregated(graph, w), **_MARTINGALE)
    few = partial(fixation_z, segregated("torus:10x10", 0.01), method="martingale", runs=5000)
    yield "torus:10x10, 5000 runs", few
    yield "weighted 100", partial(fixation_z, rough(weighted_graph(100, 2), 0.05), **_MARTINGALE)

    for graph, w in (("torus:3x4", 1e-6), ("torus:3x4", 0.4), ("cycle:24", 0.01)):
        for method in ("count", "martingale"):
            yield f"ratio: {graph}, w={w}, {method}", partial(ratio_z, graph, w, method)

    small = graphs | {"cycle:12": hpcoop.cycle(12), "complete 10": complete(10)}
    del small["cycle:24"]
    for name, graph in small.items():
        for w in (0, 0.01, 0.4):
            run = partial(level_z, rough(graph, w), steps=3 * graph.size, initial=0.4)
            yield f"level: {name}, w={w}", run
    large = ("cycle:1000", "torus:30x30", "moore:20x20", "scale-free:400", weighted_graph(400, 3))
    for graph in map(hpcoop.as_graph, large):
        for w, b in ((0.01, 2.5), (0.01, 0), (0.05, 2.5)):
            run = partial(level_z, segregated(graph, w, b), steps=20 * graph.size, initial=0.3)
            yield f"level: {graph.name.split(',')[0]}, w={w}, b={b}", run
    plateau = partial(level_z, segregated("torus:40x40", 0.01), steps=1e6, initial=0.1)
    yield "level: torus:40x40, plateau", plateau


def draw(found, path):
    columns = 9
    rows = -(-len(found) // columns)
    figure = Figure(figsize=(2.3 * columns, 2.2 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True).ravel()
    for axes, (name, z) in zip(panels, found.items(), strict=False):
        normal = stats.norm.ppf((np.arange(z.size) + 0.5) / z.size)
        axes.axline((0, 0), slope=1, color="0.6", linewidth=1)
        axes.plot(normal, np.sort(z), ".", markersize=3, color="C3" if faults(z) else "C0")
        axes.set_title(name, fontsize=8)
    for axes in panels[len(found) :]:
        axes.set_visible(False)
    figure.supxlabel("quantile of the standard normal")
    figure.supylabel("z-score")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("-o", "--output", type=Path, default=Path("results/verification.png"))
    options = parser.parse_args()
    found = {}
    with ProcessPoolExecutor(usable_cores()) as pool:
        # Each case has seeds of its own, so that no two share their luck.
        started = {
            name: pool.submit(run, range(number * options.seeds, (number + 1) * options.seeds))
            for number, (name, run) in enumerate(cases())
        }
        for name, future in started.items():
            found[name] = z = future.result()
            verdict = ", ".join(faults(z)) or "ok"
            print(f"{name:44} mean {z.mean():+.3f}  spread {z.std():.3f}  {verdict}", flush=True)
    draw(found, options.output)
    pooled = np.concatenate(list(found.values()))
    print(f"{len(found)} cases: mean {pooled.mean():+.4f}, spread {pooled.std():.4f}")
    print(f"QQ plots: {options.output}")
    return int(any(map(faults, found.values())))


if __name__ == "__main__":
    sys.exit(main())
