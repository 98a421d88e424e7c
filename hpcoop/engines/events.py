"""The engine for large graphs, few runs and extreme selection: it follows one lineage's front."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.advantage import Advantage
from hpcoop.engines.base import Key, RunCosts, RunEngine
from hpcoop.engines.event_costs import Outlook, outlook, setup_seconds
from hpcoop.engines.forecast import Forecast
from hpcoop.engines.front_tables import FrontTables, build_tables
from hpcoop.engines.guide import UNGUIDED, build_guide
from hpcoop.kernels import front_runs
from hpcoop.kernels.front import Front
from hpcoop.kernels.front_runs import POTENTIALS, SQUARES, Guide, Runs
from hpcoop.kernels.tally import DRIFT, FIXED, INDEX, RUNS, SMALLEST_BLOCK, UNFINISHED
from hpcoop.model import Model
from hpcoop.model.invasion import Invasion
from hpcoop.threads import Stop

Floats = NDArray[np.float64]
Sites = NDArray[np.int64]

_FOLLOWED_IN_A_BLOCK = 0.25  # about how many safe lineages a small block follows to their end
_KEPT_SETUPS, _KEPT_LINKS = 4, 10**7


class SiteScores(NamedTuple):
    """Sums over the runs from each listed site. A score's mean is the chance of success."""

    scores: Floats
    squares: Floats
    successes: Floats  # weighted, if there was roulette
    unfinished: Floats  # the same; their scores count them as lost


class EventRuns(RunEngine):
    name, version = "events", 1
    runs_are_independent = False  # they are, but a binomial error bar cannot allow for weights

    def is_supported(self) -> bool:
        return True

    @cached_property
    def outlook(self) -> Outlook:
        return outlook(self.model, self.invasion, Advantage(self.model, self.invasion))

    @cached_property
    def forecast(self) -> Forecast:
        # On a large map a mutant meets its own surroundings, and not the mean of the landscape.
        return super().forecast._replace(rho=max(self.outlook.rho, 1e-90))

    @property
    def variance_saved(self) -> float:
        return self.outlook.variance_saved

    def costs(self) -> RunCosts:
        return RunCosts(self.outlook.counted_seconds)

    def martingale_costs(self) -> RunCosts:
        counted, guided = self.outlook.counted_seconds, self.outlook.guided_seconds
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
        filled = np.zeros((len(rows), SQUARES + 1))
        filled[:, [INDEX, RUNS]] = rows[:, [INDEX, RUNS]]
        done = self._run(filled, np.full(len(rows), -1), key, max_steps, martingale, stop)
        rows[:done, :SQUARES] = filled[:done, :SQUARES]
        return done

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
        rows = np.zeros((sites.size, SQUARES + 1))
        rows[:, INDEX], rows[:, RUNS] = sites + batch * self.model.graph.size, runs
        rows = rows[: self._run(rows, sites, key, max_steps, martingale, stop)]
        return SiteScores(*rows[:, [DRIFT if martingale else FIXED, SQUARES, FIXED, UNFINISHED]].T)

    def _run(
        self, rows: Floats, sites: Sites, key: Key, max_steps: int, martingale: bool, stop: Stop
    ) -> int:
        invasion, setup = self.invasion, _setup_of(self.model, self.invasion)
        with setup.lock:
            network, edges = setup.tables.network, setup.tables.edges
            guide, cumulative = setup.guide if martingale else UNGUIDED, setup.cumulative
        runs = Runs(
            target=invasion.target,
            max_steps=float(max_steps),
            first_sites=np.empty(0, np.int64) if invasion.sites is None else invasion.sites,
            cumulative=cumulative,
            site_of_row=sites,
            heaviest=self._heaviest(guide, rows[:, RUNS], sites),
        )
        with setup.borrowed_front() as front:
            return front_runs.run_blocks(network, edges, front, guide, runs, key, rows, stop.flag)

    def _heaviest(self, guide: Guide, sizes: Floats, sites: Sites) -> Floats:
        """The greatest weight in each row. Short requests have small blocks, and low weights."""
        chance = min(1.0, -guide.mean_start[0] * self.invasion.founders)
        weights = 2 ** np.floor(np.log2(np.maximum(1, sizes * chance / _FOLLOWED_IN_A_BLOCK)))
        weights[sizes <= SMALLEST_BLOCK] = 1
        return np.where(sites < 0, np.minimum(weights, guide.heaviest), guide.heaviest)


class _Setup:
    """The tables of one point, which its blocks and threads share. Hold ``lock`` to build them."""

    def __init__(self, model: Model, invasion: Invasion) -> None:
        self.model, self.invasion, self.lock = model, invasion, threading.Lock()
        self._idle_fronts: list[Front] = []

    @cached_property
    def tables(self) -> FrontTables:
        return build_tables(self.model, self.invasion.mutant)

    @cached_property
    def guide(self) -> Guide:
        return build_guide(self.tables.network, Advantage(self.model, self.invasion), self.invasion)

    @cached_property
    def cumulative(self) -> Floats:
        if self.invasion.chances is None:
            return np.empty(0)
        sums = np.cumsum(self.invasion.chances)
        return sums / sums[-1]

    @contextmanager
    def borrowed_front(self) -> Iterator[Front]:
        """A population of residents, which must be left as it was found."""
        with self.lock:
            front = self._idle_fronts.pop() if self._idle_fronts else self.tables.new_front()
        yield front
        self._idle_fronts.append(front)


_setups: dict[tuple[str, int, int, bool], _Setup] = {}  # the latest last
_setups_lock = threading.Lock()


def _setup_of(model: Model, invasion: Invasion) -> _Setup:
    """Only the last few points keep their tables, since a sweep has thousands."""
    name = (model.digest, invasion.mutant, invasion.target, invasion.chances is None)
    with _setups_lock:
        _setups[name] = setup = _setups.pop(name, None) or _Setup(model, invasion)
        while len(_setups) > 1 and (
            len(_setups) > _KEPT_SETUPS
            or sum(each.model.graph.adjacency.nnz for each in _setups.values()) > _KEPT_LINKS
        ):
            del _setups[next(iter(_setups))]
    return setup
