"""A game as the ladders that ``kernels.lane_fitness`` reads."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from hpcoop.engines.base import fixed_point
from hpcoop.kernels.lane_fitness import RUNGS_PER_ROW, SPARE_RUNGS, Fitness, Ladders
from hpcoop.model import Model
from hpcoop.model.fitness import Scores, by_site, score_range, scores_of
from hpcoop.model.parameters import BIRTH_DEATH, DEATH_BIRTH
from hpcoop.space.graphs import Graph

Floats = NDArray[np.float64]


class Bounds(NamedTuple):
    """The range of scores in a step that starts from each site, over all states."""

    floors: Floats  # (2, N): of a defector and of a cooperator
    ceiling: Floats
    exponential: bool

    def log_ratio(self, high: Floats, low: Floats) -> Floats:
        """The logarithm of the ratio of the fitnesses at two scores."""
        if self.exponential:
            return high - low
        return np.log(high) - np.log(np.maximum(low, np.finfo(float).tiny))


def lane_scores(model: Model) -> Scores:
    """The model's scores, with a single row of gains if both types have the same.

    Parameters
    ----------
    model : Model
        If its fitness is exponential, the scores are shifted so that the highest is 0.
    """
    alone, gain, exponential = scores_of(model)
    if np.array_equal(gain[0], gain[1]):
        gain = gain[:1]
    if exponential:
        alone = alone - (alone + by_site(model.graph, np.maximum(gain, 0))).max()
    return Scores(alone, gain, exponential)


def bounds_of(model: Model, scores: Scores) -> Bounds:
    """The range of the scores that the model's rule compares.

    Parameters
    ----------
    model : Model
        The graph and the rule.
    scores : Scores
        From ``lane_scores``.
    """
    lowest, highest = score_range(model.graph, scores.alone, scores.gain)
    floors, ceiling = lowest, highest.max(axis=0)
    if model.rule == BIRTH_DEATH:
        return Bounds(floors, ceiling, scores.exponential)
    neighbours, starts = model.graph.adjacency.indices, model.graph.adjacency.indptr[:-1]
    floors_around = np.stack([np.minimum.reduceat(floor[neighbours], starts) for floor in floors])
    ceiling_around = np.maximum.reduceat(ceiling[neighbours], starts)
    if model.rule == DEATH_BIRTH:
        return Bounds(floors_around, ceiling_around, scores.exponential)
    floors, ceiling = np.minimum(floors, floors_around), np.maximum(ceiling, ceiling_around)
    return Bounds(floors, ceiling, scores.exponential)


def build_fitness(graph: Graph, scores: Scores, bounds: Bounds) -> Fitness:
    """The tables of the fitness test.

    Parameters
    ----------
    graph : Graph
        The sites and their links.
    scores : Scores
        From ``lane_scores``.
    bounds : Bounds
        From ``bounds_of``.
    """
    floor, ceiling, exponential = bounds.floors.min(axis=0), bounds.ceiling, scores.exponential
    safe = fixed_point(np.exp(floor - ceiling) if exponential else floor / ceiling)
    return Fitness(_ladders(graph, scores), exponential, floor, ceiling, safe)


def aligned(rows: int, words: int) -> NDArray[np.uint64]:
    """Zeros that start on a cache line, so that no row straddles two."""
    spare = np.zeros(rows * words + 8, np.uint64)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + rows * words].reshape(rows, words)


def by_link_count(links: csr_array) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int64]]]:
    """Sites with equally many links, and a row of those links' numbers for each."""
    counts = np.diff(links.indptr)
    for count in np.unique(counts):
        members = np.flatnonzero(counts == count)
        yield members, links.indptr[members, None] + np.arange(count)


def _ladders(graph: Graph, scores: Scores) -> Ladders:
    """The rungs are the base, the site's own type, and then each link."""
    links, sites, kinds = graph.adjacency, graph.size, len(scores.gain)
    rungs_of_a_kind = links.nnz + SPARE_RUNGS * sites
    first_row = np.empty((kinds, sites), np.uint32)
    first_rung = links.indptr[:-1] + SPARE_RUNGS * np.arange(sites)
    first_rung = first_rung + rungs_of_a_kind * np.arange(kinds)[:, None]
    never, always = 2 * sites, 2 * (sites + 1)
    witness = np.full(kinds * rungs_of_a_kind, never, np.uint32)
    witness[first_rung] = always
    rows: list[Floats] = []
    for kind, gain in enumerate(scores.gain):
        alone = scores.alone if kinds == 1 else scores.alone[[kind, kind]]
        base = alone.min(axis=0) + by_site(graph, np.minimum(gain, 0))
        for members, own_links in by_link_count(links):
            terms = np.column_stack([alone[1, members] - alone[0, members], gain[own_links]])
            rungs = np.column_stack([base[members], np.abs(terms)])
            distinct, first_rows = _distinct_ladders(np.cumsum(rungs, axis=1))
            first_row[kind, members] = sum(map(len, rows)) + first_rows
            rows.append(distinct)
            switches = np.column_stack([members, links.indices[own_links]])
            places = first_rung[kind, members, None] + np.arange(1, rungs.shape[1])
            witness[places] = 2 * switches + (terms < 0)
    tops = aligned(sum(map(len, rows)), RUNGS_PER_ROW).view(np.float64)
    np.concatenate(rows, out=tops)
    for_cooperators = np.uint64((kinds - 1) * sites)
    return Ladders(
        for_cooperators, first_row.ravel(), tops, first_rung.ravel().astype(np.uint32), witness
    )


def _distinct_ladders(tops: Floats) -> tuple[Floats, NDArray[np.int64]]:
    """The distinct ladders, in rows that end in infinity, and the first row of each site's."""
    rows = tops.shape[1] // RUNGS_PER_ROW + 1
    as_bytes = np.ascontiguousarray(tops).view(f"V{8 * tops.shape[1]}").ravel()
    _, chosen, which = np.unique(as_bytes, return_index=True, return_inverse=True)
    padded = np.full((chosen.size, rows * RUNGS_PER_ROW), np.inf)
    padded[:, : tops.shape[1]] = tops[chosen]
    return padded.reshape(-1, RUNGS_PER_ROW), rows * which
