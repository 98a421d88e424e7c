"""What a request for rho would cost on an engine. It decides between engines and methods."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.base import RunCosts, RunEngine
from hpcoop.engines.events import EventRuns
from hpcoop.tasks import estimator, run_plan
from hpcoop.tasks.fixation_kind import DEFAULT_MAX_RUNS, DEFAULT_REL_ERROR, FixationRequest
from hpcoop.tasks.protocol import NO_CHOICES, Choices
from hpcoop.tasks.work import Blocks

_MARGIN = 1.6  # the runs made, over those that would just reach rel_error
_FEWEST_SITES_TO_STALL = 400
_NOTABLE_WAIT = 1e-4  # seconds, for the last of the runs that a block makes together
_SIZES = ("ample_block", "first_block")


class Budget:
    """Rough runs, blocks and CPU seconds.

    Parameters
    ----------
    engine : RunEngine
    request : FixationRequest
    earlier : mapping, optional
        The ``choices`` of block sizes, if they were made before.
    """

    def __init__(
        self, engine: RunEngine, request: FixationRequest, earlier: Choices = NO_CHOICES
    ) -> None:
        self.engine, self._request = engine, request
        self._martingale = engine.has_martingale and request.method != "count"
        self._costs: RunCosts = engine.martingale_costs() if self._martingale else engine.costs()
        per_run, tail = self._costs
        self.choices = {"ample_block": 1 + int(max(0.05, 20 * tail) / per_run)}
        if not engine.runs_are_independent and tail > _NOTABLE_WAIT:
            self.choices["first_block"] = 1 + int(4 * tail / per_run)
        if "ample_block" in earlier:
            self.choices = {key: earlier[key] for key in _SIZES if key in earlier}
        self.sizes = run_plan.Sizes(*self.choices.values())

    def for_runs(self, runs: int) -> Blocks:
        """The blocks of a request for that many ``runs``."""
        fewest = run_plan.BLOCKS_FOR_MIXTURE if self._martingale else estimator.FEWEST_BLOCKS
        return run_plan.for_runs(runs, self.sizes.ample, self.sizes.starting(runs, fewest))

    @cached_property
    def needed_runs(self) -> float:
        """The runs that the answer asks for, whatever ``max_runs`` is."""
        if self._request.runs:
            return self._request.runs
        error, rho = self._request.rel_error or DEFAULT_REL_ERROR, self.engine.forecast.rho
        successes = 1 / error**2
        if self._martingale:
            successes = max(
                successes / self.engine.variance_saved, estimator.least_successes(error)
            )
        return _MARGIN * successes / rho

    @cached_property
    def _rounds(self) -> list[int]:
        """The runs of the pilot, if there is one, and of the answer."""
        if self._request.runs:
            return [self._request.runs]
        error, most = self._request.rel_error or DEFAULT_REL_ERROR, self._request.max_runs
        limits = self.needed_runs, error, most or DEFAULT_MAX_RUNS, self.engine.forecast.rho
        return run_plan.likely_rounds(*limits)

    @cached_property
    def _blocks(self) -> list[int]:
        return [len(self.for_runs(runs)) for runs in self._rounds]

    @property
    def blocks(self) -> int:
        return sum(self._blocks)

    def block_seconds(self, blocks: Blocks) -> NDArray[np.float64]:
        per_run, tail = self._costs
        return blocks[:, 1] * per_run + tail * np.minimum(
            1, blocks[:, 1] * self.engine.forecast.rho
        )

    def seconds(self) -> float:
        """Of the whole request, if no run stalls."""
        (per_run, tail), runs = self._costs, sum(self._rounds)
        waits = min(self.blocks, runs * self.engine.forecast.rho)
        return self.engine.setup_seconds() + runs * per_run + waits * tail

    def seconds_with_stalls(self, max_steps: int) -> float:
        """The same, with the time that runs spend while each type holds out in a refuge."""
        model, forecast = self.engine.model, self.engine.forecast
        seconds = self.seconds()
        if forecast.may_stall and model.graph.size >= _FEWEST_SITES_TO_STALL:
            events = self.engine
            if not isinstance(events, EventRuns):
                events = EventRuns(model, self.engine.invasion)
            outlook, longest = events.outlook, max_steps / model.graph.size
            # Runs that never end are found out by the pilot.
            runs = self._rounds[0] if outlook.stalled_generations > longest else sum(self._rounds)
            generations = min(outlook.stalled_generations, longest)
            seconds += runs * outlook.rho * generations * outlook.stalled_seconds
        return seconds
