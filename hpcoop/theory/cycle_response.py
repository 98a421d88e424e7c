"""The exact second-order response of rho to the landscape, on a cycle.

Let the benefits be B + sum_q V_q exp(i q j), and the chance of fixation from the arc of length n
at site a be h(n) (1 + z), with h that of the uniform cycle. A move of chance p = p0 + p1 + p2 + ...
multiplies h by R. To first order each wave number stands alone, z = V_q Z(n) exp(i q a), with

    sum over moves of p0 dZ = -sum over moves of p1 (R - 1),    dZ = R exp(i q da) Z(n') - Z(n),

which is tridiagonal in n. Averaged over a, the second order is rho / rho(B) - 1 = sum_q K |V_q|^2:

    K(q) = Re sum_n Y(n) sum over moves of [conj(p1) dZ + p2 (R - 1)],

where Y(n) is the mean number of steps spent at length n by runs that fix. All q take time N^2.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_banded

from hpcoop.model import Model
from hpcoop.space.graphs import cycle
from hpcoop.theory.arc_chain import MOVES, flipped_sites, move_shares
from hpcoop.theory.rule import contests

Floats = NDArray[np.float64]

_WINDOW = np.arange(-2, 3)  # the sites that bear on a contest at site 0


def response(size: int, b: float, c: float, w: float) -> tuple[float, Floats]:
    """log rho of the uniform cycle, and K for the wave numbers 2 pi k / N, k = 0 to N // 2."""
    lengths = np.arange(1, size)
    shifts, growths = np.array(MOVES).T[:, :, None]
    flipped = flipped_sites(lengths)
    p0, slopes, dilution = _expanded_chances(size, flipped, b, c, w)

    log_odds = np.log(p0[1::2].sum(axis=0) / p0[::2].sum(axis=0))
    log_h = np.append(-np.inf, np.logaddexp.accumulate(np.append(0, np.cumsum(log_odds))))
    gain = np.expm1(log_h[lengths + growths] - log_h[lengths])  # R - 1
    onward = p0 * (1 + gain)
    leaving = p0.sum(axis=0)

    up, down = onward[::2].sum(axis=0), onward[1::2].sum(axis=0)
    visits = _tridiagonal(-np.roll(up, 1), leaving, -np.roll(down, -1), 1.0 * (lengths == 1))

    kernel = np.empty(size // 2 + 1)
    phases = np.exp(2j * np.pi * np.arange(size) / size)
    for k in range(kernel.size):
        wave, shifted = phases[k * _WINDOW % size], phases[k * shifts % size]
        at_site = np.einsum("mnj,j->mn", slopes, wave)
        p2 = -(at_site.conj() * np.einsum("mnj,j->mn", dilution, wave)).real
        p1 = at_site * phases[k * flipped % size]
        moved = onward * shifted
        z = _tridiagonal(
            -moved[1::2].sum(axis=0), leaving, -moved[::2].sum(axis=0), (p1 * gain).sum(axis=0)
        )
        dz = (1 + gain) * shifted * np.pad(z, 1)[lengths + growths] - z
        kernel[k] = (visits * ((p1.conj() * dz).real + p2 * gain)).sum()
    return float(log_h[1] - log_h[-1]), kernel


def _expanded_chances(
    size: int, flipped: NDArray[np.int64], b: float, c: float, w: float
) -> tuple[Floats, Floats, Floats]:
    """Each move's chance U / S, and the slopes of it and of log S in the window's benefits."""
    cooperates = (flipped.ravel() + _WINDOW[:, None]) % size < np.tile(np.arange(1, size), 4)

    def sums(level: float, raised: Floats | None = None) -> Floats:
        window = Model(cycle(_WINDOW.size), raised, b=level, sigma=level, c=c, w=w)
        return np.array(contests(window, cooperates))[:, 2].reshape(2, 4, size - 1)

    against, everyone = sums(b)
    # U and S are linear in the benefits, so a difference is the slope.
    slopes = np.stack([sums(1, site) - sums(1) for site in np.eye(_WINDOW.size)], axis=-1)
    relative = slopes / everyone[..., None]
    chance, shares = against / everyone, move_shares(size) / size
    slope = relative[0] - chance[..., None] * relative[1]
    return shares * chance, shares[..., None] * slope, relative[1]


def _tridiagonal(below: NDArray, diagonal: NDArray, above: NDArray, right: NDArray) -> NDArray:
    """Solve below[n] x[n - 1] + diagonal[n] x[n] + above[n] x[n + 1] = right[n]."""
    bands = np.array([np.roll(above, 1), diagonal, np.roll(below, -1)])
    return solve_banded((1, 1), bands, right, check_finite=False)
