"""The quasi-stationary state of a few metastable states, from their rates of leaving."""

import numpy as np
from numpy.typing import NDArray

from hpcoop.tasks.lifetime.plan import ABSORBED

Floats = NDArray[np.float64]
_SQUARINGS = 50


@np.errstate(all="ignore")
def occupancy(rates: Floats, destinations: NDArray[np.int64]) -> Floats:
    """The share of each state; NaN if no rate leads from some state to the loss of a type.

    Parameters
    ----------
    rates : array
        The chance per tick to leave, indexed [sample, state, side].
    destinations : array
        Where that leads, indexed [state, side].
    """
    samples, states = rates.shape[:2]
    if states == 1:
        return np.where(rates.sum(axis=2) > 0, 1.0, np.nan)
    moves = np.zeros((samples, states, states + 1))  # the last column is that of ABSORBED
    for state, side in np.ndindex(states, 2):
        moves[:, state, destinations[state, side]] += rates[:, state, side]
    # Gauss-Jordan without subtraction gives the mean ticks spent in each state, from each state.
    stays = np.tile(np.eye(states), (samples, 1, 1))
    for state in range(states):
        moves[:, state, state] = 0
        leaving = moves[:, state].sum(axis=1, keepdims=True)
        moves[:, state] /= leaving
        stays[:, state] /= leaving
        entering = moves[:, :, state, None].copy()
        moves[:, :, state] = 0
        moves += entering * moves[:, None, state]
        stays += entering * stays[:, None, state]
    for _ in range(_SQUARINGS):
        stays /= stays.max(axis=(1, 2), keepdims=True)
        stays = np.einsum("sij,sjk->sik", stays, stays)
    return stays.sum(axis=1) / stays.sum(axis=(1, 2))[:, None]


def losses(shares: Floats, rates: Floats, destinations: NDArray[np.int64]) -> Floats:
    """The chance per tick to lose the cooperators and the defectors, indexed [sample, side].

    Parameters
    ----------
    shares : array
        From ``occupancy``.
    rates, destinations : array
        As there.
    """
    return (shares[:, :, None] * rates * (destinations == ABSORBED)).sum(axis=1)
