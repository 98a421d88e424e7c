"""The engines for series on any graph: a trajectory in each bit of a vector."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.base import Arrays, Key, Pack, SeriesEngine
from hpcoop.engines.lane_estimates import source_correlation
from hpcoop.engines.lane_ladders import aligned
from hpcoop.engines.lanes import LaneEngine
from hpcoop.engines.sum_tables import build_claims
from hpcoop.kernels import lane_series, lane_sums
from hpcoop.kernels.lane_batches import BATCH, TURN_BIT, WORDS, Batch, Batched, Stencils
from hpcoop.kernels.lanes import Mutation
from hpcoop.model.fitness import scores_of
from hpcoop.model.parameters import BIRTH_DEATH

_INFLATION = 0.12  # the most that correlation may add to the variance of a mean level
# Times the chance of mutation: the lanes share which sites have had a turn to mutate.
_MUTATION_CORRELATION = 0.15
_MUTATION_SECONDS = 2e-8
_USUAL_COUNT = 100  # of trajectories
_ACTIVE_SHARE = 0.4  # of the sites, in a typical series
_LEADING_DIGITS = np.uint32(0xFFE00000)  # of a shortcut, so that similar sites share a stencil
_MOST_CACHED_SITES = 5000  # up to here no step waits for memory, and batches only add work
_STRIDE_SECONDS = 0.04  # between two looks at the clock or the stop flag
_WIDEST_LINEAR_SPAN = 12  # of the logarithm of fitness; beyond it, sums would lose the least
_MOST_SUMMED_SITES = 2_000_000  # each takes 128 bytes on every thread


class _PackedSeries(LaneEngine, SeriesEngine):
    """Trajectories that share the site of each step, with or without mutation."""

    words: int
    most_lanes: int

    @abstractmethod
    def lane_correlation(self) -> float:
        """An upper estimate of the correlation between the levels of two lanes, mutation apart."""

    @abstractmethod
    def lane_seconds(self) -> float:
        """Rough CPU time of one step of a pack, mutation apart."""

    @abstractmethod
    def new_stepper(self) -> tuple[lane_series.Stepper, Arrays]:
        """What takes the steps of one pack, and the arrays in which it keeps its state."""

    @cached_property
    def _correlation(self) -> float:
        return self.lane_correlation() + _MUTATION_CORRELATION * self.mutation

    @property
    def pack_width(self) -> int:
        if self.may_correlate:
            return self.most_lanes
        # A hundred trajectories make too few packs to measure it, so it must be negligible.
        return min(self.most_lanes, 1 + int(_INFLATION / self._correlation))

    @property
    def pack_worth(self) -> float:
        return self.pack_width / (1 + (self.pack_width - 1) * min(self._correlation, 1) / 2)

    def step_seconds(self) -> float:
        """Rough CPU time of one step of a pack."""
        return self.lane_seconds() + self.mutation * self.pack_width * _MUTATION_SECONDS

    def pack_seconds(self, steps: int) -> float:
        return 1e-6 + 2e-9 * self.pack_width * self.model.graph.size + steps * self.step_seconds()

    def start_pack(self, key: Key, index: int, cooperators: int) -> Pack:
        return _LanePack(self, lane_series.Start(key, index, cooperators))


class LaneSeries(_PackedSeries):
    """Up to 128 trajectories, which also share their fitness tests. It takes any rule."""

    version = 1
    words, most_lanes = WORDS, 64 * WORDS

    def lane_correlation(self) -> float:
        return self.estimates.site_correlation + self.estimates.height_correlation

    def lane_seconds(self) -> float:
        return self.estimates.step_seconds

    def new_stepper(self) -> tuple[lane_series.Stepper, Arrays]:
        return self.tables[0], {}


class BatchSeries(_PackedSeries):
    """The same lanes with their steps drawn in batches. Best on large lattices."""

    name, version = "batches", 1
    words, most_lanes = WORDS, 64 * WORDS

    def is_supported(self) -> bool:
        return self.model.rule != BIRTH_DEATH and self._on_lattice > 0.5 and super().is_supported()

    @cached_property
    def _on_lattice(self) -> float:
        """The share of the sites whose links are equal, and split evenly in four."""
        links = self.model.graph.adjacency
        return float(np.mean(4 % np.diff(links.indptr) == 0)) * (np.ptp(links.data) == 0)

    @cached_property
    def takes_turns(self) -> bool:
        """Whether the lanes are tested in two groups, which costs less than a second pack."""
        estimates = self.estimates
        if self.may_correlate or self._on_lattice < 1 or estimates.fitness_span > math.log(1.99):
            return False
        others = estimates.site_correlation + _MUTATION_CORRELATION * self.mutation
        return estimates.height_correlation > max(_INFLATION / _USUAL_COUNT - others, 4 * others)

    def lane_correlation(self) -> float:
        estimates = self.estimates
        if not self.takes_turns:
            return estimates.site_correlation + estimates.height_correlation
        from_sites = estimates.site_correlation + estimates.drift_correlation
        return from_sites + estimates.height_correlation / 2

    def lane_seconds(self) -> float:
        against_lanes = 0.7 if self.model.graph.size > _MOST_CACHED_SITES else 1.25
        return self.estimates.step_seconds * against_lanes * (1.4 if self.takes_turns else 1)

    @cached_property
    def _stencils(self) -> Stencils:
        links = self.tables[0].links
        offsets = links.quarters - np.arange(len(links.quarters), dtype=np.uint32)[:, None]
        rows = np.column_stack([offsets, links.shortcut & _LEADING_DIGITS])
        as_bytes = rows.view(f"V{rows[0].nbytes}").ravel()
        _, chosen, which = np.unique(as_bytes, return_index=True, return_inverse=True)
        return Stencils(which.astype(np.uint32), offsets[chosen], rows[chosen, -1])

    def new_stepper(self) -> tuple[lane_series.Stepper, Arrays]:
        batch = Batch(
            noise=aligned(4, 4),
            site=np.zeros(BATCH, np.uint32),
            bits=np.zeros(BATCH, np.uint64),
            unsafe=np.zeros(1, np.uint64),
            quarters=np.zeros((BATCH, 4), np.uint32),
            digits=aligned(2 * BATCH, WORDS),
        )
        turn_bit = TURN_BIT if self.takes_turns else np.uint64(0)
        return Batched(self.tables[0], self._stencils, turn_bit, batch), batch._asdict()


class SumSeries(_PackedSeries):
    """Up to 16 trajectories, which sum the claims to a site. Best at strong selection or hubs."""

    name, version = "sums", 2
    words, most_lanes = 1, lane_sums.WIDTH

    def is_supported(self) -> bool:
        # Under birth-death every site of the graph has a claim.
        if self.model.rule == BIRTH_DEATH or self.model.graph.size > _MOST_SUMMED_SITES:
            return False
        return super().is_supported() and (
            self.estimates.fitness_span < _WIDEST_LINEAR_SPAN or scores_of(self.model).exponential
        )

    def lane_correlation(self) -> float:
        # The other lanes need no term for a source, as its retries already keep them few.
        usual = self.estimates.site_correlation + self.estimates.drift_correlation
        return max(usual, source_correlation(self.model))

    def lane_seconds(self) -> float:
        graph = self.model.graph
        active = 1.0 if self.mutation else _ACTIVE_SHARE
        seconds = active * (3e-8 + 1.5e-8 * graph.adjacency.nnz / graph.size)
        return seconds * (1 + min(graph.size / 1e5, 2))

    @cached_property
    def _claims(self) -> lane_sums.Claims:
        return build_claims(self.model)

    def new_stepper(self) -> tuple[lane_series.Stepper, Arrays]:
        sites = self.model.graph.size
        room = lane_sums.Room(
            noise=aligned(4, 4),
            fitness=aligned(sites, lane_sums.WIDTH).view(np.float64),
            order=np.zeros(sites, np.uint32),
            place=np.zeros(sites, np.uint32),
            active=np.zeros(1, np.int64),
            draws=np.zeros(lane_sums.BATCH, np.uint64),
            awaited=np.zeros(lane_sums.BATCH, np.uint32),
        )
        return lane_sums.Summed(self._claims, room), room._asdict()


class _LanePack(Pack):
    def __init__(self, engine: _PackedSeries, start: lane_series.Start) -> None:
        sites, width = engine.model.graph.size, engine.pack_width
        self._engine, self._start = engine, start
        self._stride = 1 + int(_STRIDE_SECONDS / engine.step_seconds())
        mutation = _mutation(engine.mutation, width) if engine.mutation else None
        self._lanes = lanes = engine.new_lanes(engine.words, max(256, 2 * sites), mutation)
        self._stepper, of_stepper = engine.new_stepper()
        self.arrays = of_stepper | {
            "state": lanes.state,
            "own_noise": lanes.own_noise,
            "shared_noise": lanes.shared_noise,
            "absorbed_at": np.full(width, -1, np.int64),
            "clock": np.array([lane_series.NOT_BEGUN, 0], np.int64),
        }
        if mutation is not None:
            self.arrays["mutation_wait"] = mutation.wait

    def fill(self, times: NDArray[np.int64], counts: NDArray[np.int32]) -> int:
        clock = self.arrays["clock"]
        outputs = counts.reshape(1, *counts.shape), self.absorbed_at.reshape(1, -1)
        lane_series.run_packs(
            self._stepper, self._lanes, self._start, clock, times, *outputs, self._stride
        )
        return int(clock[lane_series.SAMPLES])

    def run_following(
        self, times: NDArray[np.int64], counts: NDArray[np.int32], absorbed_at: NDArray[np.int64]
    ) -> int:
        width = self._engine.pack_width
        seconds = self._engine.pack_seconds(int(times[-1]) + times.size * self._lanes.sites // 4)
        packs = min(absorbed_at.size // width, int(_STRIDE_SECONDS / seconds))
        if packs:
            lane_series.run_packs(
                self._stepper,
                self._lanes,
                self._start._replace(first=self._start.first + 1),
                np.array([lane_series.NOT_BEGUN, 0], np.int64),
                times,
                counts[: packs * width].reshape(packs, width, -1),
                absorbed_at[: packs * width].reshape(packs, width),
                2**62,
            )
        return packs

    @property
    def absorbed_at(self) -> NDArray[np.int64]:
        return self.arrays["absorbed_at"]

    def first_state(self) -> NDArray[np.uint8]:
        return (self._lanes.state[:-2, 0] & np.uint64(1)).astype(np.uint8)


def _mutation(chance: float, width: int) -> Mutation:
    scale = max(1 / math.log1p(-chance), -1e300) if chance < 1 else 0.0
    return Mutation(width, scale, np.zeros(1, np.int64))
