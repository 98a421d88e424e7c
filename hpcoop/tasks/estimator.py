"""From blocks of runs to rho and its standard error.

Runs within a block may be correlated, but blocks are independent, so errors come from the
scatter between blocks. The count and each martingale are all unbiased, and so is any mixture
whose weights do not depend on the blocks that they are applied to. The blocks are dealt into
folds, and each fold takes its weights by least squares from the others.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.tally import DRIFT, FIXED, FIXED_STEPS, RUNS, STEPS, UNFINISHED

Floats = NDArray[np.float64]
_FOLDS = 8
_FEWEST_BLOCKS = 32
_HALF_TRUST = 30  # fixations
_ROUNDING = 1e-13  # relative; all that is left at w = 0 after very many runs


@dataclass(frozen=True)
class Estimate:
    rho: float
    stderr: float
    runs: int
    fixations: int
    unfinished: int
    rho_low: float
    rho_high: float
    fixation_time: float
    absorption_time: float


def estimate(rows: Floats, starts: Floats, *, independent: bool) -> Estimate:
    """Combine blocks, given in order. ``starts`` has each martingale's value at the start."""
    totals = rows.sum(axis=0)
    runs, fixations, unfinished = (int(totals[column]) for column in (RUNS, FIXED, UNFINISHED))
    low, high = fixations / runs, (fixations + unfinished) / runs
    rho = (low + high) / 2
    stderr = math.sqrt(rho * (1 - rho) / runs)
    if not 0 < rho < 1:  # one type always won: the 95% bound on the other, as an error too
        bound = -math.expm1(math.log(0.05) / runs)
        low, high, stderr = max(0.0, rho - bound), min(1.0, rho + bound), bound / 2
    elif unfinished:
        stderr = math.hypot(stderr, (high - low) / 2)
    elif len(rows) >= _FEWEST_BLOCKS and (starts.size or not independent):
        scores = _mixed_scores(rows, starts) if starts.size else rows[:, FIXED]
        low = high = rho = float(scores.sum() / runs)
        scatter = (scores - rho * rows[:, RUNS]) ** 2 / (1 - rows[:, RUNS] / runs)
        stderr = max(math.sqrt(scatter.sum()) / runs, _ROUNDING * rho)
    # Unfinished runs are the longest, so a mean without their ends would mislead.
    fixation_time = totals[FIXED_STEPS] / fixations if fixations and not unfinished else math.nan
    absorption_time = math.nan if unfinished else totals[STEPS] / runs
    times = float(fixation_time), float(absorption_time)
    return Estimate(rho, stderr, runs, fixations, unfinished, low, high, *times)


def _mixed_scores(rows: Floats, starts: Floats) -> Floats:
    """Each block's estimate of its number of fixations, by the best mixture."""
    sizes = rows[:, RUNS, None]
    estimates = np.hstack([sizes * starts + rows[:, DRIFT:], rows[:, FIXED, None]])
    # The first martingale is the base, being the least noisy under weak selection.
    estimates[:, 1:] -= estimates[:, :1]
    scores = rows[:, FIXED].copy()
    folds = np.arange(len(rows)) % _FOLDS
    for fold in range(_FOLDS):
        inside = folds == fold
        weights = _least_squares(estimates[~inside], sizes[~inside])
        mixture = estimates[inside, 0] - (estimates[inside, 1:] * weights).sum(axis=1)
        # Until states near fixation have been seen, a martingale's scatter understates its error,
        # so the count keeps a share. That fades smoothly: a switch would tie the folds together.
        doubt = 1 / (1 + (rows[~inside, FIXED].sum() / _HALF_TRUST) ** 2)
        scores[inside] = mixture + doubt * (scores[inside] - mixture)
    return scores


def _least_squares(columns: Floats, sizes: Floats) -> Floats:
    """The weights with which the later columns, all of mean zero, best cancel the first's noise."""
    # Variance grows with a block's size, but the smallest are too erratic to count in full.
    noise = columns - sizes * columns.sum(axis=0) / sizes.sum()
    noise /= np.sqrt(np.maximum(sizes, sizes.max() / 16))
    # Plain sums, not BLAS, whose rounding can depend on its number of threads.
    products = (noise[:, :, None] * noise[:, None, 1:]).sum(axis=0)
    scale = np.sqrt(products[1:].diagonal())
    scale[scale == 0] = 1
    correlations = products[1:] / np.outer(scale, scale)
    return np.linalg.lstsq(correlations, products[0] / scale, rcond=1e-12)[0] / scale
