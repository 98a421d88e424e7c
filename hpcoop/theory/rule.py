"""The update rules, as the exact chains see them: for many states at once.

Rows are sites and columns are states. With "against" summing over the neighbours j of the other
type, the chance that one step flips site i is

    death-birth   (1/N) against(A_ij F_j) / sum_j A_ij F_j
    imitation     (1/N) against(A_ij F_j) / (F_i + sum_j A_ij F_j)
    pairwise      (1/N) against(A_ij / k_i  F_j / (F_i + F_j))
    birth-death   against(F_j A_ij / k_j) / sum of all F
"""

from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from hpcoop.model import Model
from hpcoop.model.fitness import by_link, scores_of
from hpcoop.model.parameters import BIRTH_DEATH, GOODS, IMITATION, PAIRWISE
from hpcoop.theory.absorption import AccuracyError

Floats = NDArray[np.float64]
States = NDArray[np.bool_]  # True for a cooperator


def flip_chances(model: Model, cooperates: States, mutation: float = 0.0) -> Floats:
    """The chance that one step flips each site."""
    updated: Floats | float = 1 / model.graph.size
    if model.rule == BIRTH_DEATH:
        against, updated = _births(model, cooperates)
    elif model.rule == PAIRWISE:
        against = _comparisons(model, cooperates) * updated
    else:
        against, everyone = contests(model, cooperates)
        against = against / everyone * updated
    return (1 - mutation) * against + mutation / 2 * updated


def contests(model: Model, cooperates: States) -> tuple[Floats, Floats]:
    """The claims on each site of its rivals of the other type, and of all its rivals."""
    rivals = model.graph.adjacency
    if model.rule == IMITATION:
        rivals = sparse.csr_array(rivals + sparse.eye_array(model.graph.size))
    scores, exponential = scores_in(model, cooperates)
    counts, fitness = np.diff(rivals.indptr), scores[rivals.indices]
    if exponential:  # relative to each site's best rival, so that nothing overflows
        best = np.maximum.reduceat(fitness, rivals.indptr[:-1])
        fitness = np.exp(fitness - np.repeat(best, counts, axis=0))
    # The smaller side is summed for itself, since 1 - p would lose a small chance.
    differs = cooperates[rivals.indices] != np.repeat(cooperates, counts, axis=0)
    against, everyone = _weighted_sums(rivals, fitness * differs), _weighted_sums(rivals, fitness)
    _check_range(everyone)
    return against, everyone


def scores_in(model: Model, cooperates: States) -> tuple[Floats, bool]:
    """Each site's score, and whether fitness is its exponential rather than itself."""
    links, (alone, gain, exponential) = model.graph.adjacency, scores_of(model)
    if model.game in GOODS and not exponential:
        finer = _lone_cooperator_fitness(model)  # it may mend rounding, and nothing more
        alone[1] = np.where(abs(finer - alone[1]) < 1e-14, finer, alone[1])
    of_defectors, of_cooperators = (
        alone[own, :, None]
        + sparse.csr_array((gain[own], links.indices, links.indptr), links.shape) @ cooperates
        for own in (0, 1)
    )
    return np.where(cooperates, of_cooperators, of_defectors), exponential


def _births(model: Model, cooperates: States) -> tuple[Floats, Floats]:
    """The chances that an offspring of the other type, and any offspring, replaces each site."""
    fitness, exponential = scores_in(model, cooperates)
    if exponential:
        fitness = np.exp(fitness - fitness.max(axis=0))
    _check_range(total := fitness.sum(axis=0))
    _check_range(model.graph.degrees)
    links, per_link = model.graph.adjacency, fitness / total / model.graph.degrees[:, None]
    of_cooperators, of_defectors = links @ (per_link * cooperates), links @ (per_link * ~cooperates)
    return np.where(cooperates, of_defectors, of_cooperators), of_cooperators + of_defectors


def _comparisons(model: Model, cooperates: States) -> Floats:
    """The chance that each site takes the other type, if it is the one to compare itself."""
    graph, links = model.graph, model.graph.adjacency
    scores, exponential = scores_in(model, cooperates)
    site = by_link(graph, np.arange(graph.size))
    own, other = scores[site], scores[links.indices]
    adopts = special.expit(other - own) if exponential else other / (own + other)
    _check_range(graph.degrees)
    differs = cooperates[site] != cooperates[links.indices]
    return _weighted_sums(links, adopts * differs) / graph.degrees[:, None]


def _weighted_sums(links: sparse.csr_array, of_links: Floats) -> Floats:
    """The sum over each site's links of weight times value."""
    return sparse.csr_array((links.data, np.arange(links.nnz), links.indptr)) @ of_links


def _check_range(values: Floats) -> None:
    if not 1e-290 < values.min() <= values.max() < 1e290:
        raise AccuracyError(
            "weights times fitness overflow or underflow in floating point: "
            "scale the game and the graph's weights nearer to 1, or use a smaller w"
        )


def _lone_cooperator_fitness(model: Model) -> Floats:
    """1 - w - w cost, in exact arithmetic: near the largest w its terms all but cancel."""

    @cache
    def fitness(*weights: float) -> float:
        degree = sum(map(Fraction, weights))
        cost = Fraction(model.c) * (degree if model.game == "donation" else 1)
        cost /= degree if model.payoffs == "averaged" else 1
        return max(0.0, float(1 - Fraction(model.w) * (1 + cost)))

    weights, starts = model.graph.adjacency.data.tolist(), model.graph.adjacency.indptr.tolist()
    return np.array([fitness(*weights[starts[i] : starts[i + 1]]) for i in range(len(starts) - 1)])
