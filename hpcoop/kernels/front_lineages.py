"""A lineage that is taken off the front and put on again, and a stack on which copies wait."""

from typing import NamedTuple

import numpy as np

from hpcoop.kernels.front import Edges, Floats, Front, Indices, Network, any_mutant, flip
from hpcoop.kernels.front_guide import FOUR, OUTFLOW, Four, Guide, change_at
from hpcoop.kernels.jit import inlined
from hpcoop.kernels.vectors import repeat


class Lineage(NamedTuple):
    """All that a run knows of its mutants, but for their sites."""

    mutants: int
    peak: int  # the most mutants at any time
    weight: float  # 0 if roulette dropped it
    steps: float


class Stack(NamedTuple):
    """The lineages that wait for their turn."""

    lineages: Floats  # a row for each
    sites: Indices  # theirs, one after another, and then those of the lineage last taken off


def new_stack(target: int, lineages: int = 32, sites: int = 2**16) -> Stack:
    """An empty stack for one thread.

    Parameters
    ----------
    target : int
        The most mutants that a lineage can have.
    lineages, sites : int
        How many may wait, and with how many mutants in all. Beyond that, lineages are not split.
    """
    return Stack(np.empty((lineages, len(Lineage._fields))), np.empty(sites + target, np.uint32))


@inlined
def push(stack: Stack, row: int, lineage: Lineage) -> None:
    numbers = stack.lineages[row]
    numbers[0], numbers[1], numbers[2], numbers[3] = lineage


@inlined
def popped(stack: Stack, row: int) -> Lineage:
    numbers = stack.lineages[row]
    return Lineage(int(numbers[0]), int(numbers[1]), numbers[2], numbers[3])


@inlined
def put_on(
    network: Network, edges: Edges, front: Front, guide: Guide, sites: Indices
) -> tuple[Four, float]:
    """Put mutants on these sites, among residents alone. Return their potentials and outflow."""
    potential, outflow = repeat(1.0, FOUR), 0.0
    for site in sites:
        if guide.sites.size:
            potential += potential * change_at(network, front, guide, site)
            outflow += guide.sites[site, OUTFLOW]
        flip(network, edges, front, site)
    return potential, outflow


@inlined
def take_off(network: Network, edges: Edges, front: Front, sites: Indices) -> None:
    """Return to residents alone, and fill ``sites``, as long as the lineage, with where it was."""
    for count in range(sites.size):
        sites[count] = site = any_mutant(edges, front)
        flip(network, edges, front, site)
