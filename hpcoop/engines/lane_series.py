"""The engines for series on any graph: a trajectory in each bit of a vector."""

import math

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.base import Key, Pack, SeriesEngine, numpy_stream
from hpcoop.engines.lanes import LaneEngine
from hpcoop.kernels import lane_series
from hpcoop.kernels.lanes import LONGEST_WAIT, Mutation

_SERIES_WORDS = 2
_SERIES_INFLATION = 0.12  # the most that correlation may add to the variance of a mean level
# Times the chance of mutation: the lanes share which sites have had a turn to mutate.
_MUTATION_CORRELATION = 0.15
_MUTATION_SECONDS = 2e-8


class LaneSeries(LaneEngine, SeriesEngine):
    """Trajectories, with or without mutation. Up to 128 go at once."""

    version = 1

    @property
    def pack_width(self) -> int:
        if self.may_correlate:
            return 64 * _SERIES_WORDS
        # A hundred trajectories make too few packs to measure it, so it must be negligible.
        correlation = self.estimates.site_correlation + self.estimates.height_correlation
        correlation += _MUTATION_CORRELATION * self.mutation
        return min(64 * _SERIES_WORDS, 1 + int(_SERIES_INFLATION / correlation))

    def step_seconds(self) -> float:
        """Rough CPU time of one step of a pack."""
        return self.estimates.step_seconds + self.mutation * self.pack_width * _MUTATION_SECONDS

    def pack_seconds(self, steps: int) -> float:
        return 2e-4 + 2e-7 * self.model.graph.size + steps * self.step_seconds()

    def start_pack(self, key: Key, index: int, cooperators: int) -> Pack:
        return _LanePack(self, key, index, cooperators)


class _LanePack(Pack):
    def __init__(self, engine: LaneSeries, key: Key, index: int, cooperators: int) -> None:
        sites, width = engine.model.graph.size, engine.pack_width
        self._tables = engine.tables[0]
        self._stride = 1 + int(0.04 / engine.step_seconds())
        mutation = _mutation(engine.mutation, width, key, index) if engine.mutation else None
        self._lanes = lanes = engine.new_lanes(_SERIES_WORDS, max(256, 2 * sites), mutation)
        lane_series.scatter(lanes, width, cooperators, key, index)
        is_absorbed = mutation is None and cooperators in (0, sites)
        self.arrays = {
            "state": lanes.state,
            "own_noise": lanes.own_noise,
            "shared_noise": lanes.shared_noise,
            "absorbed_at": np.full(width, 0 if is_absorbed else -1, np.int64),
            "clock": np.zeros(2, np.int64),
        }
        if mutation is not None:
            self.arrays["mutation_wait"] = mutation.wait

    def fill(self, times: NDArray[np.int64], counts: NDArray[np.int32]) -> int:
        clock, ends = self.arrays["clock"], self.absorbed_at
        lane_series.run_lanes(self._tables, self._lanes, clock, ends, times, counts, self._stride)
        return int(clock[lane_series.SAMPLES])

    @property
    def absorbed_at(self) -> NDArray[np.int64]:
        return self.arrays["absorbed_at"]

    def first_state(self) -> NDArray[np.uint8]:
        return (self._lanes.state[:-2, 0] & np.uint64(1)).astype(np.uint8)


def _mutation(chance: float, width: int, key: Key, index: int) -> Mutation:
    scale = max(1 / math.log1p(-chance), -1e300) if chance < 1 else 0.0
    wait = min(-scale * numpy_stream(key, index)[0].exponential(), LONGEST_WAIT)
    return Mutation(width, scale, np.array([wait], np.int64))
