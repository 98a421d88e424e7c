"""What the survey and the pilot hand on: how to measure each metastable state, or why not."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from numpy.typing import NDArray

from hpcoop.tasks.lifetime.ensemble import Design, Ints

ABSORBED = -1  # the destination of walkers that have lost a type
STARTS = 32  # the most walkers that are kept for ensembles to start from


class Doubt(IntEnum):
    """Why no number can be given."""

    NONE = 0
    TOO_LONG_TO_WAIT = 1
    LITTLE_FLUX = 2
    DRIFT = 3
    NO_MIXING = 4


@dataclass
class StatePlan:
    """The ensembles of one state.

    Attributes
    ----------
    design : Design
    starts : array
        Walkers to start from.
    destinations : pair of int
        The number of the state that lies at each of the design's ends, or ``ABSORBED``.
    burn_in, half : int
        The rounds before measuring, and in each half of the measurement.
    loss : float
        The expected flux in a round.
    """

    design: Design
    starts: NDArray[Any]
    destinations: Ints
    burn_in: int
    half: int
    loss: float


@dataclass
class Plan:
    """What to measure, or why nothing can be.

    Attributes
    ----------
    states : list of StatePlan
    splits : bool
        Whether walkers have unequal weights.
    is_settled : bool
        Whether each state's walkers agree on its level. If not, a mixture is measured.
    metastable : bool
    doubt : Doubt
    bound : float
        The ticks that the lifetime is known to exceed, if nothing more is measured.
    seconds : float
        The rough CPU time that finding this out took.
    """

    states: list[StatePlan] = field(default_factory=list)
    splits: bool = False
    is_settled: bool = True
    metastable: bool = True
    doubt: int = Doubt.NONE
    bound: float = 0.0
    seconds: float = 0.0


def is_one_sided(cooperators_win: float) -> bool:
    """Whether the same type nearly always takes over, if ``cooperators_win`` with this chance."""
    return not 0.01 < cooperators_win < 0.99
