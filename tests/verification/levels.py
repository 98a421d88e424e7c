"""The last level of a series: against the exact chain, or past 16 sites the mean over the seeds."""

from functools import partial

from calibration import level_held, level_z
from systems import complete, rough, segregated, star, weighted_graph

import hpcoop
from verification import Case


def cases():
    small = {
        "torus:3x4": hpcoop.torus(3, 4),
        "weighted 12": weighted_graph(12, 1),
        "star 9": star(9),
        "cycle:12": hpcoop.cycle(12),
        "complete 10": complete(10),
    }
    for name, graph in small.items():
        for w in (0, 0.01, 0.4):
            run = partial(level_z, rough(graph, w), steps=3 * graph.size, initial=0.4)
            yield Case(f"{name}, w={w}", run)
    large = ("cycle:1000", "torus:30x30", "moore:20x20", "scale-free:400", weighted_graph(400, 3))
    for graph in map(hpcoop.as_graph, large):
        for w, b in ((0.01, 2.5), (0.01, 0), (0.05, 2.5)):
            run = partial(level_z, segregated(graph, w, b), steps=20 * graph.size, initial=0.3)
            yield Case(f"{graph.name.split(',')[0]}, w={w}, b={b}", run)
    plateau = partial(level_z, segregated("torus:40x40", 0.01), steps=1e6, initial=0.1)
    yield Case("torus:40x40, plateau", plateau)
    for name in ("torus:3x4", "star 9", "cycle:12"):
        for steps, trajectories in ((40, 4), (40, 20), (500, 20), (500, 100)):
            held = partial(level_held, rough(small[name], 0.1), steps=steps, initial=0.25)
            run = partial(held, trajectories=trajectories)
            yield Case(f"{name}, few of {trajectories} unfixed at step {steps}", run, 0.95)
