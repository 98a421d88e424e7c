"""The potentials that guide runs on the front, and how an event changes them.

Each of four potentials is a guess Z at the chance that the lineage is lost. Gaining a site
multiplies it by a factor, and losing the site divides it by the same. The factor is that of a lone
mutant, corrected for *crowding*: how many mutants there are within two steps of the site.

The picked edge gives only a noisy sample of the expected change of Z. Much of that noise comes from
the difference in *level* between its ends. The sum of those differences over the whole front is
known exactly, as the sum of the mutants' *outflow*, so the noise can be taken out.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.front import Event, Floats, Front, Network, links_of
from hpcoop.kernels.jit import inlined
from hpcoop.kernels.vectors import load, load_singles, repeat, where

Four = Any  # a vector with a value for each potential

POTENTIALS = 4
FOUR = (0,) * POTENTIALS  # what such a vector is like
# The columns of ``Guide.sites``. The first four are the relative change of each Z when a lone
# mutant gains the site, and CROWDING is what each nearby mutant adds to that. OUTFLOW is the sum
# of the neighbours' LEVEL less the site's. A lineage may play roulette at a site that IS_SAFE.
CROWDING, LEVEL, OUTFLOW, IS_SAFE, COLUMNS = range(POTENTIALS, POTENTIALS + 5)


class Guide(NamedTuple):
    """The potentials, and how far they are trusted. Its arrays have no sites when only counting."""

    sites: NDArray[np.float32]
    has_crowding: bool
    # Crowding makes Z depend slightly on the order of the flips. So that this cannot add up, Z is
    # worked out afresh after about this many flips for each mutant.
    fresh_for: int
    scales: Floats  # of CROWDING and LEVEL, for each potential
    mixture: Floats  # (4, 4): score k is built on h = sum over l of mixture[k, l] (1 - Z_l)
    safe_below: float  # roulette is played when the weight times the first potential is less
    heaviest: float  # the greatest weight from roulette that is worth its noise
    start_chance: NDArray[np.float32]  # with which tilted starts keep a drawn site
    mean_start_chance: float
    mean_start: Floats  # the mean of each Z - 1 over the starts


@inlined
def change_at(network: Network, front: Front, guide: Guide, site: np.uint32) -> Four:
    """The relative change of each Z if the site flips."""
    gained = _change_if_gained(network, front, guide, site)
    is_loss = np.uint64(-np.int64(front.is_mutant[site]))
    return gained / where(is_loss, -1.0 - gained, repeat(1.0, FOUR))


@inlined
def _change_if_gained(network: Network, front: Front, guide: Guide, site: np.uint32) -> Four:
    change = load_singles(guide.sites, site, FOUR)
    if not guide.has_crowding:
        return change
    # A mutant counts once for each path of two steps to it, and a neighbour once for each link.
    first, count = links_of(network, site)
    crowd = np.int64(count) * (np.int64(front.mutant_neighbours[site]) - front.is_mutant[site])
    for link in range(first, first + count):
        crowd += front.mutant_neighbours[network.neighbour[link]]
    return change + load(guide.scales, 0, FOUR) * (guide.sites[site, CROWDING] * np.float64(crowd))


@inlined
def changes_in(
    network: Network, front: Front, guide: Guide, event: Event, outflow: float
) -> tuple[Four, Four]:
    """The relative change of each Z if the event's site flips, and an estimate of its mean."""
    one = change_at(network, front, guide, event.one)
    other = change_at(network, front, guide, event.other)
    rise = np.float64(guide.sites[event.other, LEVEL]) - guide.sites[event.one, LEVEL]
    rise *= 2.0 * front.is_mutant[event.one] - 1  # from the mutant to the resident
    noise = load(guide.scales, 0, FOUR) * (rise * event.edge_scale - outflow * event.generations)
    expected = one * event.one_chance + other * event.other_chance - noise
    return where(np.uint64(-np.int64(event.site == event.one)), one, other), expected
