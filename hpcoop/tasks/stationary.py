"""The long-run level of cooperation under mutation: exact, or from independent trajectories.

Each block averages the level over time, after a burn-in. Blocks are independent, so their scatter
gives an error bar whatever the autocorrelation within them. Half of them start from defectors
alone and half from cooperators alone. The burn-in is lengthened until the two halves agree.
"""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hpcoop import engines
from hpcoop.checks import InputError
from hpcoop.engines.base import checked_seed, stream_key
from hpcoop.model import Model, checked_model
from hpcoop.model.parameters import BIRTH_DEATH
from hpcoop.tasks.local import complete
from hpcoop.tasks.protocol import NO_CHOICES, Choices, Cost, Summary, Task, chosen_before
from hpcoop.tasks.stationary_kind import BURN_INS, DEFAULT_REL_ERROR, UNMIXED, StationaryRequest
from hpcoop.tasks.trajectories import BLOCK_SECONDS, SeriesRun
from hpcoop.tasks.work import Arrays, Batch, Block, Blocks, Work, as_blocks
from hpcoop.theory import full_chain, stationary
from hpcoop.threads import Stop

Floats = NDArray[np.float64]

_SAMPLES_PER_BURN_IN = 64
_RELAXATIONS = 10  # neutral relaxation times in the first burn-in, which leave e^-10 of the start
_LENGTHENING, _MOST_LENGTHENING = 4, 256
_LONGEST_BY_DEFAULT = 10**11
_PILOT_BLOCKS, _FEWEST_BLOCKS, _MOST_BLOCKS = 16, 48, 100_000
_FEWEST_TRAJECTORIES, _FEWEST_STEPS = 8, 20_000  # of a block
_FALSE_ALARM = 0.005  # the chance that each comparison of the two starts asks for a longer burn-in


@dataclass(frozen=True)
class StationaryResult:
    """What ``stationary_level`` found.

    Attributes
    ----------
    level, stderr : float
        The long-run share of cooperators, and its standard error, which is 0 if it is exact.
    trajectories, burn_in : int
        How many trajectories were averaged, and how many steps of each were left out first.
    converged : bool
        False if ``rel_error`` was out of reach, or if the level still depended on the start. In
        the second case ``level`` lies midway between the starts, and ``stderr`` reaches to both.
    method, engine : str
        How it was computed.
    seed : int
        Pass it back to repeat the result.
    """

    level: float
    stderr: float
    trajectories: int
    burn_in: int
    converged: bool
    method: str
    engine: str
    seed: int


def stationary_level(
    model: Model,
    mutation: float,
    method: str = "auto",
    rel_error: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    *,
    max_steps: float | None = None,
) -> StationaryResult:
    """The long-run share of cooperators, when mutation keeps both types in play.

    Parameters
    ----------
    model : Model
        The graph, the landscape, the game and the update rule.
    mutation : float
        The chance that the site which a step updates gets its type from a fair coin instead.
    method : "auto", "exact" or "count"
        "exact" solves graphs of up to 20 sites, "count" simulates, and "auto" takes the cheaper.
    rel_error : float, optional
        The standard error to reach, as a share of the level. The default is 1e-3.
    seed : int, optional
        The same seed gives the same result. The default is a fresh one.
    threads : int, optional
        The default is every usable core. It never changes the result.
    max_steps : float, optional
        The longest that a trajectory may be. By default the burn-in may grow to 256 times what
        neutral drift needs, and a trajectory to 1e11 steps.

    Returns
    -------
    StationaryResult
        The share is its ``level``, and the standard error its ``stderr``.
    """
    request = StationaryRequest(mutation, method, rel_error, max_steps)  # type: ignore[arg-type]
    seed = checked_seed(seed)
    task = stationary_task(checked_model(model), request, seed)
    found: dict[str, Any] = {"trajectories": 0, "burn_in": 0}
    found |= task.summary(complete(task, threads))
    if not found["converged"]:
        complaint = "rel_error was not reached: ask for less precision"
        if not found["mixed"]:
            complaint = f"after {found['burn_in']:,} steps {UNMIXED}: raise max_steps or mutation"
        warnings.warn(complaint, RuntimeWarning, stacklevel=2)
    return StationaryResult(
        **{name: found[name] for name in ("level", "trajectories", "burn_in", "converged")},
        stderr=found["level_stderr"],
        method=task.method,
        engine=task.engine,
        seed=seed,
    )


def stationary_task(
    model: Model, request: StationaryRequest, seed: int, choices: Choices = NO_CHOICES
) -> Task:
    """The task of the method that was asked for or, failing that, the cheaper one."""
    method, exact_seconds = request.method, full_chain.seconds(model)
    if method == "auto" and exact_seconds <= (0.1 if request.rel_error else 5.0):
        method = "exact"
    if method == "exact":
        return _Solved(model, request)
    simulated = _Simulated(model, request, seed, choices)
    simulated_seconds = simulated.cost().seconds if simulated.is_within_reach else math.inf
    if method == "auto" and exact_seconds < simulated_seconds:
        return _Solved(model, request)
    simulated.check()
    return simulated


class _Solved(Task):
    method = engine = "exact"

    def __init__(self, model: Model, request: StationaryRequest) -> None:
        if math.isinf(full_chain.seconds(model)):
            raise InputError(
                f'method is "exact", but {model.graph.name} has {model.graph.size:,} sites: a '
                f'stationary level is solved on up to {full_chain.MAX_SITES}, so use method="count"'
            )
        self.model, self._mutation = model, request.mutation
        self.stream = f"exact mutation={request.mutation!r}"

    def missing(self, work: Work) -> Blocks:
        return work.lacking(as_blocks([(0, 1)]))

    def run(self, blocks: Blocks, stop: Stop) -> Batch:
        return Batch(blocks, {"level": np.array([stationary.level(self.model, self._mutation)])})

    def summary(self, work: Work) -> Summary:
        if not len(work):
            return {}
        level = float(work["level"][0])
        return {"level": level, "level_stderr": 0.0, "mixed": True, "converged": True}

    def seconds(self, blocks: Blocks) -> Floats:
        return np.full(len(blocks), full_chain.seconds(self.model))

    def cost(self) -> Cost:
        return Cost(full_chain.seconds(self.model), 1, 8)


class _Level(NamedTuple):
    level: float
    stderr: float
    gap: float  # the level from cooperators, less that from defectors
    mixed: bool


class _Simulated(Task):
    """A block's size is its burn-in. One with an odd index starts from cooperators."""

    method = "count"
    checkpointed = True

    def __init__(
        self, model: Model, request: StationaryRequest, seed: int, choices: Choices
    ) -> None:
        self.model, self._request, self._seed = model, request, seed
        self._rel_error = request.rel_error or DEFAULT_REL_ERROR
        mutation, steps = request.mutation, BURN_INS * self._first_burn_in
        earlier = chosen_before(choices, engines.SERIES_ENGINES, model, mutation, True)
        self._engine = earlier or engines.for_series(model, steps, mutation, may_correlate=True)
        self.engine, self.choices = self._engine.name, {"engine": self._engine.name}
        self.stream = f"{self.engine}/{self._engine.version} stationary mutation={mutation!r}"
        longest = min(_MOST_LENGTHENING * steps, _LONGEST_BY_DEFAULT)
        self._max_steps = request.max_steps or longest
        self.is_within_reach = steps <= self._max_steps

    def check(self) -> None:
        if not self.is_within_reach:
            raise InputError(
                f"at mutation {self._request.mutation:g} a trajectory on {self.model.graph.name} "
                f"needs {BURN_INS * self._first_burn_in:.2g} steps to forget its start, but "
                f"max_steps is {self._max_steps:.2g}: raise mutation or max_steps"
            )

    def missing(self, work: Work) -> Blocks:
        return work.lacking(self._wanted(work))

    def start(self, block: Block, checkpoint: Arrays | None = None) -> SeriesRun:
        index, burn_in = block
        key = stream_key(self._seed, self.model, f"{self.stream} burn_in={burn_in}")
        count, cooperators = self._packs(burn_in), index % 2 * self.model.graph.size
        samples = np.arange(1, BURN_INS * _SAMPLES_PER_BURN_IN + 1)
        times, packs = (
            samples * (burn_in // _SAMPLES_PER_BURN_IN),
            range(index * count, (index + 1) * count),
        )
        return _Averaged(self._engine, key, packs, cooperators, times, samples[:0], checkpoint)

    def summary(self, work: Work) -> Summary:
        blocks = self._wanted(work)
        if len(work.lacking(blocks)):
            return {}  # blocks that end early could be a biased sample
        found, burn_in = self._combined(work, blocks), int(blocks[0, 1])
        return {
            "level": found.level,
            "level_stderr": found.stderr + (0 if found.mixed else abs(found.gap) / 2),
            "trajectories": len(blocks) * self._trajectories(burn_in),
            "burn_in": burn_in,
            "mixed": found.mixed,
            "converged": found.mixed and found.stderr <= self._rel_error * found.level,
        }

    def seconds(self, blocks: Blocks) -> Floats:
        burn_ins, which = np.unique(blocks[:, 1], return_inverse=True)
        return np.array([self._block_seconds(burn_in) for burn_in in burn_ins.tolist()])[which]

    def cost(self) -> Cost:
        # Under neutral drift a trajectory's mean level varies by about this much.
        size, burn_in = self.model.graph.size, self._first_burn_in
        variance = 1 / (_RELAXATIONS * (1 + self._request.mutation * size))
        needed = variance / self._rel_error**2 / self._trajectories(burn_in)
        blocks = _PILOT_BLOCKS + min(max(needed, _FEWEST_BLOCKS), _MOST_BLOCKS)
        return Cost(blocks * self._block_seconds(burn_in), blocks, 16 * blocks)

    @cached_property
    def _first_burn_in(self) -> int:
        """Under neutral drift the start is forgotten once every site's lineage has mutated."""
        graph, updates = self.model.graph, 1.0
        if self.model.rule == BIRTH_DEATH:  # some sites are then seldom updated
            updates = float((graph.adjacency @ (1 / graph.degrees)).min())
        steps = min(_RELAXATIONS * graph.size / (updates * self._request.mutation), 1e18)
        return _SAMPLES_PER_BURN_IN * math.ceil(steps / _SAMPLES_PER_BURN_IN)

    def _packs(self, burn_in: int) -> int:
        for_width = _FEWEST_TRAJECTORIES / self._engine.pack_width
        return math.ceil(max(for_width, min(16, _FEWEST_STEPS / (BURN_INS * burn_in))))

    def _trajectories(self, burn_in: int) -> int:
        return self._packs(burn_in) * self._engine.pack_width

    def _block_seconds(self, burn_in: int) -> float:
        return BLOCK_SECONDS + self._packs(burn_in) * self._engine.pack_seconds(BURN_INS * burn_in)

    def _wanted(self, work: Work) -> Blocks:
        """The blocks to compute now or, once they are all at hand, to report."""
        burn_in = self._first_burn_in
        while True:
            blocks = self._wanted_at(work, burn_in)
            burn_in *= _LENGTHENING
            if len(work.lacking(blocks)) or BURN_INS * burn_in > self._max_steps:
                return blocks
            if self._combined(work, blocks).mixed:
                return blocks

    def _wanted_at(self, work: Work, burn_in: int) -> Blocks:
        """A pilot fixes the number of blocks in advance, so that stopping cannot bias the level."""
        indices = np.arange(-_PILOT_BLOCKS, 0)
        while True:
            blocks = np.stack([indices, np.full(indices.size, burn_in)], axis=1)
            if len(work.lacking(blocks)) or not (found := self._combined(work, blocks)).mixed:
                return blocks
            shortfall = found.stderr / max(self._rel_error * found.level, 1e-30)
            if indices[0] == 0 and (shortfall <= 1 or indices.size == _MOST_BLOCKS):
                return blocks
            needed = 1.5 * indices.size * min(shortfall, 30) ** 2
            indices = np.arange(2 * math.ceil(np.clip(needed, _FEWEST_BLOCKS, _MOST_BLOCKS) / 2))

    def _combined(self, work: Work, blocks: Blocks) -> _Level:
        # The axes are the pair of blocks, its start, and the late burn-in or the measurement.
        levels = work["levels"][work.rows_of(blocks)].reshape(-1, 2, 2) / self.model.graph.size
        means, pairs = levels.mean(axis=0), len(levels)
        gap, gap_stderr = (
            means[1] - means[0],
            np.sqrt(levels.var(axis=0, ddof=1).sum(axis=0) / pairs),
        )
        # A state that no sample has met may still hold about one sample's share of the time.
        samples = len(blocks) * self._trajectories(int(blocks[0, 1])) * _SAMPLES_PER_BURN_IN
        allowed = special.stdtrit(pairs - 1, 1 - _FALSE_ALARM) * np.hypot(gap_stderr, 1 / samples)
        stderr = math.hypot(gap_stderr[1] / 2, 0.5 / samples)
        return _Level(
            float(means[:, 1].mean()), stderr, float(gap[1]), bool((abs(gap) <= allowed).all())
        )


class _Averaged(SeriesRun):
    def result(self) -> Arrays:
        """The mean number of cooperators in the last third of the burn-in, and after it."""
        counts, end = super().result()["counts"], _SAMPLES_PER_BURN_IN
        return {"levels": np.array([counts[:, 2 * end // 3 : end].mean(), counts[:, end:].mean()])}
