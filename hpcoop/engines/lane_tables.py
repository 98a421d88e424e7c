"""A model as the tables that ``kernels.lanes`` and ``kernels.lane_drift`` read."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from hpcoop.engines import potentials
from hpcoop.engines.base import fixed_point
from hpcoop.kernels.lane_drift import GROUP, Drift
from hpcoop.kernels.lanes import RUNGS_PER_ROW, SPARE_RUNGS, Tables
from hpcoop.model import Model

_MOST_DIGITS = 12


def fitness_range(model: Model) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The lowest and the highest fitness among the neighbours of each site, in any state."""
    links, starts = model.graph.adjacency, model.graph.adjacency.indptr[:-1]
    lowest = 1 - model.w - model.w * model.c * model.graph.degrees
    highest = 1 - model.w + model.w * (links @ model.benefits)
    return (
        np.minimum.reduceat(lowest[links.indices], starts),
        np.maximum.reduceat(highest[links.indices], starts),
    )


def build_tables(model: Model) -> tuple[Tables, int]:
    """The tables, and how many binary digits a lane draws to choose a link."""
    links, sites = model.graph.adjacency, model.graph.size
    floor, ceiling = fitness_range(model)
    safe = fixed_point(floor / ceiling)
    quarters = np.tile(sites + np.arange(4, dtype=np.uint32) % 2, (sites, 1))
    link_start = np.empty(links.nnz)
    ladders: list[NDArray[np.float64]] = []
    first_rung_row = np.empty(sites, np.uint32)
    never, always = 2 * sites, 2 * (sites + 1)
    witness = np.full(links.nnz + SPARE_RUNGS * sites, never, np.uint32)
    benefits, digits = model.benefits, 0

    for members, own_links in _by_link_count(links):
        weights, neighbours = links.data[own_links], links.indices[own_links]
        shares = weights / weights.sum(axis=1, keepdims=True)
        link_start[own_links] = starts = np.cumsum(shares, axis=1) - shares
        even = ((4 * shares) % 1 == 0).all(axis=1) & (safe[members] >> 32 > 0)
        holder = (starts[even, None, :] <= np.arange(4)[:, None] / 4).sum(axis=2) - 1
        quarters[members[even]] = np.take_along_axis(neighbours[even], holder, axis=1)
        if not even.all():
            digits = max(digits, _digits_needed(starts[~even], float(shares[~even].min())))

        # The rungs of the ladder in kernels.lanes: the base, the cost saved, each gift.
        cost = model.w * model.c * model.graph.degrees[members, None]
        rungs = np.hstack([1 - model.w - cost, cost, model.w * weights * benefits[neighbours]])
        distinct, first_rows = _distinct_ladders(np.cumsum(rungs, axis=1))
        first_rung_row[members] = sum(map(len, ladders)) + first_rows
        ladders.append(distinct)
        places = (links.indptr[members] + SPARE_RUNGS * members)[:, None] + np.arange(
            rungs.shape[1]
        )
        witness[places[:, 0]], witness[places[:, 1]] = always, 2 * members + 1
        witness[places[:, 2:]] = 2 * neighbours

    rung_tops = aligned(sum(map(len, ladders)), RUNGS_PER_ROW).view(np.float64)
    np.concatenate(ladders, out=rung_tops)
    tables = Tables(
        quarters=quarters,
        shortcut=np.where(quarters[:, 0] < sites, safe >> 32, 0).astype(np.uint32),
        first_link=links.indptr.astype(np.uint32),
        neighbour=links.indices.astype(np.uint32),
        link_start=fixed_point(link_start),
        safe=safe,
        ceiling=ceiling,
        first_rung_row=first_rung_row,
        rung_tops=rung_tops,
        witness=witness,
    )
    return tables, digits


def build_drift(model: Model, exponents: NDArray[np.float64]) -> Drift:
    links, sites = model.graph.adjacency, model.graph.size
    rise, fall = potentials.steps_by_site(exponents)
    room = sites if exponents.size else 0
    return Drift(
        exponent=exponents,
        rise=rise / sites,
        fall=fall / sites,
        is_level=np.ptp(exponents, axis=1) == 0,
        share=links.data / np.repeat(model.graph.degrees, np.diff(links.indptr)),
        gift=model.w * links.data * model.benefits[links.indices],
        base=1 - model.w,
        cost=model.w * model.c * model.graph.degrees,
        bits=np.zeros(room, np.uint64),
        fitness=aligned(room, GROUP).view(np.float64),
        flip=aligned(room, GROUP).view(np.float64),
    )


def aligned(rows: int, words: int) -> NDArray[np.uint64]:
    """Zeros that start on a cache line, so that no row straddles two."""
    spare = np.zeros(rows * words + 8, np.uint64)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + rows * words].reshape(rows, words)


def _by_link_count(links: csr_array) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int64]]]:
    """Sites with equally many links, and a row of those links' numbers for each."""
    counts = np.diff(links.indptr)
    for count in np.unique(counts):
        members = np.flatnonzero(counts == count)
        yield members, links.indptr[members, None] + np.arange(count)


def _distinct_ladders(tops: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The distinct ladders, in rows that end in infinity, and the first row of each site's."""
    rows = tops.shape[1] // RUNGS_PER_ROW + 1
    as_bytes = tops.view(f"V{tops.strides[0]}").ravel()
    _, chosen, which = np.unique(as_bytes, return_index=True, return_inverse=True)
    padded = np.full((chosen.size, rows * RUNGS_PER_ROW), np.inf)
    padded[:, : tops.shape[1]] = tops[chosen]
    return padded.reshape(-1, RUNGS_PER_ROW), rows * which


def _digits_needed(starts: NDArray[np.float64], least_share: float) -> int:
    """Lanes share all later digits. That keeps each one's law exact, but correlates them."""
    digits = math.ceil(-math.log2(max(least_share, 2.0**-_MOST_DIGITS)))
    settled = (starts * 2**digits % 1 == 0).all()
    return digits if settled else min(digits + 3, _MOST_DIGITS)
