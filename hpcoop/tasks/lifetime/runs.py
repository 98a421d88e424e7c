"""The two kinds of block of a simulated lifetime, each of which can be saved after any round."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hpcoop.engines.base import Key, numpy_stream
from hpcoop.tasks.lifetime.ensemble import Dynamics, Ensemble, Floats
from hpcoop.tasks.lifetime.pilot import Pilot, Trial
from hpcoop.tasks.lifetime.plan import Plan, Way
from hpcoop.tasks.lifetime.routes import ALL_COOPERATE, Route
from hpcoop.tasks.lifetime.saving import restored, saved
from hpcoop.tasks.lifetime.states import State
from hpcoop.tasks.lifetime.survey import Survey
from hpcoop.tasks.work import Arrays, Block
from hpcoop.threads import Stop

# The columns of an ensemble's sums, whose other axes are the way and the half of the time. FLUX
# has one for each destination. All but EXITS are weighted by the survival so far.
ROUNDS, SURVIVAL, COOPERATORS, EXITS, AGES = range(5)
FLUX = slice(5, None)


class _Rounds(ABC):
    def __init__(self, dynamics: Dynamics, key: Key) -> None:
        self._dynamics, self._key = dynamics, key
        self._move = dynamics.engine.mover(dynamics.width)
        self._route = Route(dynamics.engine, [], 0, ALL_COOPERATE)
        self._routed: object = None

    def _follow(self, states: list[State], way: Trial | Way) -> None:
        if way is not self._routed:
            self._route = Route(self._dynamics.engine, states, way.home, way.destination)
            self._routed = way

    def advance(self, stop: Stop, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not self._is_done() and not stop.is_set():
            self._run_round()
            if time.monotonic() >= deadline:
                break
        return self._is_done()

    @abstractmethod
    def _is_done(self) -> bool: ...

    @abstractmethod
    def _run_round(self) -> None: ...


class Planning(_Rounds):
    """The survey and the pilot.

    Parameters
    ----------
    dynamics : Dynamics
    key : array
        Of the random streams.
    method : str
    seconds : pair of float
        The rough CPU time that it is expected to take, and that after which it gives up.
    checkpoint : mapping of arrays, optional
    """

    def __init__(
        self,
        dynamics: Dynamics,
        key: Key,
        method: str,
        seconds: tuple[float, float],
        checkpoint: Arrays | None,
    ) -> None:
        super().__init__(dynamics, key)
        self._method, (self._expected, self._budget) = method, seconds
        self._stage: Survey | Pilot | Plan
        if checkpoint:
            self._spent = restored(float, checkpoint, "spent")
            kind = Pilot if restored(bool, checkpoint, "is_pilot") else Survey
            self._stage = restored(kind, checkpoint, "stage")  # type: ignore[assignment]
        else:
            self._spent, self._stage = 0.0, Survey.begin(dynamics, key)

    @property
    def progress(self) -> float:
        # Its length is only a guess, so this keeps pace with the work at first, and then creeps.
        return self._spent / math.hypot(self._spent, self._expected)

    def checkpoint(self) -> Arrays:
        is_pilot = saved(isinstance(self._stage, Pilot), "is_pilot")
        return saved(self._stage, "stage") | saved(self._spent, "spent") | is_pilot

    def result(self) -> Arrays:
        return saved(self._stage, "plan")

    def _is_done(self) -> bool:
        return isinstance(self._stage, Plan)

    def _run_round(self) -> None:
        stage, dynamics, is_late = self._stage, self._dynamics, self._spent > self._budget
        if isinstance(stage, Survey):
            design, method = stage.ensemble.design, self._method
            arguments = dynamics, self._move, self._route
            found = stage.refusal(method) if is_late else stage.step(*arguments, method)
        else:
            assert isinstance(stage, Pilot)
            self._follow(stage.states, stage.current)
            design = stage.current.ensemble.design
            found = stage.refusal() if is_late else stage.step(dynamics, self._move, self._route)
        if isinstance(found, list):
            self._stage = Pilot.begin(dynamics, self._key, found, stage.window, stage.lasted)
        self._spent += dynamics.seconds(design.walkers, design.ticks)
        if isinstance(found, Plan):
            self._stage, found.seconds = found, self._spent


@dataclass
class _Cursor:
    """``survival`` is that of the ensemble under way, over what the plan expects."""

    ensemble: Ensemble
    sums: Floats
    way: int = 0
    rounds: int = 0
    survival: float = 1.0


class Measuring(_Rounds):
    """One independent ensemble of each way in turn.

    Ensembles count in proportion to the weight that has survived in them. That makes their sums
    unbiased, however few the walkers.

    Parameters
    ----------
    dynamics : Dynamics
    key : array
        Of the random streams.
    block : pair of int
        The number of the ensemble, and the factor on the plan's rounds.
    given : mapping of arrays
        The plan, or a checkpoint.
    """

    def __init__(self, dynamics: Dynamics, key: Key, block: Block, given: Arrays) -> None:
        super().__init__(dynamics, key)
        self._plan, (self._index, self._factor) = restored(Plan, given, "plan"), block
        if "cursor.sums" in given:
            self._cursor = restored(_Cursor, given, "cursor")
        else:
            noise = numpy_stream(key, self._factor << 32 | self._index)[1]
            sums = np.zeros((len(self._plan.ways), 2, FLUX.start + len(self._plan.states) + 2))
            self._cursor = _Cursor(self._ensemble(0, noise), sums)

    @property
    def progress(self) -> float:
        rounds = [each.rounds for each in self._plan.ways]
        return (sum(rounds[: self._cursor.way]) + self._cursor.rounds / self._factor) / sum(rounds)

    def checkpoint(self) -> Arrays:
        return saved(self._plan, "plan") | saved(self._cursor, "cursor")

    def result(self) -> Arrays:
        return {"sums": self._cursor.sums}

    def _ensemble(self, number: int, noise: Key) -> Ensemble:
        way = self._plan.ways[number]
        starts = self._plan.states[way.home].starts
        # From a single walker, ensembles disagree if a state hides parts that do not mix.
        own = [self._index % starts.shape[1]] if self._plan.is_settled else slice(None)
        return Ensemble(way.design, starts[:, own], noise)

    def _is_done(self) -> bool:
        return self._cursor.way == len(self._plan.ways)

    def _run_round(self) -> None:
        cursor = self._cursor
        way, ensemble = self._plan.ways[cursor.way], cursor.ensemble
        has_routes = self._plan.splits and self._plan.is_settled
        self._follow(self._plan.states if has_routes else [], way)
        if (found := ensemble.run_round(self._move, self._route)) is None:
            return
        half = (cursor.rounds - self._factor * way.burn_in) // (self._factor * way.half)
        if half >= 0:
            sums, survival = cursor.sums[cursor.way, half], cursor.survival * found.survival
            sums[FLUX] += cursor.survival * found.flux
            sums[AGES] += cursor.survival * ensemble.tip_age()
            sums[ROUNDS] += cursor.survival
            sums[SURVIVAL] += survival
            sums[COOPERATORS] += survival * (ensemble.weights * found.counts).sum()
            sums[EXITS] += found.exits.sum()
        cursor.survival *= found.survival / (1 - way.loss)
        cursor.rounds += 1
        if cursor.rounds == self._factor * way.rounds:
            cursor.way, cursor.rounds, cursor.survival = cursor.way + 1, 0, 1.0
            if not self._is_done():
                cursor.ensemble = self._ensemble(cursor.way, ensemble.noise)
