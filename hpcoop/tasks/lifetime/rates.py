"""The quasi-stationary state of a few metastable states, from the rates between them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_SQUARINGS = 50


@np.errstate(all="ignore")
def quasi_stationary(rates: Floats) -> tuple[Floats, Floats]:
    """The share of each state, and the chances per tick to lose the cooperators and the defectors.

    They are NaN if no rate leads from some state to the loss of a type.

    Parameters
    ----------
    rates : array
        The chance per tick to move, indexed [sample, state, destination].
    """
    samples, states = rates.shape[:2]
    # Gauss-Jordan without subtraction gives the mean ticks spent in each state, from each state.
    moves, stays = rates.copy(), np.tile(np.eye(states), (samples, 1, 1))
    for state in range(states):
        moves[:, state, state] = 0
        leaving = moves[:, state].sum(axis=1, keepdims=True)
        moves[:, state] /= leaving
        stays[:, state] /= leaving
        entering = moves[:, :, state, None].copy()
        moves[:, :, state] = 0
        moves += entering * moves[:, None, state]
        stays += entering * stays[:, None, state]
    for _ in range(_SQUARINGS if states > 1 else 0):
        stays /= stays.max(axis=(1, 2), keepdims=True)
        stays = np.einsum("sij,sjk->sik", stays, stays)
    shares = stays.sum(axis=1) / stays.sum(axis=(1, 2))[:, None]
    return shares, (shares[:, :, None] * rates[:, :, states:]).sum(axis=1)
