"""What the survey and the pilot hand on: how to measure each metastable state, or why not."""

from dataclasses import dataclass, field
from enum import IntEnum

from hpcoop.tasks.lifetime.ensemble import Design
from hpcoop.tasks.lifetime.states import State

LASTING = 2.0  # losses per walker in a window, at a lifetime of about ten relaxation times


class Doubt(IntEnum):
    """Why no number can be given."""

    NONE = 0
    TOO_LONG_TO_WAIT = 1
    LITTLE_FLUX = 2
    DRIFT = 3
    NO_MIXING = 4


@dataclass
class Way:
    """How to measure the flux from one state to one destination.

    Attributes
    ----------
    home, destination : int
    design : Design
    burn_in, half : int
        The rounds before measuring, and in each half of the measurement.
    loss : float
        The expected flux to all destinations in a round.
    """

    home: int
    destination: int
    design: Design
    burn_in: int
    half: int
    loss: float

    @property
    def rounds(self) -> int:
        return self.burn_in + 2 * self.half


@dataclass
class Plan:
    """What to measure, or why nothing can be.

    Attributes
    ----------
    states : list of State
    ways : list of Way
        The flux to a destination that has none is taken from the other ways of its state.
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

    states: list[State] = field(default_factory=list)
    ways: list[Way] = field(default_factory=list)
    splits: bool = False
    is_settled: bool = True
    metastable: bool = True
    doubt: int = Doubt.NONE
    bound: float = 0.0
    seconds: float = 0.0


def is_one_sided(cooperators_win: float) -> bool:
    """Whether the same type nearly always takes over, if ``cooperators_win`` with this chance."""
    return not 0.01 < cooperators_win < 0.99
