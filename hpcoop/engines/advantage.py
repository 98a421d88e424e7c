"""The mutant's advantage at each site, from the pair approximation.

Where a mutant competes with a resident, a share x of its neighbours are mutants, and a share y
of the resident's. The difference x - y is their relatedness, which the rule and the graph decide.
The advantage is the logarithm of the ratio of their fitnesses at those shares. On a regular graph
a lineage of n sites with advantage s is lost with a chance near exp(-s n).

This only shapes potentials and forecasts, so a poor guess costs time and never accuracy.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcoop.engines.front_tables import mutant_scores
from hpcoop.model import Model
from hpcoop.model.fitness import Scores, by_site
from hpcoop.model.invasion import Invasion
from hpcoop.model.parameters import BIRTH_DEATH, DEATH_BIRTH, IMITATION, PAIRWISE
from hpcoop.space.graphs import Graph

Floats = NDArray[np.float64]
_LARGEST = 2.0  # beyond this, more advantage changes little and the approximation fails
_WIDEST_LOG_FITNESS = 10.0


class Advantage:
    """Local guesses for one invasion.

    Among equals, site i replaces its neighbour j at a rate ``sending[i] * A_ij * receiving[j]``.

    Parameters
    ----------
    model : Model
    invasion : Invasion

    Attributes
    ----------
    when_rare, when_common : array
        The advantage at each site, while the lineage is small and once it holds most sites nearby.
    contrast : float
        By how much one neighbour's type typically changes the logarithm of fitness.
    """

    def __init__(self, model: Model, invasion: Invasion) -> None:
        self.graph = graph = model.graph
        scores, returning = _scores_by_site(model, invasion.mutant), _return_chances(graph)
        self.is_exponential, degrees = scores.exponential, graph.degrees
        self._relatedness: Floats | float = returning * (model.rule == DEATH_BIRTH)
        self._strength: Floats | float = 1.0
        if model.rule == IMITATION:
            self._relatedness = returning * degrees / (degrees + 2)
            self._strength = (degrees + 2) / (degrees + 1)
        # On a tree y is this low while mutants are rare. In a plane they clump, which raises it.
        on_tree = returning - self._relatedness * (1 - returning)
        clumping = max(0.55 if is_planar(graph) else 0.1, 0.6 * invasion.target / graph.size)
        share = on_tree + clumping * ((1 - self._relatedness) / 2 - on_tree)
        self.when_rare, log_fitness = self._at(scores, share)
        self.when_common, _ = self._at(scores, 1 - self._relatedness - share)
        self.sending, self.receiving = _neutral_rates(model, log_fitness)
        reach = np.abs(scores.gain).mean(axis=0) * returning
        self.contrast = float(
            np.mean(reach if self.is_exponential else reach / np.exp(log_fitness))
        )

    def _at(self, scores: Scores, share: Floats) -> tuple[Floats, Floats]:
        """The advantage and the mean log fitness, if the resident has that share of mutants."""
        resident = scores.alone[0] + scores.gain[0] * share
        mutant = scores.alone[1] + scores.gain[1] * (share + self._relatedness)
        if not self.is_exponential:
            resident, mutant = (np.log(np.maximum(each, 1e-300)) for each in (resident, mutant))
        advantage = np.clip(self._strength * (mutant - resident), -_LARGEST, _LARGEST)
        return advantage, (mutant + resident) / 2

    @cached_property
    def value(self) -> Floats:
        """Each site's reproductive value: its chance to take over among equals, times N."""
        value = self.sending / self.receiving
        return value / value.mean()

    @cached_property
    def nearby(self) -> Floats:
        """The advantage when rare, averaged over a few steps around each site.

        Unequal reproductive values add drift, so this is per unit of value and weakened by them.
        """
        links, degrees, nearby = self.graph.adjacency, self.graph.degrees, self.when_rare
        for _ in range(3):
            nearby = (nearby + links @ nearby / degrees) / 2
        return nearby * (self.over_flips(self.value) / self.over_flips(self.value**2))

    @cached_property
    def turnover(self) -> Floats:
        """The rate at which each site is replaced, among equals."""
        return self.receiving * (self.graph.adjacency @ self.sending)

    def over_flips(self, values: NDArray[np.number]) -> float:
        """The mean of one value for each site, weighted by how often the site is replaced."""
        return float(np.average(values, weights=self.turnover))


def _scores_by_site(model: Model, mutant: int) -> Scores:
    """Scores whose ``gain`` is what all of a site's neighbours add, if they are mutants."""
    scores = mutant_scores(model, mutant)
    gain = by_site(model.graph, scores.gain)
    return scores._replace(gain=np.broadcast_to(gain, scores.alone.shape))


def _return_chances(graph: Graph) -> Floats:
    """The chance that a random walk from each site is back after two steps."""
    links = graph.adjacency
    squares = sparse.csr_array((links.data**2, links.indices, links.indptr), links.shape)
    return squares @ (1 / graph.degrees) / graph.degrees


def is_planar(graph: Graph) -> bool:
    """Whether sites lie in a plane, where a lineage forms a clump."""
    return graph.grid is not None or graph.positions is not None


def _neutral_rates(model: Model, log_fitness: Floats) -> tuple[Floats, Floats]:
    """``sending`` and ``receiving``, if both types have this fitness at each site."""
    links, degrees = model.graph.adjacency, model.graph.degrees
    relative = log_fitness - log_fitness.mean()
    fitness = np.exp(np.clip(relative, -_WIDEST_LOG_FITNESS, _WIDEST_LOG_FITNESS))
    if model.rule == BIRTH_DEATH:
        return fitness / degrees, np.full(degrees.size, 1 / fitness.mean())
    if model.rule == PAIRWISE:  # F_i / (F_i + F_j) is near sqrt(F_i / F_j) / 2
        return np.sqrt(fitness), 0.5 / (degrees * np.sqrt(fitness))
    return fitness, 1 / (links @ fitness + fitness * (model.rule == IMITATION))
