"""The engine for cycles: arcs for fixation, domain walls for series."""

import math
from functools import cached_property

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
from hpcoop.engines.selection import neutral_drift
from hpcoop.engines.wall_tables import wall_tables
from hpcoop.kernels import arcs, walls
from hpcoop.kernels.tally import DRIFT
from hpcoop.model import Model
from hpcoop.model.parameters import DEATH_BIRTH, IMITATION, PAIRWISE
from hpcoop.threads import Stop

_FEWEST_TOSSES, _MOST_TOSSES = 0.85, 0.999  # as shares of attempts; fewer would not pay for leaps
_ATTEMPTS_PER_CALL = 2_000_000


class ArcRuns(RunEngine):
    """Runs to fixation on a cycle, from a single mutant or from one arc of them."""

    name, version = "arcs", 4

    def is_supported(self) -> bool:
        to_fixation = self.invasion.target == self.model.graph.size
        return _has_walls(self.model) and to_fixation and self._start is not None

    @cached_property
    def _start(self) -> arcs.Start | None:
        """None if the mutants do not start as one arc on uniformly drawn or given sites."""
        sites, founders = self.model.graph.size, self.invasion.sites
        if founders is None:
            return arcs.Start(0, sites, 1) if self.invasion.starts_uniformly else None
        left_ends = np.setdiff1d(founders, (founders + 1) % sites)
        return arcs.Start(int(left_ends[0]), 1, founders.size) if left_ends.size == 1 else None

    def costs(self) -> RunCosts:
        # Idle steps cost nothing, so a rule that has more of them is no slower.
        slowdown = neutral_drift(self.model.graph, self.model.rule).slowdown
        return RunCosts(5e-9 * self.forecast.run_steps / (slowdown * self.model.graph.size))

    @cached_property
    def variance_saved(self) -> float:
        return max(10.0, 1 / (1e-3 + potentials.patchiness(self.model, self.invasion.mutant) / 140))

    def _exponents(self) -> NDArray[np.float64]:
        # The kernel tallies by the number of mutants alone, so all sites must weigh the same.
        return potentials.exponents(self.model, self.invasion.mutant, tilted=False)

    def martingale_starts(self) -> NDArray[np.float64]:
        return potentials.at_start(self._exponents(), self.invasion)

    def run_blocks(
        self, rows: NDArray[np.float64], key: Key, max_steps: int, martingale: bool, stop: Stop
    ) -> int:
        tables, mutant, start = wall_tables(self.model), self.invasion.mutant, self._start
        fair = 0.0 if martingale else _take_out_tosses(tables)
        up, down = potentials.steps_by_count(self._exponents())
        values = np.cumsum(up, axis=1) - up  # an unfinished run takes each from there to 1/2
        gains = np.stack([up + down, up - down, 1 - 2 * values], axis=-1) / 2
        for done, row in enumerate(rows):
            flows = np.zeros((tables.sites, 3)) if martingale else None
            if not arcs.run_arcs(
                tables, fair, mutant, start, max_steps, key, row, flows, stop.flag
            ):
                return done
            if flows is not None:
                row[DRIFT:] = (gains * flows).sum(axis=(1, 2))
        return len(rows)


def _take_out_tosses(tables: walls.Tables) -> float:
    """Return the share of attempts that are fair tosses, and leave the rest in the ``tables``."""
    fair = min(2 * float(tables.moves.min()) / 2**64, _MOST_TOSSES)
    if fair < _FEWEST_TOSSES:
        return 0.0
    for part in tables.moves.reshape(-1, tables.sites):  # in place, as a long cycle's are large
        part[:] = fixed_point((part / 2**64 - fair / 2) / (1 - fair))
    return fair


class WallSeries(SeriesEngine):
    """Trajectories on a cycle, without mutation."""

    name, version = "walls", 1

    def is_supported(self) -> bool:
        return _has_walls(self.model) and not self.mutation

    @cached_property
    def tables(self) -> walls.Tables:
        return wall_tables(self.model)

    def pack_seconds(self, steps: int) -> float:
        # Walls thin out as the square root of time, down to a few.
        generations = steps / self.model.graph.size
        walls_seen = self.model.graph.size * min(generations, math.sqrt(generations) / 3)
        return 1e-4 + 2e-8 * (walls_seen + 2 * generations + self.model.graph.size)

    def start_pack(self, key: Key, index: int, cooperators: int) -> Pack:
        generator, noise = numpy_stream(key, index)
        return _Walls(self.tables, scattered(generator, self.model.graph.size, cooperators), noise)


def _has_walls(model: Model) -> bool:
    # Under birth-death the pace of a wall depends on the fitness of every site.
    return model.graph.kind == "cycle" and model.rule in (DEATH_BIRTH, IMITATION, PAIRWISE)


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
