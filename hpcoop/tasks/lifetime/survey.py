"""The survey: wait for walkers to settle, and find their metastable states.

Walkers start as patches of either type, of all sizes and in many places. They are watched over a
window of time that doubles, until each one does the same in the two halves of the window, or until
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
from hpcoop.tasks.lifetime.plan import LASTING, Doubt, Plan, Way, is_one_sided
from hpcoop.tasks.lifetime.routes import ALL_COOPERATE, Route
from hpcoop.tasks.lifetime.states import LOOKS, State, Window, settled_states, some

MOST_STATES = 16
_WALKERS, _CENTRES = 256, 64
_MOST_WINDOWS = 4  # with too many states, in the hope that the weaker ones will end
_ENOUGH_EXITS = 20
# Folds of e by which the survivors thin out. One walker in a lasting state would stop that at 6.
_ENOUGH_THINNING = 12.0
_TAIL_FLOOR = 1e-5


@dataclass
class Survey:
    """The survey under way.

    Attributes
    ----------
    ensemble : Ensemble
    sums : array
        For each walker, its counts summed over each half of this window, and their squares.
    visits : array
        How often each site was seen to cooperate, indexed [walker, half, site].
    ancestors : array
        The row of ``visits`` for each walker.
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
        The ticks that the lifetime is known to exceed, by the windows so far.
    settled : int
        In how many windows the walkers had settled.
    """

    ensemble: Ensemble
    sums: Floats
    visits: NDArray[np.uint8]
    ancestors: Ints
    half: int = LOOKS
    rounds: int = 0
    exits: int = 0
    thinning: float = 0.0
    rate: float = 0.0
    wins: float = 0.5
    window: float = 0.0
    lasted: float = 0.0
    settled: int = 0

    @classmethod
    def begin(cls, dynamics: Dynamics, key: Key) -> "Survey":
        """Start the survey of these ``dynamics``, with the random stream of this ``key``."""
        generator, noise = numpy_stream(key, 0)
        walkers = dynamics.in_packs(_WALKERS)
        ticks = dynamics.ticks_near(dynamics.sites / 8 / dynamics.engine.tick_steps)
        design = Design(walkers, ticks, np.full(2, EVEN))
        ensemble = Ensemble(design, _patches(dynamics, walkers, generator), noise)
        visits = np.zeros((walkers, 2, dynamics.sites), np.uint8)
        return cls(ensemble, np.zeros((walkers, 3)), visits, np.arange(walkers))

    def step(
        self, dynamics: Dynamics, move: Mover, route: Route, method: str
    ) -> Plan | list[State] | None:
        """Run a round. At the end, return a plan to wait, or the states to split from."""
        design, found = self.ensemble.design, self.ensemble.run_round(move, route)
        if found is None or found.survival < 0.7:
            self.ensemble.redesign(replace(design, ticks=dynamics.ticks_near(design.ticks / 2)))
        if found is None:
            return None
        self._record(dynamics, found.parents, found.counts)
        self.rounds, self.window = self.rounds + 1, self.window + design.ticks
        self.exits += int(found.exits.sum())
        self.thinning -= math.log(found.survival)
        self.rate += 0.1 * (-math.log(found.survival) / design.ticks - self.rate)
        self.wins += float(found.flux[ALL_COOPERATE] - self.wins * found.flux.sum())
        if self.thinning >= _ENOUGH_THINNING:
            return self._plan_for_quick_loss(dynamics, method)
        return self._end_window(dynamics, method, found.counts) if self.is_at_end else None

    @property
    def is_at_end(self) -> bool:
        return self.rounds == 2 * self.half

    def refusal(self, method: str) -> Plan:
        """What can be said if the time is up."""
        doubt = Doubt.DRIFT
        if self.settled:
            doubt = Doubt.TOO_LONG_TO_WAIT if method == "count" else Doubt.NO_MIXING
        return Plan(splits=method == "splitting", doubt=doubt, bound=self.lasted)

    def _record(self, dynamics: Dynamics, parents: Ints, counts: Ints) -> None:
        half = self.rounds // self.half
        self.sums, self.ancestors = self.sums[parents], self.ancestors[parents]
        self.sums[:, half] += counts
        self.sums[:, 2] += counts**2 / 2
        if (self.rounds + 1) % (self.half // LOOKS) == 0:
            self.visits, self.ancestors = self.visits[self.ancestors], np.arange(parents.size)
            self.visits[:, half] += dynamics.engine.cooperators(self.ensemble.states)

    def _end_window(
        self, dynamics: Dynamics, method: str, counts: Ints
    ) -> Plan | list[State] | None:
        window = Window(self.sums / self.half, counts, self.visits)
        states = settled_states(dynamics.engine.model, window, self.ensemble.states)
        design = self.ensemble.design
        loss, self.settled = self.exits / design.walkers, (self.settled + 1) * bool(states)
        # Walkers that are being driven out last longer than the quasi-stationary state does.
        if states or _is_held(window.moments):
            self.lasted = max(self.lasted, self.window / (2 + 4 * loss))
        if len(states) == 1 and self.exits >= _ENOUGH_EXITS and method != "splitting":
            rounds = self.half, self.half // 2
            waiting = Way(0, ALL_COOPERATE, design, *rounds, loss / (2 * self.half))
            return Plan(states, [waiting], metastable=loss < LASTING, bound=self.lasted)
        if states and method != "count" and (loss < 0.5 or len(states) == 1):
            if len(states) <= MOST_STATES:
                return states
            if self.settled >= _MOST_WINDOWS:
                return self.refusal(method)
        ticks = dynamics.ticks_near(2 * design.ticks)
        if self.rate * ticks < 0.15 and ticks > 1.5 * design.ticks:
            self.ensemble.redesign(replace(design, ticks=ticks))
        else:
            self.half *= 2
        self.sums[:] = self.visits[:] = self.window = self.rounds = self.exits = 0
        return None

    def _plan_for_quick_loss(self, dynamics: Dynamics, method: str) -> Plan:
        """The walkers never agree on one state, so each ensemble runs for several lifetimes."""
        ticks = dynamics.ticks_near(0.1 / self.rate)
        # Where one type is driven out, the few populations that hold out longest decide the rate.
        splits = method == "splitting" or (method == "auto" and is_one_sided(self.wins))
        floors = np.full(2, _TAIL_FLOOR if splits else EVEN)
        walkers = dynamics.walkers_for(floors, ticks)
        design = Design(walkers, ticks, floors)
        rounds = math.ceil(1 / (self.rate * ticks))
        starts = some(self.ensemble.states, np.arange(self.ensemble.weights.size))
        loss = -math.expm1(-self.rate * ticks)
        burn_in = (7 if is_one_sided(self.wins) else 3) * rounds
        waiting = Way(0, ALL_COOPERATE, design, burn_in, rounds, loss)
        bound = 0.1 / self.rate if not is_one_sided(self.wins) else self.lasted
        mixture = State(starts, *np.zeros((2, 1)))
        return Plan(
            [mixture], [waiting], splits, is_settled=False, metastable=self.settled > 0, bound=bound
        )


def _is_held(moments: Floats) -> bool:
    """Whether the lowest levels rose and the highest fell, as no type is being driven out."""
    early, late = moments[:, :2].T
    changes = np.array_split((late - early)[(early + late).argsort(kind="stable")], 4)
    return bool(min(np.mean(changes[0] > 0), np.mean(changes[-1] < 0)) > 0.75)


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
