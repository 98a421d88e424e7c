"""Guesses at the fixation probability of any state, which the martingale estimator corrects.

With x the mutants' share of the total degree, a potential of rate g is

    h(x) = (1 - exp(-g x)) / (1 - exp(-g)).

It is 0 at loss and 1 at fixation, so whatever g is, rho = E h(start) + E sum over steps of the
expected change of h. The nearer h is to the truth, the less that sum varies.
"""

import numpy as np
from numpy.typing import NDArray

from hpcoop.graphs import Graph

Floats = NDArray[np.float64]
COUNT = 3


def rates_around(guess: float, graph: Graph) -> Floats:
    """A guess at the best rate, and one to each side of it."""
    reach = max(1.0, abs(guess) / 2)
    steepest = 3 * graph.degrees.sum() / graph.degrees.max()
    rates = np.clip(guess + np.array([0, -reach, reach]), -30, steepest)
    return np.where(np.abs(rates) < 1e-30, 1e-30, rates)  # in effect the limit h(x) = x


def steps_by_site(rates: Floats, graph: Graph) -> tuple[Floats, Floats, Floats]:
    """Each site's part of g x, and how h rises and falls with it, in units of exp(-g x)."""
    exponent = np.outer(rates, graph.degrees / graph.degrees.sum())
    full = -np.expm1(-rates)[:, None]
    return exponent, -np.expm1(-exponent) / full, np.expm1(exponent) / full


def steps_by_count(rates: Floats, sites: int) -> tuple[Floats, Floats]:
    """On a regular graph, h(n + 1) - h(n) and h(n) - h(n - 1) for n mutants."""
    rates = rates[:, None]
    scale = np.exp(-rates * np.arange(sites) / sites) / -np.expm1(-rates)
    return scale * -np.expm1(-rates / sites), scale * np.expm1(rates / sites)


def at_start(rates: Floats, graph: Graph) -> Floats:
    """The mean of h over the places of a single mutant."""
    return steps_by_site(rates, graph)[1].mean(axis=1)
