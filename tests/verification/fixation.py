"""rho by counting and by the martingale, from neutral drift to strong selection.

Up to 16 sites, on cycles and at w = 0 the truth is exact. Elsewhere it is the mean over the seeds,
which tests the spread alone.
"""

from functools import partial

from calibration import fixation_z
from systems import rough, segregated, star, weighted_graph

import hpcoop
from verification import Case

martingale_z = partial(fixation_z, method="martingale", runs=5e4)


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
                yield Case(f"{name}, w={w}, {method}", run)
        model = segregated(graph, 0.1)
        yield Case(f"{name}, defector", partial(martingale_z, model, mutant="defector"))
        for method in ("count", "martingale"):
            run = partial(fixation_z, model, method=method, rel_error=0.02)
            yield Case(f"{name}, {method} to 2%", run)
    for graph, w in (("cycle:100", 0.01), ("torus:10x10", 0.01), ("torus:10x10", 0.05)):
        yield Case(f"{graph} segregated, w={w}", partial(martingale_z, segregated(graph, w)))
    few = partial(martingale_z, segregated("torus:10x10", 0.01), runs=5000)
    yield Case("torus:10x10, 5000 runs", few)
    yield Case("weighted 100", partial(martingale_z, rough(weighted_graph(100, 2), 0.05)))
    # Leaps on arcs, and lanes in the few dozen large blocks that a short request gets.
    counted = partial(fixation_z, method="count", runs=3e4)
    yield Case("short, cycle:100, count", partial(counted, segregated("cycle:100", 0.01)))
    yield Case("short, torus:10x10, w=0, count", partial(counted, segregated("torus:10x10", 0)))
    births = segregated("cycle:40", 0.02).replace(rule="birth-death")
    yield Case("short, cycle:40, births, count", partial(counted, births))
    # Under strong selection, a few erratic blocks among these can sway the mixture's weights.
    strong = hpcoop.Model("grid:1x60", game=hpcoop.games.Constant(3))
    yield Case("short, grid:1x60, r=3", partial(martingale_z, strong, runs=2048))
    to_error = partial(fixation_z, method="martingale", rel_error=1e-3)
    yield Case("short, cycle:40, births, to 0.1%", partial(to_error, births))
    yield Case("short, torus:10x10, to 0.1%", partial(to_error, segregated("torus:10x10", 0.01)))
