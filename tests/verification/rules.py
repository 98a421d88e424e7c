"""Error bars on the tuned engines under the other rules, games and starts, and with mutation."""

from functools import partial

import numpy as np
from calibration import estimates
from systems import combination, exact_counts, segregated, star, weighted_graph

import hpcoop
from hpcoop import engines, games
from hpcoop.engines.cycle import ArcRuns
from hpcoop.engines.lane_series import LaneSeries
from hpcoop.engines.lanes import LaneRuns
from hpcoop.model.parameters import RULES
from verification import Case

SNOWDRIFT = games.Matrix([[1, 0.5], [1.5, 0]])


def runs_z(model, seeds, start="uniform", **options):
    """Against the exact answer, or past 16 sites against the mean over the seeds."""
    every_engine, engines.RUN_ENGINES = engines.RUN_ENGINES, [ArcRuns, LaneRuns]
    try:
        rho, stderr = estimates(model, seeds, start=start, **options)
    finally:
        engines.RUN_ENGINES = every_engine
    if model.graph.size > 16:
        return (rho - rho.mean()) / stderr
    return (rho - hpcoop.fixation_probability(model, "exact", start=start).rho) / stderr


def levels_z(model, seeds, steps, initial, mutation=0.0):
    """The mean level of 100 trajectories in lanes, with the error of independent ones."""
    engine, sites = LaneSeries(model, mutation), model.graph.size
    cooperators, found = round(initial * sites), []
    for seed in seeds:
        counts = np.zeros((-(-100 // engine.pack_width), engine.pack_width, 1), np.int32)
        for index, of_pack in enumerate(counts):
            pack = engine.start_pack(np.array([seed, 1], np.uint64), index, cooperators)
            while not pack.fill(np.array([steps]), of_pack):
                pass
        found.append(counts.ravel()[:100])
    mean, stderr = np.mean(found, axis=1), np.std(found, axis=1, ddof=1) / 10
    if sites > 16:
        return (mean - mean.mean()) / stderr
    law = exact_counts(model, cooperators, [steps], mutation)[0]
    return (mean - law @ np.arange(sites + 1)) / stderr


def run_cases(rule):
    martingale = {"method": "martingale", "runs": 2e4}
    small = {"weighted 10": weighted_graph(10, 1), "star 7": star(7), "cycle:12": hpcoop.cycle(12)}
    for name, graph in small.items():
        model = combination(graph, rule, "matrix", "accumulated", "exponential", w=0.1)
        yield f"{name}, matrix", partial(runs_z, model, **martingale)
    model = combination(hpcoop.torus(3, 4), rule, "constant", "accumulated", "linear")
    yield "torus:3x4, constant, count", partial(runs_z, model, method="count", runs=2e4)
    yield "torus:3x4, constant, one site", partial(runs_z, model, start=[5], **martingale)
    model = segregated("torus:8x8", 0.01).replace(rule=rule)
    yield "torus:8x8", partial(runs_z, model, **martingale)
    yield "torus:8x8, one site", partial(runs_z, model, start=[0], **martingale)


def level_cases(rule):
    lattice = segregated("torus:20x20", 0.01).replace(rule=rule)
    models = {
        "torus:20x20": lattice,
        "torus:20x20, r=1.1": lattice.replace(game=games.Constant(1.1), sigma=0),
        "torus:20x20, snowdrift": lattice.replace(game=SNOWDRIFT, w=0.05, fitness="exponential"),
        "scale-free:200": segregated("scale-free:200", 0.01).replace(rule=rule),
        "star 9": combination(star(9), rule, "pf", "averaged", "linear", w=0.02),
    }
    for name, model in models.items():
        steps = 10 * model.graph.size
        yield f"level, {name}", partial(levels_z, model, steps=steps, initial=0.4)
    for mutation in (0.003, 0.1):
        run = partial(levels_z, lattice, steps=8000, initial=0, mutation=mutation)
        yield f"level, torus:20x20, u={mutation}", run
    model = combination(weighted_graph(10, 1), rule, "donation", "averaged", "linear", w=0.05)
    run = partial(levels_z, model, steps=2000, initial=0, mutation=0.02)
    yield "stationary level, weighted 10", run


def cases():
    for rule in RULES:
        for name, run in (*run_cases(rule), *level_cases(rule)):
            yield Case(f"{rule}, {name}", run)
