"""The engine for tori and general graphs: a replica in each bit of a vector."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines import potentials
from hpcoop.engines.base import Engine, Key, Pack, RunCosts, RunEngine, SeriesEngine
from hpcoop.engines.lane_tables import aligned, build_drift, build_tables, fitness_range
from hpcoop.kernels import lane_runs, lane_series
from hpcoop.kernels.lanes import Lanes, Tables
from hpcoop.model import is_papers_model
from hpcoop.threads import Stop

_RUN_WORDS, _SERIES_WORDS = 8, 2
_SERIES_INFLATION = 0.12  # the most that correlation may add to the variance of a mean level
_LONGEST_ROUND = 1 << 21


class _LaneEngine(Engine):
    name, version = "lanes", 1

    def is_supported(self) -> bool:
        return is_papers_model(self.model) and self.model.graph.kind != "cycle"

    # Two empirical upper estimates of the correlation between lanes, fitted on lattices, paths,
    # stars, cliques and weighted networks. tests/verify.py measures what they leave.
    @cached_property
    def _site_correlation(self) -> float:
        """From sharing the dying site, which matters if a few sites have much of the degree."""
        degrees = self.model.graph.degrees
        concentration = float(np.sum((degrees / degrees.sum()) ** 2))
        return 0.25 * concentration + concentration**2

    @cached_property
    def _height_correlation(self) -> float:
        """From sharing the heights of the fitness tests."""
        model, degrees = self.model, self.model.graph.degrees
        cost = model.w * model.c * float(np.sum(degrees**2) / degrees.sum()) / (1 - model.w)
        return 0.15 * cost + 0.009 * self._tests_per_step

    @cached_property
    def tables(self) -> tuple[Tables, int]:
        return build_tables(self.model)

    @cached_property
    def _tests_per_step(self) -> float:
        """Roughly how often a step tests fitness before every lane has a parent."""
        floor, ceiling = fitness_range(self.model)
        return float(np.mean(np.minimum(ceiling / floor, 8 * ceiling / (1 - self.model.w)))) - 1

    def step_seconds(self) -> float:
        graph = self.model.graph
        proposal = 1e-8 if graph.kind == "torus" else 6e-9 * graph.adjacency.nnz / graph.size
        return proposal * (1 + 2 * self._tests_per_step)

    def new_lanes(self, words: int, round_steps: int) -> Lanes:
        state = aligned(self.model.graph.size + 2, words)
        state[-1] = ~state[-1]
        return Lanes(
            words=(0,) * words,
            sites=self.model.graph.size,
            state=state,
            changed=aligned(min(round_steps, _LONGEST_ROUND), words),
            digits=aligned(self.tables[1], words),
            own_noise=aligned(4, words),
            shared_noise=np.zeros(4, np.uint64),
        )


class LaneRuns(_LaneEngine, RunEngine):
    runs_are_independent = False

    def is_supported(self) -> bool:
        to_fixation = self.invasion.target == self.model.graph.size
        return super().is_supported() and self.invasion.starts_uniformly and to_fixation

    @property
    def runs_at_once(self) -> int:
        # The error bar measures the correlation, so this only keeps it from wasting runs.
        return min(64 * _RUN_WORDS, 1 + int(2 / self._site_correlation))

    def costs(self) -> RunCosts:
        step, forecast = self.step_seconds(), self.forecast
        return RunCosts(
            step * forecast.run_steps / self.runs_at_once, 2 * step * forecast.fixation_steps
        )

    def martingale_starts(self) -> NDArray[np.float64]:
        return potentials.at_start(potentials.exponents(self.model, self.forecast.rate))

    def run_blocks(
        self, rows: NDArray[np.float64], key: Key, max_steps: int, martingale: bool, stop: Stop
    ) -> int:
        lanes = self.new_lanes(_RUN_WORDS, min(2 * self.model.graph.size, max_steps))
        runs = lane_runs.Runs(
            resident=self.invasion.mutant - 1,
            max_steps=max_steps,
            most_lanes=self.runs_at_once,
            # The slower the steps, the more drift is worth sampling between them.
            sampled_groups=1 + int(self._tests_per_step) if martingale else 0,
            live=np.zeros(_RUN_WORDS, np.uint64),
            began=np.zeros(64 * _RUN_WORDS, np.int64),
        )
        exponents = potentials.exponents(self.model, self.forecast.rate)
        drift = build_drift(self.model, exponents if martingale else exponents[:0])
        return lane_runs.run_blocks(self.tables[0], lanes, runs, drift, key, rows, stop.flag)


class LaneSeries(_LaneEngine, SeriesEngine):
    def is_supported(self) -> bool:
        return super().is_supported() and not self.mutation

    @property
    def pack_width(self) -> int:
        # A hundred trajectories make too few packs to measure it, so it must be negligible.
        correlation = self._site_correlation + self._height_correlation
        return min(64 * _SERIES_WORDS, 1 + int(_SERIES_INFLATION / correlation))

    def pack_seconds(self, steps: int) -> float:
        return 2e-4 + 2e-7 * self.model.graph.size + steps * self.step_seconds() / 2

    def start_pack(self, key: Key, index: int, cooperators: int) -> Pack:
        return _LanePack(self, key, index, cooperators)


class _LanePack(Pack):
    def __init__(self, engine: LaneSeries, key: Key, index: int, cooperators: int) -> None:
        sites, width = engine.model.graph.size, engine.pack_width
        self._tables = engine.tables[0]
        self._stride = 1 + int(0.05 / engine.step_seconds())
        self._lanes = lanes = engine.new_lanes(_SERIES_WORDS, max(256, 2 * sites))
        lane_series.scatter(lanes, width, cooperators, key, index)
        self.arrays = {
            "state": lanes.state,
            "own_noise": lanes.own_noise,
            "shared_noise": lanes.shared_noise,
            "absorbed_at": np.full(width, -1 if 0 < cooperators < sites else 0, np.int64),
            "clock": np.zeros(2, np.int64),
        }

    def fill(self, times: NDArray[np.int64], counts: NDArray[np.int32]) -> int:
        clock, ends = self.arrays["clock"], self.absorbed_at
        lane_series.run_lanes(self._tables, self._lanes, clock, ends, times, counts, self._stride)
        return int(clock[lane_series.SAMPLES])

    @property
    def absorbed_at(self) -> NDArray[np.int64]:
        return self.arrays["absorbed_at"]

    def first_state(self) -> NDArray[np.uint8]:
        return (self._lanes.state[:-2, 0] & np.uint64(1)).astype(np.uint8)
