"""The threshold b/c from counted points, drawn about the exact values of a cycle."""

from functools import partial

import numpy as np
from scipy.optimize import brentq

import hpcoop
from hpcoop.analysis.threshold import crossing
from verification import Case

SITES = 12
B_OVER_C = np.linspace(0.5, 12, 16)


def never_false(w, runs, seeds):
    """For each seed, whether the threshold is right within 1.96 errors, or is not given."""

    def log_advantage(b_over_c):
        model = hpcoop.Model(hpcoop.cycle(SITES), b=0.125 * b_over_c, c=0.125, w=w)
        return np.log(SITES * hpcoop.fixation_probability(model, "exact").rho)

    rho = np.exp([log_advantage(each) for each in B_OVER_C]) / SITES
    truth = brentq(log_advantage, 0.5, 12) if w else np.nan
    held = []
    for seed in seeds:
        found = np.random.default_rng(seed).binomial(runs, rho) / runs
        relative_error = np.sqrt((1 - found) / (runs * found))
        root, stderr = crossing(B_OVER_C, np.log(SITES * found), relative_error)
        held.append(np.isnan(root) or abs(root - truth) <= 1.96 * stderr)
    return np.array(held)


def cases():
    yield Case("none at w=0", partial(never_false, 0, 10_000), 0.999)
    for runs in (300, 3000, 300_000):
        yield Case(f"w=0.2, {runs} runs", partial(never_false, 0.2, runs), 0.95)
