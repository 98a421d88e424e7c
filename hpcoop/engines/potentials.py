"""Guesses at the fixation probability of any state, which the martingale estimator corrects.

A potential gives each site an exponent a_i. With m_i = 1 for a mutant,

    h = (1 - exp(-sum_i a_i m_i)) / (1 - exp(-sum_i a_i)).

It is 0 at loss and 1 at fixation, so whatever the exponents are, rho = E h(start) + E sum over
steps of the expected change of h. The nearer h is to the truth, the less that sum varies. Taking
a_i = g times the site's reproductive value cancels neutral drift, and the right rate g cancels
most of selection. Where g changes as the mutant spreads, a mixture of several rates follows it.

Stored work holds sums of these potentials, so a change here, in ``selection`` or in ``pair_term``
needs new versions of the engines that use them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.selection import Selection, fixation_curve, neutral_drift, selection_on
from hpcoop.model import Model
from hpcoop.model.invasion import Invasion

Floats = NDArray[np.float64]
COUNT = 4


def exponents(
    model: Model, mutant: int, tilted: bool = True, middle_rate: float | None = None
) -> Floats:
    """A row for each potential: a guess at the best rate, one to each side, and a fourth.

    Parameters
    ----------
    model : Model
        Any rule and game.
    mutant : int
        1 for a cooperator, 0 for a defector.
    tilted : bool
        Whether the fourth may give more weight to regions that suit the mutant. Otherwise, or
        if all regions are alike, it is one more rate.
    middle_rate : float, optional
        The rate where half of the sites hold the mutant. The default is the pair approximation's.
    """
    values = neutral_drift(model.graph, model.rule).values
    selection = selection_on(model, mutant)
    if middle_rate is not None:
        selection = selection._replace(rate=middle_rate)
    rate, spread = _deciding_rates(selection, model.graph.size)
    reach = math.copysign(max(1.0, abs(rate) / 2, 2 * spread), rate)
    tilt = _tilt(model, selection, values) if tilted else np.zeros(1)
    offsets = np.array([0, -1, 1, 1 if tilt.any() else -0.5])
    rates = np.clip(rate + reach * offsets, -30, 3 / values.max())
    rates[np.abs(rates) < 1e-30] = 1e-30  # in effect the limit, where h is linear
    rows = np.outer(rates, values)
    rows[-1] *= 1 + math.copysign(0.2, rates[-1]) * tilt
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


def at_start(exponents: Floats, invasion: Invasion) -> Floats:
    """The mean of each potential at the start of a run.

    Parameters
    ----------
    exponents : array
        A row for each potential.
    invasion : Invasion
        Where runs start.
    """
    if invasion.sites is not None:
        return np.expm1(-exponents[:, invasion.sites].sum(axis=1)) / np.expm1(
            -exponents.sum(axis=1)
        )
    return np.average(steps_by_site(exponents)[0], axis=1, weights=invasion.chances)


def _deciding_rates(selection: Selection, sites: int) -> tuple[float, float]:
    """The mean and the spread of the rate, over the range in which the chance of fixation rises."""
    shares, _, chances = fixation_curve(selection, sites)
    offsets, weights = (shares[1:] + shares[:-1] - 1) / 2, np.diff(chances)
    mean = float(np.sum(weights * offsets))
    spread = math.sqrt(np.sum(weights * (offsets - mean) ** 2))
    return selection.rate + selection.slope * mean, abs(selection.slope) * spread


def patchiness(model: Model, mutant: int) -> float:
    """The variance between sites of the rate that a lineage meets, which one rate cannot cancel.

    Parameters
    ----------
    model : Model
        Any rule and game.
    mutant : int
        1 for a cooperator, 0 for a defector.
    """
    return float(np.var(_rates_met(model, selection_on(model, mutant))))


def _rates_met(model: Model, selection: Selection) -> Floats:
    """The mean rate that a lineage from each site will meet as it wanders."""
    links, degrees = model.graph.adjacency, model.graph.degrees
    met, total = selection.local_rates, np.zeros(degrees.size)
    steps = min(2 + degrees.size // 4, 32)
    for _ in range(steps):
        met = links @ met / degrees
        total += met
    return total / steps


def _tilt(model: Model, selection: Selection, values: Floats) -> Floats:
    """Those rates less their mean, scaled into [-1, 1]."""
    met = _rates_met(model, selection)
    met -= np.sum(values * met)
    spread = np.abs(met).max()
    is_felt = spread > 1e-7 * np.abs(selection.local_rates).max()
    return met / spread if is_felt else np.zeros_like(met)
