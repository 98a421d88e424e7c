"""Random numbers: Chris Doty-Humphrey's SFC64, on one word or a vector of them.

A generator is a tuple of four values, passed in and handed back, so that it stays in registers.
Its counter keeps streams from different seeds apart for 2^64 draws.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, intrinsic
from hpcoop.kernels.vectors import load, store

Generator = tuple[Any, Any, Any, Any]
ONE = np.uint64(1)


class AliasTable(NamedTuple):
    """Walker's way to draw a weighted index: keep a uniform one, or else take its alias."""

    keep: NDArray[np.uint64]  # the chance of that, times 2^64
    alias: NDArray[np.uint32]


@inlined
def draw(generator: Generator) -> tuple[Generator, Any]:
    """64 random bits for each word."""
    a, b, c, counter = generator
    bits = a + b + counter
    return (b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + bits, counter + ONE), bits


@inlined
def seeded(key: NDArray[np.uint64], block: int) -> Generator:
    """The generator of one block, from the two words of its point's key."""
    generator = (key[0], key[1], np.uint64(block), ONE)
    for _ in range(24):
        generator, _bits = draw(generator)
    return generator


@inlined
def seed_rows(saved: NDArray[np.uint64], generator: Generator) -> None:
    """Start the vector generator in four rows of an array from a block's generator."""
    for row in range(4):
        for word in range(saved.shape[1]):
            generator, saved[row, word] = draw(generator)


@inlined
def recall(saved: NDArray[np.uint64], like: Any) -> Generator:
    """A vector generator from four rows of an array."""
    return load(saved, 0, like), load(saved, 1, like), load(saved, 2, like), load(saved, 3, like)


@inlined
def remember(saved: NDArray[np.uint64], generator: Generator) -> None:
    for row in range(4):
        store(saved, row, generator[row])


@inlined
def fill(words: NDArray[np.uint64], saved: NDArray[np.uint64]) -> None:
    """Fill an array with random bits, from a generator of four words that is ``saved``."""
    generator = recall(saved, (0, 0, 0, 0))
    for row in range(words.size // 4):
        generator, bits = draw(generator)
        store(words, row, bits)
    remember(saved, generator)


@intrinsic
def split(typing: Any, bits: Any, count: Any) -> Any:
    """From 64 random bits, an integer below ``count`` and the bits that are left."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide, word = ir.IntType(128), ir.IntType(64)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        halves = [builder.trunc(half, word) for half in (builder.lshr(product, wide(64)), product)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.Tuple((types.int64, types.uint64))(types.uint64, types.uint64), emit


@intrinsic
def fraction(typing: Any, bits: Any) -> Any:
    """A float in [0, 1) from the top 53 bits."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        top = builder.sitofp(builder.lshr(args[0], args[0].type(11)), ir.DoubleType())
        return builder.fmul(top, ir.DoubleType()(2.0**-53))

    return types.float64(types.uint64), emit


@inlined
def weighted_index(table: AliasTable, bits: int) -> Any:
    """From 64 random bits, an index with the chances that the table was made for."""
    uniform, bits = split(bits, table.keep.size)
    index = np.uint64(uniform)
    alias = np.uint64(table.alias[index])
    return index if bits < table.keep[index] else alias
