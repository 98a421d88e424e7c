"""The pilot: find how far out, how often and for how long to split the walkers of each state.

Each state has an ensemble of its own. Its floors sink until walkers leave it, or until a side is
so unlikely that it cannot matter. If they gather in another state on the way, that becomes the end
of this side. The length of a round is tuned so that a walker's weight changes about e-fold in it.
The pilot's own fluxes are never part of the answer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.base import Key, numpy_stream
from hpcoop.engines.walkers import Mover
from hpcoop.tasks.lifetime import rates
from hpcoop.tasks.lifetime.ensemble import Design, Dynamics, Ensemble, Floats, Ints, depths_of
from hpcoop.tasks.lifetime.plan import ABSORBED, Doubt, Plan, StatePlan
from hpcoop.tasks.lifetime.survey import Settled

NEGLIGIBLE = 1e-3  # a side is left out if its rate is below this share of 1 / lifetime
_FIRST_FLOOR, _LOWEST_FLOOR, _IDLE_FLOOR = 1e-6, 1e-270, 0.03
_FEWEST_ROUNDS = 24
_FOLDS_PER_ROUND = 1.0
_PATIENCE = 500  # windows of the survey, for one state's tips to stop moving out


def _pair(value: float = 0.0) -> Callable[[], NDArray]:
    return lambda: np.full(2, value)


@dataclass
class Stretch:
    """Sums over some ``rounds`` of one design. ``histogram`` has the weight at each count."""

    histogram: Floats
    planned: int = _FEWEST_ROUNDS
    rounds: int = 0
    folds: Floats = field(default_factory=_pair())
    flux: Floats = field(default_factory=_pair())
    exits: Ints = field(default_factory=_pair(0))
    ages: Floats = field(default_factory=_pair())


@dataclass
class Trial:
    """The ensemble of one state.

    Attributes
    ----------
    state : Settled
    ensemble : Ensemble
    destinations : pair of int
    rates : pair of float
        The chance per tick to leave by each side, or 0 if it has not been seen.
    ceilings : pair of float
        What such a chance is known to be below, if it has not been seen.
    transit : pair of float
        The ticks that a walker takes to reach each tip.
    elapsed : float
        The ticks since a floor was lowered or an end was moved.
    is_steady : bool
    """

    state: Settled
    ensemble: Ensemble
    destinations: Ints = field(default_factory=_pair(ABSORBED))
    rates: Floats = field(default_factory=_pair())
    ceilings: Floats = field(default_factory=_pair(math.inf))
    transit: Floats = field(default_factory=_pair())
    elapsed: float = 0.0
    is_steady: bool = False


@dataclass
class Pilot:
    """The pilot under way. ``window`` is the ticks in which the survey's walkers had settled."""

    trials: list[Trial]
    stretch: Stretch
    window: float
    lasted: float

    @classmethod
    def begin(cls, dynamics: Dynamics, key: Key, states: list[Settled], window: float) -> "Pilot":
        """Start from the survey's ``states`` and ``window``, with the stream of this ``key``."""
        ticks, floors = dynamics.ticks_near(window / 512), np.full(2, _FIRST_FLOOR)
        ends = np.array([0, dynamics.sites])
        design = Design(dynamics.walkers_for(floors, ticks), ticks, floors, ends)
        trials = [
            Trial(state, Ensemble(design, state.starts, numpy_stream(key, -1 - number)[1]))
            for number, state in enumerate(states)
        ]
        return cls(trials, Stretch(np.zeros(dynamics.sites + 1)), window, window / 2)

    @property
    def current(self) -> Trial:
        return next(trial for trial in self.trials if not trial.is_steady)

    def step(self, dynamics: Dynamics, move: Mover) -> Plan | None:
        """Run a round. At the end, return the plan."""
        trial, stretch = self.current, self.stretch
        ensemble, weights = trial.ensemble, trial.ensemble.weights
        found = ensemble.run_round(move)
        if found is None:
            ticks = dynamics.ticks_near(ensemble.design.ticks / 2)
            ensemble.redesign(replace(ensemble.design, ticks=ticks))
            return None
        trial.elapsed += ensemble.design.ticks
        np.add.at(stretch.histogram, found.counts, ensemble.weights)
        folds = np.abs(np.log(weights[found.parents] / ensemble.weights))
        stretch.folds += folds[: ensemble.lower].mean(), folds[ensemble.lower :].mean()
        stretch.flux += found.flux
        stretch.exits += found.exits
        stretch.ages += ensemble.tip_ages()
        stretch.rounds += 1
        if stretch.rounds < stretch.planned:
            return None
        self._review(trial, dynamics)
        if trial.elapsed > _PATIENCE * self.window and not trial.is_steady:
            return self.refusal(Doubt.DRIFT if trial.rates.any() else Doubt.LITTLE_FLUX)
        if all(each.is_steady for each in self.trials) and (plan := self._deepen(dynamics)):
            return plan
        rounds = round(self.current.elapsed / self.current.ensemble.design.ticks / 4)
        self.stretch = Stretch(np.zeros(dynamics.sites + 1), max(_FEWEST_ROUNDS, rounds))
        return None

    def refusal(self, doubt: Doubt = Doubt.LITTLE_FLUX) -> Plan:
        """What can be said so far: a lifetime is at least the stay in any one state."""
        return Plan(splits=True, doubt=doubt, bound=self.lasted)

    def _review(self, trial: Trial, dynamics: Dynamics) -> None:
        """Adjust the design by the stretch that has ended, and see whether it is steady."""
        stretch, design = self.stretch, trial.ensemble.design
        if self._has_slid_away(trial):
            return
        flux, trial.transit = stretch.flux / stretch.rounds, stretch.ages / stretch.rounds
        is_seen = (trial.rates > 0) | ((stretch.exits >= 10) & (flux > 0.2 * design.floors))
        trial.rates = np.where(is_seen, np.maximum(flux / design.ticks, trial.rates / 4), 0)
        # Walkers that cannot get past some count say little of what lies beyond it.
        outermost = stretch.histogram[np.flatnonzero(stretch.histogram)[[0, -1]]]
        trial.ceilings = np.maximum(design.floors, outermost / stretch.rounds**2) / design.ticks

        changes = (_FOLDS_PER_ROUND * stretch.rounds / (stretch.folds + 1e-9)) ** 1.5
        ticks = design.ticks * min(max(changes.min(), 0.25), 4)
        ticks = dynamics.ticks_near(min(ticks, self.window / 32))
        trial.is_steady = (
            trial.elapsed >= max(2 * trial.transit.max(), self.window / 4)
            and 0.5 < ticks / design.ticks < 2
        )
        floors, ends = np.where(is_seen, trial.rates * ticks, design.floors), design.ends.copy()
        for side in range(2):
            if (number := self._trap(trial, side)) is not None:
                ends[side] = round(self.trials[number].state.count)
                trial.destinations[side], trial.rates[side] = number, 0
                trial.is_steady, trial.elapsed = False, 0
                floors[side] = min(floors[side], design.floors[side])
        walkers = dynamics.walkers_for(floors, ticks, rough=True)
        trial.ensemble.redesign(Design(walkers, ticks, floors, ends))
        if trial.is_steady:
            leaving = np.maximum(trial.rates, trial.ceilings).sum()
            self.lasted = max(self.lasted, 0.1 / leaving)

    def _has_slid_away(self, trial: Trial) -> bool:
        """Drop a state that was only a few walkers on their way to another."""
        median = self.stretch.histogram.cumsum().searchsorted(self.stretch.rounds / 2)
        nearest = min(self.trials, key=lambda each: abs(each.state.count - median))
        if nearest is trial:
            return False
        gone = next(number for number, each in enumerate(self.trials) if each is trial)
        del self.trials[gone]
        for each in self.trials:
            if (leads_there := each.destinations == gone).any():
                design, open_ends = each.ensemble.design, (0, self.stretch.histogram.size - 1)
                ends = np.where(leads_there, open_ends, design.ends)
                each.ensemble.redesign(replace(design, ends=ends))
                each.destinations[leads_there], each.rates[leads_there] = ABSORBED, 0
                each.is_steady, each.elapsed = False, 0
            each.destinations -= each.destinations > gone
        return True

    def _trap(self, trial: Trial, side: int) -> int | None:
        """The nearest state on this ``side`` in which the walkers gather, if there is one."""
        design, direction = trial.ensemble.design, 1 if side == 0 else -1
        histogram = self.stretch.histogram[::direction]
        beyond = np.append(0, histogram.cumsum()) / self.stretch.rounds

        def from_end(count: float) -> int:
            return round(histogram.size - 1 - count if side else count)

        home = from_end(trial.state.count)
        for number, other in list(enumerate(self.trials))[::-direction]:
            place, reach = from_end(other.state.count), int(other.state.spread)
            if from_end(design.ends[side]) < place < home:
                between = np.arange(place, home)
                near = beyond[np.minimum(between + reach + 1, histogram.size)]
                near -= beyond[np.maximum(between - reach, 0)]
                if near[0] > max(3 * near.min(), 10 * design.floors[side]):
                    return number
        return None

    def _deepen(self, dynamics: Dynamics) -> Plan | None:
        """Lower the floors of the sides that may yet matter. If there are none, make the plan."""
        seen = np.array([[trial.rates for trial in self.trials]])
        destinations = np.array([trial.destinations for trial in self.trials])
        rate = rates.losses(rates.occupancy(seen, destinations), seen, destinations).sum()
        least = NEGLIGIBLE * rate if rate > 0 else 0.0
        for trial in self.trials:
            design = trial.ensemble.design
            may_matter = (trial.rates == 0) & (trial.ceilings > least)
            if not may_matter.any():
                continue
            if design.floors[may_matter].min() <= _LOWEST_FLOOR:
                return self.refusal()
            wanted = np.clip(least * design.ticks / 4, design.floors**2, design.floors)
            floors = np.where(may_matter, np.maximum(wanted, _LOWEST_FLOOR), design.floors)
            walkers = dynamics.walkers_for(floors, design.ticks, rough=True)
            trial.ensemble.redesign(replace(design, walkers=walkers, floors=floors))
            trial.is_steady = False
            if (floors < design.floors).any():
                trial.elapsed = 0
        if not all(trial.is_steady for trial in self.trials):
            return None
        states = [self._plan(trial, dynamics, least) for trial in self.trials]
        return Plan(states, splits=True, bound=self.lasted)

    def _plan(self, trial: Trial, dynamics: Dynamics, least: float) -> StatePlan:
        design, matters = trial.ensemble.design, trial.rates > least
        # The steeper side has set the length of a round, and it may be one that does not matter.
        per_fold = (trial.transit / depths_of(design.floors))[matters].min(initial=self.window)
        ticks = dynamics.ticks_near(min(max(design.ticks, per_fold / 2), self.window / 32))
        floors = np.where(matters, trial.rates * ticks, _IDLE_FLOOR)
        walkers = dynamics.walkers_for(floors, ticks)
        transit = (trial.transit * matters).max() / ticks
        burn_in = math.ceil(2 * transit + self.window / 8 / ticks)
        return StatePlan(
            Design(walkers, ticks, floors, design.ends),
            trial.state.starts,
            trial.destinations,
            burn_in,
            half=max(burn_in // 2, math.ceil(1.5 * transit), _FEWEST_ROUNDS),
            loss=-math.expm1(-trial.rates.sum() * ticks),
        )
