"""Tables for drawing a weighted index in constant time."""

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.base import fixed_point
from hpcoop.kernels.random import AliasTable


def alias_table(weights: NDArray[np.float64]) -> AliasTable:
    """The table that ``kernels.random.weighted_index`` reads.

    Each index has a cell of the mean weight. The heavy indices, in order, fill the cells of the
    light ones, in order. A heavy index that gives away too much is topped up by the next.

    Parameters
    ----------
    weights : array
        How likely each index is. They need not add up to 1.
    """
    keep = weights / weights.max()
    keep /= keep.mean()
    is_heavy = keep >= min(1.0, keep.max())
    heavy, light = np.flatnonzero(is_heavy), np.flatnonzero(~is_heavy)
    needed, spare = np.append(0, np.cumsum(1 - keep[light])), np.cumsum(keep[heavy] - 1)
    alias = np.arange(keep.size, dtype=np.uint32)
    alias[light] = heavy[np.searchsorted(spare[:-1], needed[:-1], side="right")]
    alias[heavy[:-1]] = heavy[1:]
    keep[heavy] = 1 - (needed[np.searchsorted(needed[:-1], spare)] - spare)
    return AliasTable(fixed_point(keep), alias)
