"""The exact chain on any graph: 2^N states, each a bit mask with site i as bit i.

With A = I - (transition matrix) on the transient states, the chance of fixation h, the mean
time t and u = E[T; fixation] solve

    A h = (chance to fix in one step),    A t = 1,    A u = h.

A^-1 has no negative entry, so residuals bound errors state by state. A residual below e leaves a
relative error below e in t, and so does one below e h in u. In h it takes e h / max(u / h), and
u / h < 2000 max(t), since half of all runs end in each 2 max(t) steps and h > 2^-998. An iterative
answer is returned only with that proof. Small chains are solved by elimination, which needs none.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcoop.model import Model
from hpcoop.theory import absorption
from hpcoop.theory.absorption import AccuracyError, Solution
from hpcoop.theory.rule import flip_chances

Floats = NDArray[np.float64]

ELIMINATE_FIRST = 9  # up to this many sites elimination is the quicker
ELIMINATE_AT_MOST = 13
_TOLERANCE = 3e-10  # it enters the fixation time three times
_NEGLIGIBLE = 1e-300
_STATES_AT_ONCE = 8192


def solve(model: Model, mutant: str) -> Solution:
    """rho and the mean times of one "cooperator" or "defector" on any small graph."""
    flips = flip_table(model, mutant)
    if model.graph.size <= ELIMINATE_FIRST:
        return by_elimination(flips)
    try:
        return by_iteration(flips)
    except AccuracyError:
        if model.graph.size > ELIMINATE_AT_MOST:
            raise
    return by_elimination(flips)


def transition_matrix(model: Model) -> sparse.csr_array:
    """The chances of one step, [from, to], between bit masks of the cooperators."""
    flips = flip_table(model, "cooperator")
    states, size = flips.shape
    targets = np.arange(states)[:, None] ^ (1 << np.arange(size))
    starts = np.arange(0, flips.size + 1, size)
    moves = sparse.csr_array((flips.ravel(), targets.ravel(), starts), shape=(states, states))
    return sparse.csr_array(moves + sparse.diags_array(1 - flips.sum(axis=1)))


def flip_table(model: Model, mutant: str) -> Floats:
    """The chance per step of each flip, indexed [bit mask of the mutants, site]."""
    size = model.graph.size
    table = np.empty((2**size, size))
    for first in range(0, 2**size, _STATES_AT_ONCE):
        states = np.arange(first, min(first + _STATES_AT_ONCE, 2**size))
        cooperates = (states >> np.arange(size)[:, None] & 1) == (mutant == "cooperator")
        table[first : first + states.size] = flip_chances(model, cooperates).T
    return table


def by_elimination(flips: Floats) -> Solution:
    """Remove the states by their number of mutants, since a step changes that by one."""
    states, size = flips.shape
    bits = 1 << np.arange(size)
    mutants = (np.arange(states)[:, None] & bits > 0).sum(axis=1)
    order = np.argsort(mutants, kind="stable")[1:-1]
    number = np.empty(states, np.int32)
    number[order] = np.arange(order.size)
    number[[0, -1]] = order.size + absorption.LOST, order.size + absorption.FIXED
    targets = number[np.vstack([order[:, None] ^ bits, bits])].ravel()
    chances = np.append(flips[order], np.full(size, 1 / size))
    starts = np.append(np.arange(0, targets.size + 1, size), [targets.size] * 2)
    chain = sparse.csr_array((chances, targets, starts), shape=(states + 1, states + 1))
    bounds = np.cumsum(np.bincount(mutants))[:-1] - 1
    return absorption.by_elimination(chain, bounds, np.arange(size - 1) > 0)


def by_iteration(flips: Floats) -> Solution:
    """Solve the three systems to the residuals that prove the answer."""
    from hpcoop.theory import multigrid  # importing Numba takes half a second

    states, size = flips.shape
    lone = 1 << np.arange(size)
    # An absorbing state has no flips; an exit makes its equation x = right.
    exits, fixed = np.zeros(states), np.zeros(states)
    exits[[0, -1]] = fixed[-1] = 1
    transient = 1 - exits
    chain = multigrid.Operator(flips, exits)
    try:
        with np.errstate(all="ignore"):
            steps = multigrid.solve(chain, transient, lambda _: _TOLERANCE)
            longest = float(steps.max())
            slack = _TOLERANCE / (2000 * longest)
            chance = multigrid.solve(chain, fixed, lambda h: slack * h + _NEGLIGIBLE)
            allowed = _TOLERANCE * chance + _NEGLIGIBLE
            steps_if_fixed = multigrid.solve(chain, chance * transient, lambda _: allowed)
    except multigrid.NoConvergence:
        raise AccuracyError(
            f"the exact chain did not converge: on more than {ELIMINATE_AT_MOST} sites it cannot "
            "resolve states that last beyond about 1e15 steps. Use less unequal weights, a smaller "
            'w or b, or method="martingale", which gives bounds on rho from unfinished runs'
        ) from None
    rho, if_fixed, in_all = (float(x[lone].mean()) for x in (chance, steps_if_fixed, steps))
    return absorption.from_moments(rho, if_fixed, in_all, longest)
