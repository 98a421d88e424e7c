"""Every game as one table, so that engines and solvers need to know no game.

With s_i = 1 for a cooperator, a site's *score* is

    X_i = alone[s_i, i] + sum_j gain[s_i, link from i to j] s_j,

and its fitness is X_i itself, or exp(X_i) if fitness is exponential.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.model.games import Constant, Matrix
from hpcoop.space.graphs import Graph

if TYPE_CHECKING:
    from hpcoop.model.model import Model

Floats = NDArray[np.float64]
_LARGEST_SCORE = 1e300


class Scores(NamedTuple):
    """Row 0 is for a defector and row 1 for a cooperator. Links are in the adjacency's order."""

    alone: Floats  # (2, sites): the score among defectors
    gain: Floats  # (2, links): what a cooperating neighbour adds; may be a read-only view
    exponential: bool


@np.errstate(over="ignore", invalid="ignore")
def scores_of(model: "Model") -> Scores:
    links = model.graph.adjacency.nnz
    if isinstance(model.game, Constant):
        return Scores(_constant_fitness(model, model.game), np.broadcast_to(0.0, (2, links)), False)
    alone, gain = payoffs_of(model)
    exponential = model.fitness == "exponential"
    alone, gain = (0 if exponential else 1 - model.w) + model.w * alone, model.w * gain
    if not max(np.abs(alone).max(), np.abs(gain).sum()) < _LARGEST_SCORE:
        raise InputError(
            "w times the payoffs would overflow in floating point: "
            "scale the game and the graph's weights nearer to 1, or use a smaller w"
        )
    return Scores(alone, np.broadcast_to(gain, (2, links)), exponential)


def payoffs_of(model: "Model") -> tuple[Floats, Floats]:
    """``alone`` and ``gain`` of the payoffs. If both types gain alike, ``gain`` has one row."""
    graph, links = model.graph, model.graph.adjacency
    if isinstance(model.game, Matrix):
        alone, gain = _matrix_payoffs(model, model.game)
    else:
        gifts = model.benefits / graph.degrees if model.game == "ff" else model.benefits
        alone = np.stack([np.zeros(graph.size), -_costs(model)])
        gain = (links.data * gifts[links.indices])[None]
    if model.payoffs == "averaged":
        return alone / graph.degrees, gain / by_link(graph, graph.degrees)
    return alone, gain


def score_range(graph: Graph, alone: Floats, gain: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest score that each type can have at each site."""
    return (
        alone + by_site(graph, np.minimum(gain, 0)),
        alone + by_site(graph, np.maximum(gain, 0)),
    )


def by_link(graph: Graph, of_sites: NDArray) -> NDArray:
    """Each site's value, repeated for each of its links."""
    return np.repeat(of_sites, np.diff(graph.adjacency.indptr), axis=-1)


def by_site(graph: Graph, of_links: Floats) -> Floats:
    """The sum over each site's links."""
    return np.add.reduceat(of_links, graph.adjacency.indptr[:-1], axis=-1)


def check_positive(model: "Model") -> None:
    """Refuse a model in which some state has a fitness of zero or less."""
    if isinstance(model.game, Constant):
        _check_constant(model, model.game)
    elif model.fitness == "linear":
        _check_linear(model)


def _costs(model: "Model") -> Floats:
    partners = model.graph.degrees if model.game == "donation" else np.ones(model.graph.size)
    return model.c * partners


def _matrix_payoffs(model: "Model", game: Matrix) -> tuple[Floats, Floats]:
    graph, links = model.graph, model.graph.adjacency
    effect = model.sigma * model.landscape
    # Flipped, since a game lists the cooperator first. The axes are own type, other type, link.
    matrix, own_site, partner_site = (
        np.flip(entries)[..., None] for entries in (game.matrix, game.own_site, game.partner_site)
    )
    entries = matrix + own_site * by_link(graph, effect) + partner_site * effect[links.indices]
    against_defector, against_cooperator = np.moveaxis(links.data * entries, 1, 0)
    return by_site(graph, against_defector), against_cooperator - against_defector


def _constant_fitness(model: "Model", game: Constant) -> Floats:
    return np.stack(
        [1 + game.resident_sigma * model.landscape, game.r + model.sigma * model.landscape]
    )


def _check_constant(model: "Model", game: Constant) -> None:
    formulas = ("1 + resident_sigma * v", "r + sigma * v")
    remedies = ("bring resident_sigma nearer to 0", "raise r, or bring sigma nearer to 0")
    for fitness, formula, remedy in zip(
        _constant_fitness(model, game), formulas, remedies, strict=True
    ):
        if fitness.min() <= 0:
            raise InputError(
                f"fitness can reach zero, as {formula} is {fitness.min():g} at site "
                f"{fitness.argmin()}: {remedy}"
            )


@np.errstate(over="ignore", invalid="ignore")
def _check_linear(model: "Model") -> None:
    if model.w > 1:
        raise InputError(
            f'w is {model.w:g}: give a finite number from 0 to 1, or use fitness = "exponential"'
        )
    if isinstance(model.game, Matrix):
        least = float(score_range(model.graph, *payoffs_of(model))[0].min())
        cause = f"a payoff of {least:g}"
    else:
        # No benefit is negative, so the least fit is a lone cooperator. This needs no links.
        divisor = model.graph.degrees if model.payoffs == "averaged" else 1
        least, cause = -float((_costs(model) / divisor).max()), f"c = {model.c:g}"
    if not math.isfinite(least):
        raise InputError("the payoffs overflow in floating point: scale the game nearer to 1")
    if least <= 0 and model.w >= (limit := 1 / (1 - least)):
        unit = 10.0 ** (math.floor(math.log10(limit)) - 3)
        largest = (math.ceil(limit / unit - 1e-6) - 1) * unit
        raise InputError(
            f"w is {model.w:g}, at which fitness can reach zero on {model.graph.name} with "
            f"{cause}: keep w below {limit:.6g} (the largest w that works is about {largest:.4g})"
        )
