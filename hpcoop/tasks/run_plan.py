"""Which blocks of runs a point needs: for a number of runs, or for a relative error.

Blocks start small, so that even a short request has enough of them for an error bar, and grow,
since each ends with a wait for its last run. A longer plan begins with the blocks of a shorter
one, so more runs reuse earlier work.

Where that wait is long, small blocks are nearly all wait. A request then starts with blocks as
large as it can afford, up to a size that takes a few waits. A request too short for a few dozen
of those has blocks of its own size, which a longer one cannot reuse.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.tally import SMALLEST_BLOCK
from hpcoop.tasks.estimator import FEWEST_BLOCKS, Estimate
from hpcoop.tasks.intervals import FEW

Blocks = NDArray[np.int64]  # a row (index, runs) for each; a pilot's indices are negative

BLOCKS_FOR_MIXTURE = 48  # an answer that fits weights to its blocks needs more than the fewest
_BLOCKS_PER_SIZE = 32
_BLOCKS_PER_AMPLE_SIZE = 4096  # enough to share among a cluster's ranks, few enough to store
_MOST_OVER_AMPLE = 100
_PILOT_FIXATIONS = 200
_LOOSE_PILOT_FIXATIONS = 50
_PILOT_SHARE, _MOST_PILOT_SHARE = 1 / 32, 1 / 16
_NEAR_FLOOR = 1.5
_MOST_RUNS_FOR_LOSSES = 2**11  # a mutant may never be lost, so the wait for losses must end


class Sizes(NamedTuple):
    """The numbers of runs in a block that suit an engine."""

    ample: int  # past this, blocks grow only slowly
    first: int = SMALLEST_BLOCK  # a long request starts with this

    def starting(self, runs: float, blocks: int) -> int:
        """The size to start with, if these ``runs`` are to fill at least that many ``blocks``."""
        return max(SMALLEST_BLOCK, min(self.first, int(runs // blocks)))


def for_runs(runs: int, ample: int, first: int = SMALLEST_BLOCK) -> Blocks:
    """Blocks of exactly ``runs`` runs in all.

    Parameters
    ----------
    runs : int
    ample : int
        The size past which they grow only slowly.
    first : int
        The size that they start with.
    """
    sizes: list[NDArray[np.int64]] = []
    size, left = first, runs
    while left > 0:
        count = -(-left // size)
        if 2 * size <= ample:
            count = min(count, _BLOCKS_PER_SIZE * (1 if sizes else 2))
        elif size < _MOST_OVER_AMPLE * ample:
            count = min(count, _BLOCKS_PER_AMPLE_SIZE)
        sizes.append(np.full(count, size))
        left, size = left - count * size, 2 * size
    sizes[-1][-1] += left
    joined = np.concatenate(sizes)
    return np.stack([np.arange(joined.size), joined], axis=1).astype(np.int64)


def for_precision(
    rel_error: float,
    max_runs: int,
    sizes: Sizes,
    likely_rho: float,
    outcome: Callable[[Blocks], Estimate | None],
) -> Blocks:
    """The blocks to compute now or, once ``outcome`` knows all that it is asked, to report.

    Stopping when the running error looks small enough would favour lucky streaks. So a pilot,
    which the answer leaves out, fixes the number of runs in advance. Only if they fall short in
    spite of the margin are more added. Unfinished runs end the work early only once they are
    surely too many for ``rel_error``, and more runs would hardly lower the error.

    Parameters
    ----------
    rel_error : float
        The relative standard error to reach.
    max_runs : int
        The most runs that the answer may use.
    sizes : Sizes
        Those of the blocks.
    likely_rho : float
        A forecast, which sets the size of the first pilot.
    outcome : callable
        Gives the estimate from some blocks, or None if any of them is still to be computed.
    """
    most_pilot = math.ceil(max_runs * _MOST_PILOT_SHARE)
    enough, pilot = _pilot_fixations(rel_error), _first_pilot(rel_error, likely_rho)
    first = 0
    while True:
        pilot = min(2 ** math.ceil(math.log2(pilot)), most_pilot)
        first = first or sizes.starting(pilot, FEWEST_BLOCKS)
        blocks = for_runs(pilot, sizes.ample, first)
        blocks[:, 0] = -1 - blocks[:, 0]
        if (found := outcome(blocks)) is None or _is_stuck(found, rel_error):
            return blocks
        runs = pilot * max(1, _growth(found, rel_error))
        wanted = runs * _PILOT_SHARE
        if found.fixations < enough:
            wanted = pilot * (2 if 3 * found.fixations > 2 * enough else 4)
        if pilot >= min(wanted, most_pilot):
            break
        pilot = wanted
    first = sizes.starting(min(runs, max_runs), BLOCKS_FOR_MIXTURE)
    while True:
        blocks = for_runs(math.ceil(min(runs, max_runs)), sizes.ample, first)
        if (found := outcome(blocks)) is None or _is_stuck(found, rel_error):
            return blocks
        lacks_losses = found.runs - found.fixations < FEW and found.runs < _MOST_RUNS_FOR_LOSSES
        is_few = found.fixations < FEW or lacks_losses
        if (shortfall(found, rel_error) <= 1 and not is_few) or runs >= max_runs:
            return blocks
        # In these cases the need is poorly known, and small steps would be many.
        uncertain = found.unfinished or is_few
        runs *= max(_growth(found, rel_error), 1.5 if uncertain else 1)


def likely_rounds(needed: float, rel_error: float, max_runs: int, likely_rho: float) -> list[int]:
    """Roughly the runs that ``for_precision`` will give its pilot, and then the answer.

    Parameters
    ----------
    needed : float
        A forecast of the runs that would reach ``rel_error``.
    rel_error, max_runs, likely_rho
        As in ``for_precision``.
    """
    fewest = max(_first_pilot(rel_error, likely_rho), _pilot_fixations(rel_error) / likely_rho)
    pilot = min(1.4 * max(fewest, needed * _PILOT_SHARE), max_runs * _MOST_PILOT_SHARE)
    return [math.ceil(pilot), math.ceil(min(max(needed, pilot), max_runs))]


def _pilot_fixations(rel_error: float) -> float:
    """How many a pilot must see. A loose request would otherwise be mostly pilot."""
    return min(_PILOT_FIXATIONS, max(_LOOSE_PILOT_FIXATIONS, 9 / math.sqrt(rel_error)))


def _first_pilot(rel_error: float, likely_rho: float) -> float:
    fixations = _pilot_fixations(rel_error)
    return min(max(1.5 * fixations / likely_rho, 10 * fixations), 2**16)


def shortfall(found: Estimate, rel_error: float) -> float:
    """The standard error over the one asked for."""
    return found.stderr / (rel_error * found.rho) if found.rho > 0 else math.inf


def _growth(found: Estimate, rel_error: float) -> float:
    """How many times these runs are needed, with a margin for the noise in that very figure."""
    margin = 1.2 + 0.5 * math.sqrt(_PILOT_FIXATIONS / max(found.fixations, _PILOT_FIXATIONS))
    if not found.unfinished:
        excess = margin * shortfall(found, rel_error) ** 2
        # The variance from the count's share of a mixture falls as runs^-4, or faster.
        return max(excess * found.lasting_share, min(excess, (2 * excess) ** 0.25))
    goal, floor = rel_error * found.rho, _error_floor(found)
    # The sampling variance that there is room for. Out of reach, it need only match the floor.
    room = max(goal**2 - floor**2, goal**2 / 4) if floor < goal else floor**2
    return margin * (found.stderr**2 - found.unfinished_error**2) / room


def _is_stuck(found: Estimate, rel_error: float) -> bool:
    """Whether unfinished runs alone rule out ``rel_error``, and make up most of the error."""
    floor = _error_floor(found)
    return floor > rel_error * found.rho and found.stderr < _NEAR_FLOOR * floor


def _error_floor(found: Estimate) -> float:
    """The error that unfinished runs would surely leave, however many more runs were made.

    The square root of a count has the standard error 1/2, and two of those are taken off. So one
    unfinished run, which may be the only one in millions, sets no floor.
    """
    if not found.unfinished:
        return 0.0
    return found.unfinished_error * (1 - 1 / math.sqrt(found.unfinished)) ** 2
