"""How a mutant enters a population, and when it has succeeded."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model.fitness import by_site, scores_of
from hpcoop.model.model import Model
from hpcoop.model.parameters import BIRTH_DEATH

STARTS = ("uniform", "temperature")
Start = str | tuple[int, ...]


class Invasion(NamedTuple):
    """A run starts from all of ``sites`` or, if that is None, from one site drawn at random."""

    mutant: int  # 1 for a cooperator
    target: int  # the number of mutants at which a run succeeds: all sites for fixation
    sites: NDArray[np.int64] | None = None
    chances: NDArray[np.float64] | None = None  # of each site to be drawn; None if all are equal
    allows_weights: bool = True  # whether runs may have unequal weights, which make times rough

    @property
    def founders(self) -> int:
        """How many mutants a run starts with."""
        return 1 if self.sites is None else self.sites.size

    @property
    def starts_uniformly(self) -> bool:
        return self.sites is None and self.chances is None


def checked_start(start: Any) -> Start:
    """A word, or the sorted sites."""
    if isinstance(start, str) or not isinstance(start, Iterable):
        if start not in STARTS:
            raise InputError(
                f"start is {start!r}: {checks.suggestion(start, STARTS)}, or list sites, like [0]"
            )
        return start
    sites = sorted(checks.whole("a site of start", site, 0) for site in start)
    if not sites or len(set(sites)) < len(sites):
        raise InputError(f"start is {sites!r:.100}: list at least one site, and each only once")
    return tuple(sites)


def invasion_of(
    model: Model, mutant: str = "cooperator", start: Any = "uniform", target: int | None = None
) -> Invasion:
    """Check the options of ``fixation_probability`` against a model."""
    graph, start = model.graph, checked_start(start)
    kind = int(checks.choice("mutant", mutant, checks.MUTANTS) == "cooperator")
    invasion = Invasion(kind, graph.size)
    if isinstance(start, tuple):
        checks.whole(f"a site of start on {graph.name}", start[-1], 0, graph.size - 1)
        if len(start) == graph.size:
            raise InputError(f"start lists every site of {graph.name}: leave some to the residents")
        invasion = invasion._replace(sites=np.array(start, np.int64))
    elif start == "temperature" and model.rule == BIRTH_DEATH:
        # The other rules choose the site to update uniformly.
        invasion = invasion._replace(chances=_temperatures(model, resident=1 - kind))
    if target is None:
        return invasion
    name = f"target on {graph.name}"
    return invasion._replace(target=checks.whole(name, target, invasion.founders + 1, graph.size))


def _temperatures(model: Model, resident: int) -> NDArray[np.float64]:
    """The share of births that lands on each site, among residents alone."""
    graph, scores = model.graph, scores_of(model)
    fitness = scores.alone[resident] + resident * by_site(graph, scores.gain[resident])
    if scores.exponential:
        fitness = np.exp(fitness - fitness.max())
    return graph.adjacency @ (fitness / fitness.sum() / graph.degrees)
