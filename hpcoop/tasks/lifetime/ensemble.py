"""A weighted ensemble: walkers that move for a *round*, and are then resampled.

The weight of the walkers that pass an end in a round, the flux, is the chance to leave in that
time. The survivors take their place. Of each pair of values here, the first is for the *side* of
few cooperators and the second for the side of many.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.walkers import Mover, WalkerEngine
from hpcoop.kernels.resampling import resample

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

EVEN = 1e6  # a floor so high that all walkers weigh the same
# A side's depth is the number of factors e, or folds, between its floor and 1. The logarithm of
# the flux has a variance of about depth^2 / walkers, which must stay small or its tail is heavy.
_WALKERS_PER_FOLD, _WALKERS_PER_SQUARE = 6, 0.4
_FEWEST_WALKERS, _ENOUGH_WALKERS = 128, 512
_ROUND_SECONDS = 1e-4  # what Python adds to a round, and so what the walkers may as well use
_LONGEST_ROUND_SECONDS = 0.2  # between two looks at the stop flag
_TIP = 4  # walkers at each end whose age is followed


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
        return _ROUND_SECONDS + walkers * ticks * self.engine.tick_steps * self.step_seconds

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
        Walkers are spread evenly in the logarithm of the weight beyond them, down to this weight.
    ends : pair of int
        A walker has left when it has at most the first or at least the second count of cooperators.
    """

    walkers: int
    ticks: int
    floors: Floats
    ends: Ints

    def slices(self) -> tuple[Floats, int]:
        """The weight of each walker in order of level, and how many are on the lower side."""
        depths = depths_of(self.floors)
        lower = int(np.clip(round(self.walkers * depths[0] / depths.sum()), 8, self.walkers - 8))
        low, high = (
            np.diff(floor * np.expm1(np.linspace(0, depth, count + 1)))
            for floor, depth, count in zip(
                self.floors, depths, (lower, self.walkers - lower), strict=True
            )
        )
        return np.concatenate([low, high[::-1]]), lower


@dataclass
class Round:
    """What happened in a round. ``counts`` of cooperators are those of the resampled walkers."""

    flux: Floats
    exits: Ints
    survival: float
    parents: Ints
    counts: Ints


@dataclass
class Ensemble:
    """Walkers in order of level, their ``weights``, and the generator that moves them.

    A walker's age is the number of ticks since its line of parents was last between the quartiles.
    """

    design: Design
    states: NDArray[Any]
    noise: NDArray[np.uint64]
    weights: Floats = field(default_factory=lambda: np.empty(0))
    ages: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not self.weights.size:  # a start, whose few states are repeated
            self.weights = np.full(self.design.walkers, 1 / self.design.walkers)
            self.ages = np.zeros(self.design.walkers)
            self.states = self.states.take(np.arange(self.design.walkers), axis=1, mode="wrap")
        self.redesign(self.design)

    def redesign(self, design: Design) -> None:
        """Follow another ``design`` from the next round on."""
        self.design = design
        self._slices, self.lower = design.slices()
        self._quartiles = self._slices.cumsum().searchsorted([0.25, 0.75])
        self._bounds = design.ends + np.array([1, 0])

    def run_round(self, move: Mover) -> Round | None:
        """``move`` and resample. If no walker survives, nothing changes and None is returned."""
        states = self.states.copy()
        counts = move(states, self.design.ticks, self.noise)
        order = counts.argsort(kind="stable")
        first, last = counts[order].searchsorted(self._bounds).tolist()
        if first == last:
            return None
        flux = np.array([self.weights[order[:first]].sum(), self.weights[order[last:]].sum()])
        parents = resample(self.weights, order[first:last], self._slices, self.lower, self.noise)
        self.states, self.weights = states.take(parents, axis=1), self._slices
        counts = counts[parents]
        low, high = counts[self._quartiles].tolist()
        self.ages = self.ages[parents] + self.design.ticks
        self.ages[counts.searchsorted(low) : counts.searchsorted(high, "right")] = 0
        survival = max(1 - float(flux[0] + flux[1]), math.ulp(1))
        return Round(flux, np.array([first, order.size - last]), survival, parents, counts)

    def tip_ages(self) -> Floats:
        """How long the outermost walkers of each side took to get there."""
        return np.array([self.ages[:_TIP].sum(), self.ages[-_TIP:].sum()]) / _TIP
