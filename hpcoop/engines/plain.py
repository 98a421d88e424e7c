"""The plain engine: the reference in tests, and the fallback that supports everything."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.base import (
    Key,
    Pack,
    RunCosts,
    RunEngine,
    SeriesEngine,
    numpy_stream,
    scattered,
)
from hpcoop.kernels import plain
from hpcoop.kernels.tally import FIXED, FIXED_STEPS, INDEX, RUNS, STEPS, UNFINISHED
from hpcoop.model import Model
from hpcoop.model.fitness import scores_of
from hpcoop.model.parameters import BIRTH_DEATH, RULES
from hpcoop.threads import Stop

_VERSION = 2
_STRIDE_SECONDS = 0.02  # between two looks at the clock or the stop flag


class PlainRuns(RunEngine):
    name, version = "plain", _VERSION
    has_martingale = False

    def is_supported(self) -> bool:
        return True

    def costs(self) -> RunCosts:
        return RunCosts(1e-5 + _step_seconds(self.model) * self.forecast.run_steps)

    def run_blocks(
        self, rows: NDArray[np.float64], key: Key, max_steps: int, martingale: bool, stop: Stop
    ) -> int:
        sites, invasion = self.model.graph.size, self.invasion
        tables, contest, stride = _tables(self.model, 0.0), _contest(sites), _stride(self.model)
        success = invasion.target if invasion.mutant else sites - invasion.target
        ends = (0, success) if invasion.mutant else (success, sites)
        for done, row in enumerate(rows):
            generator, noise = numpy_stream(key, int(row[INDEX]))
            for site in generator.choice(sites, int(row[RUNS]), p=invasion.chances):
                cooperates = np.full(sites, 1 - invasion.mutant, np.uint8)
                cooperates[site if invasion.sites is None else invasion.sites] = invasion.mutant
                steps, cooperators = 0, -1
                while cooperators not in ends and steps < max_steps:
                    if stop.is_set():
                        return done
                    most = min(stride, max_steps - steps)
                    taken, cooperators = plain.advance(
                        tables, cooperates, contest, noise, most, ends
                    )
                    steps += taken
                row[STEPS] += steps
                if cooperators == success:
                    row[FIXED] += 1
                    row[FIXED_STEPS] += steps
                elif cooperators not in ends:
                    row[UNFINISHED] += 1
        return len(rows)


class PlainSeries(SeriesEngine):
    name, version = "plain", _VERSION

    def is_supported(self) -> bool:
        return True

    @cached_property
    def tables(self) -> plain.Tables:
        return _tables(self.model, self.mutation)

    def pack_seconds(self, steps: int) -> float:
        return 1e-4 + steps * _step_seconds(self.model)

    def start_pack(self, key: Key, index: int, cooperators: int) -> Pack:
        generator, noise = numpy_stream(key, index)
        return _PlainPack(self, scattered(generator, self.model.graph.size, cooperators), noise)


class _PlainPack(Pack):
    def __init__(
        self, engine: PlainSeries, cooperates: NDArray[np.uint8], noise: NDArray[np.uint64]
    ) -> None:
        sites = cooperates.size
        self._tables, self._contest = engine.tables, _contest(sites)
        self._stride = _stride(engine.model)
        self._ends = (-1, sites + 1) if engine.mutation else (0, sites)
        self.arrays = {"cooperates": cooperates, "noise": noise, "clock": np.zeros(2, np.int64)}

    def fill(self, times: NDArray[np.int64], counts: NDArray[np.int32]) -> int:
        state, noise, clock = (self.arrays[name] for name in ("cooperates", "noise", "clock"))
        plain.follow(
            self._tables,
            state,
            self._contest,
            noise,
            self._stride,
            self._ends,
            clock,
            times,
            counts[0],
        )
        return int(clock[1])

    @property
    def absorbed_at(self) -> NDArray[np.int64]:
        absorbed = np.count_nonzero(self.first_state()) in self._ends
        return np.array([self.arrays["clock"][0] if absorbed else -1])

    def first_state(self) -> NDArray[np.uint8]:
        return self.arrays["cooperates"]


def _tables(model: Model, mutation: float) -> plain.Tables:
    links, scores = model.graph.adjacency, scores_of(model)
    return plain.Tables(
        first_link=links.indptr.astype(np.int64),
        neighbour=links.indices.astype(np.int64),
        weight=links.data,
        alone=scores.alone,
        gain=np.array(scores.gain, order="C"),
        exponential=scores.exponential,
        rule=RULES.index(model.rule),
        mutation=float(mutation),
    )


def _contest(sites: int) -> plain.Contest:
    return plain.Contest(np.empty(sites, np.int64), np.empty(sites), np.empty(sites))


def _step_seconds(model: Model) -> float:
    links = np.diff(model.graph.adjacency.indptr).astype(float)
    links_read = 2 * links.sum() if model.rule == BIRTH_DEATH else np.mean(links**2)
    return 3e-8 + 2e-9 * float(links_read)


def _stride(model: Model) -> int:
    return 1 + int(_STRIDE_SECONDS / _step_seconds(model))
