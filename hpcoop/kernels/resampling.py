"""Resample weighted walkers so that each stands for a fixed slice of their distribution.

Line the survivors up in order of their progress, each as long as its weight. Cut that line into
slices, thin at the two ends and thick in the middle. For each slice, copy the walker at a uniformly
drawn point in it, and give the copy the slice's length as its weight. Every walker's copies then
weigh on average what it did, and rare levels get as many walkers as common ones.
"""

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.random import draw, fraction

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@kernel
def resample(
    weights: Floats, survivors: Ints, slices: Floats, lower: int, noise: NDArray[np.uint64]
) -> Ints:
    """The parent of each slice, out of the ``survivors`` in their order.

    The first ``lower`` slices are measured from the low end and the others from the high end, as
    thin ones would be lost in rounding beside thick ones.
    """
    generator, bits = draw((noise[0], noise[1], noise[2], noise[3]))
    noise[0], noise[1], noise[2], noise[3] = generator
    total, parents = 0.0, np.empty(slices.size, np.int64)
    for walker in survivors:
        total += weights[walker]
    offset = fraction(bits)
    _choose(weights, survivors, slices[:lower], total, offset, parents[:lower])
    _choose(weights, survivors[::-1], slices[lower:][::-1], total, offset, parents[lower:][::-1])
    return parents


@inlined
def _choose(
    weights: Floats, line: Ints, slices: Floats, total: float, offset: float, parents: Ints
) -> None:
    place, reached, edge = 0, weights[line[0]], 0.0
    for number in range(slices.size):
        while reached <= total * (edge + offset * slices[number]) and place < line.size - 1:
            place += 1
            reached += weights[line[place]]
        parents[number] = line[place]
        edge += slices[number]
