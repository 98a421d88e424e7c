"""The level of cooperation over time: run blocks of trajectories, and combine them.

As with fixation, a block depends on the seed, the point's content and its own number alone.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from hpcoop import engines
from hpcoop.checks import InputError
from hpcoop.engines.base import checked_seed, stream_key
from hpcoop.model import Model, checked_model
from hpcoop.tasks.local import complete
from hpcoop.tasks.protocol import NO_CHOICES, Choices, Cost, Summary, Task, chosen_before
from hpcoop.tasks.series_kind import MAX_LEVELS, SeriesRequest, SeriesResult, combined, summary_of
from hpcoop.tasks.trajectories import BLOCK_SECONDS, SeriesRun
from hpcoop.tasks.work import Arrays, Block, Blocks, Work

# A block is kept whole, so it has the larger size only if several such blocks are asked for.
_MOST_QUICK_TRAJECTORIES, _MOST_AMONG_MANY = 64, 2048
_MOST_SAMPLES_AMONG_MANY = 1000
_QUICK_BLOCK_SECONDS = 0.02


def time_series(
    model: Model,
    steps: float = 1e9,
    trajectories: int = 100,
    initial: float = 0.1,
    samples: int = 201,
    seed: int | None = None,
    threads: int | None = None,
    *,
    spacing: str = "even",
    snapshots: int = 0,
    mutation: float = 0.0,
) -> SeriesResult:
    """Follow the share of cooperators over time, in many independent trajectories.

    Parameters
    ----------
    model : Model
        The graph, the landscape, the game and the update rule.
    steps : float
        The length of each trajectory.
    trajectories : int
        How many to follow.
    initial : float
        The share of cooperators at the start. They are placed at random.
    samples : int
        How many times to record, from 0 to ``steps``.
    seed : int, optional
        The same seed gives the same result. The default is a fresh one.
    threads : int, optional
        The default is every usable core. It never changes the result.
    spacing : "even" or "log"
        How the samples are spread over time.
    snapshots : int
        How many of the samples also keep every site of the first trajectory.
    mutation : float
        The chance that the site which a step updates gets its type from a fair coin instead.

    Returns
    -------
    SeriesResult
        The single trajectories, and their mean with its standard error.
    """
    request = SeriesRequest(steps, trajectories, initial, samples, spacing, snapshots, mutation)  # type: ignore[arg-type]
    task = SeriesTask(model, request, seed)
    return task.result(complete(task, threads))


class SeriesTask(Task):
    """The ``request`` for one ``model``, as blocks of ``width`` trajectories.

    A trajectory's numbers depend on the ``seed`` and on its own number, but not on the width,
    which is among the ``choices``.
    """

    checkpointed = bulky = True

    def __init__(
        self, model: Model, request: SeriesRequest, seed: int | None, choices: Choices = NO_CHOICES
    ) -> None:
        self.model, self.request, self.seed = checked_model(model), request, checked_seed(seed)
        sites = model.graph.size
        if request.snapshots * sites > MAX_LEVELS:
            raise InputError(
                f"snapshots is {request.snapshots:,}, of {sites:,} sites each: "
                f"ask for at most {MAX_LEVELS // sites:,}"
            )
        self.cooperators = round(request.initial * sites)
        if request.initial > 0 and not self.cooperators:
            raise InputError(
                f"initial is {request.initial:g}, which rounds to no cooperator on {sites:,} "
                f"sites: give at least {1 / sites:.3g}"
            )
        earlier = chosen_before(choices, engines.SERIES_ENGINES, model, request.mutation)
        self._engine = engine = earlier or engines.for_series(
            model, request.steps, request.mutation
        )
        self.engine = engine.name
        # Quick packs share a block. Slow ones must not, as a block is always computed whole.
        self._pack_seconds = engine.pack_seconds(request.steps)
        are_many = request.trajectories >= 4 * _MOST_AMONG_MANY
        are_many &= request.times.size <= _MOST_SAMPLES_AMONG_MANY
        most = (_MOST_AMONG_MANY if are_many else _MOST_QUICK_TRAJECTORIES) // engine.pack_width
        packs = max(1, min(most, int(_QUICK_BLOCK_SECONDS / self._pack_seconds)))
        self.width: int = choices.get("width", packs * engine.pack_width)
        self.choices = {"engine": self.engine, "width": self.width}
        times = hashlib.sha256(request.times.astype("<i8").tobytes()).hexdigest()[:12]
        self._mutation = f" mutation={request.mutation!r}" if request.mutation else ""
        self.stream = (
            f"{self.engine}/{engine.version} start={self.cooperators} times={times} "
            f"snapshots={request.snapshot_samples.size}{self._mutation}"
        )

    def missing(self, work: Work) -> Blocks:
        return work.lacking(self.request.blocks(self.width))

    def start(self, block: Block, checkpoint: Arrays | None = None) -> SeriesRun:
        key = stream_key(self.seed, self.model, f"series {self.cooperators}{self._mutation}")
        count, times = self.width // self._engine.pack_width, self.request.times
        packs = range(block[0] * count, (block[0] + 1) * count)
        snapshots = self.request.snapshot_samples[: None if block[0] == 0 else 0]
        return SeriesRun(self._engine, key, packs, self.cooperators, times, snapshots, checkpoint)

    def result(self, work: Work) -> SeriesResult:
        """The trajectories that the ``work`` holds."""
        sites = self.model.graph.size
        return combined(work, self.request, self.width, sites, self.engine, self.seed)

    def summary(self, work: Work) -> Summary:
        return summary_of(self.result(work))

    def seconds(self, blocks: Blocks) -> NDArray[np.float64]:
        return BLOCK_SECONDS + blocks[:, 1] / self._engine.pack_width * self._pack_seconds

    def cost(self) -> Cost:
        request, blocks = self.request, self.request.blocks(self.width)
        size = len(blocks) * self.width * (4 * request.times.size + 8)
        size += request.snapshot_samples.size * self.model.graph.size
        return Cost(float(self.seconds(blocks).sum()), len(blocks), size)
