"""Guesses at the fixation probability of any state, which the martingale estimator corrects.

A potential gives each site an exponent a_i. With m_i = 1 for a mutant,

    h = (1 - exp(-sum_i a_i m_i)) / (1 - exp(-sum_i a_i)).

It is 0 at loss and 1 at fixation, so whatever the exponents are, rho = E h(start) + E sum over
steps of the expected change of h. The nearer h is to the truth, the less that sum varies. Taking
a_i = g times the site's share of the total degree cancels neutral drift, and the right rate g
cancels most of selection.
"""

import numpy as np
from numpy.typing import NDArray

from hpcoop.model import Model

Floats = NDArray[np.float64]
COUNT = 4


def exponents(model: Model, rate: float) -> Floats:
    """A row for each potential: a guess at the best rate, one to each side, and one tilted.

    The tilted one favours mutants in rich regions. Cycles go without, as their engine tallies
    by the number of mutants alone.
    """
    shares = model.graph.degrees / model.graph.degrees.sum()
    reach = np.copysign(max(1.0, abs(rate) / 2), rate)
    rates = np.clip(rate + reach * np.array([0, -1, 1, 1]), -30, 3 / shares.max())
    rates[np.abs(rates) < 1e-30] = 1e-30  # in effect the limit, where h is linear
    rows = np.outer(rates, shares)
    if model.graph.kind != "cycle":
        rows[-1] *= 1 + 0.2 * _richness(model, shares)
    return rows


def steps_by_site(exponents: Floats) -> tuple[Floats, Floats]:
    """How h rises and falls with each site, in units of exp(-sum_i a_i m_i)."""
    full = -np.expm1(-exponents.sum(axis=1, keepdims=True))
    return -np.expm1(-exponents) / full, np.expm1(exponents) / full


def steps_by_count(exponents: Floats) -> tuple[Floats, Floats]:
    """h(n + 1) - h(n) and h(n) - h(n - 1) for n mutants, if all sites have one exponent."""
    rise, fall = steps_by_site(exponents)
    scale = np.exp(-exponents * np.arange(exponents.shape[1]))
    return scale * rise, scale * fall


def at_start(exponents: Floats) -> Floats:
    """The mean of h over the places of a single mutant."""
    return steps_by_site(exponents)[0].mean(axis=1)


def _richness(model: Model, shares: Floats) -> Floats:
    """The benefit that a lineage from each site will meet as it wanders, scaled into [-1, 1]."""
    links, degrees = model.graph.adjacency, model.graph.degrees
    met, total = links @ model.benefits / degrees, np.zeros(degrees.size)
    for _ in range(min(2 + degrees.size // 4, 32)):
        met = links @ met / degrees
        total += met
    total -= np.sum(shares * total)
    spread = np.abs(total).max()
    return total / spread if spread > 1e-6 * model.b else np.zeros_like(total)
