"""rho / rho0 in a sweep, against the exact chain."""

from functools import partial

from calibration import ratio_z

from verification import Case


def cases():
    for graph, w in (("torus:3x4", 1e-6), ("torus:3x4", 0.4), ("cycle:24", 0.01)):
        for method in ("count", "martingale"):
            yield Case(f"{graph}, w={w}, {method}", partial(ratio_z, graph, w, method))
