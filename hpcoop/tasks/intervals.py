"""95% intervals, for the estimates that a standard error does not describe.

An estimate has bounds ``low`` and ``high``. They equal it wherever its standard error can be read
as that of a normal distribution, and are otherwise a 95% interval. Nothing here loads Numba.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Floats = NDArray[np.float64]

#: With fewer events or samples than this, an estimate is too skewed for a standard error.
FEW = 30
#: The half width of a normal 95% interval, in standard errors.
NORMAL_95 = 1.959964
_TAIL = 0.025
_LEVEL_TAIL = 0.02  # a little less, as ``of_level`` approximates
_FEW_UNFIXED = 10


def binomial(successes: ArrayLike, trials: ArrayLike) -> tuple[Floats, Floats]:
    """The exact (Clopper-Pearson) 95% interval of a chance.

    Parameters
    ----------
    successes, trials : array_like
        The counts, which need not be whole.
    """
    wins = np.asarray(successes, dtype=float)
    losses = np.asarray(trials, dtype=float) - wins
    low = np.where(wins > 0, special.betaincinv(wins, losses + 1, _TAIL), 0.0)
    high = np.where(losses > 0, special.betaincinv(wins + 1, losses, 1 - _TAIL), 1.0)
    return low, high


def is_few(fixations: ArrayLike, unfinished: ArrayLike, runs: ArrayLike) -> NDArray[np.bool_]:
    """Whether too few runs were won, or too few lost, for a standard error.

    Parameters
    ----------
    fixations, unfinished, runs : array_like
        The counts of runs. An exact answer has no runs, and never too few.
    """
    losses = np.subtract(runs, fixations) - unfinished
    return np.greater(runs, 0) & (np.minimum(fixations, losses) < FEW)


def of_count(fixations: ArrayLike, unfinished: ArrayLike, runs: ArrayLike) -> tuple[Floats, Floats]:
    """The 95% interval of rho from counts alone, whichever way the unfinished runs would end.

    If every run ended the same way, it is the one-sided 95% bound, about 3 / runs from that end.

    Parameters
    ----------
    fixations, unfinished, runs : array_like
        The counts of independent runs.
    """
    at_most = np.add(fixations, unfinished)
    low, high = binomial(fixations, runs)[0], binomial(at_most, runs)[1]
    unseen = -np.expm1(math.log(2 * _TAIL) / np.asarray(runs, dtype=float))
    return np.where(np.equal(fixations, runs), 1 - unseen, low), np.where(at_most, high, unseen)


def of_level(
    level: ArrayLike, stderr: ArrayLike, persisting: ArrayLike, fixed: ArrayLike, time: ArrayLike
) -> tuple[Floats, Floats]:
    """The bounds of a mean level, which differ from it if few persist or nearly all have fixed.

    A few trajectories can agree by chance and hide an outcome far from theirs. So each bound adds
    one trajectory at its own extreme, 0 or 1, and is a quantile of the mean under random weights
    (Gaffke's interval). A beta distribution with the same mean and variance stands in for that of
    the weighted mean, so that a table's columns are all that is needed.

    Parameters
    ----------
    level, stderr : array_like
        The mean level of the persisting trajectories, and its standard error.
    persisting, fixed : array_like
        How many trajectories hold a cooperator, and how many hold nothing else.
    time : array_like
        The step. At step 0 the level is known.
    """
    level, count = np.asarray(level, dtype=float), np.asarray(persisting, dtype=float)
    # So large an error means that a few trajectories alone keep the level from 0 or 1.
    lopsided = math.sqrt(_FEW_UNFIXED) * np.asarray(stderr) >= np.minimum(level, 1 - level)
    few = ((count < FEW) | (count - fixed < _FEW_UNFIXED) | lopsided) & np.greater(time, 0)
    squares = np.nan_to_num(stderr) ** 2 * count * (count - 1)
    bounds = []
    for extreme, quantile in ((0.0, _LEVEL_TAIL), (1.0, 1 - _LEVEL_TAIL)):
        mean = (count * level + extreme) / (count + 1)
        scatter = squares + count / (count + 1) * (level - extreme) ** 2
        variance = scatter / ((count + 1) * (count + 2))
        with np.errstate(divide="ignore", invalid="ignore"):
            weight = mean * (1 - mean) / variance - 1
            shape = mean * weight, (1 - mean) * weight
            bound = special.betaincinv(*shape, quantile, out=np.zeros(few.shape), where=few)
        bounds.append(np.where(variance == 0, extreme, bound))
    return np.where(few, bounds[0], level), np.where(few, bounds[1], level)


def student_factor(freedom: float) -> float:
    """What widens an estimated standard error so that 1.96 of them make a 95% interval.

    Parameters
    ----------
    freedom : float
        The degrees of freedom of the estimate. From ``FEW`` on the factor is taken as 1.
    """
    return float(special.stdtrit(freedom, 1 - _TAIL)) / NORMAL_95 if freedom < FEW else 1.0
