"""The engine for cycles: arcs for fixation, domain walls for series."""

import itertools
import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcoop import potentials
from hpcoop.engines.base import Engine, Invasion, Key, Pack, numpy_stream, scattered
from hpcoop.kernels import arcs, walls
from hpcoop.kernels.tally import DRIFT
from hpcoop.threads import Stop

_ATTEMPTS_PER_CALL = 2_000_000


class CycleEngine(Engine):
    version = 1
    fixation_name, series_name = "arcs", "walls"

    @cached_property
    def tables(self) -> walls.Tables:
        sites = self.model.graph.size
        moves = np.empty((2, 3, 3, sites, 2))
        for left, left_gap, right_gap in itertools.product((0, 1), (1, 2, 3), (1, 2, 3)):
            chances = moves[left, left_gap - 1, right_gap - 1]
            chances[:, 0] = self._conquest(1, left, left_gap, right_gap)
            chances[:, 1] = np.roll(self._conquest(-1, 1 - left, right_gap, left_gap), -1)
        most = float(moves.sum(axis=-1).max())
        moves /= most
        moves[..., 1] = 1 - moves[..., 1]
        return walls.Tables(moves.reshape(-1, 2), sites, most / sites)

    def _conquest(self, way: int, own: int, behind: int, ahead: int) -> NDArray[np.float64] | float:
        """The chance that each site fills its neighbour on that side, if the neighbour dies.

        Counting from the wall between them, ``behind`` sites play ``own`` and ``ahead`` do not.
        """
        if ahead == 1:
            return 0.5  # certain, but the wall on the far side claims the other half
        model, other = self.model, 1 - own

        def fitness(offset: int, back: int, middle: int, front: int) -> NDArray[np.float64]:
            gifts = (np.roll(model.benefits, -way * (offset + side)) for side in (-1, 1))
            payoff = next(gifts) * back + next(gifts) * front - 2 * model.c * middle
            return 1 - model.w + model.w * payoff

        claim = fitness(0, own if behind > 1 else other, own, other)
        return claim / (claim + fitness(2, other, other, other if ahead > 2 else own))

    def step_seconds(self) -> float:
        return 7e-9 / self.model.graph.size

    def pack_seconds(self, steps: int) -> float:
        # Walls thin out as the square root of time, down to a few.
        generations = steps / self.model.graph.size
        walls_seen = self.model.graph.size * min(generations, math.sqrt(generations) / 3)
        return 1e-4 + 2e-8 * (walls_seen + 2 * generations + self.model.graph.size)

    def run_blocks(
        self, invasion: Invasion, key: Key, rows: NDArray[np.float64], stop: Stop
    ) -> int:
        sites, (mutant, max_steps, exponents) = self.model.graph.size, invasion
        up, down = potentials.steps_by_count(exponents)
        gains = np.stack([up + down, up - down], axis=-1) / 2
        for done, row in enumerate(rows):
            flows = np.zeros((sites if exponents.size else 0, 2))
            if not arcs.run_arcs(self.tables, mutant, max_steps, key, row, flows, stop.flag):
                return done
            if exponents.size:
                row[DRIFT:] = (gains * flows).sum(axis=(1, 2))
        return len(rows)

    def start_pack(self, key: Key, index: int, cooperators: int) -> Pack:
        generator, noise = numpy_stream(key, index)
        return _Walls(self.tables, scattered(generator, self.model.graph.size, cooperators), noise)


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
