"""From blocks of runs to rho and its standard error.

Runs within a block may be correlated, but blocks are independent, so errors come from the
scatter between blocks. The count and each martingale are all unbiased, and so is any mixture
whose weights do not depend on the blocks that they are applied to. The blocks are dealt into
folds, and each fold takes its weights by least squares from the others.

The count takes an unfinished run as half a fixation, so each moves it by at most 1 / (2 runs). A
martingale takes it as the value of its potential where it stopped, and is allowed twice as much.
Potentials and their mixtures can lie far outside 0 to 1, so arcs and lanes make that value 1/2.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.tally import DRIFT, FIXED, FIXED_STEPS, RUNS, SMALLEST_BLOCK, STEPS, UNFINISHED
from hpcoop.tasks import intervals

Floats = NDArray[np.float64]
_FOLDS = 8
FEWEST_BLOCKS = 32
_BLOCKS_95 = 2.04  # Student's t for that many: half of a 95% interval, in standard errors
_MOST_INFLATION = 3  # of the variance, by the correlation that the lanes allow within a block
_HALF_TRUST = 30  # fixations
_ROUNDING = 1e-13  # relative; all that is left at w = 0 after very many runs


@dataclass(frozen=True)
class Estimate:
    """rho with its error, and the counts and mean times of the runs.

    ``rho_low`` and ``rho_high`` equal ``rho``, unless runs were unfinished or fewer than 30 were
    won or lost. They are then a 95% interval. ``unfinished_error`` is the most by which the
    unfinished runs can have moved ``rho``, and is part of ``stderr``. ``lasting_share`` is the part
    of the variance that falls only as 1 / runs, and not faster.
    """

    rho: float
    stderr: float
    runs: int
    fixations: int
    unfinished: int
    rho_low: float
    rho_high: float
    fixation_time: float
    absorption_time: float
    unfinished_error: float = field(default=0.0, kw_only=True, repr=False)
    lasting_share: float = field(default=1.0, kw_only=True, repr=False)


class _Mean(NamedTuple):
    rho: float
    sampling_error: float
    unfinished_error: float

    @property
    def stderr(self) -> float:
        return math.hypot(self.sampling_error, self.unfinished_error)


def estimate(rows: Floats, starts: Floats, *, independent: bool) -> Estimate:
    """Combine blocks of runs.

    Parameters
    ----------
    rows : ndarray
        The blocks' rows, as ``kernels.tally`` describes them, in the order of their numbers.
    starts : ndarray
        Each martingale's value at the start of a run. It is empty when only counting.
    independent : bool
        Whether the runs within a block are independent of each other.
    """
    totals = rows.sum(axis=0)
    runs, fixed, unfinished = totals[[RUNS, FIXED, UNFINISHED]].tolist()
    best, effective_runs = _count(rows, independent)
    few = bool(intervals.is_few(fixed, unfinished, runs))
    by_martingale, lasting_share = False, 1.0
    if starts.size and len(rows) >= FEWEST_BLOCKS and 0 < best.rho < 1:
        mixed, trusting = (
            _by_folds(scores, rows[:, RUNS], unfinished / runs)
            for scores in _mixed_scores(rows, starts)
        )
        # Many unfinished runs favour the count, in which each is worth half as much.
        if by_martingale := not unfinished or mixed.stderr < best.stderr:
            best = mixed
            lasting_share = min(1.0, trusting.stderr / mixed.stderr) ** 2

    low = high = best.rho
    if few or (unfinished and not by_martingale):
        share = effective_runs / runs
        ends = intervals.of_count(share * fixed, share * unfinished, effective_runs)
        low, high = min(best.rho, float(ends[0])), max(best.rho, float(ends[1]))
    elif unfinished:
        reach = _BLOCKS_95 * best.sampling_error + best.unfinished_error
        low, high = max(0.0, best.rho - reach), min(1.0, best.rho + reach)
    # Unfinished runs are the longest, so a mean without their ends would mislead.
    fixation_time = totals[FIXED_STEPS] / fixed if fixed and not unfinished else math.nan
    absorption_time = math.nan if unfinished else totals[STEPS] / runs
    return Estimate(
        rho=best.rho,
        stderr=best.stderr,
        runs=round(runs),
        fixations=round(fixed),
        unfinished=math.ceil(unfinished),  # a run's weight may be well below 1
        rho_low=low,
        rho_high=high,
        fixation_time=float(fixation_time),
        absorption_time=float(absorption_time),
        unfinished_error=best.unfinished_error,
        lasting_share=lasting_share,
    )


def least_successes(rel_error: float) -> float:
    """Roughly how many it takes for the count's share in a mixture to allow this error."""
    return float(min(rel_error**-2, 1.5 * (_HALF_TRUST**2 / rel_error) ** 0.4))


def _counts(rows: Floats) -> Floats:
    return rows[:, FIXED] + rows[:, UNFINISHED] / 2


def _count(rows: Floats, independent: bool) -> tuple[_Mean, float]:
    """The share of runs that fixed, and the number of independent runs that they are worth."""
    runs = float(rows[:, RUNS].sum())
    scores = _counts(rows)
    rho, unfinished_error = float(scores.sum() / runs), float(rows[:, UNFINISHED].sum() / runs / 2)
    if not 0 < rho < 1:  # one type always won, so half of the bound on the other is the error
        return _Mean(rho, float(intervals.of_count(0, 0, runs)[1]) / 2, 0.0), runs
    binomial = _Mean(rho, math.sqrt(rho * (1 - rho) / runs), unfinished_error)
    if independent or (len(rows) < FEWEST_BLOCKS and rows[:, RUNS].max() <= SMALLEST_BLOCK):
        return binomial, runs
    if len(rows) < FEWEST_BLOCKS:  # an interrupted sweep, with too few to measure the correlation
        widest = binomial.sampling_error * math.sqrt(_MOST_INFLATION)
        return binomial._replace(sampling_error=widest), runs / _MOST_INFLATION
    found = _by_blocks(scores, rows[:, RUNS], unfinished_error)
    if found.sampling_error < binomial.sampling_error:  # by chance: correlation only adds to it
        return binomial, runs
    return found, runs * (binomial.sampling_error / found.sampling_error) ** 2


def _by_blocks(scores: Floats, sizes: Floats, unfinished_error: float) -> _Mean:
    """The mean score of a run, with the error that the scatter between blocks shows."""
    runs = float(sizes.sum())
    rho = float(scores.sum() / runs)
    scatter = (scores - rho * sizes) ** 2 / (1 - sizes / runs)
    return _Mean(rho, max(math.sqrt(scatter.sum()) / runs, _ROUNDING * rho), unfinished_error)


def _mixed_scores(rows: Floats, starts: Floats) -> tuple[Floats, Floats]:
    """Each block's fixations by each fold's mixture, with the count's further share and without."""
    sizes, counts = rows[:, RUNS, None], _counts(rows)
    estimates = np.hstack([sizes * starts + rows[:, DRIFT:], counts[:, None]])
    # The first martingale is the base, being the least noisy under weak selection.
    estimates[:, 1:] -= estimates[:, :1]
    scores, trusting = np.empty((2, _FOLDS, len(rows)))
    for fold in range(_FOLDS):
        others = np.arange(len(rows)) % _FOLDS != fold
        weights = _least_squares(estimates[others], sizes[others])
        trusting[fold] = mixture = estimates[:, 0] - (estimates[:, 1:] * weights).sum(axis=1)
        # Until states near fixation have been seen, a martingale's scatter understates its error,
        # so the count keeps a share. That fades smoothly: a switch would tie the folds together.
        doubt = 1 / (1 + (rows[others, FIXED].sum() / _HALF_TRUST) ** 2)
        scores[fold] = mixture + doubt * (counts - mixture)
    return scores, trusting


def _by_folds(scores: Floats, sizes: Floats, unfinished_error: float) -> _Mean:
    """The mean when each block takes the score of its own fold.

    A few erratic blocks among some dozens can sway the weights, and the scatter then looks too
    small. So the error includes the jackknife's measure of how much rho depends on the weights.
    """
    blocks = np.arange(sizes.size)
    found = _by_blocks(scores[blocks % _FOLDS, blocks], sizes, unfinished_error)
    sway = math.sqrt(_FOLDS - 1) * np.std(scores.sum(axis=1)) / sizes.sum()
    return found._replace(sampling_error=math.hypot(found.sampling_error, sway))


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
