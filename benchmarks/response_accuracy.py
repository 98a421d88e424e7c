"""Print the response kernel's error on landscapes that were not used to make it.

python benchmarks/response_accuracy.py torus:10x10 --b-over-c 20 --w 0.01
"""

import time

import click
import numpy as np
from numpy.typing import NDArray

import hpcoop
from hpcoop import landscapes

COST = 0.125


def held_out(graph: hpcoop.Graph) -> dict[str, NDArray[np.float64]]:
    assert graph.shape is not None
    place = np.arange(graph.size) / graph.size
    shuffled = np.random.default_rng(1).permutation(place)
    width = graph.size // 4 if graph.kind == "cycle" else 1
    return {
        "checkerboard": landscapes.checkerboard(graph),
        f"stripes of {width}": landscapes.stripes(graph, width),
        "random": landscapes.random(graph, seed=1),
        "segregated": landscapes.segregated(graph),
        "random, 30% rich": np.where(shuffled < 0.3, 1.0, -1.0),
        "random, 70% rich": np.where(shuffled < 0.7, 1.0, -1.0),
        "segregated, 30% rich": np.where(place < 0.3, 1.0, -1.0),
        "segregated, 70% rich": np.where(place < 0.7, 1.0, -1.0),
    }


@click.command(help=__doc__)
@click.argument("graph", type=hpcoop.as_graph)
@click.option("--b-over-c", default=20.0)
@click.option("--sigma-rel", default=1.0)
@click.option("--w", default=0.01)
@click.option("--rel-error", default=2e-4, help="Of each simulation, the kernel's and the truth's.")
def main(
    graph: hpcoop.Graph, b_over_c: float, sigma_rel: float, w: float, rel_error: float
) -> None:
    b, started = b_over_c * COST, time.process_time()
    kernel = hpcoop.response_kernel(graph, b, COST, w, rel_error=rel_error, seed=1)
    print(f"{kernel}, sigma = {sigma_rel * b}: {time.process_time() - started:.1f} CPU seconds")
    how = {"method": "exact"} if kernel.method == "exact" else {"rel_error": rel_error, "seed": 2}

    def solve(landscape: NDArray[np.float64] | None) -> hpcoop.FixationResult:
        model = hpcoop.Model(graph, landscape, b, sigma_rel * b, COST, w)
        return hpcoop.fixation_probability(model, **how)

    uniform = solve(None)
    print(f"{'landscape':22}{'truth':>8}{'kernel':>8}{'error':>10}{'noise':>9}")
    for name, landscape in held_out(graph).items():
        found = solve(landscape)
        truth, guess = found.rho / uniform.rho, kernel.predict(landscape, sigma_rel * b)
        noise = np.hypot(found.stderr, truth * uniform.stderr) / uniform.rho
        noise = np.hypot(noise, kernel.stderr(landscape, sigma_rel * b))
        print(f"{name:22}{truth:8.4f}{guess:8.4f}{guess - truth:+10.1e}{noise:9.0e}", flush=True)


if __name__ == "__main__":
    main()
