"""The event-driven engine, above all where its potentials are a poor guess.

On rings and up to 16 sites the truth is exact. Elsewhere it is the mean over the seeds, which shows
a rare heavy weight as too wide a spread, and the cases "against counting" look for a bias.
"""

from functools import partial

import numpy as np
from landscape_systems import islands, overrated_comb, stretches
from systems import combination, rough, segregated, weighted_graph

import hpcoop
from hpcoop import games
from hpcoop.model.invasion import invasion_of
from hpcoop.tasks.fixation import FixationTask
from hpcoop.tasks.fixation_kind import FixationRequest
from hpcoop.tasks.local import complete
from hpcoop.theory import exact
from verification import Case

SNOWDRIFT = games.Matrix([[1, 0.6], [1.8, 0]])
COORDINATION = games.Matrix([[1.6, 0], [0.2, 1]])


def estimates(model, seeds, method="martingale", **options):
    request = FixationRequest(method, **options)
    tasks = (FixationTask(model, request, seed, {"engine": "events"}) for seed in seeds)
    found = (task.estimate(complete(task, threads=1)) for task in tasks)
    return np.array([(result.rho, result.stderr) for result in found]).T


def event_z(model, seeds, target=None, **options):
    rho, stderr = estimates(model, seeds, target=target, **options)
    invasion = invasion_of(model, target=target)
    solvable = exact.seconds(model, invasion) < 10
    return (rho - (exact.solve(model, invasion).rho if solvable else rho.mean())) / stderr


def against_counting(model, seeds, **options):
    rho, stderr = estimates(model, seeds, **options)
    counted, error = estimates(model, [seed + 10**6 for seed in seeds], "count", **options)
    return (rho - counted) / np.hypot(stderr, error)


def cases():
    torus = hpcoop.torus(24, 24)
    steep = {"inside": 1.4, "outside": 0.7}
    systems = {
        "ring, half barren": (stretches(200, [100], **steep), 30),
        "ring, island too small": (stretches(120, [12], **steep), 20),
        "ring, a large and a small island": (stretches(240, [80, 10], **steep), 20),
        "ring, disfavoured overall": (stretches(24, [9], **steep), None),
        "ring, snowdrift": (hpcoop.Model("cycle:60", game=SNOWDRIFT, w=0.3, rule="pairwise"), 25),
        "torus:3x4, coordination": (hpcoop.Model("torus:3x4", game=COORDINATION, w=0.3), None),
        "torus:3x4, snowdrift": (hpcoop.Model("torus:3x4", game=SNOWDRIFT, w=0.3), None),
        "weighted 12, w=0": (rough(weighted_graph(12, 1), 0), 8),
        "weighted 12, birth-death, w=1": (
            combination(weighted_graph(12, 1), "birth-death", "ff", "averaged", "exponential", 1),
            None,
        ),
        "torus, segregated, w=0.1": (segregated("torus:40x40", 0.1), 60),
        "torus, island too small": (islands(16, [3], **steep), 30),
        "torus, a large and a small island": (islands(40, [9, 2.5], **steep), 30),
        "torus, snowdrift": (hpcoop.Model(torus, game=SNOWDRIFT, w=0.15, rule="imitation"), 40),
        "torus, coordination": (hpcoop.Model(torus, game=COORDINATION, w=0.15), 40),
        "torus, w=0.6": (rough(torus, 0.6), 40),
        "scale-free, birth-death": (
            hpcoop.Model("scale-free:400", game=games.Constant(1.3), rule="birth-death"),
            30,
        ),
    }
    for name, (model, target) in systems.items():
        yield Case(name, partial(event_z, model, target=target, runs=8000))
    yield Case("comb, overrated", partial(event_z, overrated_comb(), target=80, runs=4000))
    # The corrections for crowding apply, so the answer rests on few lineages.
    run = partial(event_z, segregated("torus:60x60", 0.03), target=200, rel_error=2e-3)
    yield Case("torus, segregated, w=0.03, to 0.2%", run)
    for name in ("ring, half barren", "torus, a large and a small island"):
        model, target = systems[name]
        for error in (0.1, 0.01):
            run = partial(event_z, model, target=target, rel_error=error)
            yield Case(f"{name}, to {error:.0%}", run)
    for name in ("torus, island too small", "torus, a large and a small island"):
        model, target = systems[name]
        run = partial(against_counting, model, target=target, runs=4000)
        yield Case(f"{name}, against counting", run)
