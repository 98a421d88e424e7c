"""What ``fixation_map`` returns, and the words for a doubtful map."""

from dataclasses import dataclass

from hpcoop.tasks import intervals
from hpcoop.tasks.intervals import Floats


@dataclass(frozen=True, eq=False)
class FixationMap:
    """What ``fixation_map`` found.

    Attributes
    ----------
    rho, stderr : array
        The chance of success from each site, and its standard error, which is 0 only if it is
        exact. The error allows for unfinished runs, which ``rho`` counts as lost.
    target : int or None
        None if success is fixation. Otherwise it is establishment: reaching this many sites.
    mean, mean_stderr : float
        The mean over all sites, taken before clipping, and its standard error.
    rel_error : float
        The root mean square of ``stderr``, over ``mean``.
    clipping : float
        A site's estimate can fall outside [0, 1], and is then moved to the nearer end. That brings
        it closer to the truth, but shifts the mean of ``rho`` by this amount.
    runs, unfinished : int
        The total number of runs, and a weighted count of those that outlasted ``max_steps``.
    converged : bool
        False if runs were unfinished, fewer than 30 were won or lost in all, or the ``rel_error``
        that was asked for is out of reach.
    method : str
        The method that was used: "exact", "martingale" or "count".
    seed : int
        Pass it back to repeat the result.
    """

    rho: Floats
    stderr: Floats
    target: int | None
    mean: float
    mean_stderr: float
    rel_error: float
    clipping: float
    runs: int
    unfinished: int
    converged: bool
    method: str
    seed: int


def cause(result: FixationMap) -> str:
    """Why a map has not converged.

    Parameters
    ----------
    result : FixationMap
    """
    if result.unfinished:
        return (
            f"about {result.unfinished:,} of {result.runs:,} runs were unfinished and count as "
            "lost, which widens the errors"
        )
    if min(result.mean, 1 - result.mean) * result.runs < intervals.FEW:
        return (
            f"fewer than {intervals.FEW} of {result.runs:,} runs were won, or fewer were lost, so "
            "the errors are only bounds"
        )
    return f"the relative error is still {result.rel_error:.2g} after {result.runs:,} runs"
