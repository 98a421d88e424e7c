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
_NUMBERS_IN_BASIS = 2**25
_ROUNDS = 80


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
        sites = range(self.flips.shape[1])
        tiny = np.finfo(float).tiny
        sample = slice(None)
        speeds = [
            np.log(_paired(self.flips[sample, i], i).sum(axis=1) + tiny).mean() for i in sites
        ]
        site = int(np.argmax(speeds))
        stay = _paired(self.flips[:, site] + self.exits + tiny, site)[:, ::-1]
        shares = stay / stay.sum(axis=1, keepdims=True)
        flips = np.einsum("abc,abcd->acd", shares, _paired(self.flips, site))
        flips = np.delete(flips.reshape(-1, len(sites)), site, axis=1)
        exits = (shares * _paired(self.exits, site)).sum(axis=1).ravel()
        return site, shares, Operator(np.ascontiguousarray(flips), exits)


def solve(chain: Operator, right: Floats, allowed: Callable[[Floats], Floats]) -> Floats:
    """Return x whose residual is at most ``allowed(x)`` in every state."""
    high, low, left = np.zeros_like(right), np.zeros_like(right), right.copy()
    for _ in range(_ROUNDS):
        limit = allowed(high)
        if (np.abs(left) <= limit).all():
            return high
        # States that are done must not drown those whose values are many decades smaller.
        left[np.abs(left) <= 1e-3 * limit] = 0
        scale = np.abs(left).max()
        hypercube.accumulate(high, low, scale * _correction(chain, left / scale))
        hypercube.residual(chain.flips, chain.exits, right, high, low, left)
    raise NoConvergence


def _correction(chain: Operator, left: Floats) -> Floats:
    x = np.zeros_like(left)
    goal = _GAIN_PER_ROUND**2 * _dot(left, left)
    basis: list[tuple[Floats, Floats]] = []
    while len(basis) < min(200, _NUMBERS_IN_BASIS // left.size) and _dot(left, left) > goal:
        step = chain.cycle(left)
        image = chain.apply(step)
        for old_step, old_image in basis:
            overlap = _dot(image, old_image)
            step -= overlap * old_step
            image -= overlap * old_image
        length = np.sqrt(_dot(image, image))
        basis.append((step / length, image / length))
        amount = _dot(left, image) / length**2
        x += amount * step
        left = left - amount * image
    LOG.append((len(basis), (_dot(left, left) / goal) ** 0.5 * _GAIN_PER_ROUND))
    return x


LOG: list = []


def _dot(a: Floats, b: Floats) -> float:
    return (a * b).sum()


def _paired(values: Floats, site: int) -> Floats:
    """A view whose second axis is the value of ``site``."""
    return values.reshape(-1, 2, 1 << site, *values.shape[1:])
