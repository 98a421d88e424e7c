"""Generators of landscapes: one value for each site, from poor (-1) to rich (+1)."""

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
