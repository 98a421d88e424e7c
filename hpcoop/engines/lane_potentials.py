"""The martingale's potentials on lanes, and the tables from which their drift is computed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines import potentials
from hpcoop.engines.lane_ladders import aligned, lane_scores
from hpcoop.engines.pair_term import PairTerm, pair_term
from hpcoop.kernels.lane_drift import GROUP, Drift
from hpcoop.model import Model
from hpcoop.model.fitness import by_link, score_range
from hpcoop.model.invasion import Invasion
from hpcoop.model.parameters import BIRTH_DEATH, IMITATION, PAIRWISE

Floats = NDArray[np.float64]
_NO_TERM = PairTerm(np.empty(0), np.empty((0, 0)), 0.0)
MOST_SITES_FOR_PAIRS = 400  # beyond that, the pair term takes more time than it saves


class Potentials(NamedTuple):
    """The exponents of ``potentials``, and the mutant's pair term, which the first few have."""

    exponents: Floats
    term: PairTerm = _NO_TERM
    with_term: int = 0

    @property
    def rates(self) -> Floats:
        return self.exponents[: self.with_term].sum(axis=1)

    @property
    def slopes(self) -> Floats:
        """h'(0) of those with the pair term."""
        return self.rates / -np.expm1(-self.rates)

    def at_start(self, invasion: Invasion) -> Floats:
        """The mean of each at the start of a run of this ``invasion``."""
        starts, exponents = potentials.at_start(self.exponents, invasion), self.exponents
        if not self.with_term:
            return starts
        (single, pairs, _), exponents = self.term, exponents[: self.with_term]
        if not invasion.mutant:  # y is 0 among cooperators alone, so count from there
            single = -single - pairs.sum(axis=1)
        if invasion.sites is None:
            terms = np.average(np.exp(-exponents) * single, axis=1, weights=invasion.chances)
        else:
            sites = invasion.sites
            term = single[sites].sum() + pairs[np.ix_(sites, sites)].sum() / 2
            terms = np.exp(-exponents[:, sites].sum(axis=1)) * term
        starts[: self.with_term] += self.slopes * terms
        return starts


def potentials_of(model: Model, mutant: int) -> Potentials:
    """The potentials for one mutant.

    Parameters
    ----------
    model : Model
        Any rule and game.
    mutant : int
        1 for a cooperator, 0 for a defector.
    """
    single, pairs, rate = pair_term(model) if model.graph.size <= MOST_SITES_FOR_PAIRS else _NO_TERM
    if not (single.size and np.isfinite(single).all()):
        return Potentials(potentials.exponents(model, mutant))
    term = PairTerm(single, pairs, rate) if mutant else PairTerm(-single, -pairs, -rate)
    # The last goes without, so that the mixture can weaken the term where selection is strong.
    exponents = potentials.exponents(model, mutant, middle_rate=term.rate)
    return Potentials(exponents, term, with_term=potentials.COUNT - 1)


def build_drift(model: Model, chosen: Potentials) -> Drift:
    """The tables for the drift of the martingale's potentials.

    Parameters
    ----------
    model : Model
        Any rule and game.
    chosen : Potentials
        There are none when runs are only counted.
    """
    graph, links, exponents = model.graph, model.graph.adjacency, chosen.exponents
    rise, fall = potentials.steps_by_site(exponents)
    # Only ratios of fitness matter. The highest is made 1, so that products cannot overflow.
    alone, gain, exponential = lane_scores(model)
    if exponential:
        alone, gain = np.exp(alone), np.exp(gain)
    else:
        highest = score_range(graph, alone, gain)[1].max()
        alone, gain = alone / highest, gain / highest
    births = model.rule == BIRTH_DEATH
    degrees = graph.degrees[links.indices] if births else by_link(graph, graph.degrees)
    room = graph.size if exponents.size else 0
    return Drift(
        exponent=exponents,
        rise=rise / graph.size,
        fall=fall / graph.size,
        is_level=np.ptp(exponents, axis=1) == 0,
        rate=chosen.rates,
        slope=chosen.slopes / graph.size,
        single=chosen.term.single,
        pairs=chosen.term.pairs,
        share=links.data / degrees,
        own_share=1 / graph.degrees if model.rule in (IMITATION, PAIRWISE) else None,
        alone=alone,
        exponential=exponential,
        gain=gain,
        bits=np.zeros(room, np.uint64),
        cooperates=aligned(room, GROUP).view(np.float64),
        fitness=aligned(room, GROUP).view(np.float64),
        flip=aligned(room, GROUP).view(np.float64),
        shift=aligned(chosen.term.single.size, GROUP).view(np.float64),
    )
