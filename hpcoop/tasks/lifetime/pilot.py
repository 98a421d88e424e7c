"""The pilot: find how far out, how often and for how long to split walkers on each way out.

Each way has an ensemble of its own. Its floor sinks until walkers reach the destination, or until
that is so unlikely that it cannot matter. The length of a round is tuned so that a walker's weight
changes about e-fold in it. The pilot's own fluxes are never part of the answer.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcoop.engines.base import Key, numpy_stream
from hpcoop.engines.walkers import Mover
from hpcoop.tasks.lifetime import rates
from hpcoop.tasks.lifetime.ensemble import Design, Dynamics, Ensemble
from hpcoop.tasks.lifetime.plan import LASTING, Doubt, Plan, Way
from hpcoop.tasks.lifetime.routes import Route, neighbours
from hpcoop.tasks.lifetime.states import State, equal_patches

NEGLIGIBLE = 1e-3  # a way is left out if its rate is below this share of 1 / lifetime
_FIRST_FLOOR, _LOWEST_FLOOR, _REAR_FLOOR = 1e-6, 1e-270, 0.03
_FEWEST_ROUNDS = 24
_FOLDS_PER_ROUND = 1.0
_PATIENCE = 500  # windows of the survey, for the tip of one ensemble to stop moving out
_SHORTEST_STAY = 0.5  # windows; a state that is left sooner is only a part of the way to another
_MOST_RETURNS = 1.3  # the lifetime over the longest stay, beyond which reseeding is said to matter


@dataclass
class Stretch:
    """Sums over some ``rounds`` of one design.

    ``flux`` and ``exits`` are those to the destination, and ``loss`` is the flux to anywhere.
    ``tip`` is the least weight that the foremost walkers had together in any round.
    """

    planned: int = _FEWEST_ROUNDS
    rounds: int = 0
    folds: float = 0.0
    flux: float = 0.0
    loss: float = 0.0
    exits: int = 0
    ages: float = 0.0
    tip: float = 1.0


@dataclass
class Trial:
    """The ensemble of one way.

    Attributes
    ----------
    home, destination : int
    ensemble : Ensemble
    rate : float
        The chance per tick to reach the destination, or 0 if that has not been seen.
    ceiling : float
        What this chance is known to be below, if it has not been seen.
    transit : float
        The ticks that a walker takes to reach the tip.
    elapsed : float
        The ticks since the floor was lowered.
    is_steady : bool
    """

    home: int
    destination: int
    ensemble: Ensemble
    rate: float = 0.0
    ceiling: float = math.inf
    transit: float = 0.0
    elapsed: float = 0.0
    is_steady: bool = False


@dataclass
class Pilot:
    """The pilot under way.

    ``window`` is the ticks in which the survey's walkers had settled, and ``lasted`` the ticks that
    the lifetime is known to exceed.
    """

    states: list[State]
    trials: list[Trial]
    window: float
    lasted: float
    stretch: Stretch = field(default_factory=Stretch)

    @classmethod
    def begin(
        cls, dynamics: Dynamics, key: Key, states: list[State], window: float, lasted: float
    ) -> "Pilot":
        """Start from what the survey has found, with the stream of this ``key``."""
        design = _design(dynamics, _FIRST_FLOOR, dynamics.ticks_near(window / 512), rough=True)
        trials: list[Trial] = []
        for home, state in enumerate(states):
            for destination in neighbours(states, home):
                noise = numpy_stream(key, -1 - len(trials))[1]
                route = Route(dynamics.engine, states, home, destination)
                counts = dynamics.engine.cooperators(state.starts).sum(axis=1)
                is_home = route.locate(state.starts, counts)[1] == home
                if not is_home.any():
                    others = states[:home] + states[home + 1 :]
                    return cls.begin(dynamics, key, others, window, lasted)
                state.starts = np.ascontiguousarray(state.starts[:, is_home])
                trials.append(Trial(home, destination, Ensemble(design, state.starts, noise)))
        return cls(states, trials, window, lasted)

    @property
    def current(self) -> Trial:
        return next(trial for trial in self.trials if not trial.is_steady)

    def step(self, dynamics: Dynamics, move: Mover, route: Route) -> Plan | list[State] | None:
        """Run a round. At the end, return the plan, or fewer states with which to begin again."""
        trial, stretch = self.current, self.stretch
        ensemble, weights, ticks = (
            trial.ensemble,
            trial.ensemble.weights,
            trial.ensemble.design.ticks,
        )
        if (found := ensemble.run_round(move, route)) is None:
            ensemble.redesign(replace(ensemble.design, ticks=dynamics.ticks_near(ticks / 2)))
            return None
        trial.elapsed += ticks
        changes = (weights[found.parents] / ensemble.weights)[ensemble.rear :]
        stretch.folds += float(np.abs(np.log(changes)).mean())
        stretch.flux += found.flux[trial.destination]
        stretch.loss += 1 - found.survival
        stretch.exits += int(found.exits[trial.destination])
        stretch.ages += ensemble.tip_age()
        foremost = found.progress > found.progress[-1] - min(1, found.progress[-1] / 2 or 1)
        stretch.tip = min(stretch.tip, float(ensemble.weights[foremost].sum()))
        stretch.rounds += 1
        if stretch.rounds < stretch.planned:
            return None
        is_brief = stretch.rounds * ticks < _SHORTEST_STAY * self.window * stretch.loss
        if is_brief and len(self.states) > 1:
            return self.states[: trial.home] + self.states[trial.home + 1 :]
        self._review(trial, dynamics)
        if trial.elapsed > _PATIENCE * self.window and not trial.is_steady:
            return self.refusal(Doubt.DRIFT if trial.rate else Doubt.LITTLE_FLUX)
        if all(each.is_steady for each in self.trials) and (plan := self._deepen(dynamics)):
            return plan
        rounds = round(self.current.elapsed / self.current.ensemble.design.ticks / 4)
        self.stretch = Stretch(max(_FEWEST_ROUNDS, rounds))
        return None

    def refusal(self, doubt: Doubt = Doubt.LITTLE_FLUX) -> Plan:
        """What can be said so far: a lifetime is at least the stay in any one state."""
        return Plan(splits=True, doubt=doubt, bound=self.lasted)

    def _review(self, trial: Trial, dynamics: Dynamics) -> None:
        """Adjust the design by the stretch that has ended, and see whether it is steady."""
        stretch, design = self.stretch, trial.ensemble.design
        floor, flux = design.floors[1], stretch.flux / stretch.rounds
        if trial.rate or (stretch.exits >= 10 and flux > 0.2 * floor):
            trial.rate = max(flux / design.ticks, trial.rate / 4)
        # Walkers that cannot get past some point say little of what lies beyond it.
        trial.ceiling = max(floor, stretch.tip / stretch.rounds) / design.ticks
        trial.transit = stretch.ages / stretch.rounds

        change = (_FOLDS_PER_ROUND * stretch.rounds / (stretch.folds + 1e-9)) ** 1.5
        ticks = dynamics.ticks_near(min(design.ticks * min(max(change, 0.25), 4), self.window / 32))
        trial.is_steady = (
            trial.elapsed >= max(2 * trial.transit, self.window / 4)
            and 0.5 < ticks / design.ticks < 2
        )
        trial.ensemble.redesign(_design(dynamics, trial.rate * ticks or floor, ticks, rough=True))
        own = [each for each in self.trials if each.home == trial.home]
        if all(each.is_steady for each in own):
            leaving = sum(max(each.rate, each.ceiling) for each in own)
            self.lasted = max(self.lasted, 0.1 / leaving)

    def _deepen(self, dynamics: Dynamics) -> Plan | None:
        """Lower the floors of the ways that may yet matter. If there are none, make the plan."""
        seen = np.zeros((len(self.states), len(self.states) + 2))
        for trial in self.trials:
            seen[trial.home, trial.destination] = trial.rate
        rate = rates.quasi_stationary(seen[None])[1].sum()
        least = NEGLIGIBLE * rate if rate > 0 else 0.0
        unseen = [each for each in self.trials if not each.rate and each.ceiling > least]
        for trial in unseen:
            floor, ticks = trial.ensemble.design.floors[1], trial.ensemble.design.ticks
            if floor <= _LOWEST_FLOOR:
                return self.refusal()
            lower = max(min(least * ticks / 4, floor), floor**2, _LOWEST_FLOOR)
            trial.ensemble.redesign(_design(dynamics, lower, ticks, rough=True))
            trial.is_steady, trial.elapsed = False, 0 if lower < floor else trial.elapsed
        if unseen:
            return None
        leaving = seen.sum(axis=1)
        is_reseeded = leaving.min() > _MOST_RETURNS * rate
        if _hides_order(dynamics, self.states if is_reseeded else [self.states[leaving.argmin()]]):
            return self.refusal(Doubt.NO_MIXING)
        ways = [
            self._way(trial, dynamics, leaving[trial.home])
            for trial in self.trials
            if trial.rate > least
        ]
        metastable = rate * self.window < LASTING
        return Plan(self.states, ways, splits=True, metastable=metastable, bound=self.lasted)

    def _way(self, trial: Trial, dynamics: Dynamics, leaving: float) -> Way:
        ticks = trial.ensemble.design.ticks
        transit = trial.transit / ticks
        burn_in = math.ceil(2 * transit + self.window / 8 / ticks)
        return Way(
            trial.home,
            trial.destination,
            _design(dynamics, trial.rate * ticks, ticks),
            burn_in,
            half=max(burn_in // 2, math.ceil(1.5 * transit), _FEWEST_ROUNDS),
            loss=-math.expm1(-leaving * ticks),
        )


def _hides_order(dynamics: Dynamics, states: list[State]) -> bool:
    """Whether a state may stand for patterns that are not alike, as two patches out of four do."""
    model = dynamics.engine.model
    is_one_arc = model.graph.kind == "cycle"
    return not is_one_arc and any(equal_patches(model, each) > 3 for each in states)


def _design(dynamics: Dynamics, floor: float, ticks: int, rough: bool = False) -> Design:
    floors = np.array([_REAR_FLOOR, floor])
    return Design(dynamics.walkers_for(floors, ticks, rough), ticks, floors)
