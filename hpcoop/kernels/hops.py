"""Hop counts by breadth-first search."""

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import kernel


@kernel
def fill_hops(indptr: NDArray, indices: NDArray, sources: NDArray, hops: NDArray) -> None:
    """Set ``hops[k, j]`` to the number of hops from ``sources[k]`` to site j."""
    queue = np.empty(hops.shape[1], np.uint32)
    for k in range(sources.size):
        row = hops[k]
        row[:] = -1
        row[sources[k]] = 0
        queue[0] = sources[k]
        head, tail = 0, 1
        while head < tail:
            site = queue[head]
            head += 1
            for link in range(indptr[site], indptr[site + 1]):
                neighbour = np.uint32(indices[np.uint64(link)])  # unsigned: no wrap-around test
                if row[neighbour] < 0:
                    row[neighbour] = row[site] + 1
                    queue[tail] = neighbour
                    tail += 1
