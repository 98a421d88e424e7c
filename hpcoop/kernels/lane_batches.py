"""The contests of ``lane_rules`` on a large graph, where a step would wait for memory.

The sites and the choices of links are drawn for a batch of steps in advance, and each site's
neighbours are looked up then. The processor can thus fetch for many steps at once.

Lanes that are tested together are correlated. If the lower half of all heights needs no test, the
even and the odd lanes can *take turns*: a coin gives one group a height in the upper half, and the
other group one in the lower. Each lane keeps its law, and shares its tests with half as many.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined
from hpcoop.kernels.lane_links import Four, disagree, one_of_four
from hpcoop.kernels.lane_rules import Chances, Tables, contest, proposes_itself, settle
from hpcoop.kernels.lanes import Lanes
from hpcoop.kernels.random import ONE, Generator, fill, recall, remember, seed_rows, split
from hpcoop.kernels.vectors import any_bit, element, load, lowest_bit, mix, prefetch, repeat, store

BATCH = 64  # steps, one for each bit of a word
WORDS = 2  # of the lanes
TURN_BIT = np.uint64(1 << 63)
_FOUR, _EVEN_LANES = (0,) * 4, np.uint64(0x5555555555555555)


class Batch(NamedTuple):
    """What is known in advance of each step of the batch under way."""

    noise: NDArray[np.uint64]  # (4, 4): the generator of all this
    site: NDArray[np.uint32]
    bits: NDArray[np.uint64]  # for its first fitness test
    unsafe: NDArray[np.uint64]  # one word, with a bit for each step that may need a test
    quarters: NDArray[np.uint32]  # the site's row of ``Links.quarters``
    digits: NDArray[np.uint64]  # two rows a step, which choose each lane's quarter


class Stencils(NamedTuple):
    """``Links`` in little room: the sites of a lattice have only a few stencils between them."""

    of_site: NDArray[np.uint32]
    offsets: NDArray[np.uint32]  # from a site to its four quarters, modulo 2^32
    shortcut: NDArray[np.uint32]  # at most the site's own


class Batched(NamedTuple):
    """A model whose rule is a ``Contest``, and its batch."""

    tables: Tables
    stencils: Stencils
    turn_bit: np.uint64  # TURN_BIT if the even and the odd lanes take turns, or else 0
    batch: Batch


@inlined
def begin(batched: Batched, lanes: Lanes, generator: Generator) -> None:
    """Get ready for lanes that have just been given their first state."""
    seed_rows(batched.batch.noise, generator)


@inlined
def _draw_batch(batched: Batched, lanes: Lanes) -> None:
    _, stencils, turn_bit, batch = batched
    fill(batch.bits, batch.noise)
    for place in range(BATCH):
        batch.site[place], batch.bits[place] = split(batch.bits[place], lanes.sites)
        prefetch(stencils.of_site, batch.site[place])
    fill(batch.digits, batch.noise)
    unsafe = np.uint64(0)
    for place in range(BATCH):
        site = batch.site[place]
        stencil = stencils.of_site[site]
        is_unsafe = (batch.bits[place] | turn_bit) >> 32 >= stencils.shortcut[stencil]
        unsafe |= np.uint64(is_unsafe) << np.uint64(place)
        quarters = load(stencils.offsets, stencil, _FOUR) + site
        store(batch.quarters, place, quarters)
        prefetch(lanes.state, WORDS * site)  # on a lattice, two quarters lie beside it
        prefetch(lanes.state, WORDS * element(quarters, 0))
        prefetch(lanes.state, WORDS * element(quarters, 3))
    batch.unsafe[0] = unsafe


@inlined
def _prefetch_tests(tables: Tables, batch: Batch, sites: int) -> None:
    unsafe, fitness, ladders = batch.unsafe[0], tables.fitness, tables.fitness.ladders
    while unsafe:
        place, unsafe = np.uint64(lowest_bit(unsafe)), unsafe & (unsafe - ONE)
        site = batch.site[place]
        prefetch(tables.links.shortcut, site)
        prefetch(tables.links.quarters, 4 * site)
        prefetch(fitness.safe, site)
        prefetch(fitness.ceiling, site)
        if batch.quarters[place, 0] < sites:
            for quarter in range(4):
                rival = batch.quarters[place, quarter]
                prefetch(ladders.first_row, rival)
                prefetch(ladders.witness, ladders.first_rung[rival] + 3)


@inlined
def _offered(batch: Batch, lanes: Lanes, place: int) -> Four:
    quarters = load(batch.quarters, place, _FOUR)
    return (
        load(lanes.state, element(quarters, 0), lanes.words),
        load(lanes.state, element(quarters, 1), lanes.words),
        load(lanes.state, element(quarters, 2), lanes.words),
        load(lanes.state, element(quarters, 3), lanes.words),
    )


@inlined
def _untested_heir(
    stay: Chances | None, batch: Batch, lanes: Lanes, place: int, shared: Generator
) -> tuple[Any, Generator]:
    """The type of each lane's first proposal."""
    site, like = np.uint64(batch.site[np.uint64(place)]), lanes.words
    stays, shared = proposes_itself(stay, site, shared)
    low, high = load(batch.digits, 2 * place, like), load(batch.digits, 2 * place + 1, like)
    heir = one_of_four(_offered(batch, lanes, place), low, high)
    return load(lanes.state, site, like) if stays else heir, shared


@inlined
def _take_steps(stay: Chances | None, batched: Batched, lanes: Lanes, now: int, steps: int) -> None:
    tables, _, turn_bit, batch = batched
    own, saved = recall(lanes.own_noise, lanes.words), lanes.shared_noise
    shared = (saved[0], saved[1], saved[2], saved[3])
    step = 0
    while step < steps:
        first = (now + step) & (BATCH - 1)
        if first == 0:
            _draw_batch(batched, lanes)
            _prefetch_tests(tables, batch, lanes.sites)
        end, unsafe = min(BATCH, first + steps - step), batch.unsafe[0] >> np.uint64(first)
        last = min(end, first + lowest_bit(unsafe)) if unsafe else end
        for place in range(first, last):  # a loop of their own keeps all they use in registers
            heir, shared = _untested_heir(stay, batch, lanes, place, shared)
            shared = settle(lanes, step, batch.site[np.uint64(place)], heir, shared)
            step += 1
        if last == end:
            continue
        site, bits = np.uint64(batch.site[last]), batch.bits[last]
        offered = _offered(batch, lanes, last)
        heir, contested = offered[0], disagree(offered)
        if stay is not None:
            contested |= heir ^ load(lanes.state, site, heir)
        if any_bit(contested):
            heir, own, shared = contest(stay, tables, lanes, site, bits | turn_bit, own, shared)
            if turn_bit:
                untested, shared = _untested_heir(stay, batch, lanes, last, shared)
                heir = mix(repeat(_EVEN_LANES << (bits >> 63), heir), untested, heir)
        shared = settle(lanes, step, site, heir, shared)
        step += 1
    remember(lanes.own_noise, own)
    saved[0], saved[1], saved[2], saved[3] = shared


@inlined
def advance(batched: Batched, lanes: Lanes, now: int, steps: int) -> None:
    """Take the ``steps`` that follow step ``now``. Each fills its row of ``lanes.changed``."""
    _take_steps(batched.tables.rule.stay, batched, lanes, now, steps)  # type: ignore[union-attr]
