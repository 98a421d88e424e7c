"""Simulated lifetimes against the exact chains, from 1e4 to 1e40 steps, and against brute force.

One lifetime costs seconds, so a case takes a sixteenth of the seeds, or a quarter if it is cheap.
"""

from functools import partial

from lifetime_systems import bands, holds_truth, lifetime_z, opposed, other_z, waited_z
from systems import segregated, weighted_graph

import hpcoop
from hpcoop import games, landscapes
from verification import Case


def on_some(run, share, seeds):
    return run(seeds[: max(2, len(seeds) // share)])


def case(name, *arguments, share=16, confidence=None, **options):
    return Case(name, partial(on_some, partial(*arguments, **options), share), confidence)


def cases():
    snowdrift = games.Matrix([[1, 0.8], [1.5, 0]])
    split = {
        "1e4, cycle": opposed("cycle:24", 0.25),
        "1e8, the paper's game": segregated("cycle:200", 0.3),
        "1e10, either type is lost": opposed("cycle:100", 0.2),
        "1e19, cooperators are lost": opposed("cycle:200", 0.2, r=0.98),
        "1e40, cycle": opposed("cycle:300", 0.3, r=1.02),
        "imitation": opposed("cycle:80", 0.3, r=1.05, rule="imitation"),
        "birth-death on lanes": opposed("cycle:60", 0.25, r=0.97, rule="birth-death"),
        "Fermi snowdrift, weighted 12": hpcoop.Model(
            weighted_graph(12, 1), w=4, game=snowdrift, rule="pairwise", fitness="exponential"
        ),
        "torus:4x4": opposed("torus:4x4", 0.7, r=0.95, rule="pairwise"),
        "2 poor bands": opposed("cycle:160", 0.2, 1.03, bands(40, 40, 40, 40)),
        "3 poor bands": opposed("cycle:180", 0.3, 1.03, bands(30, 30, 30, 30, 30, 30)),
        "unequal bands": opposed("cycle:170", 0.25, 1.0, bands(30, 60, 45, 35)),
    }
    for name, model in split.items():
        share = 4 if name.startswith(("1e4,", "1e10")) else 16
        yield case(f"splitting, {name}", lifetime_z, model, "splitting", share=share)
    either = split["1e10, either type is lost"]
    yield case("splitting, to 3%", lifetime_z, either, "splitting", rel_error=0.03)
    for name in ("level", "cooperators_win"):
        yield case(f"splitting, {name}", other_z, either, name)

    yield case("count, 1e4", lifetime_z, split["1e4, cycle"], "count", share=4)
    yield case(
        "count, nothing metastable", lifetime_z, segregated("cycle:40", 0.01), "count", share=4
    )
    driven_out = segregated("cycle:100", 0.1).replace(sigma=0)
    for method in ("count", "splitting"):
        yield case(f"{method}, driven out", holds_truth, driven_out, method, confidence=0.95)
    hurried = partial(holds_truth, split["1e40, cycle"], "splitting", max_minutes=0.01)
    yield case("too little time", hurried, confidence=0.95)

    torus = hpcoop.torus(20, 4)
    striped = opposed(torus, 0.2, 1.03, landscapes.stripes(torus, 5))
    yield case("brute force, torus", waited_z, segregated("torus:24x24", 0.1), 1.5e6, 3e5, 200)
    yield case(
        "brute force, cooperators lost", waited_z, opposed("torus:10x10", 0.17, 0.97), 4e5, 3e4, 200
    )
    yield case("brute force, striped torus", waited_z, striped, 5e5, 1.5e5, 300)
