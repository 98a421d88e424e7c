"""From the sums of independent ensembles to a lifetime, its error, and the checks on it.

Fluxes are pooled before the reciprocal is taken, as a mean of reciprocals would be too long. The
errors come from balanced halves of the ensembles, which unlike a jackknife can show that another
state might last the longest. They are widened as Student's t is, so z-scores have a spread of 1.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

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
_LEFT_OUT = 5 * NEGLIGIBLE  # the share that a way may have had, as the pilot's rates are rough


class Estimate(NamedTuple):
    """Times are in ticks. ``bound`` is what the lifetime exceeds even if there is a ``doubt``.

    ``lag`` is the part of ``rel_error`` that more ensembles of the same length cannot reduce.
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
        Indexed [ensemble, way, half, column].
    factor : int
        How many times the plan's rounds each ensemble has run.
    sites : int
    rel_error : float
        The error asked for. A drift well within it widens the error instead of raising a doubt.
    """
    groups = min(1 << len(sums).bit_length() - 1, _MOST_GROUPS)
    is_in = (linalg.hadamard(groups) > 0)[:, np.arange(len(sums)) % groups]
    samples = np.array([sums[each].sum(axis=0) for each in is_in])  # the first has all ensembles
    total = samples[0]
    rate, count, wins = _solve(plan, samples.sum(axis=2))
    early, late = (_solve(plan, samples[:, :, half])[0] / rate[0] for half in range(2))
    error, drift = _stderr(rate / rate[0]), abs(early[0] - late[0])
    is_drifting = drift > _DRIFT_Z * _stderr(early - late)
    exits = total[..., EXITS].sum()

    doubt = Doubt.NONE
    if not (_scatter(plan, sums) < _MOST_SCATTER and error > 0) or exits < _FEWEST_EXITS:
        doubt = Doubt.LITTLE_FLUX
    if plan.is_settled and np.corrcoef(early[1:], late[1:])[0, 1] > _HALVES_AGREE:
        doubt = Doubt.NO_MIXING
    elif (is_drifting and drift > rel_error / 8) or _outlasts_burn_in(plan, total, factor):
        doubt = Doubt.DRIFT
    # A loss that no walker met has not been shown to be impossible.
    unseen = _LEFT_OUT if plan.splits and plan.is_settled else 1 / max(exits, 1)
    fastest = _rates(plan, sums.sum(axis=2)).sum(axis=2).max(axis=0)
    settling = _lag(plan, factor, rate[0], wins[0])
    on_the_move, span = _moving(plan, total.sum(axis=1))
    lag = math.hypot(max(3 * drift * is_drifting, settling), on_the_move)
    count_lag = on_the_move * span / 2 + settling * min(count[0], sites - count[0])
    return Estimate(
        ticks=1 / rate[0],
        rel_error=math.hypot(error, lag),
        level=count[0] / sites,
        level_stderr=math.hypot(_stderr(count), count_lag) / sites,
        cooperators_win=wins[0],
        cooperators_win_stderr=max(_stderr(wins), unseen * (min(wins[0], 1 - wins[0]) < unseen)),
        lag=lag,
        doubt=doubt,
        bound=float(0.3 / fastest[fastest > 0].min(initial=np.inf)),
    )


def _rates(plan: Plan, sums: Floats) -> Floats:
    """The chance per tick to move, indexed [sample, state, destination]."""
    ticks = np.array([[way.design.ticks] for way in plan.ways])
    flux = sums[..., FLUX] / sums[..., ROUNDS, None]
    loss = flux.sum(axis=2, keepdims=True)
    measured = np.where(loss > 0, flux / loss * -np.expm1(np.log1p(-loss) / ticks), 0)
    homes = np.array([way.home for way in plan.ways])
    found = np.stack([measured[:, homes == each].mean(1) for each in range(len(plan.states))], 1)
    for number, way in enumerate(plan.ways):
        found[:, way.home, way.destination] = measured[:, number, way.destination]
    return found


def _solve(plan: Plan, sums: Floats) -> tuple[Floats, Floats, Floats]:
    """For each sample: 1 / lifetime, the mean count of cooperators, and their chance to win."""
    shares, losses = rates.quasi_stationary(_rates(plan, sums))
    # A state's level is read from the way whose burn-in gives slow changes the most time.
    ways = sorted(enumerate(plan.ways), key=lambda each: each[1].burn_in * each[1].design.ticks)
    longest = {way.home: number for number, way in ways}
    own = sums[:, [longest[home] for home in range(len(plan.states))]]
    counts = (shares * own[..., COOPERATORS] / own[..., SURVIVAL]).sum(axis=1)
    return losses.sum(axis=1), counts, losses[:, 1] / losses.sum(axis=1)


def _stderr(values: Floats) -> float:
    """From the value of all groups, followed by those of the balanced halves."""
    return math.sqrt(np.square(values[1:] - values[0]).sum() / (values.size - 3))


def _scatter(plan: Plan, sums: Floats) -> float:
    """The most by which one ensemble of one way scatters the lifetime, relatively."""
    each, total = sums.sum(axis=2), sums.sum(axis=(0, 2))
    ways = np.arange(len(plan.ways))
    nudged = np.tile(total, (ways.size + 1, 1, 1))
    nudged[ways, ways, FLUX] *= 0.99
    rate = _solve(plan, nudged)[0]
    importance = np.abs(rate[:-1] / rate[-1] - 1) / 0.01
    # A way's own destination stands for its flux, unless the walkers only wait.
    flux = each[..., FLUX].sum(axis=2)
    if plan.splits and plan.is_settled:
        flux = each[..., FLUX][:, ways, [way.destination for way in plan.ways]]
    shares = flux / flux.mean(axis=0) - each[..., ROUNDS] / each[..., ROUNDS].mean(axis=0)
    return float(np.max(importance * np.nan_to_num(shares.std(axis=0, ddof=3), nan=1e3)))


def _moving(plan: Plan, sums: Floats) -> tuple[float, float]:
    """The share of time spent between states, which their rates leave out, and their span."""
    moves = _rates(plan, sums[None])
    shares = rates.quasi_stationary(moves)[0][0]
    ages = sums[:, AGES] / sums[:, ROUNDS]
    share = sum(
        shares[way.home] * moves[0, way.home, way.destination] * age
        for way, age in zip(plan.ways, ages, strict=True)
        if way.destination >= 0
    )
    return float(share), float(np.ptp(sums[:, COOPERATORS] / sums[:, SURVIVAL]))


def _lag(plan: Plan, factor: int, rate: float, cooperators_win: float) -> float:
    """Where one type is steadily driven out, the rate of loss may settle as slowly as 1 / time."""
    if plan.is_settled or plan.metastable or not is_one_sided(cooperators_win):
        return 0.0
    way = plan.ways[0]
    return 1 / (rate * factor * (way.burn_in + way.half) * way.design.ticks)


def _outlasts_burn_in(plan: Plan, total: Floats, factor: int) -> bool:
    """Whether walkers take so long to reach a tip that the flux cannot have been steady."""
    ages = total[:, 1, AGES] / total[:, 1, ROUNDS]
    burn_in = factor * np.array([way.burn_in * way.design.ticks for way in plan.ways])
    return plan.is_settled and bool((ages > 0.7 * burn_in).any())
