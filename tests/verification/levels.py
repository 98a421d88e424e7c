"""The last level of a series: against the exact chain, or past 16 sites the mean over the seeds."""

from functools import partial

from calibration import level_held, level_z
from systems import combination, complete, rough, segregated, star, weighted_graph

import hpcoop
from hpcoop import engines
from hpcoop.engines.lane_series import BatchSeries, SumSeries
from verification import Case


def level_z_on(engine, model, seeds, **options):
    every_engine, engines.SERIES_ENGINES = engines.SERIES_ENGINES, [engine]
    try:
        return level_z(model, seeds, **options)
    finally:
        engines.SERIES_ENGINES = every_engine


def engine_cases(small):
    """Short series stay on the lanes, so the other engines are asked for by name."""

    def case(engine, name, model, turns, initial):
        options = {"steps": turns * model.graph.size, "initial": initial}
        return Case(f"{engine.name}, {name}", partial(level_z_on, engine, model, **options))

    # Lanes are most correlated while selection is moving the level.
    strong, weak = segregated("torus:40x10", 0.2), segregated("torus:40x40", 0.015)
    assert BatchSeries(weak).takes_turns
    for rule in ("death-birth", "imitation", "pairwise"):
        for name in ("torus:3x4", "weighted 12"):
            model = combination(small[name], rule, "matrix", "accumulated", "exponential", w=0.1)
            yield case(SumSeries, f"{rule}, {name}", model, 3, 0.4)
        model = rough(small["torus:3x4"], 0.1).replace(rule=rule)
        yield case(BatchSeries, f"{rule}, torus:3x4", model, 3, 0.4)
        yield case(BatchSeries, f"{rule}, taking turns", weak.replace(rule=rule), 20, 0.3)
        yield case(SumSeries, f"{rule}, growing at w=0.2", strong.replace(rule=rule), 8, 0.1)
    yield case(SumSeries, "plateau at w=0.2", strong, 40, 0.3)
    yield case(SumSeries, "hubs", segregated("scale-free:400", 0.01), 10, 0.3)
    for graph, r in (("torus:14x14", 1.4), ("scale-free:200", 2), ("torus:14x14", 0.3)):
        model = hpcoop.Model(graph, game=hpcoop.games.Constant(r))
        yield case(SumSeries, f"{graph}, r={r}", model, 3, 0.3 if r > 1 else 0.7)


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
    yield from engine_cases(small)
    for name in ("torus:3x4", "star 9", "cycle:12"):
        for steps, trajectories in ((40, 4), (40, 20), (500, 20), (500, 100)):
            held = partial(level_held, rough(small[name], 0.1), steps=steps, initial=0.25)
            run = partial(held, trajectories=trajectories)
            yield Case(f"{name}, few of {trajectories} unfixed at step {steps}", run, 0.95)
