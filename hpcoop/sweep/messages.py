"""What the master and the ranks tell each other. Importing it loads no heavy library."""

from __future__ import annotations

import traceback
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hpcoop import terminal

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from hpcoop.store.completed import Found, Outcome
    from hpcoop.store.parallel_writer import Share
    from hpcoop.store.plan import Computation
    from hpcoop.tasks.work import Arrays, Block, Blocks


class Beat(NamedTuple):
    """A sign of life, in either direction."""

    host: str
    is_compiling: bool = False
    is_held_up: bool = False  # by a write to its journal that does not end


class Chunk(NamedTuple):
    """Some blocks of one computation."""

    computation: Computation
    blocks: Blocks
    seconds: NDArray[np.float64]  # a guess for each
    inputs: Arrays | None = None  # what long blocks must know of earlier rounds

    def split(self, count: int) -> tuple[Chunk, Chunk]:
        """The first ``count`` blocks, and the rest."""
        return (
            self._replace(blocks=self.blocks[:count], seconds=self.seconds[:count]),
            self._replace(blocks=self.blocks[count:], seconds=self.seconds[count:]),
        )

    def fitting(self, seconds: float) -> int:
        """How many of the first blocks should take no longer than so many ``seconds``."""
        return int(self.seconds.cumsum().searchsorted(seconds, "right"))


# From the master.


class Survey(NamedTuple):
    """Try out the output's folder, in which the master has made this file."""

    mark: Path


class Start(NamedTuple):
    """Read the plan from this file in the journal's folder, and get ready to compute."""

    plan: Path
    checksum: bytes


class Unit(NamedTuple):
    """Work for one thread."""

    items: list[Chunk | Computation]  # a short computation is dealt whole, with all of its rounds
    seconds: float  # how long it should take; what is left well after that is handed back
    number: int = 0


class Close(NamedTuple):
    """Stop computing, report what is finished, and close the journal."""


class Write(NamedTuple):
    """Join in writing the result."""

    output: Path
    share: Share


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
    left: list[Chunk | Computation]
    unit: int = 0  # its number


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
    """What has kept a rank from going on."""

    text: str
    is_external: bool  # as a full disk is, which the user can mend

    @classmethod
    def of(cls, error: BaseException, where: str = "") -> Failure:
        """The failure that an ``error`` amounts to. ``where`` names the point at work."""
        if isinstance(error, OSError):
            return cls(terminal.explain(error), is_external=True)
        trace = "".join(traceback.format_exception(error)).rstrip()
        at = f" (at {where})" if where else ""
        return cls(f"{type(error).__name__}: {error}{at}\n{trace}", is_external=False)


class Closed(NamedTuple):
    """The rank's journal is closed."""


class Written(NamedTuple):
    """The rank has left the parallel write."""

    is_intact: bool


class Leaving(NamedTuple):
    """The last message of a rank."""


# What the master concludes about a rank.


class Lost(NamedTuple):
    """It has fallen silent."""


class Back(NamedTuple):
    """It was lost, and has been heard again."""
