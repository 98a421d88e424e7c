"""Solve A x = right on the chain of all 2^N states, to a residual given state by state.

A is the operator of ``kernels.hypercube``. Rounds of iterative refinement keep x to 32 digits;
each round finds its correction by generalised conjugate residuals. Very unequal weights make some
sites change far more slowly than others, which sweeps alone cannot resolve. So the preconditioner
is a multigrid cycle: each coarser chain drops the fastest site, averaging over its two values.

Sums go through NumPy and never BLAS, whose rounding depends on its number of threads.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels import hypercube

Floats = NDArray[np.float64]

_GAIN_PER_ROUND = 1e-7
_BASIS = 24  # about ten are needed, and each takes 16 MB at N = 20
_SETBACKS = 4  # rounds in a row that may fail to gain a digit


class NoConvergence(ArithmeticError):
    """The residual stopped falling before it was small enough."""


class Operator:
    """A chain with ``flips[state, site]`` and ``exits[state]`` as its chances per step."""

    def __init__(self, flips: Floats, exits: Floats) -> None:
        self.flips, self.exits = flips, exits
        self.diagonal = exits + flips.sum(axis=1)

    def apply(self, x: Floats) -> Floats:
        out = np.empty_like(x)
        hypercube.apply(self.flips, self.exits, x, out)
        return out

    def cycle(self, right: Floats) -> Floats:
        """A rough solution: a sweep, the coarser chain's correction, and a sweep back."""
        x = np.zeros_like(right)
        hypercube.relax(self.flips, self.diagonal, right, x, True)
        if x.size > 1:
            site, shares, coarse = self._coarser
            left = (_paired(right - self.apply(x), site) * shares).sum(axis=1)
            _paired(x, site)[...] += coarse.cycle(left.ravel()).reshape(len(left), 1, -1)
            hypercube.relax(self.flips, self.diagonal, right, x, False)
        return x

    @cached_property
    def _coarser(self) -> tuple[int, Floats, "Operator"]:
        """The fastest site, the share of time at each of its values, and the chain without it."""
        sites, tiny = self.flips.shape[1], np.finfo(float).tiny
        both_ways = (_paired(self.flips[:, site], site).sum(axis=1) for site in range(sites))
        site = int(np.argmax([np.log(chances + tiny).mean() for chances in both_ways]))
        # Time at one value goes as the chance to leave the other.
        leaving = _paired(self.flips[:, site] + self.exits + tiny, site)
        shares = leaving[:, ::-1] / leaving.sum(axis=1, keepdims=True)
        flips = np.einsum("abc,abcd->acd", shares, _paired(self.flips, site))
        flips = np.delete(flips.reshape(-1, sites), site, axis=1)
        exits = (shares * _paired(self.exits, site)).sum(axis=1).ravel()
        return site, shares, Operator(np.ascontiguousarray(flips), exits)


def solve(chain: Operator, right: Floats, allowed: Callable[[Floats], Floats | float]) -> Floats:
    """Return x whose residual is at most ``allowed(x)`` in every state."""
    high, low, left = np.zeros_like(right), np.zeros_like(right), right.copy()
    best, setbacks = np.inf, 0
    while True:
        limit = allowed(high)
        if (np.abs(left) <= limit).all():
            return high
        # States that are done must not drown those whose values are many decades smaller.
        left[np.abs(left) <= 1e-3 * limit] = 0
        worst = np.abs(left).max()
        if worst < best / 10:
            best, setbacks = worst, 0
        elif (setbacks := setbacks + 1) == _SETBACKS or not np.isfinite(worst):
            raise NoConvergence
        hypercube.accumulate(high, low, worst * _correction(chain, left / worst))
        hypercube.residual(chain.flips, chain.exits, right, high, low, left)


def _correction(chain: Operator, left: Floats) -> Floats:
    """Solve A x = left to a few digits, by generalised conjugate residuals."""
    x = np.zeros_like(left)
    norms = [_norm(left)]
    basis: list[tuple[Floats, Floats]] = []
    while len(basis) < _BASIS and norms[-1] > _GAIN_PER_ROUND * norms[0]:
        if len(norms) > 3 and norms[0] / 10 > norms[-1] > norms[-4] / 2:
            break  # rounding holds it up, and the next round starts from a true residual
        step = chain.cycle(left)
        image = chain.apply(step)
        for old_step, old_image in basis:
            overlap = (image * old_image).sum()
            step -= overlap * old_step
            image -= overlap * old_image
        length = _norm(image)
        step /= length
        image /= length
        basis.append((step, image))
        amount = (left * image).sum()
        x += amount * step
        left = left - amount * image
        norms.append(_norm(left))
    return x


def _norm(x: Floats) -> float:
    return np.sqrt((x * x).sum())


def _paired(values: Floats, site: int) -> Floats:
    """A view whose second axis is the value of ``site``."""
    return values.reshape(-1, 2, 1 << site, *values.shape[1:])
