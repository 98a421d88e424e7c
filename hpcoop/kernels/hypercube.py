"""Sweeps over the chain of all 2^N states, in which state s moves to s ^ (1 << i).

The operator is (A x)_s = exits_s x_s + sum_i flips_si (x_s - x_{s ^ (1 << i)}). It is applied as
differences, since its diagonal and the rest all but cancel where absorption is slow.
"""

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, kernel

Floats = NDArray[np.float64]


@kernel
def apply(flips: Floats, exits: Floats, x: Floats, out: Floats) -> None:
    """out = A x."""
    for state in range(x.size):
        here = x[state]
        total = exits[state] * here
        for site in range(flips.shape[1]):
            total += flips[state, site] * (here - x[np.uint64(state ^ (1 << site))])
        out[state] = total


@kernel
def relax(flips: Floats, diagonal: Floats, right: Floats, x: Floats, downward: bool) -> None:
    """One Gauss-Seidel sweep of A x = right, in place."""
    mirror = x.size - 1 if downward else 0
    for index in range(x.size):
        state = np.uint64(index ^ mirror)
        total = right[state]
        for site in range(flips.shape[1] - 1, -1, -1):  # the newest value is needed last
            total += flips[state, site] * x[state ^ np.uint64(1 << site)]
        x[state] = total / diagonal[state]


@kernel
def residual(
    flips: Floats, exits: Floats, right: Floats, high: Floats, low: Floats, out: Floats
) -> None:
    """out = right - A (high + low), with twice the digits of a double on the way."""
    for state in range(high.size):
        total, error = _exact_product(-exits[state], high[state])
        total, lost = _exact_sum(total, right[state])
        error += lost - exits[state] * low[state]
        for site in range(flips.shape[1]):
            other, chance = np.uint64(state ^ (1 << site)), flips[state, site]
            gap, gap_error = _exact_sum(high[other], -high[state])
            term, term_error = _exact_product(chance, gap)
            total, lost = _exact_sum(total, term)
            error += lost + term_error + chance * (gap_error + (low[other] - low[state]))
        out[state] = total + error


@kernel
def accumulate(high: Floats, low: Floats, change: Floats) -> None:
    """Add ``change`` to the numbers high + low, in place."""
    for state in range(high.size):
        total, lost = _exact_sum(high[state], change[state])
        high[state], low[state] = _exact_sum(total, lost + low[state])


@inlined
def _exact_sum(a: float, b: float) -> tuple[float, float]:
    """a + b and its rounding error (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@inlined
def _exact_product(a: float, b: float) -> tuple[float, float]:
    """a b and its rounding error (Dekker)."""
    wide_a, wide_b = a * (2.0**27 + 1), b * (2.0**27 + 1)
    a_high, b_high = wide_a - (wide_a - a), wide_b - (wide_b - b)
    a_low, b_low = a - a_high, b - b_high
    product = a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
