"""What a sweep, or a Python call, asks of the work on one model.

A task names the blocks that it lacks, computes any of them, and sums up those at hand. The
numbers of a block depend on the seed, the model, the task's ``stream`` and the block's index and
size alone. So threads, ranks and restarts cannot change a result. A task keeps no state between
calls: it is made anew wherever it is needed, and decides its next round from the work at hand.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcoop.model import Model
from hpcoop.tasks.work import Arrays, Batch, Block, Blocks, Work, as_pairs
from hpcoop.threads import Stop

if TYPE_CHECKING:
    from hpcoop.engines.base import Engine

Scalar = bool | int | float | str
Summary = Mapping[str, Scalar | NDArray[Any]]  # by column of the task's table
Choices = Mapping[str, Any]  # values that JSON can hold
NO_CHOICES: Choices = MappingProxyType({})
_Engine = TypeVar("_Engine", bound="Engine")


class Cost(NamedTuple):
    """Rough figures for a whole request."""

    seconds: float  # of CPU time
    blocks: float
    bytes: float  # of the arrays of all blocks


class BlockRun(Protocol):
    """A long block under way."""

    @property
    def progress(self) -> float:
        """The share that is done, from 0 to 1."""

    def advance(self, stop: Stop, seconds: float) -> bool:
        """Work for about that many ``seconds``, or until ``stop``. Return whether it is done."""

    def checkpoint(self) -> Arrays:
        """A copy of all the state that ``Task.start`` needs to go on."""

    def result(self) -> Arrays:
        """The arrays of the finished block."""


class Task(ABC):
    """The work on one model. Give ``run``, or set ``checkpointed`` and give ``start``.

    Attributes
    ----------
    model : Model
    method, engine : str
        What computes it. A finished answer of the method "exact" serves any precision.
    stream : str
        Names all that the numbers of a block depend on, apart from the seed and the model: the
        engine, its version, and options. Blocks of different streams are never mixed.
    choices : mapping
        What was chosen by a guess of the cost, such as the engine and the size of blocks. They
        are stored, and given back to a later release so that it can continue the same work.
    checkpointed : bool
        Blocks are long, so they run one at a time through ``start`` and are saved on the way.
    bulky : bool
        Blocks stay on the disk until ``summary`` reads them, and may differ in shape. Then
        ``missing`` should look only at ``work.blocks``.
    """

    model: Model
    method: str = ""
    engine: str
    stream: str
    choices: Choices = NO_CHOICES
    checkpointed = False
    bulky = False

    @abstractmethod
    def missing(self, work: Work) -> Blocks:
        """The next round of blocks, given the ``work`` at hand. There are none when it is done."""

    def inputs(self, work: Work) -> Arrays:
        """What the long blocks of the next round must know of the ``work`` so far, if anything.

        ``start`` is given it in place of a checkpoint. A block's index and size must determine it.
        """
        return {}

    def run(self, blocks: Blocks, stop: Stop) -> Batch:
        """Compute the ``blocks``, or only the first few if ``stop`` is set.

        An ``InputError`` marks this point as failed, and the rest of a sweep goes on.
        """
        results = []
        for block in as_pairs(blocks):
            run = self.start(block)
            if not run.advance(stop, math.inf):
                break
            results.append(run.result())
        names = results[0] if results else ()
        arrays = {name: np.stack([each[name] for each in results]) for name in names}
        return Batch(blocks[: len(results)], arrays)

    def start(self, block: Block, checkpoint: Arrays | None = None) -> BlockRun:
        """Begin a long ``block``, or go on from its ``checkpoint``."""
        raise NotImplementedError(f"{type(self).__name__} has neither run nor start")

    @abstractmethod
    def summary(self, work: Work) -> Summary:
        """What the ``work`` comes to, finished or not. A column left out has its default.

        It may also give "method", if the work itself has decided that.
        """

    @abstractmethod
    def seconds(self, blocks: Blocks) -> NDArray[np.float64]:
        """Rough CPU seconds of each of the ``blocks``."""

    @abstractmethod
    def cost(self) -> Cost:
        """What all rounds will take together."""


def chosen_before(
    choices: Choices, engines: Iterable[type[_Engine]], *arguments: Any
) -> _Engine | None:
    """The one of the ``engines`` that the ``choices`` name, if it can still take ``arguments``."""
    named = (engine(*arguments) for engine in engines if engine.name == choices.get("engine"))
    return next((engine for engine in named if engine.is_supported()), None)
