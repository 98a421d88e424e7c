"""Simulated lifetimes against the exact chains, from 1e4 to 1e40 steps, and against brute force.

One lifetime costs seconds, so a case takes only some of every 400 seeds. The first pools enough
systems to show a bias of a third of an error bar. The others are for larger faults.
"""

from functools import partial

from lifetime_systems import (
    bands,
    holds_truth,
    lifetime_z,
    opposed,
    other_z,
    patchy_z,
    waited_z,
    with_rich_strip,
)
from systems import segregated, weighted_graph

import hpcoop
from hpcoop import games, landscapes
from verification import Case


def on_some(run, count, seeds):
    return run(seeds[: max(2, count * len(seeds) // 400)])


def case(name, count, *arguments, confidence=None, **options):
    return Case(name, partial(on_some, partial(*arguments, **options), count), confidence)


def cases():
    short, either = opposed("cycle:24", 0.25), opposed("cycle:100", 0.2)
    longest, snowdrift = opposed("cycle:300", 0.3, r=1.02), games.Matrix([[1, 0.8], [1.5, 0]])
    pooled = [
        short,
        either,
        segregated("cycle:200", 0.3),
        opposed("cycle:120", 0.25, r=0.95),
        opposed("cycle:80", 0.3, r=1.05, rule="imitation"),
        opposed("cycle:40", 0.3, r=0.95, rule="birth-death"),
        opposed("torus:3x4", 0.8, r=0.95, rule="pairwise"),
        hpcoop.Model(
            weighted_graph(12, 1), w=4, game=snowdrift, rule="pairwise", fitness="exponential"
        ),
    ]
    sloping = opposed("cycle:120", 0.5, 0.95, landscapes.gradient("cycle:120"))
    split = {
        "every rule, pooled": (240, pooled),
        "1e19, cooperators are lost": (8, [opposed("cycle:200", 0.2, r=0.98)]),
        "1e40": (6, [longest]),
        "unevenly rich": (24, [with_rich_strip(), sloping]),
        "2 equal poor bands": (12, [opposed("cycle:160", 0.2, 1.03, bands(*[40] * 4))]),
        "3 equal poor bands": (8, [opposed("cycle:180", 0.3, 1.03, bands(*[30] * 6))]),
    }
    for name, (count, models) in split.items():
        yield case(f"splitting, {name}", count, lifetime_z, models, "splitting")
    yield case("splitting, 2 random poor bands", 16, patchy_z, 2)
    yield case("splitting, 3 random poor bands", 4, patchy_z, 3)
    yield case("splitting, to 3%", 8, lifetime_z, [either], "splitting", rel_error=0.03)
    yield case("splitting, level and winner", 20, other_z, either)

    yield case("count", 40, lifetime_z, [short, segregated("cycle:40", 0.01)], "count")
    driven_out = segregated("cycle:100", 0.1).replace(sigma=0)
    for method in ("count", "splitting"):
        yield case(f"{method}, driven out", 10, holds_truth, driven_out, method, confidence=0.95)
    hurried = partial(holds_truth, longest, "splitting", max_minutes=0.01)
    yield case("too little time", 12, hurried, confidence=0.95)

    torus = hpcoop.torus(28, 4)
    striped = opposed(torus, 0.3, 1.1, landscapes.stripes(torus, 7))
    waits = {  # the model, the steps, the burn-in, and the trajectories
        "torus": (segregated("torus:24x24", 0.1), 1.5e6, 3e5, 500),
        "cooperators lost": (opposed("torus:10x10", 0.17, 0.97), 4e5, 3e4, 500),
        # Populations first spend 1e6 steps with both stripes, which the burn-in must outlast.
        "striped torus": (striped, 1e7, 4e6, 1000),
    }
    for name, arguments in waits.items():
        yield case(f"brute force, {name}", 6, waited_z, *arguments)
