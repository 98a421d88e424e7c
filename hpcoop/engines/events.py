"""The engine for large graphs, few runs and extreme selection: it follows one lineage's front."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcoop.engines import roulette_trial
from hpcoop.engines.advantage import advantage_of
from hpcoop.engines.base import Key, RunCosts, RunEngine, stream_key
from hpcoop.engines.event_costs import GUIDED_OVER_COUNTED, Outlook, outlook, setup_seconds
from hpcoop.engines.event_setup import cumulative_chances, setup_of
from hpcoop.engines.forecast import Forecast
from hpcoop.engines.guide import UNGUIDED
from hpcoop.kernels import front_runs
from hpcoop.kernels.front_guide import POTENTIALS, Guide
from hpcoop.kernels.front_lineages import new_stack
from hpcoop.kernels.front_runs import LARGEST_LOST, SQUARES, Runs
from hpcoop.kernels.tally import DRIFT, FIXED, INDEX, RUNS, SMALLEST_BLOCK, UNFINISHED
from hpcoop.model.parameters import BIRTH_DEATH, DEATH_BIRTH, IMITATION, PAIRWISE
from hpcoop.threads import Stop

Floats = NDArray[np.float64]
Sites = NDArray[np.int64]

_RULES = (DEATH_BIRTH, BIRTH_DEATH, IMITATION, PAIRWISE)  # those that the kernels know
_FEWEST_MAX_STEPS = 3_000_000
_TRIAL_GENERATIONS = 10  # the longest that a run of the trial lasts, for each site of the target
_FOLLOWED_IN_A_BLOCK = 0.4  # about how many safe lineages a small block follows to their end


class SiteScores(NamedTuple):
    """Sums over the runs from each listed site. A score's mean is the chance of success."""

    scores: Floats
    squares: Floats
    successes: Floats  # weighted, if there was roulette
    unfinished: Floats  # the same; their scores count them as lost


class Losses(NamedTuple):
    """What became of some runs."""

    largest: int  # the most sites that a lineage held, and was then lost
    kept: float  # the weighted number that reached the target or outlasted ``max_steps``


class EventRuns(RunEngine):
    name, version = "events", 3
    runs_are_independent = False  # they are, but a binomial error bar cannot allow for weights

    def is_supported(self) -> bool:
        return self.model.rule in _RULES

    @cached_property
    def outlook(self) -> Outlook:
        advantage = advantage_of(self.model, self.invasion.mutant, self.invasion.target)
        return outlook(self.model, self.invasion, advantage)

    @cached_property
    def forecast(self) -> Forecast:
        to_fixation = super().forecast
        max_steps = to_fixation.max_steps * self.invasion.target // self.model.graph.size
        # On a large map a mutant meets its own surroundings, and not the mean of the landscape.
        return to_fixation._replace(
            rho=max(self.outlook.rho, 1e-90), max_steps=max(max_steps, _FEWEST_MAX_STEPS)
        )

    @property
    def variance_saved(self) -> float:
        return self.outlook.variance_saved

    def costs(self) -> RunCosts:
        return RunCosts(self.outlook.counted_seconds)

    def martingale_costs(self) -> RunCosts:
        counted, guided = self.outlook.counted_seconds, self.outlook.guided_seconds
        if not self.invasion.allows_weights:
            return RunCosts(GUIDED_OVER_COUNTED * counted)
        followed = _FOLLOWED_IN_A_BLOCK * max(0.0, counted - guided) / self.forecast.rho
        return RunCosts(guided, followed)

    def setup_seconds(self) -> float:
        return setup_seconds(self.model)

    def martingale_starts(self) -> Floats:
        # The kernel adds them, so that combining blocks needs no tables.
        return np.zeros(POTENTIALS)

    def run_blocks(
        self, rows: Floats, key: Key, max_steps: int, martingale: bool, stop: Stop
    ) -> int:
        filled = _blank_rows(rows[:, INDEX], rows[:, RUNS])
        done = self._run(filled, np.full(len(rows), -1), key, max_steps, martingale, stop)
        rows[:done, :SQUARES] = filled[:done, :SQUARES]
        return done

    def run_for_losses(self, blocks: Sites, key: Key, max_steps: int, stop: Stop) -> Losses:
        """Make runs with roulette, to see how large a lineage can grow and still be lost.

        Parameters
        ----------
        blocks : array of int
            A row (index, runs) for each block.
        key, max_steps, stop
            As in ``run_sites``.
        """
        rows = _blank_rows(*blocks.T)
        self._run(rows, np.full(len(rows), -1), key, max_steps, True, stop)
        kept = rows[:, FIXED].sum() + rows[:, UNFINISHED].sum()
        return Losses(int(rows[:, LARGEST_LOST].max()), float(kept))

    def run_sites(
        self,
        sites: Sites,
        runs: int | NDArray[np.int64],
        key: Key,
        max_steps: int,
        martingale: bool,
        stop: Stop,
        batch: int = 0,
    ) -> SiteScores:
        """Make runs from a lone mutant at each listed site, whatever the invasion's start.

        Parameters
        ----------
        sites : array of int
            The starting sites. If the work is stopped, the result covers only the first few.
        runs : int, or one for each site
            The number of runs from a site.
        key : Key
            The point's key. A site's numbers depend on it, the site and ``batch`` alone.
        max_steps : int
            The length at which a run is left unfinished.
        martingale : bool
            Whether a score is the first martingale's estimate, or else 1 for a success.
        stop : Stop
            Ends the work early.
        batch : int
            Another batch gives further, independent runs from the same sites.
        """
        sites = np.array(sites, np.int64)
        if sites.size and not 0 <= sites.min() <= sites.max() < self.model.graph.size:
            raise IndexError(f"a starting site is not on {self.model.graph.name}")
        rows = _blank_rows(sites + batch * self.model.graph.size, runs)
        rows = rows[: self._run(rows, sites, key, max_steps, martingale, stop)]
        return SiteScores(*rows[:, [DRIFT if martingale else FIXED, SQUARES, FIXED, UNFINISHED]].T)

    def _run(
        self, rows: Floats, sites: Sites, key: Key, max_steps: int, martingale: bool, stop: Stop
    ) -> int:
        invasion, setup = self.invasion, setup_of(self.model, self.invasion.mutant)
        guide = setup.guide(invasion) if martingale else UNGUIDED
        heaviest, trial = (
            self._heaviest(guide, rows[:, RUNS], sites),
            partial(self._try, guide, stop),
        )
        if (heaviest > 1).any() and not setup.allows_roulette(invasion, trial):
            heaviest[:] = 1
        return self._fill(rows, sites, heaviest, guide, key, max_steps, stop)

    def _try(self, guide: Guide, stop: Stop) -> bool | None:
        """Make the ``roulette_trial``. It does not use the seed, so it cannot bias the runs."""
        sites, key = roulette_trial.starting_sites(guide), stream_key(0, self.model, "roulette")
        rows, heaviest = _blank_rows(np.arange(sites.size), 1), np.full(sites.size, guide.heaviest)
        max_steps = _TRIAL_GENERATIONS * self.invasion.target * self.model.graph.size
        if self._fill(rows, sites, heaviest, guide, key, max_steps, stop) < sites.size:
            return None
        ended = rows[:, UNFINISHED] == 0
        return roulette_trial.is_passed(guide, sites[ended], rows[ended, DRIFT])

    def _fill(
        self,
        rows: Floats,
        sites: Sites,
        heaviest: Floats,
        guide: Guide,
        key: Key,
        max_steps: int,
        stop: Stop,
    ) -> int:
        invasion, setup = self.invasion, setup_of(self.model, self.invasion.mutant)
        network, edges = setup.tables.network, setup.tables.edges
        runs = Runs(
            target=invasion.target,
            max_steps=float(max_steps),
            first_sites=np.empty(0, np.int64) if invasion.sites is None else invasion.sites,
            cumulative=cumulative_chances(invasion),
            site_of_row=sites,
            heaviest=heaviest,
            stack=new_stack(invasion.target),
        )
        is_simple = front_runs.is_simple.py_func(network, edges)
        run = front_runs.run_simple_blocks if is_simple else front_runs.run_blocks
        with setup.borrowed_front() as front:
            return run(network, edges, front, guide, runs, key, rows, stop.flag)

    def _heaviest(self, guide: Guide, sizes: Floats, sites: Sites) -> Floats:
        """The greatest weight in each row. Short requests have small blocks, and low weights."""
        chance = -guide.mean_start[0] * self.invasion.allows_weights
        weights = 2 ** np.floor(np.log2(np.maximum(1, sizes * chance / _FOLLOWED_IN_A_BLOCK)))
        weights[sizes <= SMALLEST_BLOCK] = 1
        return np.where(sites < 0, np.minimum(weights, guide.heaviest), guide.heaviest)


def _blank_rows(indices: NDArray[np.number], runs: ArrayLike) -> Floats:
    rows = np.zeros((indices.size, LARGEST_LOST + 1))
    rows[:, INDEX], rows[:, RUNS] = indices, runs
    return rows
