"""The exact chain on any graph: 2^N states, each a bit mask with site i as bit i.

With A = I - (transition matrix) on the transient states, the chance of fixation h, the mean
time t and u = E[T; fixation] solve

    A h = (chance to fix in one step),    A t = 1,    A u = h.

A^-1 has no negative entry, so residuals bound errors state by state. A residual below e leaves a
relative error below e in t, and so does one below e h in u. In h it takes e h / max(u / h), and
u / h < 2000 max(t), since half of all runs end in each 2 max(t) steps and h > 2^-998. An iterative
answer is returned only with that proof. Small chains are solved by elimination, which needs none.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcoop.model import Model
from hpcoop.model.invasion import Invasion
from hpcoop.theory import absorption
from hpcoop.theory.absorption import FIXED, LOST, START, AccuracyError, Moments, start_rows
from hpcoop.theory.rule import flip_chances

Floats = NDArray[np.float64]
_Answer = TypeVar("_Answer")

MAX_SITES = 20
ELIMINATE_FIRST = 9  # up to this many sites elimination is the quicker
ELIMINATE_AT_MOST = 13
TOLERANCE = 3e-10  # it enters the fixation time three times
_NEGLIGIBLE = 1e-300
_STATES_AT_ONCE = 2048


def seconds(model: Model, invasion: Invasion | None = None) -> float:
    size = model.graph.size
    return 5e-3 + 1e-6 * size * 2**size if size <= MAX_SITES else math.inf


def moments(model: Model, invasion: Invasion, each_site: bool) -> Moments:
    size, flips = model.graph.size, flip_table(model, invasion.mutant)
    first_states = 1 << np.arange(size)
    if invasion.sites is not None:
        first_states = first_states[invasion.sites].sum(keepdims=True)
    starts = start_rows(first_states, invasion, each_site, 2**size)
    return by_best_method(
        size,
        lambda: by_elimination(flips, starts, invasion.target),
        lambda: by_iteration(flips, starts, invasion.target),
    )


def by_best_method(
    size: int,
    eliminate: Callable[[], _Answer],
    iterate: Callable[[], _Answer],
    remedy: str = 'or simulate: method="martingale" gives bounds on rho from unfinished runs',
) -> _Answer:
    """Iterate where that is the quicker, and fall back on elimination where that is possible.

    Parameters
    ----------
    size : int
        The number of sites.
    eliminate, iterate : callable
        The two ways to the answer.
    remedy : str
        The last of the remedies that the error names if both fail.
    """
    if size <= ELIMINATE_FIRST:
        return eliminate()
    from hpcoop.theory.multigrid import NoConvergence  # importing Numba takes half a second

    try:
        with np.errstate(all="ignore"):
            return iterate()
    except NoConvergence:
        if size <= ELIMINATE_AT_MOST:
            return eliminate()
    raise AccuracyError(
        f"the exact chain did not converge: on more than {ELIMINATE_AT_MOST} sites it cannot "
        "resolve states that last beyond about 1e15 steps. Use less unequal weights, a smaller "
        f"w or b, {remedy}"
    )


def transition_matrix(model: Model, mutation: float = 0.0) -> sparse.csr_array:
    """The chances of one step, [from, to], between bit masks of the cooperators."""
    flips = flip_table(model, 1, mutation)
    states, size = flips.shape
    targets = np.arange(states)[:, None] ^ (1 << np.arange(size))
    starts = np.arange(0, flips.size + 1, size)
    moves = sparse.csr_array((flips.ravel(), targets.ravel(), starts), shape=(states, states))
    return sparse.csr_array(moves + sparse.diags_array(1 - flips.sum(axis=1)))


def flip_table(model: Model, mutant: int, mutation: float = 0.0) -> Floats:
    """The chance per step of each flip, indexed [bit mask of the mutants, site]."""
    size = model.graph.size
    table = np.empty((2**size, size))
    for first in range(0, 2**size, _STATES_AT_ONCE):
        states = np.arange(first, min(first + _STATES_AT_ONCE, 2**size))
        cooperates = (states >> np.arange(size)[:, None] & 1) == mutant
        table[first : first + states.size] = flip_chances(model, cooperates, mutation).T
    return table


def mutant_counts(size: int) -> NDArray[np.int64]:
    """The number of mutants in each state."""
    return np.bitwise_count(np.arange(2**size)).astype(np.int64)


def by_elimination(
    flips: Floats, starts: sparse.csr_array, target: int, worth: Floats | None = None
) -> Moments:
    """Remove the states by their number of mutants, since a step changes that by one.

    Runs end with no mutant or with ``target``. A step in a state counts as its ``worth``, or 1.
    """
    size = flips.shape[1]
    mutants = mutant_counts(size)
    bounds = np.cumsum(np.bincount(mutants))[:target] - 1
    order = np.argsort(mutants, kind="stable")[1 : bounds[-1] + 1]
    number = np.full(mutants.size, order.size + FIXED, np.int32)
    number[order], number[0] = np.arange(order.size), order.size + LOST
    targets = number[order[:, None] ^ (1 << np.arange(size))].ravel()
    width, rows = order.size + START, np.arange(0, targets.size + 1, size)
    chain = absorption.with_starts(
        sparse.csr_array((flips[order].ravel(), targets, rows), (order.size, width)),
        sparse.csr_array(
            (starts.data, number[starts.indices], starts.indptr), (starts.shape[0], width)
        ),
    )
    children = np.arange(target - 1) > 0
    return absorption.by_elimination(chain, bounds, children, 1 if worth is None else worth[order])


def by_iteration(flips: Floats, starts: sparse.csr_array, target: int) -> Moments:
    """Solve the three systems to the residuals that prove the answer."""
    from hpcoop.theory import multigrid

    mutants = mutant_counts(flips.shape[1])
    fixed = (mutants >= target).astype(np.float64)
    exits = fixed + (mutants == 0)
    transient: Floats = 1.0 - exits
    # An absorbing state has no flips; an exit makes its equation x = right.
    flips[exits > 0] = 0
    chain = multigrid.Operator(flips, exits)
    steps = multigrid.solve(chain, transient, lambda _: TOLERANCE)
    longest = float(steps.max())
    slack = TOLERANCE / (2000 * longest)
    chance = multigrid.solve(chain, fixed, lambda h: slack * h + _NEGLIGIBLE)
    allowed = TOLERANCE * chance + _NEGLIGIBLE
    steps_if_fixed = multigrid.solve(chain, chance * transient, lambda _: allowed)
    return Moments(starts @ chance, starts @ steps_if_fixed, starts @ steps, longest)
