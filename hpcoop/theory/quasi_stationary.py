"""The exact lifetime of the quasi-stationary state, its level, and which type wins.

Let A = I - (transition matrix) on the transient states, and G its inverse. The lifetime T is the
largest eigenvalue of G, and the quasi-stationary distribution nu is its left eigenvector. So for
any f, G^k f / G^k 1 tends to the mean of f under nu. For any y > 0, T lies between the least and
the greatest of (G y) / y (Collatz and Wielandt), and we iterate until those two meet.

Applying G takes no subtraction, so a lifetime of 1e200 steps is as accurate as one of 100. Where
another state lasts nearly as long, or none is metastable, the iteration is slow. Then we take a
rate just below 1 / T off every exit, as Noda's iteration does. With the chances rescaled to
q_ij y_j / y_i, what remains is again an absorbing chain, so this too keeps its accuracy.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from hpcoop.checks import InputError
from hpcoop.model import Model
from hpcoop.model.invasion import invasion_of
from hpcoop.theory import arc_chain, full_chain
from hpcoop.theory.absorption import FIXED, AccuracyError, both_ways

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
# G times some columns, given the residual that each state may be left with.
Solver = Callable[[Floats, Floats], Floats]

_TOLERANCE = 1e-10
_RESIDUAL = 1e-11
_LONGEST = 1e280  # doubles lose digits below 1e-308
_MOST_SOLVES = 300
_ARCS_FROM = 13  # sites; a smaller cycle can afford its states of several arcs
# A shift pays once a solve shrinks the error by less than this. Elimination must start again.
_SLOW_ELIMINATION, _SLOW_MULTIGRID = 0.6, 0.05


class QuasiStationary(NamedTuple):
    """``longest`` is the mean time until one type is gone, from the state where that is longest."""

    steps: float
    level: float
    cooperators_win: float
    longest: float


class _Chain(NamedTuple):
    """The transient states. ``targets`` and ``chances`` are indexed [state, move]."""

    targets: Ints
    chances: Floats  # zero for a move that ends coexistence
    exits: Floats
    wins: Floats  # the part of the exits in which cooperators take over
    levels: Floats


def seconds(model: Model) -> float:
    """Rough CPU seconds to solve a ``model``; infinite if no solver supports it."""
    return min(_arc_seconds(model), 8 * full_chain.seconds(model))


def _arc_seconds(model: Model) -> float:
    if model.graph.size < _ARCS_FROM:
        return math.inf
    return 3 * arc_chain.seconds(model, invasion_of(model))


def can_eliminate(model: Model) -> bool:
    """Whether a ``model`` can be solved by elimination, which resolves the longest lifetimes."""
    return model.graph.size <= full_chain.ELIMINATE_AT_MOST or math.isfinite(_arc_seconds(model))


def check(model: Model) -> None:
    """Refuse a ``model`` that cannot be solved exactly."""
    if math.isinf(seconds(model)):
        raise InputError(
            f'method is "exact", but {model.graph.name} has {model.graph.size:,} sites: lifetimes '
            f"are exact on any graph of up to {full_chain.MAX_SITES} sites, and on cycles of up to "
            f'{arc_chain.MAX_SITES:,}, so use method="auto"'
        )


def solve(model: Model) -> QuasiStationary:
    """The lifetime of a ``model`` to a relative 1e-9, or an ``AccuracyError`` that says why not."""
    check(model)
    return of_arcs(model) if math.isfinite(_arc_seconds(model)) else of_all_states(model)


def of_arcs(model: Model) -> QuasiStationary:
    """For a ``model`` on a cycle, among the states in which each type forms one arc."""
    size = model.graph.size
    number, bounds, children = arc_chain.dissection(size)
    levels = np.empty(number.size)
    levels[number] = np.arange(1, size)[:, None] / size
    return _by_elimination(
        _transient(*arc_chain.moves_of(model, 1, size), levels), bounds, children
    )


def of_all_states(model: Model) -> QuasiStationary:
    """For a ``model`` on any graph, among all 2^N - 2 states that hold both types."""
    size, flips = model.graph.size, full_chain.flip_table(model, 1)
    counts = full_chain.mutant_counts(size)

    def chain_in(order: NDArray[np.int64]) -> _Chain:
        number = np.full(counts.size, order.size, np.int32)
        number[order], number[-1] = np.arange(order.size), order.size + FIXED
        targets = np.stack([number[order ^ (1 << site)] for site in range(size)], axis=1)
        return _transient(targets, flips[order], counts[order] / size)

    # A step changes the count by one, so states are eliminated count by count.
    groups = np.cumsum(np.bincount(counts))[:-1] - 1, np.arange(size - 1) > 0
    return full_chain.by_best_method(
        size,
        lambda: _by_elimination(chain_in(np.argsort(counts, kind="stable")[1:-1]), *groups),
        lambda: _iterate(chain_in(np.arange(1, counts.size - 1)), _multigrid, _SLOW_MULTIGRID),
        remedy='or simulate with method="splitting"',
    )


def _by_elimination(chain: _Chain, bounds: NDArray, children: NDArray) -> QuasiStationary:
    return _iterate(chain, lambda each: _factorised(each, bounds, children), _SLOW_ELIMINATION)


def _transient(targets: Ints, chances: Floats, levels: Floats) -> _Chain:
    states = len(targets)
    ends = targets >= states
    exits, wins = (chances * ends).sum(axis=1), (chances * (targets == states + FIXED)).sum(axis=1)
    targets = np.where(ends, np.arange(states, dtype=np.int32)[:, None], targets)
    return _Chain(targets, chances * ~ends, exits, wins, levels)


@np.errstate(all="ignore")
def _iterate(chain: _Chain, solver_of: Callable[[_Chain], Solver], slow: float) -> QuasiStationary:
    apply, ones = solver_of(chain), np.ones((len(chain.exits), 1))
    longest = float(apply(ones, _RESIDUAL * ones).max())
    if not longest < _LONGEST:
        raise AccuracyError(
            f"the lifetime is beyond {_LONGEST:.0e} steps, which floating point cannot resolve: "
            "use a smaller w or graph"
        )
    win_chances = apply(chain.wins[:, None], _RESIDUAL / longest * ones)
    columns = np.hstack([ones, chain.levels[:, None], win_chances])
    # The bounds meet only on states that can reach the longest-lived ones.
    group = csgraph.connected_components(_links(chain), connection="strong")[1]
    shift, means, gap, solves = 0.0, np.full(2, np.inf), np.inf, 0
    for _ in range(_MOST_SOLVES):
        before, columns = columns[:, 0], apply(columns, _RESIDUAL * columns[:, :1])
        rates = before / columns[:, 0]
        columns = np.maximum(columns / columns[:, 0].max(), 1 / _LONGEST)
        rates[columns[:, 0] <= 1 / _LONGEST] = np.nanmax(rates)
        slowest = group == group[rates.argmin()]
        rate, last_means, last_gap = shift + rates.min(), means, gap
        means = (columns[slowest, 1:] / columns[slowest, :1]).mean(axis=0)
        gap = max(np.ptp(rates[slowest]) / rate, np.abs(means - last_means).max())
        if gap < _TOLERANCE:
            level, wins = means.tolist()
            return QuasiStationary(float(1 / rate), level, round(wins, 10), longest)
        if (solves := solves + 1) >= 3 and gap > slow * last_gap:
            scale, more = columns[:, :1], 0.999 * rates.min()
            chances = chain.chances * (scale[chain.targets, 0] / scale)
            chain, shift = chain._replace(chances=chances, exits=rates - more), shift + more
            apply, columns, solves = solver_of(chain), columns / scale, 0
    raise AccuracyError('the quasi-stationary state did not converge: use method="splitting"')


def _links(chain: _Chain) -> sparse.csr_array:
    states, moves = chain.targets.shape
    rows = np.arange(0, chain.targets.size + 1, moves)
    links = sparse.csr_array(
        (chain.chances.ravel(), chain.targets.ravel(), rows), (states, states), copy=True
    )
    links.sum_duplicates()
    links.eliminate_zeros()
    return links


def _factorised(chain: _Chain, bounds: NDArray, children: NDArray) -> Solver:
    from hpcoop.kernels import elimination  # importing Numba takes half a second

    @cache  # on first use, when the factors of the chain before it have been freed
    def factors() -> elimination.Factors:
        states, found = len(chain.exits), elimination.new_factors()
        links = sparse.hstack([_links(chain), sparse.csr_array(chain.exits[:, None])], format="csr")
        links.resize(states + 1, states + 1)
        groups = bounds.astype(np.int32), children.astype(np.int32)
        elimination.eliminate(*both_ways(links), np.zeros(states), *groups, found)
        return found

    def apply(columns: Floats, allowed: Floats) -> Floats:
        worth = np.pad(columns, ((0, 1), (0, 0)))
        elimination.solve(factors(), worth)
        return worth[:-1]

    return apply


def _multigrid(chain: _Chain) -> Solver:
    """The states must be in the order of their bit masks."""
    from hpcoop.theory import multigrid

    flips = np.pad(chain.chances, ((1, 1), (0, 0)))
    operator = multigrid.Operator(flips, np.pad(chain.exits, 1, constant_values=1))

    def apply(columns: Floats, allowed: Floats) -> Floats:
        limit = np.pad(allowed[:, 0], 1)
        found = [multigrid.solve(operator, np.pad(each, 1), lambda _: limit) for each in columns.T]
        return np.stack(found, axis=1)[1:-1]

    return apply
