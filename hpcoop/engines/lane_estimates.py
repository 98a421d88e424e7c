"""What a step of the lanes costs, and how much the lanes are correlated."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hpcoop.engines.lane_ladders import Bounds, bounds_of, lane_scores
from hpcoop.engines.selection import neutral_drift
from hpcoop.model import Model
from hpcoop.model.fitness import Scores, by_link, by_site, score_range
from hpcoop.model.parameters import BIRTH_DEATH, IMITATION, PAIRWISE

_CACHED_SITES = 1e5  # on larger graphs a step waits for memory
_USUAL_SHARE = 1 / 8


class Estimates(NamedTuple):
    """The correlations are empirical upper estimates, and tests/verify.py measures what they leave.

    They were fitted on lattices, paths, stars, cliques and weighted networks.
    """

    fitness_span: float  # the logarithm of the highest fitness over the lowest
    retries: float  # how often a step proposes again before every lane has a parent
    step_seconds: float  # of 128 lanes
    site_correlation: float  # from sharing the site, which matters if a few have much influence
    height_correlation: float  # from sharing the heights of the fitness tests
    drift_correlation: float  # what strong selection adds to ``site_correlation``


@lru_cache(maxsize=1)  # each of several engines asks before one is chosen
def estimates_of(model: Model) -> Estimates:
    """Rough figures that need none of the lanes' tables.

    Parameters
    ----------
    model : Model
        Any rule and game.
    """
    scores = lane_scores(model)
    bounds = bounds_of(model, scores)
    span = float(bounds.log_ratio(bounds.ceiling.max(), bounds.floors.min()))
    retries = _retries(model, bounds, _USUAL_SHARE)
    most_retries = _retries(model, bounds, np.minimum(_least_shares(model), _USUAL_SHARE))
    values = neutral_drift(model.graph, model.rule).values
    concentration = float(np.sum(values**2))
    own_effect = float(np.sum(values * _own_effects(model, scores, bounds)))
    # Lanes that share a parent with few links often replace the same neighbour too.
    links = model.graph.adjacency.nnz / model.graph.size
    excess = 1 + 2 / links if model.rule == BIRTH_DEATH else 1
    return Estimates(
        fitness_span=span,
        retries=retries,
        step_seconds=_proposal_seconds(model) * (1 + 2 * most_retries),
        site_correlation=excess * (0.25 * concentration + concentration**2),
        height_correlation=excess * (0.15 * own_effect + 0.009 * retries),
        drift_correlation=_drift_correlation(model, scores, bounds),
    )


def source_correlation(model: Model) -> float:
    """The correlation from sharing sites if one site is so fit that it parents most others.

    Once its type is settled, a level says only which sites have not yet had a turn.

    Parameters
    ----------
    model : Model
        Any game, under death-birth, imitation or pairwise comparison.
    """
    if model.rule == PAIRWISE:  # no fitness gets a site picked as a partner more often
        return 0.0
    graph, links, scores = model.graph, model.graph.adjacency, lane_scores(model)
    highest = score_range(graph, scores.alone, scores.gain)[1].max(axis=0)
    fitness = np.exp(highest) if scores.exponential else highest
    own_weight = float(model.rule == IMITATION)
    rivals = graph.degrees + own_weight
    claims = links.data / by_link(graph, rivals) * fitness[links.indices]
    totals = by_site(graph, claims) + own_weight / rivals * fitness
    offspring = np.bincount(links.indices, claims / by_link(graph, totals)) / graph.size
    return 0.12 * float(np.sum(offspring**3))


def _least_shares(model: Model) -> NDArray[np.float64] | float:
    """The chance that each site's lightest rival is proposed. It may be the only fit one."""
    if model.rule == PAIRWISE:
        return 0.5
    links, degrees = model.graph.adjacency, model.graph.degrees
    lightest = np.minimum.reduceat(links.data, links.indptr[:-1])
    if model.rule == IMITATION:
        lightest, degrees = np.minimum(lightest, 1), degrees + 1
    return np.maximum(lightest / degrees, np.finfo(float).tiny)


def _retries(model: Model, bounds: Bounds, shares: NDArray[np.float64] | float) -> float:
    """The least fit lane decides. These ``shares`` of its proposals are of the fitter type."""
    floors, ceiling = bounds.floors, bounds.ceiling
    if model.rule == BIRTH_DEATH:
        both = np.stack([ceiling, floors.min(axis=0)])
        high, low = special.logsumexp(both, axis=1) if bounds.exponential else both.mean(axis=1)
        logarithms = bounds.log_ratio(high, low)
    else:
        # A test is needed only where the rivals are of both types.
        of_fitter_type = bounds.log_ratio(ceiling, floors.max(axis=0)) - np.log(shares)
        logarithms = np.minimum(bounds.log_ratio(ceiling, floors.min(axis=0)), of_fitter_type)
    return max(0.0, float(np.mean(np.exp(np.minimum(logarithms, 100)))) - 1)


def _proposal_seconds(model: Model) -> float:
    graph, links = model.graph, model.graph.adjacency
    counts = np.diff(links.indptr)
    has_shortcuts = np.ptp(links.data) == 0 and not (4 % counts).any()
    seconds = 8e-9 if has_shortcuts else 6e-9 * links.nnz / graph.size
    return seconds * (1 + min(graph.size / _CACHED_SITES, 5))


def _own_effects(model: Model, scores: Scores, bounds: Bounds) -> NDArray[np.float64]:
    """By how much a site's own type can change its fitness, as a share of the fitter type's."""
    among_defectors = scores.alone
    among_cooperators = scores.alone + by_site(model.graph, scores.gain)
    effects = [
        -np.expm1(-bounds.log_ratio(pair.max(axis=0), pair.min(axis=0)))
        for pair in (among_defectors, among_cooperators)
    ]
    return np.maximum(*effects)


def _drift_correlation(model: Model, scores: Scores, bounds: Bounds) -> float:
    """Where the fitter type nearly always wins, the order of the sites alone decides a level.

    The excess follows the square of selection, by a site's own type and through its neighbours.
    """
    drift = neutral_drift(model.graph, model.rule)
    own = -np.log1p(-np.minimum(_own_effects(model, scores, bounds), 0.999))
    lowest, highest = score_range(model.graph, scores.alone, scores.gain)
    returned = np.minimum(bounds.log_ratio(highest, lowest).max(axis=0) * drift.return_chances, 10)
    squares = float(np.sum(drift.values * (0.07 * own**2 + 0.03 * returned**2)))
    return squares / 2 if model.rule == PAIRWISE else squares
