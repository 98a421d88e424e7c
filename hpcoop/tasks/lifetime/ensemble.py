"""A weighted ensemble: walkers that move for a *round*, and are then resampled.

The weight of the walkers that reach a destination in a round, the flux, is the chance to go there
in that time. The survivors take their place. They are lined up by their progress along one route,
from the rear to the front.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.walkers import Mover, WalkerEngine
from hpcoop.kernels.resampling import resample

if TYPE_CHECKING:
    from hpcoop.tasks.lifetime.routes import Route

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

EVEN = 1e6  # a floor so high that all walkers weigh the same
# A depth is the number of factors e, or folds, between a floor and 1. The logarithm of
# the flux has a variance of about depth^2 / walkers, which must stay small or its tail is heavy.
_WALKERS_PER_FOLD, _WALKERS_PER_SQUARE = 6, 0.4
_FEWEST_WALKERS, _ENOUGH_WALKERS = 128, 512
_ROUND_SECONDS = 1e-4  # what Python adds to a round, and so what the walkers may as well use
_WALKER_SECONDS = 2e-7  # to line a walker up and copy it
_LONGEST_ROUND_SECONDS = 0.2  # between two looks at the stop flag
_TIP = 4  # walkers at the front whose age is followed


def depths_of(floors: Floats) -> Floats:
    """The folds between each of the ``floors`` and the middle of the ensemble."""
    return np.log1p(0.5 / floors)


@dataclass(frozen=True)
class Dynamics:
    """An engine, with the choices that shape its ensembles and must outlast a retuning.

    Attributes
    ----------
    engine : WalkerEngine
    width : int
        How many walkers move together.
    step_seconds : float
        The rough CPU time of one step of one walker.
    """

    engine: WalkerEngine
    width: int
    step_seconds: float

    @property
    def sites(self) -> int:
        return self.engine.model.graph.size

    def seconds(self, walkers: int, ticks: float) -> float:
        """Rough CPU time of a round."""
        moving = ticks * self.engine.tick_steps * self.step_seconds
        return _ROUND_SECONDS + walkers * (_WALKER_SECONDS + moving)

    def ticks_near(self, ticks: float) -> int:
        """The nearest length that a round may have."""
        longest = _LONGEST_ROUND_SECONDS / (512 * self.engine.tick_steps * self.step_seconds)
        return max(1, round(min(ticks, longest)))

    def in_packs(self, walkers: float) -> int:
        """The nearest number of walkers that fills whole packs."""
        return self.width * max(1, round(walkers / self.width))

    def walkers_for(self, floors: Floats, ticks: int, rough: bool = False) -> int:
        """Enough walkers to reach these ``floors``, or more if rounds of ``ticks`` are cheap.

        A ``rough`` flux needs fewer.
        """
        depths, per_square = depths_of(floors), _WALKERS_PER_SQUARE / (2 if rough else 1)
        needed = float(depths.sum() * max(_WALKERS_PER_FOLD, per_square * depths.max()))
        free = _ROUND_SECONDS / (ticks * self.engine.tick_steps * self.step_seconds)
        return self.in_packs(max(needed, _FEWEST_WALKERS, min(free, _ENOUGH_WALKERS)))


@dataclass
class Design:
    """How an ensemble runs.

    Attributes
    ----------
    walkers : int
    ticks : int
        The length of a round.
    floors : pair of float
        Towards the rear and the front, walkers are spread evenly in the logarithm of the weight
        beyond them, down to these weights.
    """

    walkers: int
    ticks: int
    floors: Floats

    def slices(self) -> tuple[Floats, int]:
        """The weight of each walker in the line, and how many make up the rear half of it."""
        depths = depths_of(self.floors)
        rear = int(np.clip(round(self.walkers * depths[0] / depths.sum()), 8, self.walkers - 8))
        low, high = (
            np.diff(floor * np.expm1(np.linspace(0, depth, count + 1)))
            for floor, depth, count in zip(
                self.floors, depths, (rear, self.walkers - rear), strict=True
            )
        )
        return np.concatenate([low, high[::-1]]), rear


@dataclass
class Round:
    """What happened in a round.

    Attributes
    ----------
    flux, exits : array
        The weight and the number of the walkers that reached each destination.
    survival : float
        The weight of the others.
    parents, counts, progress : array
        Of each resampled walker. The counts are those of cooperators.
    """

    flux: Floats
    exits: Ints
    survival: float
    parents: Ints
    counts: Ints
    progress: NDArray[Any]


@dataclass
class Ensemble:
    """Walkers in order of progress, their ``weights``, and the generator that moves them.

    A walker's age is the number of ticks since its line of parents was last within the rear three
    quarters of the weight. ``arrival_age`` is that of the last to reach the destination.
    """

    design: Design
    states: NDArray[Any]
    noise: NDArray[np.uint64]
    weights: Floats = field(default_factory=lambda: np.empty(0))
    ages: Floats = field(default_factory=lambda: np.empty(0))
    arrival_age: float = 0.0

    def __post_init__(self) -> None:
        if not self.weights.size:  # a start, whose few states are repeated
            self.weights = np.full(self.design.walkers, 1 / self.design.walkers)
            self.ages = np.zeros(self.design.walkers)
            self.states = self.states.take(np.arange(self.design.walkers), axis=1, mode="wrap")
        self.redesign(self.design)

    def redesign(self, design: Design) -> None:
        """Follow another ``design`` from the next round on."""
        self.design = design
        self._slices, self.rear = design.slices()
        self._quartile = self._slices.cumsum().searchsorted(0.75)

    def run_round(self, move: Mover, route: "Route") -> Round | None:
        """``move`` and resample along the ``route``. If none survives, nothing changes."""
        states = self.states.copy()
        counts = move(states, self.design.ticks, self.noise)
        progress, places = route.locate(states, counts)
        order = progress.argsort(kind="stable")
        survivors = order[places[order] == route.home]
        if not survivors.size:
            return None
        flux = np.bincount(places, self.weights, route.places).astype(np.float64, copy=False)
        exits, survival = np.bincount(places, None, route.places), float(flux[route.home])
        flux[route.home] = exits[route.home] = 0
        parents = resample(self.weights, survivors, self._slices, self.rear, self.noise)
        self.states, self.weights = states.take(parents, axis=1), self._slices
        progress = progress[parents]
        if exits[route.destination]:
            self.arrival_age = float(self.ages[places == route.destination % route.places].mean())
        self.ages = self.ages[parents] + self.design.ticks
        self.ages[: progress.searchsorted(progress[self._quartile], "right")] = 0
        return Round(flux, exits, survival, parents, counts[parents], progress)

    def tip_age(self) -> float:
        """How long the foremost walkers took to get there, or the last to arrive if few are out."""
        ages = self.ages[-_TIP:]
        return float(ages.sum()) / _TIP if ages.all() else self.arrival_age
