"""The survey: wait for walkers to settle, and tell their metastable states apart by level.

Walkers start as patches of either type, of all sizes and in many places. They are watched over a
window of time that doubles, until each one's level in the two halves of the window agrees, or until
so many have lost a type that waiting alone can give the lifetime.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from hpcoop.engines.base import Key, numpy_stream
from hpcoop.engines.walkers import Mover
from hpcoop.tasks.lifetime.ensemble import EVEN, Design, Dynamics, Ensemble, Floats, Ints
from hpcoop.tasks.lifetime.plan import ABSORBED, STARTS, Doubt, Plan, StatePlan, is_one_sided

MOST_STATES = 12
_WALKERS, _CENTRES = 256, 64
_HALF_ROUNDS = 16
# The squared change of a walker's mean between the halves, over its variance, is 1.5 for a random
# walk, and 8 relaxation times over the window for one that has settled.
_SETTLED, _STRAYING = 0.4, 1.0
_ENOUGH_EXITS = 20
_LASTING = 2.0  # exits per walker in a window, at a lifetime of about ten relaxation times
# Folds of e by which the survivors thin out. One walker in a lasting state would stop that at 6.
_ENOUGH_THINNING = 12.0
_TAIL_FLOOR = 1e-5


@dataclass
class Settled:
    """A metastable state: the mean and spread of its count of cooperators, and some walkers."""

    count: float
    spread: float
    starts: NDArray[Any]


@dataclass
class Survey:
    """The survey under way.

    Attributes
    ----------
    ensemble : Ensemble
    sums : array
        For each walker, its counts summed over each half of this window, and their squares.
    half, rounds : int
        The rounds in half of this window, and those done.
    exits : int
        The walkers that have lost a type in this window.
    thinning : float
        Minus the logarithm of the chance to have kept both types since the start.
    rate : float
        Its recent growth per tick.
    wins : float
        The share of recent exits in which cooperators took over.
    window : float
        The ticks of this window so far.
    lasted : float
        The ticks for which walkers keep both types, at least, by the windows so far.
    is_settled : bool
        Whether the walkers had settled in the last window.
    """

    ensemble: Ensemble
    sums: Floats
    half: int = _HALF_ROUNDS
    rounds: int = 0
    exits: int = 0
    thinning: float = 0.0
    rate: float = 0.0
    wins: float = 0.5
    window: float = 0.0
    lasted: float = 0.0
    is_settled: bool = False

    @classmethod
    def begin(cls, dynamics: Dynamics, key: Key) -> "Survey":
        """Start the survey of these ``dynamics``, with the random stream of this ``key``."""
        generator, noise = numpy_stream(key, 0)
        walkers = dynamics.in_packs(_WALKERS)
        ticks = dynamics.ticks_near(dynamics.sites / 8 / dynamics.engine.tick_steps)
        design = Design(walkers, ticks, np.full(2, EVEN), np.array([0, dynamics.sites]))
        starts = _patches(dynamics, walkers, generator)
        return cls(Ensemble(design, starts, noise), np.zeros((walkers, 3)))

    def step(self, dynamics: Dynamics, move: Mover, method: str) -> Plan | list[Settled] | None:
        """Run a round. At the end, return a plan to wait, or the states to split from."""
        design, found = self.ensemble.design, self.ensemble.run_round(move)
        if found is None or found.survival < 0.7:
            self.ensemble.redesign(replace(design, ticks=dynamics.ticks_near(design.ticks / 2)))
        if found is None:
            return None
        self.sums = self.sums[found.parents]
        self.sums[:, self.rounds // self.half] += found.counts
        self.sums[:, 2] += found.counts**2
        self.rounds, self.window = self.rounds + 1, self.window + design.ticks
        self.exits += int(found.exits.sum())
        self.thinning -= math.log(found.survival)
        self.rate += 0.1 * (-math.log(found.survival) / design.ticks - self.rate)
        self.wins += float(found.flux[1] - self.wins * found.flux.sum())
        if self.thinning >= _ENOUGH_THINNING:
            return self._plan_for_quick_loss(dynamics, method)
        return self._end_window(dynamics, method, found.counts) if self.is_at_end else None

    @property
    def is_at_end(self) -> bool:
        return self.rounds == 2 * self.half

    def refusal(self, method: str) -> Plan:
        """What can be said if the time is up."""
        doubt = Doubt.DRIFT
        if self.is_settled:
            doubt = Doubt.TOO_LONG_TO_WAIT if method == "count" else Doubt.NO_MIXING
        return Plan(doubt=doubt, bound=self.lasted)

    def _end_window(
        self, dynamics: Dynamics, method: str, counts: Ints
    ) -> Plan | list[Settled] | None:
        design, states = self.ensemble.design, self._settled_states(counts)
        loss, self.is_settled = self.exits / design.walkers, bool(states)
        # The level says nothing of a hidden way out, so no more is claimed than was waited.
        self.lasted = max(self.lasted, self.window / (1 + 2 * loss))
        if len(states) == 1 and self.exits >= _ENOUGH_EXITS and method != "splitting":
            rounds, ends = (self.half, self.half // 2), np.full(2, ABSORBED)
            waiting = StatePlan(design, states[0].starts, ends, *rounds, loss / (2 * self.half))
            return Plan([waiting], metastable=loss < _LASTING, bound=self.lasted)
        if states and method != "count" and (loss < 0.5 or len(states) == 1):
            too_many = Plan(doubt=Doubt.NO_MIXING, bound=self.lasted)
            return states if len(states) <= MOST_STATES else too_many
        ticks = dynamics.ticks_near(2 * design.ticks)
        if self.rate * ticks < 0.15 and ticks > 1.5 * design.ticks:
            self.ensemble.redesign(replace(design, ticks=ticks))
        else:
            self.half *= 2
        self.sums[:] = self.window = self.rounds = self.exits = 0
        return None

    def _settled_states(self, counts: Ints) -> list[Settled]:
        """The states in order of level, or none if some walkers are still on their way."""
        early, late, squares = (self.sums / self.half).T
        means = (early + late) / 2
        spreads = np.sqrt(np.maximum(squares / 2 - means**2, 0) + 0.05)
        changes = ((late - early) / spreads) ** 2
        if changes.mean() > _SETTLED:
            return []
        steady = np.flatnonzero(changes < _STRAYING)
        steady = steady[means[steady].argsort(kind="stable")]
        widths = np.maximum(spreads[steady[1:]], spreads[steady[:-1]])
        states = []
        for members in np.split(steady, 1 + np.flatnonzero(np.diff(means[steady]) > 1.5 * widths)):
            count, spread = float(np.median(means[members])), float(np.median(spreads[members]))
            typical = members[np.abs(counts[members] - count) <= 3 * spread]
            states.append(Settled(count, spread, self._some(typical if typical.size else members)))
        is_far = np.all([np.abs(counts - each.count) > 5 * each.spread + 1 for each in states], 0)
        return states if is_far.mean() <= 0.01 else []

    def _plan_for_quick_loss(self, dynamics: Dynamics, method: str) -> Plan:
        """The walkers never agree on one state, so each ensemble runs for several lifetimes."""
        ticks = dynamics.ticks_near(0.1 / self.rate)
        # Where one type is driven out, the few populations that hold out longest decide the rate.
        splits = method == "splitting" or (method == "auto" and is_one_sided(self.wins))
        floors = np.full(2, _TAIL_FLOOR if splits else EVEN)
        walkers = dynamics.walkers_for(floors, ticks)
        design = Design(walkers, ticks, floors, self.ensemble.design.ends)
        rounds = math.ceil(1 / (self.rate * ticks))
        starts = self._some(np.arange(self.ensemble.weights.size))
        loss = -math.expm1(-self.rate * ticks)
        burn_in = (7 if is_one_sided(self.wins) else 3) * rounds
        waiting = StatePlan(design, starts, np.full(2, ABSORBED), burn_in, rounds, loss)
        return Plan([waiting], splits, is_settled=False, metastable=self.is_settled)

    def _some(self, members: Ints) -> NDArray[Any]:
        """Walkers from all over these ``members``, in an order whose every start is spread too."""
        places = np.arange(min(STARTS, members.size)) * (math.sqrt(5) - 1) / 2 + 0.5
        return self.ensemble.states.take(members[(places % 1 * members.size).astype(int)], axis=1)


def _patches(dynamics: Dynamics, walkers: int, generator: np.random.Generator) -> NDArray[Any]:
    """Each walker is a patch of the sites nearest to some centre, in a sea of the other type."""
    sites, links = dynamics.sites, dynamics.engine.model.graph.adjacency
    centres = (np.arange(_CENTRES) + generator.random()) * sites / _CENTRES
    states = []
    for centre, share in zip(centres, np.array_split(np.arange(walkers), _CENTRES), strict=True):
        order = csgraph.breadth_first_order(links, int(centre), return_predecessors=False)
        for walker in share:
            is_small, inside = divmod(walker % 4, 2)
            size = 1 + int((sites - 1) * generator.random() ** (3 if is_small else 1))
            cooperates = np.full(sites, 1 - inside, np.uint8)
            cooperates[order[:size]] = inside
            states.append(dynamics.engine.state_of(cooperates))
    return np.stack(states, axis=1)
