"""What the master and the ranks tell each other."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.store.completed import Found, Outcome
from hpcoop.store.plan import Computation
from hpcoop.tasks.work import Arrays, Block, Blocks


class Chunk(NamedTuple):
    """Some blocks of one computation."""

    computation: Computation
    blocks: Blocks
    seconds: NDArray[np.float64]  # a guess for each
    inputs: Arrays | None = None  # what long blocks must know of earlier rounds

    def split(self, count: int) -> tuple["Chunk", "Chunk"]:
        """The first ``count`` blocks, and the rest."""
        return (
            self._replace(blocks=self.blocks[:count], seconds=self.seconds[:count]),
            self._replace(blocks=self.blocks[count:], seconds=self.seconds[count:]),
        )

    def fitting(self, seconds: float) -> int:
        """How many of the first blocks should take no longer than so many ``seconds``."""
        return int(self.seconds.cumsum().searchsorted(seconds, "right"))


# From the master.


class Start(NamedTuple):
    """The plan follows, by broadcast."""

    output: Path


Item = Chunk | Computation  # a short computation is dealt whole, with all of its rounds


class Unit(NamedTuple):
    items: list[Item]
    seconds: float  # how long it should take; what is left well after that is handed back


class Close(NamedTuple):
    """Stop computing, report what is finished, and close the journal."""


class Write(NamedTuple):
    """Join in writing the result."""

    draft: Path


class Exit(NamedTuple):
    status: int


# To the master.


class Finished(NamedTuple):
    """Blocks that are in the journal."""

    key: str
    found: Found
    guessed: float
    seconds: float


class Report(NamedTuple):
    """The end of a unit: a thread is free."""

    finished: list[Finished]
    outcomes: dict[str, Outcome]  # of the computations that were dealt whole, or have failed
    left: list[Item]


class Advance(NamedTuple):
    """How far a checkpointed block has come, in guessed seconds."""

    key: str
    block: Block
    resumed_at: float
    now_at: float


class Halt(NamedTuple):
    """This rank was asked to stop."""

    reason: str


class Failure(NamedTuple):
    text: str


class Closed(NamedTuple):
    """The last message of a rank."""
