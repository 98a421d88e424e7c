"""The engine for cycles: arcs for fixation, domain walls for series."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines import potentials
from hpcoop.engines.base import (
    Key,
    Pack,
    RunCosts,
    RunEngine,
    SeriesEngine,
    fixed_point,
    numpy_stream,
    scattered,
)
from hpcoop.kernels import arcs, walls
from hpcoop.kernels.tally import DRIFT
from hpcoop.model import Model, is_papers_model
from hpcoop.threads import Stop

_ATTEMPTS_PER_CALL = 2_000_000


class ArcRuns(RunEngine):
    name, version = "arcs", 1

    def is_supported(self) -> bool:
        to_fixation = self.invasion.target == self.model.graph.size
        return _has_walls(self.model) and self.invasion.starts_uniformly and to_fixation

    def costs(self) -> RunCosts:
        return RunCosts(7e-9 / self.model.graph.size * self.forecast.run_steps)

    def martingale_starts(self) -> NDArray[np.float64]:
        return potentials.at_start(potentials.exponents(self.model, self.forecast.rate))

    def run_blocks(
        self, rows: NDArray[np.float64], key: Key, max_steps: int, martingale: bool, stop: Stop
    ) -> int:
        tables, mutant = _tables(self.model), self.invasion.mutant
        up, down = potentials.steps_by_count(potentials.exponents(self.model, self.forecast.rate))
        gains = np.stack([up + down, up - down], axis=-1) / 2
        for done, row in enumerate(rows):
            flows = np.zeros((tables.sites, 2)) if martingale else None
            if not arcs.run_arcs(tables, mutant, max_steps, key, row, flows, stop.flag):
                return done
            if flows is not None:
                row[DRIFT:] = (gains * flows).sum(axis=(1, 2))
        return len(rows)


class WallSeries(SeriesEngine):
    name, version = "walls", 1

    def is_supported(self) -> bool:
        return _has_walls(self.model) and not self.mutation

    @cached_property
    def tables(self) -> walls.Tables:
        return _tables(self.model)

    def pack_seconds(self, steps: int) -> float:
        # Walls thin out as the square root of time, down to a few.
        generations = steps / self.model.graph.size
        walls_seen = self.model.graph.size * min(generations, math.sqrt(generations) / 3)
        return 1e-4 + 2e-8 * (walls_seen + 2 * generations + self.model.graph.size)

    def start_pack(self, key: Key, index: int, cooperators: int) -> Pack:
        generator, noise = numpy_stream(key, index)
        return _Walls(self.tables, scattered(generator, self.model.graph.size, cooperators), noise)


def _has_walls(model: Model) -> bool:
    return model.graph.kind == "cycle" and is_papers_model(model)


def _tables(model: Model) -> walls.Tables:
    sites = model.graph.size
    rightward = _conquests(model, model.benefits)
    # In a mirror, wall x is wall -2 - x, and its two sides trade places.
    mirrored = _conquests(model, model.benefits[::-1])
    leftward = np.roll(mirrored[::-1, :, :, ::-1], -1, axis=-1).swapaxes(1, 2)
    most = float((rightward + leftward).max())
    moves = fixed_point(np.stack([rightward, leftward], axis=-1).ravel() / most)
    places = np.arange(-1, sites + 1, dtype=np.int32) % sites
    return walls.Tables(moves, places, sites, most / sites)


def _conquests(model: Model, benefits: NDArray[np.float64]) -> NDArray[np.float64]:
    """The chance that site x fills site x + 1 if that dies, across a wall.

    The axes are x's strategy, the gaps behind and ahead of the wall (1, 2 or more), and x.
    """
    own, behind, ahead = np.ix_((0, 1), (1, 2, 3), (1, 2, 3), (0,))[:3]
    other = 1 - own

    def fitness(offset: int, back: Any, middle: Any, front: Any) -> NDArray[np.float64]:
        gifts = np.roll(benefits, 1 - offset) * back + np.roll(benefits, -1 - offset) * front
        return 1 - model.w + model.w * (gifts - 2 * model.c * middle)

    claim = fitness(0, np.where(behind > 1, own, other), own, other)
    rival = fitness(2, other, other, np.where(ahead > 2, other, own))
    # A lone site is certain to fall, but the wall on its far side claims the other half.
    return np.where(ahead > 1, claim / (claim + rival), 0.5)


class _Walls(Pack):
    def __init__(
        self, tables: walls.Tables, cooperates: NDArray[np.uint8], noise: NDArray[np.uint64]
    ) -> None:
        self._tables = tables
        places = np.flatnonzero(cooperates != np.roll(cooperates, -1))
        gaps = np.diff(places, append=places[:1] + cooperates.size)
        order = np.arange(places.size)
        ring = np.stack(
            [places, cooperates[places], gaps, np.roll(order, 1), np.roll(order, -1)], 1
        )
        clock = np.zeros(5, np.int64)
        clock[[walls.WALLS, walls.COOPERATORS]] = places.size, np.count_nonzero(cooperates)
        self.arrays = {"walls": np.ascontiguousarray(ring), "clock": clock, "noise": noise}

    def fill(self, times: NDArray[np.int64], counts: NDArray[np.int32]) -> int:
        ring, clock, noise = (self.arrays[name] for name in ("walls", "clock", "noise"))
        walls.run_walls(self._tables, ring, clock, noise, times, counts[0], _ATTEMPTS_PER_CALL)
        if not clock[walls.WALLS]:
            counts[0, clock[walls.SAMPLES] : len(times)] = clock[walls.COOPERATORS]
            clock[walls.SAMPLES] = len(times)
        return int(clock[walls.SAMPLES])

    @property
    def absorbed_at(self) -> NDArray[np.int64]:
        clock = self.arrays["clock"]
        return np.array([-1 if clock[walls.WALLS] else clock[walls.NOW]])

    def first_state(self) -> NDArray[np.uint8]:
        clock = self.arrays["clock"]
        ring = self.arrays["walls"][: clock[walls.WALLS]]
        if not ring.size:
            return np.full(self._tables.sites, clock[walls.COOPERATORS] > 0, np.uint8)
        ring = ring[np.argsort(ring[:, walls.PLACE])]
        wall_ahead = np.searchsorted(ring[:, walls.PLACE], np.arange(self._tables.sites))
        return ring[wall_ahead % len(ring), walls.LEFT_STRATEGY].astype(np.uint8)
