"""rho / rho0 in a sweep, against the exact chain."""

from functools import partial

from calibration import ratio_held, ratio_z

from verification import Case


def cases():
    for graph, w in (("torus:3x4", 1e-6), ("torus:3x4", 0.4), ("cycle:24", 0.01)):
        for method in ("count", "martingale"):
            yield Case(f"{graph}, w={w}, {method}", partial(ratio_z, graph, w, method))
    few = 'method = "count", runs = 110'
    yield Case("about ten fixations", partial(ratio_held, "cycle:12", 0.01, few), 0.95)
    # These limits are such that some points are in doubt and others are not.
    for name, w, fixation in (
        ("few fixations", 0.01, 'method = "count", runs = 330'),
        ("unfinished runs", 0.4, 'method = "martingale", runs = 3000, max_steps = 700'),
    ):
        run = partial(ratio_held, "cycle:12", w, fixation, only_baseline=True)
        yield Case(f"{name} in the baseline alone", run, 0.95)
