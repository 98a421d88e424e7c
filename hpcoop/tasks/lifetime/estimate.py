"""From the sums of independent ensembles to a lifetime, its error, and the checks on it.

Fluxes are pooled before the reciprocal is taken, as a mean of reciprocals would be too long. The
errors are the jackknife's, widened as Student's t is so that z-scores have a spread of 1.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcoop.tasks.lifetime import rates
from hpcoop.tasks.lifetime.ensemble import Floats
from hpcoop.tasks.lifetime.pilot import NEGLIGIBLE
from hpcoop.tasks.lifetime.plan import Doubt, Plan, is_one_sided
from hpcoop.tasks.lifetime.runs import AGES, COOPERATORS, EXITS, FLUX, ROUNDS, SURVIVAL

_MOST_GROUPS = 64
_MOST_SCATTER = 0.8  # of one ensemble's flux over the mean; beyond it, rare ones carry the mean
_DRIFT_Z = 3.3
_HALVES_AGREE = 0.75  # the correlation at which ensembles are held to be in different states
_FEWEST_EXITS = 100


class Estimate(NamedTuple):
    """Times are in ticks. ``bound`` is what the lifetime exceeds even if there is a ``doubt``.

    ``lag`` is the part of ``rel_error`` that only longer ensembles can reduce.
    """

    ticks: float
    rel_error: float
    level: float
    level_stderr: float
    cooperators_win: float
    cooperators_win_stderr: float
    lag: float = 0.0
    doubt: Doubt = Doubt.NONE
    bound: float = 0.0


@np.errstate(all="ignore")
def estimate(plan: Plan, sums: Floats, factor: int, sites: int, rel_error: float) -> Estimate:
    """Combine the ensembles.

    Parameters
    ----------
    plan : Plan
    sums : array
        Indexed [ensemble, state, half, column].
    factor : int
        How many times the plan's rounds each ensemble has run.
    sites : int
    rel_error : float
        The error asked for. A drift well within it widens the error instead of raising a doubt.
    """
    groups = min(len(sums), _MOST_GROUPS)
    total = sums.sum(axis=0)
    others = [np.delete(sums, np.s_[group::groups], axis=0).sum(axis=0) for group in range(groups)]
    samples = np.array([total, *others])
    rate, count, wins = _solve(plan, samples.sum(axis=2))
    early, late = (_solve(plan, samples[:, :, half])[0] / rate[0] for half in range(2))
    error, drift = _stderr(rate / rate[0]), abs(early[0] - late[0])
    is_drifting = drift > _DRIFT_Z * _stderr(early - late)
    exits = total[..., EXITS].sum()

    doubt = Doubt.NONE
    if not error * math.sqrt(len(sums)) < _MOST_SCATTER or exits < _FEWEST_EXITS:
        doubt = Doubt.LITTLE_FLUX
    if plan.is_settled and np.corrcoef(early[1:], late[1:])[0, 1] > _HALVES_AGREE:
        doubt = Doubt.NO_MIXING
    elif (is_drifting and drift > rel_error / 8) or _outlasts_burn_in(plan, total, factor):
        doubt = Doubt.DRIFT
    # A side by which no walker left has not been shown to be impossible.
    unseen = NEGLIGIBLE if plan.splits and plan.is_settled else 1 / max(exits, 1)
    fastest = _rates(plan, sums.sum(axis=2)).sum(axis=2).max(axis=0)
    lag = max(3 * drift * is_drifting, _lag(plan, factor, rate[0], wins[0]))
    return Estimate(
        ticks=1 / rate[0],
        rel_error=math.hypot(error, lag),
        level=count[0] / sites,
        level_stderr=_stderr(count) / sites,
        cooperators_win=wins[0],
        cooperators_win_stderr=max(_stderr(wins), unseen * (not 0 < wins[0] < 1)),
        lag=lag,
        doubt=doubt,
        bound=float(0.3 / fastest[fastest > 0].min(initial=np.inf)),
    )


def _rates(plan: Plan, sums: Floats) -> Floats:
    """The chance per tick to leave, indexed [sample, state, side]."""
    ticks = np.array([[state.design.ticks] for state in plan.states])
    flux = sums[..., FLUX] / sums[..., ROUNDS, None]
    both = flux.sum(axis=2, keepdims=True)
    return np.where(both > 0, flux / both * -np.expm1(np.log1p(-both) / ticks), 0)


def _solve(plan: Plan, sums: Floats) -> tuple[Floats, Floats, Floats]:
    """For each sample: 1 / lifetime, the mean count of cooperators, and their chance to win."""
    leaving, destinations = _rates(plan, sums), np.array([s.destinations for s in plan.states])
    shares = rates.occupancy(leaving, destinations)
    losses = rates.losses(shares, leaving, destinations)
    counts = (shares * sums[..., COOPERATORS] / sums[..., SURVIVAL]).sum(axis=1)
    return losses.sum(axis=1), counts, losses[:, 1] / losses.sum(axis=1)


def _stderr(values: Floats) -> float:
    """From the value of all groups, followed by those that leave one out."""
    groups = values.size - 1
    return float(values[1:].std()) * (groups - 1) / math.sqrt(groups - 3)


def _lag(plan: Plan, factor: int, rate: float, cooperators_win: float) -> float:
    """Where one type is steadily driven out, the rate of loss may settle as slowly as 1 / time."""
    if plan.is_settled or plan.metastable or not is_one_sided(cooperators_win):
        return 0.0
    state = plan.states[0]
    return 1 / (rate * factor * (state.burn_in + state.half) * state.design.ticks)


def _outlasts_burn_in(plan: Plan, total: Floats, factor: int) -> bool:
    """Whether walkers take so long to reach a tip that the flux cannot have been steady."""
    ages = total[:, 1, AGES].max(axis=1) / total[:, 1, ROUNDS]
    burn_in = factor * np.array([state.burn_in * state.design.ticks for state in plan.states])
    return plan.is_settled and bool((ages > 0.7 * burn_in).any())
