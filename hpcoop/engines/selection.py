"""Selection on a mutant as a diffusion, from the pair approximation.

Let x be the mutants' share of the reproductive value. Without selection x has no drift. With it,
the *rate* g(x) is twice the drift of x over its variance, and the chance of fixation from x is
proportional to the integral of exp(-integral of g).

Sites 1, 2 and 3 steps of a random walk apart differ in type with chances in the proportion
N - 1 : N - 2 : N + N p - 3, where p is the chance that the walk is back after two steps (Allen
and others, Nature 544, 227, 2017). Let a cooperator lose the share C of its fitness, and let any
site gain the share B if all of its neighbours cooperate. Then a cooperator's rate is about

    -C (N - 1) - B                  if rivals are neighbours (birth-death, pairwise),
    -C (N - 2) + B (N p - 2)        if they are two steps apart (death-birth),

and imitation mixes the two. If B depends on the site's own type, g is linear in x.

This is the view of a whole population. ``advantage`` takes the same rates and weights to one site.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.model import Model
from hpcoop.model.fitness import by_site, scores_of
from hpcoop.model.parameters import BIRTH_DEATH, DEATH_BIRTH, IMITATION, PAIRWISE
from hpcoop.space.graphs import Graph

Floats = NDArray[np.float64]
_LARGEST_EFFECT = 50.0  # on the logarithm of fitness: beyond it, the fitter type always wins


class NeutralDrift(NamedTuple):
    """How a rule moves types about a graph without selection."""

    values: Floats  # the chance that each site's descendants take over
    influence: Floats  # each site's share of the changes in x
    effective_size: float
    slowdown: float  # of drift, against death-birth on a regular graph
    return_chances: Floats  # p at each site
    near: Floats | float  # the weight of rivals that are neighbours
    far: Floats | float  # and of those that are two steps apart


class Selection(NamedTuple):
    """The rate of a mutant is ``rate + slope * (x - 1/2)``."""

    rate: float
    slope: float
    local_rates: Floats  # what ``rate`` would be if all sites were like this one


def neutral_rates(graph: Graph, rule: str, fitness: Floats) -> tuple[Floats, Floats]:
    """Among equals, i replaces its neighbour j at the rate ``sending[i] * A_ij / holding[j]``.

    Parameters
    ----------
    graph : Graph
        The sites and their links.
    rule : str
        The update rule.
    fitness : array
        The fitness that both types have at each site.

    Returns
    -------
    sending, holding : array
        Their product is in proportion to the site's reproductive value.
    """
    if rule == BIRTH_DEATH:
        return fitness / graph.degrees, np.full(graph.size, fitness.mean())
    if rule == PAIRWISE:  # F_i / (F_i + F_j) is near sqrt(F_i / F_j) / 2
        return np.sqrt(fitness), 2 * graph.degrees * np.sqrt(fitness)
    return fitness, graph.adjacency @ fitness + fitness * (rule == IMITATION)


@lru_cache(maxsize=8)
def neutral_drift(graph: Graph, rule: str) -> NeutralDrift:
    """Reproductive values, and the pace of neutral drift.

    Parameters
    ----------
    graph : Graph
        The sites and their links.
    rule : str
        The update rule.
    """
    links, degrees = graph.adjacency, graph.degrees
    sending, holding = neutral_rates(graph, rule, np.ones(graph.size))
    values = sending * holding / np.sum(sending * holding)
    flux = values * (links @ sending / holding)
    near: Floats | float = float(rule != DEATH_BIRTH)
    far: Floats | float = float(rule == DEATH_BIRTH)
    if rule == IMITATION:
        near, far = 2 / (degrees + 1), degrees / (degrees + 1)
    variance = float(np.sum(flux * values))
    return NeutralDrift(
        values=values,
        influence=flux / flux.sum(),
        effective_size=float(flux.sum()) / variance,
        slowdown=max(1.0, 1 / (graph.size * variance)),
        return_chances=links.power(2) @ (1 / degrees) / degrees,
        near=near,
        far=far,
    )


def selection_on(model: Model, mutant: int) -> Selection:
    """The pair approximation's rate of selection.

    Parameters
    ----------
    model : Model
        Any rule and game.
    mutant : int
        1 for a cooperator, 0 for a defector.
    """
    graph, drift = model.graph, neutral_drift(model.graph, model.rule)
    cost, benefit, synergy = _effects(model)
    size, back, near, far = drift.effective_size, drift.return_chances, drift.near, drift.far
    rates = near * (-cost * (size - 1) - benefit)
    rates += far * (-cost * (size - 2) + benefit * (size * back - 2))
    # The factor makes it exact for constant selection under birth-death on regular graphs.
    rates *= (1 if mutant else -1) * graph.size / (graph.size - 1)
    slopes = size * synergy * np.maximum(1 - 2 * back, 0) * (near + far * (1 + back))
    return Selection(
        float(np.sum(drift.influence * rates)), float(np.sum(drift.influence * slopes)), rates
    )


def fixation_curve(selection: Selection, sites: int) -> tuple[Floats, Floats, Floats]:
    """A grid of x, the integral of the rate up to each, and the chance of fixation from there.

    Parameters
    ----------
    selection : Selection
        The rate.
    sites : int
        The number of sites, which sets how fine the grid is at its ends.
    """
    half = np.append(0, 0.5 * (0.02 / sites) ** np.linspace(1, 0, 64))
    shares = np.append(half, 1 - half[-2::-1])
    integral = shares * (selection.rate + selection.slope * (shares - 1) / 2)
    density = np.exp(integral.min() - integral)
    chances = np.append(0, np.cumsum(np.diff(shares) * (density[1:] + density[:-1])))
    return shares, integral, chances / chances[-1]


def _effects(model: Model) -> tuple[Floats, Floats, Floats]:
    """C, B, and how much larger B is for a cooperator, among neighbours that half cooperate."""
    alone, gain, exponential = scores_of(model)
    gains = by_site(model.graph, gain)
    scores = alone + gains / 2
    if exponential:
        cost = scores[0] - scores[1]
    else:
        scores = np.maximum(scores, np.finfo(float).tiny)
        cost, gains = np.log(scores[0]) - np.log(scores[1]), gains / scores.mean(axis=0)
    effects = np.stack([cost, gains.mean(axis=0), gains[1] - gains[0]])
    cost, benefit, synergy = effects * _LARGEST_EFFECT / max(np.abs(effects).max(), _LARGEST_EFFECT)
    return cost, benefit, synergy
