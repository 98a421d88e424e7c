"""The mutant's advantage at each site, from the pair approximation of ``selection``.

Where a mutant competes with a resident, a share x of its neighbours are mutants, and a share y
of the resident's. The difference x - y is their relatedness, which the rule and the graph decide.
The advantage is the logarithm of the ratio of their fitnesses at those shares. On a regular graph
a lineage of n sites with advantage s is lost with a chance near exp(-s n).

This only shapes potentials and forecasts, so a poor guess costs time and never accuracy.
"""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.front_tables import mutant_scores
from hpcoop.engines.selection import neutral_drift, neutral_rates
from hpcoop.model import Model
from hpcoop.model.fitness import Scores, by_site
from hpcoop.space.graphs import Graph

Floats = NDArray[np.float64]
_LARGEST = 2.0  # beyond this, more advantage changes little and the approximation fails
_WIDEST_LOG_FITNESS = 10.0


class Advantage:
    """Local guesses for one invasion.

    Parameters
    ----------
    model : Model
    mutant : int
        1 for a cooperator.
    target : int
        The number of mutants at which a run succeeds.

    Attributes
    ----------
    when_rare, when_common : array
        The advantage at each site, while the lineage is small and once it holds most sites nearby.
    sending, holding : array
        As in ``neutral_rates``, at the fitness that is typical of each site.
    resident_value : array
        ``value`` among residents alone.
    mutual_gain : array
        What a site's reproductive value gains, as a share, from each ring of mutants around it.
    contrast : float
        By how much one neighbour's type typically changes the logarithm of fitness.
    """

    def __init__(self, model: Model, mutant: int, target: int) -> None:
        self.graph = graph = model.graph
        scores, drift = _scores_by_site(model, mutant), neutral_drift(graph, model.rule)
        self.is_exponential, returning = scores.exponential, drift.return_chances
        self.resident_value = _value(*_rates(model, self._log_fitness(scores.alone[0])))
        self._strength = drift.near + drift.far
        self._relatedness = returning * (drift.far / self._strength)
        # On a tree y is this low while mutants are rare. In a plane they clump, which raises it.
        on_tree = returning - self._relatedness * (1 - returning)
        clumping = max(0.55 if is_planar(graph) else 0.1, 0.6 * target / graph.size)
        share = on_tree + clumping * ((1 - self._relatedness) / 2 - on_tree)
        self.when_rare, log_fitness = self._at(scores, share)
        self.when_common, _ = self._at(scores, 1 - self._relatedness - share)
        self.sending, self.holding = _rates(model, log_fitness)
        gain = scores.gain if self.is_exponential else scores.gain / np.exp(log_fitness)
        # A value grows with the site's own fitness, and with its neighbours' if they claim it.
        self.mutual_gain = gain.mean(axis=0) * (1 + drift.far) / 2
        self.contrast = float(np.mean(np.abs(gain) * returning))

    def _at(self, scores: Scores, share: Floats) -> tuple[Floats, Floats]:
        """The advantage and the mean log fitness, if the resident has that share of mutants."""
        resident = self._log_fitness(scores.alone[0] + scores.gain[0] * share)
        mutant = self._log_fitness(scores.alone[1] + scores.gain[1] * (share + self._relatedness))
        advantage = np.clip(self._strength * (mutant - resident), -_LARGEST, _LARGEST)
        return advantage, (mutant + resident) / 2

    def _log_fitness(self, score: Floats) -> Floats:
        return score if self.is_exponential else np.log(np.maximum(score, 1e-300))

    @cached_property
    def value(self) -> Floats:
        """Each site's reproductive value: its chance to take over among equals, times N."""
        return _value(self.sending, self.holding)

    @cached_property
    def nearby(self) -> Floats:
        """The advantage when rare, averaged over a few steps around each site.

        Unequal reproductive values add drift, so this is per unit of value and weakened by them.
        """
        nearby = self.smoothed(self.when_rare, 3)
        return nearby * (self.over_flips(self.value) / self.over_flips(self.value**2))

    @cached_property
    def turnover(self) -> Floats:
        """The rate at which each site is replaced, among equals."""
        return self.graph.adjacency @ self.sending / self.holding

    def smoothed(self, values: Floats, steps: int, staying: float = 0.5) -> Floats:
        """The mean of the values at the end of a random walk, which stays put with that chance."""
        moving, values = (1 - staying) / self.graph.degrees, values.copy()
        for _ in range(steps):
            moved = self.graph.adjacency @ values
            moved *= moving
            values *= staying
            values += moved
        return values

    def over_flips(self, values: NDArray[np.number]) -> float:
        """The mean of one value for each site, weighted by how often the site is replaced."""
        return float(np.average(values, weights=self.turnover))


@lru_cache(maxsize=1)
def advantage_of(model: Model, mutant: int, target: int) -> Advantage:
    """The latest ``Advantage`` is kept, since a forecast and then the potentials both need it."""
    return Advantage(model, mutant, target)


def _rates(model: Model, log_fitness: Floats) -> tuple[Floats, Floats]:
    """``sending`` and ``holding``, if both types have this fitness at each site."""
    relative = np.clip(log_fitness - log_fitness.mean(), -_WIDEST_LOG_FITNESS, _WIDEST_LOG_FITNESS)
    return neutral_rates(model.graph, model.rule, np.exp(relative))


def _value(sending: Floats, holding: Floats) -> Floats:
    value = sending * holding
    return value / value.mean()


def _scores_by_site(model: Model, mutant: int) -> Scores:
    """Scores whose ``gain`` is what all of a site's neighbours add, if they are mutants."""
    scores = mutant_scores(model, mutant)
    gain = by_site(model.graph, scores.gain)
    return scores._replace(gain=np.broadcast_to(gain, scores.alone.shape))


def is_planar(graph: Graph) -> bool:
    """Whether sites lie in a plane, where a lineage forms a clump."""
    return graph.grid is not None or graph.positions is not None
