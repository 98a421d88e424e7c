"""The chance of success of a lone mutant from each site: exact, or by runs from every site.

A block is one *batch* of runs from one *strip* of consecutive sites. The first batch has two runs
a site, and each further one doubles the total. So a request for more keeps the batches at hand.
"""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcoop import engines
from hpcoop.checks import InputError
from hpcoop.engines.base import checked_seed, stream_key
from hpcoop.engines.event_setup import setup_of
from hpcoop.engines.events import EventRuns
from hpcoop.model import Model, checked_model
from hpcoop.model.invasion import invasion_of
from hpcoop.tasks import site_estimator
from hpcoop.tasks.fixation_kind import AUTO, DEFAULT_MAX_RUNS, FixationRequest
from hpcoop.tasks.local import complete
from hpcoop.tasks.protocol import NO_CHOICES, Choices, Cost, Summary, Task
from hpcoop.tasks.site_estimator import SiteEstimate, SiteTotals, relative_error
from hpcoop.tasks.site_map_kind import KIND, MapRequest
from hpcoop.tasks.site_map_result import FixationMap, cause
from hpcoop.tasks.target import find_target
from hpcoop.tasks.work import Batch, Blocks, Work
from hpcoop.terminal import duration
from hpcoop.theory import exact
from hpcoop.threads import Stop

FEWEST_RUNS = 2  # a site
DEFAULT_REL_ERROR = 0.02
_DEFAULT_SECONDS = 30  # of CPU time, beyond which the default settles for a larger error
_LONGEST_UNASKED = 1200  # CPU seconds
_EXACT_SECONDS = 120
_FEWEST_STRIPS, _WIDEST_STRIP = 32, 2048
_FEWEST_RUNS_TO_JUDGE = 4000  # in all, before the error is compared with rel_error
_TARGET_ERROR = 0.01  # target="auto" serves this error at least, as means over regions are precise
_UNMIXED = 3  # how much more variance a site's one potential has than a fitted mixture of four
_SUMS = ("scores", "squares", "unfinished")


def fixation_map(
    model: Model,
    method: str = "auto",
    runs: float | None = None,
    rel_error: float | None = None,
    target: int | str | None = None,
    seed: int | None = None,
    *,
    mutant: str = "cooperator",
    threads: int | None = None,
    max_steps: float | None = None,
    max_runs: float | None = None,
) -> FixationMap:
    """The chance that a lone mutant takes over, or becomes established, from each site.

    Parameters
    ----------
    model : Model
        The graph, the landscape, the game and the update rule.
    method : "auto", "exact", "martingale" or "count"
        "auto" is exact where a solver takes under two minutes, and otherwise the martingale.
    runs : int, optional
        The total number of runs, in place of ``rel_error``. The sites share them evenly, and each
        needs at least two.
    rel_error : float, optional
        The typical error of one site, as a share of the mean chance: the root mean square of the
        sites' standard errors, over the mean of their chances. The default is 0.02, or as near to
        it as some 30 CPU seconds allow, but never fewer than two runs a site.
    target : int or "auto", optional
        A run succeeds as soon as this many sites hold the mutant, so the map is one of
        establishment. "auto" finds a size as in ``fixation_probability``. Large maps need a target.
    seed : int, optional
        The same seed gives the same answer on any number of threads.
    mutant : "cooperator" or "defector"
        The type that invades. All other sites start with the other type.
    threads : int, optional
        The default is every core that the process may use.
    max_steps : int, optional
        A run that lasts this long is reported as unfinished.
    max_runs : int, optional
        The most runs to spend on ``rel_error``, in all. The default is 1e9.

    Returns
    -------
    FixationMap
        Its ``rho`` and ``stderr`` have a value for each starting site.
    """
    request = MapRequest(method, runs, rel_error, target, mutant, max_steps, max_runs)  # type: ignore[arg-type]
    task = MapTask(model, request, seed, threads=threads)
    if runs is None and rel_error is None and task.method != "exact":
        _refuse_a_long_wait(task)
    result = task.estimate(complete(task, threads))
    assert result is not None
    if not result.converged:
        remedy = "raise max_runs" if runs is None else "raise runs"
        remedy = "raise max_steps, or give a smaller target" if result.unfinished else remedy
        warnings.warn(f"{cause(result)}: {remedy}", RuntimeWarning, stacklevel=2)
    return result


def _refuse_a_long_wait(task: "MapTask") -> None:
    if (seconds := task.cost().seconds) > _LONGEST_UNASKED:
        remedy = "a smaller target" if task.target else 'target="auto" for establishment'
        raise InputError(
            f"a map of {task.model.graph.name} would take about {duration(seconds)} of CPU time: "
            f"give {remedy}, or give runs or rel_error to go ahead"
        )


class MapTask(Task):
    """The work for one map. A block's size is its number of runs.

    Parameters
    ----------
    model : Model
    request : MapRequest
    seed : int or None
    choices : mapping, optional
        May fix the method, the target that "auto" found, ``max_steps`` and the default's runs.
    threads : int, optional
        For the search for a target.
    """

    def __init__(
        self,
        model: Model,
        request: MapRequest,
        seed: int | None,
        choices: Choices = NO_CHOICES,
        threads: int | None = None,
    ) -> None:
        self.model, self.request, self.seed = checked_model(model), request, checked_seed(seed)
        self._sites = sites = model.graph.size
        target = self._settled_target(choices, threads)
        self._invasion = invasion_of(model, request.mutant, target=target)
        self.target = None if target == sites else target
        self._question = f"map {request.mutant} target={self._invasion.target}"
        self.method = choices.get("method", "auto") if request.method == "auto" else request.method
        if self.method == "auto":
            is_quick = exact.seconds(model, self._invasion) <= _EXACT_SECONDS
            self.method = "exact" if is_quick else "martingale"
        self.choices = {"method": self.method, "target": self.target}
        if self.method == "exact":
            exact.check(model, self._invasion)
            self.engine, self.stream = "exact", f"exact {self._question}"
            return
        self._check_size()
        self._width = min(-(-sites // _FEWEST_STRIPS), _WIDEST_STRIP)
        self._strip_starts = np.arange(0, sites, self._width)
        self._engine = EventRuns(model, self._invasion)
        max_steps = request.max_steps or choices.get("max_steps") or self._engine.forecast.max_steps
        self._max_steps = max_steps
        self._brief_runs = choices.get("brief_runs") or int(_DEFAULT_SECONDS / self._run_seconds)
        self.choices = {**self.choices, "max_steps": max_steps, "brief_runs": self._brief_runs}
        self.engine = self._engine.name
        self.stream = (
            f"{self.engine}/{self._engine.version} {self._question} {self.method} "
            f"max_steps={max_steps} strip={self._width}"
        )

    def missing(self, work: Work) -> Blocks:
        return work.lacking(self._wanted(work))

    def run(self, blocks: Blocks, stop: Stop) -> Batch:
        if self.method == "exact":
            return Batch(blocks, {"scores": exact.by_site(self.model, self._invasion)[None]})
        key, martingale = stream_key(self.seed, self.model, self._question), self.method != "count"
        arrays = {name: np.zeros((len(blocks), self._width)) for name in (*_SUMS, "promise")}
        guide = setup_of(self.model, self._invasion.mutant).guide(self._invasion)
        for row, (index, size) in enumerate(blocks.tolist()):
            batch, sites = self._place(index)
            runs = _shared_out(size, sites.size)
            sums = self._engine.run_sites(
                sites, runs, key, self._max_steps, martingale, stop, batch
            )
            if len(sums.scores) < sites.size:
                return Batch(blocks[:row], {name: each[:row] for name, each in arrays.items()})
            for name in _SUMS:
                arrays[name][row, : sites.size] = getattr(sums, name)
            arrays["promise"][row, : sites.size] = np.abs(guide.sites[sites, 0])
        return Batch(blocks, arrays)

    def estimate(self, work: Work) -> FixationMap | None:
        """The map from the ``work`` at hand, if that has two runs from every site."""
        wanted = self._wanted(work)
        if self.method == "exact":
            if not len(work):
                return None
            rho = work["scores"][0]
            found = SiteEstimate(rho, 0 * rho, 0 * rho, 0.0, is_few=False)
            return self._result(found, runs=0, unfinished=0)
        totals = self._totals(work, wanted[work.rows_of(wanted) >= 0])
        if totals.runs.min() < FEWEST_RUNS:
            return None
        found = site_estimator.estimate(totals, self.model.graph)
        return self._result(found, round(totals.runs.sum()), math.ceil(totals.unfinished.sum()))

    def summary(self, work: Work) -> Summary:
        known: dict[str, Any] = {"site": np.arange(self._sites), "target": self.target or 0}
        if (result := self.estimate(work)) is None:
            return known
        fields = vars(result) | known | {"rho_stderr": result.stderr}
        return {name: fields[name] for name in (*KIND.columns, *KIND.array_columns)}

    def seconds(self, blocks: Blocks) -> NDArray[np.float64]:
        if self.method == "exact":
            return np.full(len(blocks), exact.seconds(self.model, self._invasion))
        return blocks[:, 1].astype(np.float64) * self._run_seconds

    def cost(self) -> Cost:
        if self.method == "exact":
            return Cost(exact.seconds(self.model, self._invasion), 1, 8 * self._sites)
        outlook, runs = self._engine.outlook, self.request.runs
        if runs is None:
            saved = 1 if self.method == "count" else outlook.variance_saved / _UNMIXED
            needed = self._sites / (self._engine.forecast.rho * saved * self._rel_error**2)
            ladder = self._ladder()
            runs = next((total for total in ladder if total >= needed), ladder[-1])
        blocks = len(self._blocks(runs))
        # Each lineage that is caught between refuges flips sites until max_steps.
        stalled = runs * outlook.rho * outlook.stalled_seconds * self._max_steps / self._sites
        seconds = self._engine.setup_seconds() + runs * self._run_seconds + stalled
        return Cost(seconds, blocks, blocks * self._width * 8 * (len(_SUMS) + 1))

    def _settled_target(self, choices: Choices, threads: int | None) -> int | None:
        request = self.request
        if request.target != AUTO:
            return request.target  # type: ignore[return-value]
        if "target" in choices:
            return choices["target"]
        # One run scatters by about a third of the chance.
        implied = (self._sites / request.runs) ** 0.5 / 3 if request.runs else request.rel_error
        error = min(_TARGET_ERROR, implied or _TARGET_ERROR)
        asked = FixationRequest(rel_error=error, mutant=request.mutant)
        return find_target([self.model], asked, threads)

    def _check_size(self) -> None:
        engines.check_size(self.model)
        for name in ("runs", "max_runs"):
            given, least = getattr(self.request, name), FEWEST_RUNS * self._sites
            if given is not None and given < least:
                raise InputError(
                    f"{name} is {given:,}, but it is the total for the map, and each site needs "
                    f"{FEWEST_RUNS}: give at least {least:,}"
                )

    @cached_property
    def _run_seconds(self) -> float:
        outlook = self._engine.outlook
        return outlook.counted_seconds if self.method == "count" else outlook.guided_seconds

    @property
    def _rel_error(self) -> float:
        return self.request.rel_error or DEFAULT_REL_ERROR

    def _ladder(self) -> list[int]:
        """The totals at which a request for a precision may end."""
        usual = DEFAULT_MAX_RUNS if self.request.rel_error else self._brief_runs
        most, totals = self.request.max_runs or usual, [FEWEST_RUNS * self._sites]
        while 2 * totals[-1] <= most:
            totals.append(2 * totals[-1])
        return [total for total in totals if total >= _FEWEST_RUNS_TO_JUDGE] or totals[-1:]

    def _wanted(self, work: Work) -> Blocks:
        if self.method == "exact":
            return np.array([[0, 1]], np.int64)
        if self.request.runs is not None:
            return self._blocks(self.request.runs)
        for total in self._ladder():
            blocks = self._blocks(total)
            if len(work.lacking(blocks)):
                break
            found = site_estimator.estimate(self._totals(work, blocks), self.model.graph)
            noise = relative_error(found.means, found.noise)
            # More runs cannot narrow what the unfinished ones leave open.
            is_stalled = relative_error(found.means, found.stderr) > 2 * noise
            if not found.is_few and (noise <= self._rel_error or is_stalled):
                break
        return blocks

    def _blocks(self, total: int) -> Blocks:
        """The blocks that share out so many runs."""
        runs, strips = _shared_out(total, self._sites), self._strip_starts.size
        batches: list[Blocks] = []
        before, after = 0, FEWEST_RUNS
        while before < runs[0]:
            sizes = np.add.reduceat(np.clip(runs, before, after) - before, self._strip_starts)
            indices = len(batches) * strips + np.arange(strips)
            batches.append(np.column_stack([indices, sizes])[sizes > 0])
            before, after = after, 2 * after
        return np.concatenate(batches)

    def _place(self, index: int) -> tuple[int, NDArray[np.int64]]:
        """The batch and the sites of a block."""
        batch, strip = divmod(index, self._strip_starts.size)
        first = strip * self._width
        return batch, np.arange(first, min(first + self._width, self._sites))

    def _totals(self, work: Work, blocks: Blocks) -> SiteTotals:
        totals = SiteTotals(*np.zeros((len(SiteTotals._fields), self._sites)))
        for (index, size), row in zip(blocks.tolist(), work.rows_of(blocks), strict=True):
            (_, sites), arrays = self._place(index), work.block(row)
            totals.runs[sites] += _shared_out(size, sites.size)
            totals.promise[sites] = arrays["promise"][: sites.size]
            for name in _SUMS:
                getattr(totals, name)[sites] += arrays[name][: sites.size]
        return totals

    def _result(self, found: SiteEstimate, runs: int, unfinished: int) -> FixationMap:
        rho, mean = np.clip(found.means, 0, 1), float(found.means.mean())
        error = relative_error(found.means, found.stderr) if runs else 0.0
        is_precise = error <= (self.request.rel_error or math.inf)
        return FixationMap(
            rho=rho,
            stderr=found.stderr,
            target=self.target,
            mean=min(max(mean, 0.0), 1.0),
            mean_stderr=found.mean_stderr,
            rel_error=error,
            clipping=float(np.mean(rho - found.means)),
            runs=runs,
            unfinished=unfinished,
            converged=is_precise and not (unfinished or found.is_few),
            method=self.method,
            seed=self.seed,
        )


def _shared_out(runs: int, sites: int) -> NDArray[np.int64]:
    """The runs of each site. The first sites get what is left over."""
    each, left = divmod(runs, sites)
    return each + (np.arange(sites) < left).astype(np.int64)
