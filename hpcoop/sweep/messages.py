"""What the master and the ranks tell each other."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.store.completed import Place
from hpcoop.store.outcomes import FixationOutcome
from hpcoop.store.plan import Computation


class Share(NamedTuple):
    """Some blocks of one computation."""

    computation: Computation
    blocks: NDArray[np.int64]  # a row (index, runs) for fixation, an index for a series
    seconds: NDArray[np.float64]  # a guess for each

    def split(self, count: int) -> tuple["Share", "Share"]:
        return (
            Share(self.computation, self.blocks[:count], self.seconds[:count]),
            Share(self.computation, self.blocks[count:], self.seconds[count:]),
        )

    def fitting(self, seconds: float) -> int:
        """How many of the first blocks should take no longer than that."""
        return int(self.seconds.cumsum().searchsorted(seconds, "right"))


# From the master.


class Start(NamedTuple):
    """The plan follows, by broadcast."""

    output: Path


Item = Share | Computation  # a short fixation point is dealt whole, with all of its rounds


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
    found: NDArray[np.float64] | dict[int, Place]  # fixation rows, or series blocks
    guessed: float
    seconds: float


class Report(NamedTuple):
    """The end of a unit: a thread is free."""

    finished: list[Finished]
    outcomes: dict[str, FixationOutcome]  # of the points that were dealt whole
    left: list[Item]


class Advance(NamedTuple):
    """How far a long series block has come, in guessed seconds."""

    key: str
    block: int
    resumed_at: float
    now_at: float


class Halt(NamedTuple):
    """This rank was asked to stop."""

    reason: str


class Failure(NamedTuple):
    text: str


class Closed(NamedTuple):
    """The last message of a rank."""
