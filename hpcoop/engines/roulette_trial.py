"""A short trial of the first potential, which must pass before any lineage plays roulette.

The guide rests on the pair approximation, which can be far off. On a chain-like network it may see
a strong advantage where a clump has none. Nearly all the lineages that look safe are then lost, a
few heavy ones stand for the rest, and the error bar is false. Runs from the safe sites show that,
because their scores stray far from the potential's guess.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.front import Floats
from hpcoop.kernels.front_guide import IS_SAFE, POTENTIALS, Guide

_SUCCESSES, _FEWEST_RUNS = 40, 1000
_LARGEST_MISFIT = 0.1  # counting has about 1, and the paper's model about 0.001


def starting_sites(guide: Guide) -> NDArray[np.int64]:
    """A site for each run of the trial: the safe ones, in proportion to their guessed chances."""
    safe = np.flatnonzero(guide.sites[:, IS_SAFE])
    chances = -guide.sites[safe, 0].astype(float)
    runs = max(_FEWEST_RUNS, math.ceil(_SUCCESSES / np.average(chances, weights=chances)))
    sums = np.cumsum(chances)
    return safe[np.searchsorted(sums, (np.arange(runs) + 0.5) / runs * sums[-1])]


def is_passed(guide: Guide, sites: NDArray[np.int64], scores: Floats) -> bool:
    """Whether runs kept close to the guesses.

    Parameters
    ----------
    guide : Guide
    sites, scores : array
        The start of each run that came to an end, and its first score.
    """
    guesses = -(guide.sites[sites, :POTENTIALS] * guide.mixture[0]).sum(axis=1)
    misfit = np.minimum((scores - guesses) ** 2, 1)  # so that no one run decides
    return bool(misfit.sum() < _LARGEST_MISFIT * guesses.sum())
