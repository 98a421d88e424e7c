"""A model as the tables that ``kernels.lane_rules`` reads."""

import math

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.alias import alias_table
from hpcoop.engines.base import fixed_point
from hpcoop.engines.lane_ladders import (
    Bounds,
    bounds_of,
    build_fitness,
    by_link_count,
    lane_scores,
)
from hpcoop.kernels.lane_links import Links
from hpcoop.kernels.lane_rules import Births, Contest, Tables
from hpcoop.model import Model
from hpcoop.model.parameters import BIRTH_DEATH, DEATH_BIRTH, IMITATION
from hpcoop.space.graphs import Graph

Floats = NDArray[np.float64]
_MOST_DIGITS = 12


def build_tables(model: Model) -> tuple[Tables, int]:
    """The tables, and how many binary digits a lane draws to choose a link.

    Parameters
    ----------
    model : Model
        Any rule and game.
    """
    scores = lane_scores(model)
    bounds = bounds_of(model, scores)
    fitness = build_fitness(model.graph, scores, bounds)
    links, digits = _links(model.graph, fitness.safe)
    return Tables(_rule(model, bounds), links, fitness), digits


def _rule(model: Model, bounds: Bounds) -> Contest | Births:
    if model.rule == BIRTH_DEATH:
        return Births(alias_table(np.exp(bounds.ceiling) if bounds.exponential else bounds.ceiling))
    if model.rule == DEATH_BIRTH:
        return Contest(stay=None, one_partner=False)
    if model.rule == IMITATION:
        return Contest(stay=fixed_point(1 / (1 + model.graph.degrees)), one_partner=False)
    return Contest(stay=fixed_point(np.full(model.graph.size, 0.5)), one_partner=True)


def _links(graph: Graph, safe: NDArray[np.uint64]) -> tuple[Links, int]:
    links, sites = graph.adjacency, graph.size
    quarters = np.tile(sites + np.arange(4, dtype=np.uint32) % 2, (sites, 1))
    link_start, digits = np.empty(links.nnz), 0
    for members, own_links in by_link_count(links):
        weights, neighbours = links.data[own_links], links.indices[own_links]
        shares = weights / weights.sum(axis=1, keepdims=True)
        link_start[own_links] = starts = np.cumsum(shares, axis=1) - shares
        even = ((4 * shares) % 1 == 0).all(axis=1) & (safe[members] >> 32 > 0)
        holder = (starts[even, None, :] <= np.arange(4)[:, None] / 4).sum(axis=2) - 1
        quarters[members[even]] = np.take_along_axis(neighbours[even], holder, axis=1)
        if not even.all():
            digits = max(digits, _digits_needed(starts[~even], float(shares[~even].min())))
    tables = Links(
        quarters=quarters,
        shortcut=np.where(quarters[:, 0] < sites, safe >> 32, 0).astype(np.uint32),
        first_link=links.indptr.astype(np.uint32),
        neighbour=links.indices.astype(np.uint32),
        start=fixed_point(link_start),
    )
    return tables, digits


def _digits_needed(starts: Floats, least_share: float) -> int:
    """Lanes share all later digits. That keeps each one's law exact, but correlates them."""
    digits = math.ceil(-math.log2(max(least_share, 2.0**-_MOST_DIGITS)))
    settled = (starts * 2**digits % 1 == 0).all()
    return digits if settled else min(digits + 3, _MOST_DIGITS)
