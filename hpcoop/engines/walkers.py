"""The engines as an ensemble of walkers uses them: copies of a population that can be copied."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines import _able
from hpcoop.engines.advantage import Advantage
from hpcoop.engines.base import Engine
from hpcoop.engines.cycle import WallSeries
from hpcoop.engines.lane_series import LaneSeries
from hpcoop.engines.plain import PlainSeries
from hpcoop.kernels import plain, walkers, walls
from hpcoop.model import Model

Floats = NDArray[np.float64]
# Takes the states, a number of ticks and a generator's four words. Changes the states and the
# generator in place, and returns each walker's number of cooperators.
Mover = Callable[[NDArray[Any], int, NDArray[np.uint64]], NDArray[np.int64]]

_USUAL_HOLD, _LEAST_HOLD = 16, 2
_LEAPING_SITES = range(400, 200_000)  # leaps need room on the cycle, and 512 bytes a site
_SUREST_MOVE = 0.9  # of a wall in a tick; beyond it, a tick may leave no walker to copy
_WIDEST_PACK = 256  # about what an ensemble on a large lattice needs
_LANE_STRIDE = 1024  # few enough steps that their record of changes stays in the cache
_LANE_INFLATION = 1.5  # the most that correlation may add to the variance of a pack's mean level


class WalkerEngine(Engine):
    """Moves walkers, which are the columns of an array. Its unit of time is the *tick*.

    Attributes
    ----------
    width : int
        The number of walkers must be a multiple of this.
    """

    width = 1

    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def tick_steps(self) -> float:
        """The mean number of steps in a tick."""
        return 1.0

    @cached_property
    def holds(self) -> Floats:
        """How hard it is to drive each type from each site, as whole numbers, by [type, site].

        It is in proportion to the type's advantage there. That is a guess, so every site counts.
        """
        holds = np.full((2, self.model.graph.size), float(_LEAST_HOLD))
        for kind, own in enumerate(holds):
            advantage = Advantage(self.model, kind, own.size).nearby
            if (favoured := advantage[advantage > 1e-9]).size:
                np.maximum(own, np.rint(_USUAL_HOLD * advantage / favoured.mean()), out=own)
        return holds

    @abstractmethod
    def step_seconds(self) -> float:
        """Rough CPU time of one step of one walker."""

    @abstractmethod
    def state_of(self, cooperates: NDArray[np.uint8]) -> NDArray[Any]:
        """The column of a walker whose sites of one type form a connected patch."""

    @abstractmethod
    def cooperators(self, states: NDArray[Any]) -> NDArray[np.uint8]:
        """Which sites cooperate in these ``states``, indexed [walker, site]."""

    def sums_over_cooperators(self, weights: Floats) -> Callable[[NDArray[Any]], Floats]:
        """A function of states, which sums each row of whole ``weights`` for each walker."""
        return lambda states: weights @ self.cooperators(states).T.astype(np.float64)

    @abstractmethod
    def mover(self, width: int) -> Mover:
        """A function for one thread, which moves walkers in packs of this ``width``."""


class PlainWalkers(WalkerEngine):
    """The fallback, which supports everything."""

    name, version = "plain", PlainSeries.version

    def is_supported(self) -> bool:
        return True

    def step_seconds(self) -> float:
        return PlainSeries(self.model).pack_seconds(10**9) / 10**9

    def state_of(self, cooperates: NDArray[np.uint8]) -> NDArray[Any]:
        return cooperates

    def cooperators(self, states: NDArray[Any]) -> NDArray[np.uint8]:
        return states.T

    @cached_property
    def _tables(self) -> plain.Tables:
        return PlainSeries(self.model).tables

    def mover(self, width: int) -> Mover:
        sites = self.model.graph.size
        contest = plain.Contest(np.empty(sites, np.int64), np.empty(sites), np.empty(sites))
        return lambda *arguments: walkers.move_plainly(self._tables, contest, *arguments)


class ArcWalkers(WalkerEngine):
    """One arc of each type on a cycle. A tick is an attempt to move one of its two walls."""

    name, version = "arcs", WallSeries.version

    @cached_property
    def _series(self) -> WallSeries:
        return WallSeries(self.model)

    def is_supported(self) -> bool:
        return self._series.is_supported()

    @cached_property
    def _tables(self) -> walls.Tables:
        tables = self._series.tables
        if tables.moves.max() < _SUREST_MOVE * 2.0**64:
            return tables
        return tables._replace(moves=tables.moves // 2, rate=2 * tables.rate)

    @property
    def tick_steps(self) -> float:
        return 1 / (2 * self._tables.rate)

    def step_seconds(self) -> float:
        sites = self.model.graph.size
        return (2e-9 if sites in _LEAPING_SITES else 1e-8) / sites

    def state_of(self, cooperates: NDArray[np.uint8]) -> NDArray[Any]:
        ahead = np.roll(cooperates, -1)
        ends = np.argmax(cooperates < ahead), np.argmax(cooperates > ahead)
        return np.array([*ends, np.count_nonzero(cooperates)], np.int64)

    def cooperators(self, states: NDArray[Any]) -> NDArray[np.uint8]:
        sites = np.arange(self.model.graph.size, dtype=np.int32)
        left, right = states[:2, :, None].astype(np.int32)
        return ((sites > left) ^ (sites > right) ^ (left > right)).view(np.uint8)

    def sums_over_cooperators(self, weights: Floats) -> Callable[[NDArray[Any]], Floats]:
        running = np.tile(weights, 2).cumsum(axis=1)
        return lambda states: (
            running.take(states[walkers.LEFT_WALL] + states[walkers.LENGTH], axis=1)
            - running.take(states[walkers.LEFT_WALL], axis=1)
        )

    @cached_property
    def _first_rows(self) -> NDArray[np.int64]:
        return walkers.first_rows_of_arcs(self._tables)

    @cached_property
    def _leaps(self) -> NDArray[np.float64]:
        """The table that ``kernels.walkers.move_arcs`` describes."""
        sites, span = self.model.graph.size, walkers.LEAP
        if sites not in _LEAPING_SITES:
            return np.empty((0, 2 * span))
        passed = (np.arange(sites)[:, None] + np.arange(-span, span + 1)) % sites
        rows = np.vstack([first + passed for first in self._first_rows[sites // 2]])
        right, left = (each[rows] / 2.0**64 for each in self._tables.moves.reshape(-1, 2).T)
        chances = np.zeros(rows.shape)
        chances[:, span] = 1
        for _ in range(span):
            moved = np.roll(chances * right, 1, axis=1) + np.roll(chances * left, -1, axis=1)
            chances = chances * np.maximum(1 - right - left, 0) + moved
        return chances[:, :-1].cumsum(axis=1)

    def mover(self, width: int) -> Mover:
        tables = self._tables, self._first_rows, self._leaps

        def move(states: NDArray[Any], ticks: int, noise: NDArray[np.uint64]) -> NDArray[np.int64]:
            walkers.move_arcs(*tables, states, ticks, noise)
            return states[walkers.LENGTH]

        return move


class LaneWalkers(WalkerEngine):
    """Any graph, with a bit for each site. Up to 256 walkers move at once."""

    name, version = "lanes", 1

    @cached_property
    def _series(self) -> LaneSeries:
        return LaneSeries(self.model)

    def is_supported(self) -> bool:
        return self._series.is_supported()

    @cached_property
    def width(self) -> int:  # type: ignore[override]
        # Copying a walker cannot pick out luck that its whole pack shares, so that must be little.
        estimates = self._series.estimates
        correlation = estimates.site_correlation + estimates.height_correlation
        return min(_WIDEST_PACK, 1 + int(_LANE_INFLATION / correlation))

    def step_seconds(self) -> float:
        return self._series.estimates.step_seconds / self.width

    def state_of(self, cooperates: NDArray[np.uint8]) -> NDArray[Any]:
        padded = np.pad(cooperates, (0, -cooperates.size % 64))
        return np.packbits(padded, bitorder="little").view("<u8").astype(np.uint64)

    def cooperators(self, states: NDArray[Any]) -> NDArray[np.uint8]:
        packed = np.ascontiguousarray(states.T, "<u8").view(np.uint8)
        return np.unpackbits(packed, axis=1, count=self.model.graph.size, bitorder="little")

    def sums_over_cooperators(self, weights: Floats) -> Callable[[NDArray[Any]], Floats]:
        # To count the cooperators in the sites of each binary digit is quicker than to unpack them.
        masks, worth = [], []
        for row, values in zip(np.eye(len(weights)), weights.astype(np.int64), strict=True):
            for sign, digit in np.ndindex(2, int(abs(values).max()).bit_length()):
                if (sites := np.maximum(-values if sign else values, 0) >> digit & 1).any():
                    masks.append(self.state_of(sites.astype(np.uint8)))
                    worth.append(row * (-1) ** sign * 2**digit)
        stacked, table = np.stack(masks)[:, :, None], np.stack(worth, axis=1)
        return lambda states: table @ np.bitwise_count(stacked & states).sum(1, dtype=np.int32)

    def mover(self, width: int) -> Mover:
        words = 2 * math.ceil(width / 128)  # each number of words is compiled by itself
        tables, lanes = self._series.tables[0], self._series.new_lanes(words, _LANE_STRIDE)

        def move(states: NDArray[Any], ticks: int, noise: NDArray[np.uint64]) -> NDArray[np.int64]:
            walkers.move_lanes(tables, lanes, states, width, ticks, noise)
            return np.bitwise_count(states).sum(axis=0, dtype=np.int64)

        return move


WALKER_ENGINES: list[type[WalkerEngine]] = [ArcWalkers, LaneWalkers, PlainWalkers]


def for_walkers(model: Model) -> WalkerEngine:
    """Arcs if they support the ``model``, as they share no luck. Otherwise the cheapest engine."""
    able = _able(model, (engine(model) for engine in WALKER_ENGINES))
    return min(able, key=lambda engine: (not isinstance(engine, ArcWalkers), engine.step_seconds()))
