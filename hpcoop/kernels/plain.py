"""The model's rule, one step at a time. Every tuned engine is tested against this one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.random import draw, fraction, split


class Tables(NamedTuple):
    """A model, with its graph in CSR form."""

    first_link: NDArray[np.int64]
    neighbour: NDArray[np.int64]
    weight: NDArray[np.float64]
    benefit: NDArray[np.float64]
    c: float
    w: float


@inlined
def fitness(model: Tables, cooperates: NDArray[np.uint8], site: int) -> float:
    payoff = 0.0
    for link in range(model.first_link[site], model.first_link[site + 1]):
        other = model.neighbour[link]
        received = model.benefit[other] * cooperates[other]
        payoff += model.weight[link] * (received - model.c * cooperates[site])
    return 1 - model.w + model.w * payoff


@inlined
def cooperator_chance(model: Tables, cooperates: NDArray[np.uint8], site: int) -> float:
    """The chance that a cooperator fills ``site`` when it dies."""
    of_cooperators = of_all = 0.0
    for link in range(model.first_link[site], model.first_link[site + 1]):
        parent = model.neighbour[link]
        claim = model.weight[link] * fitness(model, cooperates, parent)
        of_all += claim
        of_cooperators += claim * cooperates[parent]
    return of_cooperators / of_all


@kernel
def advance(
    model: Tables, cooperates: NDArray[np.uint8], noise: NDArray[np.uint64], steps: int
) -> tuple[int, int]:
    """Take ``steps`` steps, or fewer if one type takes over. Return them and the cooperators."""
    generator = (noise[0], noise[1], noise[2], noise[3])
    taken, cooperators = 0, np.count_nonzero(cooperates)
    while taken < steps and 0 < cooperators < cooperates.size:
        generator, bits = draw(generator)
        site, bits = split(bits, cooperates.size)
        heir = np.int64(fraction(bits) < cooperator_chance(model, cooperates, site))
        cooperators += heir - np.int64(cooperates[site])
        cooperates[site] = heir
        taken += 1
    noise[0], noise[1], noise[2], noise[3] = generator
    return taken, int(cooperators)
