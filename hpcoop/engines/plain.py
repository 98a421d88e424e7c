"""The plain engine: the reference in tests, and the fallback under extreme selection."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.base import Engine, Invasion, Key, Pack, numpy_stream, scattered
from hpcoop.kernels import plain
from hpcoop.kernels.tally import FIXED, FIXED_STEPS, INDEX, RUNS, STEPS, UNFINISHED
from hpcoop.threads import Stop


class PlainEngine(Engine):
    version = 1
    fixation_name = series_name = "plain"
    has_martingale = False

    @cached_property
    def tables(self) -> plain.Tables:
        model, links = self.model, self.model.graph.adjacency
        first_link, neighbour = links.indptr.astype(np.int64), links.indices.astype(np.int64)
        return plain.Tables(first_link, neighbour, links.data, model.benefits, model.c, model.w)

    @cached_property
    def stride(self) -> int:
        """The steps between two looks at the clock or the stop flag."""
        return 1 + int(0.02 / self.step_seconds())

    def step_seconds(self) -> float:
        links = np.diff(self.model.graph.adjacency.indptr)
        return 1e-8 + 2e-9 * float(np.mean(np.square(links, dtype=float)))

    def pack_seconds(self, steps: int) -> float:
        return steps * self.step_seconds()

    def run_blocks(
        self, invasion: Invasion, key: Key, rows: NDArray[np.float64], stop: Stop
    ) -> int:
        sites = self.model.graph.size
        for done, row in enumerate(rows):
            generator, noise = numpy_stream(key, int(row[INDEX]))
            for site in generator.integers(sites, size=int(row[RUNS])):
                cooperates = np.full(sites, 1 - invasion.mutant, np.uint8)
                cooperates[site] = invasion.mutant
                steps, cooperators = 0, 1
                while 0 < cooperators < sites and steps < invasion.max_steps:
                    if stop.is_set():
                        return done
                    stride = min(self.stride, invasion.max_steps - steps)
                    taken, cooperators = plain.advance(self.tables, cooperates, noise, stride)
                    steps += taken
                row[STEPS] += steps
                if cooperators == sites * invasion.mutant:
                    row[FIXED] += 1
                    row[FIXED_STEPS] += steps
                elif 0 < cooperators < sites:
                    row[UNFINISHED] += 1
        return len(rows)

    def start_pack(self, key: Key, index: int, cooperators: int) -> Pack:
        generator, noise = numpy_stream(key, index)
        return _PlainPack(self, scattered(generator, self.model.graph.size, cooperators), noise)


class _PlainPack(Pack):
    def __init__(
        self, engine: PlainEngine, cooperates: NDArray[np.uint8], noise: NDArray[np.uint64]
    ) -> None:
        self._engine = engine
        self.arrays = {"cooperates": cooperates, "noise": noise, "clock": np.zeros(2, np.int64)}

    def fill(self, times: NDArray[np.int64], counts: NDArray[np.int32]) -> int:
        now, sample = self.arrays["clock"]
        steps = min(self._engine.stride, times[sample] - now)
        state, noise = self.first_state(), self.arrays["noise"]
        taken, cooperators = plain.advance(self._engine.tables, state, noise, steps)
        filled = len(times) if taken < steps else sample + (now + taken == times[sample])
        counts[0, sample:filled] = cooperators
        self.arrays["clock"][:] = now + taken, filled
        return int(filled)

    @property
    def absorbed_at(self) -> NDArray[np.int64]:
        return np.array([-1 if np.ptp(self.first_state()) else self.arrays["clock"][0]])

    def first_state(self) -> NDArray[np.uint8]:
        return self.arrays["cooperates"]
