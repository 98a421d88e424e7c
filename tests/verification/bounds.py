"""The 95% interval of rho against the exact answer, with unfinished runs and with few fixations."""

from functools import partial

from calibration import fixation_held, fixation_z
from systems import rough, segregated, star, weighted_graph

import hpcoop
from verification import Case


def cases():
    torus = segregated("torus:3x4", 0.01)
    held = partial(fixation_held, torus, method="martingale")
    yield Case("a few unfinished in a million", partial(held, runs=1e6, max_steps=1000), 0.95)
    yield Case("a few unfinished, to 0.1%", partial(held, rel_error=1e-3, max_steps=800), 0.95)
    run = partial(fixation_z, torus, method="martingale", rel_error=1e-3, max_steps=900)
    yield Case("a rare unfinished run, to 0.1%", run)

    strong = {
        "torus:3x4": segregated("torus:3x4", 0.4),
        "cycle:12": segregated("cycle:12", 0.4),
        "weighted 12": rough(weighted_graph(12, 1), 0.4),
    }
    for name, model in strong.items():
        for method in ("count", "martingale"):
            held = partial(fixation_held, model, method=method)
            for max_steps in (100, 400):
                run = partial(held, runs=2e4, max_steps=max_steps)
                yield Case(f"{name}, max_steps={max_steps}, {method}", run, 0.95)
            run = partial(held, rel_error=0.01, max_steps=300)
            yield Case(f"{name}, max_steps=300, {method} to 1%", run, 0.95)

    rare = {
        "torus:4x4": hpcoop.Model("torus:4x4", b=0, w=0.3),
        "cycle:24": hpcoop.Model("cycle:24", b=0, w=0.4),
        "star 9": rough(star(9), 0.01),
    }
    for name, model in rare.items():
        rho = hpcoop.fixation_probability(model, "exact").rho
        for method in ("count", "martingale"):
            for fixations in (1, 10, 35):
                run = partial(fixation_held, model, method=method, runs=round(fixations / rho))
                yield Case(f"{name}, about {fixations} fixed, {method}", run, 0.95)
