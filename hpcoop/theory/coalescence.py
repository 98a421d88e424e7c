"""Mean times until the ancestors of two sites meet, under neutral drift.

An ancestor moves from i to k at the rate q_ik = links_ik / m_i. The times solve tau_ii = 0 and

    sum_k q_ik (tau_ij - tau_kj) + sum_k q_jk (tau_ij - tau_ik) = 2    for i != j.

Scaled by sqrt(m_i m_j), this is L X + X L = R - diag(d), where L is the normalised Laplacian
and the N unknowns d keep the diagonal of X at zero. In the eigenvectors of L it is a division
by lambda_a + lambda_b. That reciprocal has low rank, so the N x N system for d costs a few dozen
matrix products: time N^3 in all, for N^2 unknowns.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from hpcoop.threads import interruptibly

Floats = NDArray[np.float64]

_RANK_TOLERANCE = 1e-10
_REFINEMENTS = 8


def pair_times(links: sparse.csr_array, masses: Floats) -> Iterator[Floats]:
    """Yield ever better values of tau, so that the caller can see what has settled.

    Nothing is yielded if parts of the graph are too weakly joined to tell from separate ones.

    Parameters
    ----------
    links
        A symmetric matrix, whose diagonal does not count.
    masses
        The m_i, one for each site.
    """
    root = np.sqrt(masses / masses.sum())
    walk = sparse.diags_array(1 / masses) @ (links - sparse.diags_array(links.diagonal()))
    walk /= walk.sum(axis=1).max()  # the unit of time is free
    leaving = walk.sum(axis=1)
    laplacian = np.diag(leaving) - root[:, None] * walk.toarray() / root
    rates, modes = interruptibly(np.linalg.eigh, laplacian)  # SciPy's would keep the GIL
    del laplacian
    if rates[1] < 1e-14:
        return
    rates[0], modes[:, 0] = 0, root
    system = interruptibly(
        partial(linalg.lu_factor, overwrite_a=True), _diagonal_response(rates, modes)
    )

    def correction(times: Floats) -> Floats:
        source = walk @ times - leaving[:, None] * times
        source = (2 + source + source.T) * root[:, None] * root
        np.fill_diagonal(source, 0)
        source = modes.T @ source @ modes
        diagonal = ((modes @ _divided(source, rates)) * modes).sum(axis=1)
        unknowns = linalg.lu_solve(system, np.append(diagonal, source[0, 0]))
        source -= (modes.T * unknowns[:-1]) @ modes
        change = (modes @ _divided(source, rates) @ modes.T) / root[:, None] / root
        return (change + change.T) / 2 + unknowns[-1]

    times = np.zeros(links.shape)
    for _ in range(_REFINEMENTS):
        times += interruptibly(correction, times)
        np.fill_diagonal(times, 0)
        yield times


def _divided(source: Floats, rates: Floats) -> Floats:
    sums = rates[:, None] + rates
    sums[0, 0] = np.inf  # the constant part of tau is one more unknown
    return np.divide(source, sums, out=sums)


def _diagonal_response(rates: Floats, modes: Floats) -> Floats:
    """How the diagonal of X answers d and the constant, and the sum of d that allows a solution."""
    root, modes, rates = modes[:, 0], modes[:, 1:], rates[1:]
    response = 2 * root[:, None] * _spectral_sum(modes, 1 / rates) * root
    # Cholesky's method on the Cauchy matrix 1 / (a + b) leaves remainder(a) remainder(b) / (a + b).
    remainder = np.ones_like(rates)
    while np.abs(remainder).max() ** 2 > _RANK_TOLERANCE:
        pivot = rates[np.argmax(np.abs(remainder))]
        response += _spectral_sum(modes, np.sqrt(2 * pivot) * remainder / (rates + pivot)) ** 2
        remainder *= (rates - pivot) / (rates + pivot)
    share = root[:, None] ** 2
    return np.block([[response, -share], [share.T, np.zeros((1, 1))]])


def _spectral_sum(modes: Floats, weights: Floats) -> Floats:
    """modes diag(weights) modes^T, from products M M^T, which BLAS does in half the time."""
    above, below = (
        modes[:, part] * np.sqrt(np.abs(weights[part])) for part in (weights > 0, weights < 0)
    )
    return interruptibly(lambda: above @ above.T - below @ below.T)
