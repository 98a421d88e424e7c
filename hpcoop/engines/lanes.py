"""The engines for any graph, rule and game: a replica in each bit of a vector."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines import potentials
from hpcoop.engines.alias import alias_table
from hpcoop.engines.base import Engine, Key, RunCosts, RunEngine
from hpcoop.engines.lane_estimates import Estimates, estimates_of
from hpcoop.engines.lane_ladders import aligned
from hpcoop.engines.lane_potentials import (
    MOST_SITES_FOR_PAIRS,
    Potentials,
    build_drift,
    potentials_of,
)
from hpcoop.engines.lane_tables import build_tables
from hpcoop.kernels import lane_runs
from hpcoop.kernels.lane_drift import GROUP
from hpcoop.kernels.lane_rules import Tables
from hpcoop.kernels.lanes import MASKS, WORDS_A_STEP, Lanes, Mutation, Stock
from hpcoop.kernels.random import AliasTable
from hpcoop.kernels.tally import DRIFT, RUNS
from hpcoop.model.parameters import BIRTH_DEATH, DEATH_BIRTH, IMITATION, PAIRWISE
from hpcoop.threads import Stop

_RULES = (DEATH_BIRTH, BIRTH_DEATH, IMITATION, PAIRWISE)  # those that the kernels know
_RUN_WORDS = 8
_RUN_INFLATION = 2  # the most that correlation may add to the variance of a block of runs
_LONGEST_ROUND = 1 << 21
_WIDEST_SPAN = 300  # of the logarithm of fitness; beyond it, a product of two could underflow
_DRIFT_SECONDS, _PAIR_SECONDS = 1e-8, 8e-10  # of a group's drift: for each link, and pair of sites
_NO_TABLE = AliasTable(np.empty(0, np.uint64), np.empty(0, np.uint32))


class LaneEngine(Engine):
    """What runs and series on lanes have in common."""

    name = "lanes"

    def is_supported(self) -> bool:
        return self.model.rule in _RULES and self.estimates.fitness_span < _WIDEST_SPAN

    @cached_property
    def estimates(self) -> Estimates:
        return estimates_of(self.model)

    @cached_property
    def tables(self) -> tuple[Tables, int]:
        return build_tables(self.model)

    def new_lanes(self, words: int, round_steps: int, mutation: Mutation | None = None) -> Lanes:
        """Lanes that hold only defectors, and are yet to be seeded.

        Parameters
        ----------
        words : int
            How many groups of 64 lanes there are.
        round_steps : int
            The most steps that one call of ``advance`` will take.
        mutation : Mutation, optional
            Where mutations fall, if there are any.
        """
        graph = self.model.graph
        state = aligned(graph.size + 2, words)
        state[-1] = ~state[-1]
        return Lanes(
            words=(0,) * words,
            sites=graph.size,
            state=state,
            changed=aligned(min(round_steps, _LONGEST_ROUND), words),
            digits=aligned(self.tables[1], words),
            reached=aligned(max(2, np.diff(graph.adjacency.indptr).max()), words),
            own_noise=aligned(4, words),
            shared_noise=np.zeros(4, np.uint64),
            mutation=mutation,
        )


class LaneRuns(LaneEngine, RunEngine):
    """Runs to fixation, from any start. Up to 512 go at once."""

    version = 4
    runs_are_independent = False

    def is_supported(self) -> bool:
        return self.invasion.target == self.model.graph.size and super().is_supported()

    @property
    def runs_at_once(self) -> int:
        # The error bar measures the correlation, so this only keeps it from wasting runs.
        return min(64 * _RUN_WORDS, 1 + int(_RUN_INFLATION / self.estimates.site_correlation))

    @property
    def starts_at_once(self) -> int:
        """Runs that start together on the same sites tend to share their fate."""
        if self.invasion.sites is None:
            return self.runs_at_once
        correlation = self.forecast.rho / self.invasion.founders
        return 1 + int(min(_RUN_INFLATION / correlation, self.runs_at_once))

    @property
    def _has_pair_term(self) -> bool:
        return self.model.graph.size <= MOST_SITES_FOR_PAIRS

    @property
    def _drift_samples(self) -> int:
        """Sampling the drift is most of the martingale's noise, and that grows with selection."""
        retries = min(self.estimates.retries, 64)  # slow steps also leave time for more samples
        if self._has_pair_term:  # which makes a sample dearer, and far less noisy
            samples = 1 + min(3, int(6 * retries)) + int(retries)
        else:
            samples = 2 + min(6, int(60 * retries)) + 2 * int(retries)
        return min(samples, -(-self.runs_at_once // GROUP))

    @property
    def variance_saved(self) -> float:
        if not self._has_pair_term:
            return super().variance_saved
        return max(10.0, 3 / max(self.estimates.retries, 0.05) ** 3)

    def costs(self) -> RunCosts:
        step, forecast = 3 * self.estimates.step_seconds, self.forecast
        return RunCosts(step * self._steps_of_a_run, step * forecast.fixation_steps)

    def martingale_costs(self) -> RunCosts:
        (run, tail), sites = self.costs(), self.model.graph.size
        sample = _DRIFT_SECONDS * self.model.graph.adjacency.nnz
        sample += _PAIR_SECONDS * sites**2 * self._has_pair_term
        step = sample * self._drift_samples / (2 * sites)
        return RunCosts(run + step * self._steps_of_a_run, tail)

    def setup_seconds(self) -> float:
        return 4e-7 * self.model.graph.size**2 * self._has_pair_term

    @property
    def _steps_of_a_run(self) -> float:
        """Its share of the steps that all lanes take together."""
        # Correlated runs are worth less. The estimate is an upper one, so half of it is charged.
        worth = self.runs_at_once / (1 + self.runs_at_once * self.estimates.site_correlation / 2)
        return max(self.forecast.run_steps / worth, 2 * self.model.graph.size / self.starts_at_once)

    @cached_property
    def _potentials(self) -> Potentials:
        return potentials_of(self.model, self.invasion.mutant)

    def martingale_starts(self) -> NDArray[np.float64]:
        # Each block has them in its row. The solver of the pair term magnifies rounding, so the
        # processor that combines blocks may find other potentials than the one that made them.
        return np.zeros(potentials.COUNT)

    def run_blocks(
        self, rows: NDArray[np.float64], key: Key, max_steps: int, martingale: bool, stop: Stop
    ) -> int:
        sites, invasion = self.model.graph.size, self.invasion
        lanes = self.new_lanes(_RUN_WORDS, min(2 * sites, max_steps))
        words = aligned(-(-WORDS_A_STEP * len(lanes.changed) // _RUN_WORDS), _RUN_WORDS)
        lanes = lanes._replace(stock=Stock(aligned(MASKS, _RUN_WORDS), words.ravel()))
        runs = lane_runs.Runs(
            resident=invasion.mutant - 1,
            max_steps=max_steps,
            most_lanes=self.runs_at_once,
            most_starts=self.starts_at_once,
            founders=np.empty(0, np.int64) if invasion.sites is None else invasion.sites,
            start_table=_NO_TABLE if invasion.chances is None else alias_table(invasion.chances),
            samples=self._drift_samples if martingale else 0,
            live=np.zeros(_RUN_WORDS, np.uint64),
            began=np.zeros(64 * _RUN_WORDS, np.int64),
        )
        chosen = self._potentials if martingale else Potentials(np.empty((0, sites)))
        drift = build_drift(self.model, chosen)
        done = lane_runs.run_blocks(self.tables[0], lanes, runs, drift, key, rows, stop.flag)
        if martingale:
            rows[:, DRIFT:] += rows[:, RUNS, None] * chosen.at_start(invasion)
        return done
