"""The chance of success from each site and its error, out of a few skewed scores a site.

A site's estimate is the mean of its own scores. Most of their variance comes from the rare runs
that last long, so the scatter of tens of them is usually far too small. Each site therefore
borrows the scatter of a *pool*: itself and the next more promising sites, as many as it takes to
hold some dozens of successes. A barren site thus never looks surer than the sites above it. The
order of promise is known before any run, so luck cannot gather the quiet sites in one pool.
Where the runs from a site's surroundings scatter more than their pools, as on an island that the
potential overrates, the borrowed scatter is raised to match.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.space.graphs import Graph
from hpcoop.tasks.intervals import FEW, NORMAL_95, Floats

_POOLED_SUCCESSES = 2 * FEW
# The weight of a site's own scatter. It widens the error bar of a site that met a rare long run.
_OWN_WEIGHT = 0.3
_SURROUNDING_STEPS = 8
_ROUNDING = 1e-6  # relative; without selection, the rounding of potentials is all that scatters


class SiteTotals(NamedTuple):
    """Sums over the runs from each site. Every site has two runs or more."""

    runs: Floats
    scores: Floats
    squares: Floats
    unfinished: Floats
    promise: Floats  # not a sum: any guess that rises with the site's chance


class SiteEstimate(NamedTuple):
    """The estimates of all sites."""

    means: Floats  # unbiased, so they may lie outside [0, 1]
    noise: Floats  # their sampling error
    stderr: Floats  # that, widened by the share of unfinished runs
    mean_stderr: float  # of the mean over the sites
    is_few: bool  # the whole map had too few successes, or too few losses, to show its scatter


def estimate(totals: SiteTotals, graph: Graph) -> SiteEstimate:
    """The mean score of each site, and its error.

    Parameters
    ----------
    totals : SiteTotals
    graph : Graph
    """
    runs, scores = totals.runs, totals.scores
    means = scores / runs
    scatter = np.maximum(totals.squares - scores * means, 0)
    pools = _Pools(totals)
    own, pooled = scatter / (runs - 1), pools.ratio(scatter, runs - 1)
    excess = np.divide(own, pooled, out=np.ones(own.size), where=pooled > 0)
    for _ in range(_SURROUNDING_STEPS):
        excess = (excess + graph.adjacency @ excess / graph.degrees) / 2
    variance = _OWN_WEIGHT * own + (1 - _OWN_WEIGHT) * pooled * np.maximum(excess, 1)
    if np.array_equal(scores, totals.squares):
        # Counted runs scatter least at the very sites where they were unlucky.
        variance = np.maximum(variance, pooled)
    rounding = _ROUNDING * float(np.abs(means).mean())
    noise = np.sqrt(variance / runs) + rounding
    # All sites together have enough runs to show their own scatter.
    mean_noise = float(np.sqrt(np.sum(own / runs))) / runs.size + rounding
    is_few = bool(min(scores.sum(), runs.sum() - scores.sum()) < FEW)
    if is_few:
        # An outcome that n runs have never shown may still have a chance of 3 / n.
        noise = np.hypot(noise, 3 / NORMAL_95 / runs)
        mean_noise = float(np.hypot(mean_noise, 3 / NORMAL_95 / runs.sum()))
    # Unfinished runs are scored as lost, and any of them might have succeeded.
    undecided = np.maximum(totals.unfinished / runs, pools.ratio(totals.unfinished, runs))
    mean_stderr = float(np.hypot(mean_noise, np.mean(totals.unfinished / runs)))
    return SiteEstimate(means, noise, np.hypot(noise, undecided), mean_stderr, is_few)


def relative_error(means: Floats, errors: Floats) -> float:
    """The root mean square of the sites' errors, over their mean chance.

    Parameters
    ----------
    means, errors : array
        One of each for every site.
    """
    mean = float(means.mean())
    return float(np.sqrt(np.mean(errors**2))) / mean if mean > 0 else np.inf


class _Pools:
    """For each site, a range of places in the order of promise."""

    def __init__(self, totals: SiteTotals) -> None:
        self._order = np.argsort(totals.promise, kind="stable")
        # Where nearly every run succeeds, it is the losses that are rare.
        is_likely = totals.scores.sum() > totals.runs.sum() / 2
        rare = totals.runs - totals.scores if is_likely else totals.scores
        if is_likely:
            self._order = self._order[::-1]
        reached = np.maximum.accumulate(self._cumulative(rare))
        last_start = np.searchsorted(reached, reached[-1] - _POOLED_SUCCESSES, "right") - 1
        self._starts = np.minimum(np.arange(rare.size), max(last_start, 0))
        ends = np.searchsorted(reached, reached[:-1] + _POOLED_SUCCESSES)
        self._ends = np.minimum(ends, rare.size)

    def ratio(self, amounts: Floats, counts: Floats) -> Floats:
        """For each site, the sum of the ``amounts`` of its pool over that of the ``counts``."""
        pooled = np.empty(amounts.size)
        pooled[self._order] = self._pooled(amounts) / self._pooled(counts)
        return pooled

    def _pooled(self, values: Floats) -> Floats:
        sums = self._cumulative(values)
        return sums[self._ends] - sums[self._starts]

    def _cumulative(self, values: Floats) -> NDArray[np.float64]:
        return np.append(0.0, np.cumsum(values[self._order]))
