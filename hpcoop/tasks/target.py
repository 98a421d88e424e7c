"""``target="auto"``: a size beyond which a lineage is hardly ever lost.

Let a share e of the answer be a quarter of the requested error. Trial runs toward a size K go on
until 1 / e lineages have held out, and K passes if no lost lineage ever held more than K / 2 sites.
The chance of loss falls exponentially with size, so beyond K it is near the square of one that was
too small to be seen. If K fails, the trial starts again at twice the largest loss.

Trials have random streams of their own, without the seed. So a model has one target, and choosing
it cannot bias the runs that follow.
"""

import heapq
import itertools
import math
import time
from collections.abc import Iterable, Iterator

import numpy as np

from hpcoop.engines.base import stream_key
from hpcoop.engines.events import EventRuns
from hpcoop.model import Model
from hpcoop.model.invasion import Invasion, invasion_of
from hpcoop.tasks import run_plan
from hpcoop.tasks.fixation_kind import DEFAULT_MAX_RUNS, DEFAULT_REL_ERROR, FixationRequest
from hpcoop.theory import exact
from hpcoop.threads import checked_threads, map_on_threads

_SHARE_OF_ERROR = 0.25
_FEWEST_LINEAGES = 100
_SHORT_TRIAL = 1 / 16
_FULL_TRIALS = 4  # of the models that share a target; the rest have only a short one
_MOST_OVER_FORECAST = 30  # a mutant that takes hold this much less often is taken to be disfavoured
_EXACT_SECONDS = 0.5


def find_target(
    models: Iterable[Model],
    request: FixationRequest,
    threads: int | None = None,
    seconds: float = math.inf,
) -> int | None:
    """One target for all the models, or None if one of them has none up to half of its sites.

    Parameters
    ----------
    models : iterable of Model
        For a ratio, a model and its baseline. They share a graph.
    request : FixationRequest
        Gives the mutant, the start, and ``rel_error`` or else the ``runs`` that imply an error.
    threads : int, optional
        The default is every core that the process may use. It does not affect the answer.
    seconds : float, optional
        After this long it raises ``TimeoutError``.
    """
    threads, deadline, target = checked_threads(threads), time.monotonic() + seconds, 0
    hardest: list[tuple[int, str, _Search]] = []
    seen: set[str] = set()
    for model in models:
        if model.digest in seen:
            continue
        seen.add(model.digest)
        search = _Search(model, request, threads, deadline)
        if (size := search.smallest_safe_size(_SHORT_TRIAL)) is None:
            return None
        target = max(target, size)
        # Sizes are so coarse that many models tie, so the largest loss ranks them.
        entry = search.largest_lost, model.digest, search
        hardest = heapq.nlargest(_FULL_TRIALS, [*hardest, entry])
    for _, _, search in hardest:
        if (size := search.smallest_safe_size(1.0)) is None:
            return None
        target = max(target, size)
    return target


class _Search:
    """The trials of one model. A longer one takes up where a shorter one has ended."""

    def __init__(
        self, model: Model, request: FixationRequest, threads: int, deadline: float
    ) -> None:
        self.model, self.threads, self.deadline = model, threads, deadline
        self.invasion = invasion_of(model, request.mutant, request.start)
        guess = EventRuns(model, self.invasion._replace(target=self._usual_size())).outlook
        error = request.rel_error or DEFAULT_REL_ERROR
        if request.runs:
            saved = 1 if request.method == "count" else guess.variance_saved
            error = min(1.0, (request.runs * guess.rho * saved) ** -0.5)
        self.tolerance = _SHARE_OF_ERROR * error
        self.likely_rho = guess.rho
        affordable = (request.runs or request.max_runs or DEFAULT_MAX_RUNS) * guess.rho
        self.lineages = max(_FEWEST_LINEAGES, min(1 / self.tolerance, 4 * affordable))
        self.first_size = math.log(self.lineages) * 1.5 / max(guess.advantage, 1e-300)
        self.largest_lost = self.invasion.founders

    def _usual_size(self) -> int:
        return max(self.invasion.founders + 1, self.model.graph.size // 2)

    def _sizes(self, least: float) -> Iterator[int]:
        """10, 20, 50, 100, ... from ``least`` up to half of the sites."""
        ladder = (digit * 10**power for power in itertools.count(1) for digit in (1, 2, 5))
        fitting = itertools.takewhile(lambda size: 2 * size <= self.model.graph.size, ladder)
        return (size for size in fitting if size >= least)

    def smallest_safe_size(self, effort: float) -> int | None:
        """By trials of that share of the full length, or exactly where that is quick."""
        if not (sizes := list(self._sizes(2 * self.largest_lost))):
            return None
        if exact.seconds(self.model, self.invasion) <= _EXACT_SECONDS:
            try:
                return self._by_exact_chains(sizes)
            except exact.AccuracyError:
                pass
        if self.first_size > 4 * sizes[-1]:  # selection is too weak to make any size safe
            return None
        for size in self._sizes(min(self.first_size, sizes[-1])):
            if size < 2 * self.largest_lost:
                continue
            if not self._try(self.invasion._replace(target=size), effort):
                return None
            if size >= 2 * self.largest_lost:
                self.first_size = size
                return next(self._sizes(2 * self.largest_lost))
        return None

    def _by_exact_chains(self, sizes: list[int]) -> int | None:
        most = (1 + self.tolerance) * exact.solve(self.model, self.invasion).rho
        for size in sizes:
            if exact.solve(self.model, self.invasion._replace(target=size)).rho <= most:
                return size
        return None

    def _try(self, invasion: Invasion, effort: float) -> bool:
        """Run until enough lineages hold out or a large one is lost. False if too few take hold."""
        engine, wanted = EventRuns(self.model, invasion), max(30.0, effort * self.lineages)
        key = stream_key(0, self.model, f"target trial {invasion.mutant} {invasion.target}")
        # Lineages that are caught in a patch for this long are not counted as losses.
        max_steps = engine.forecast.max_steps // 10
        most_runs = math.ceil(_MOST_OVER_FORECAST * wanted / self.likely_rho)
        blocks = run_plan.for_runs(most_runs, math.ceil(most_runs / 2000))
        ends, kept, done = np.cumsum(blocks[:, 1]), 0.0, 0
        while kept < wanted and 2 * self.largest_lost <= invasion.target:
            runs = ends[done - 1] if done else 0
            if runs * wanted > (kept + 3) * most_runs or done == len(blocks):
                return False
            # Each round at most doubles the runs, so that a failing size is soon given up.
            goal = runs * min(2, 1.02 * wanted / max(kept, 1)) if done else 8 / self.likely_rho
            upto = min(len(blocks), 1 + int(np.searchsorted(ends, goal)))
            for found in map_on_threads(
                lambda block, stop: engine.run_for_losses(block[None], key, max_steps, stop),
                list(blocks[done:upto]),
                self.threads,
                self.deadline,
            ):
                kept, self.largest_lost = kept + found.kept, max(self.largest_lost, found.largest)
            done = upto
        return True
