"""Generators of landscapes: one value for each site, from poor (-1) to rich (+1).

All have mean zero. With an odd number of sites, those made of rich and poor sites therefore give
one site the value 0. A pattern that cannot alternate evenly is refused, with the widths that fit.
"""

from hpcoop.space.landscapes import (
    blocks,
    checkerboard,
    correlated,
    gradient,
    random,
    segregated,
    stripes,
    swaps,
    uniform,
)

__all__ = [
    "blocks",
    "checkerboard",
    "correlated",
    "gradient",
    "random",
    "segregated",
    "stripes",
    "swaps",
    "uniform",
]
