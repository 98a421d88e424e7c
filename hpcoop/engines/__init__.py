"""Engines turn a model into a kernel's tables and drive it.

Each says what it supports and what that would cost, and the cheapest is chosen here.
"""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

from hpcoop import checks
from hpcoop.engines.base import Engine, RunEngine, SeriesEngine
from hpcoop.engines.cycle import ArcRuns, WallSeries
from hpcoop.engines.events import EventRuns
from hpcoop.engines.lane_series import BatchSeries, LaneSeries, SumSeries
from hpcoop.engines.lanes import LaneRuns
from hpcoop.engines.plain import PlainRuns, PlainSeries
from hpcoop.model import Model
from hpcoop.model.invasion import Invasion

RUN_ENGINES: list[type[RunEngine]] = [ArcRuns, LaneRuns, EventRuns, PlainRuns]
SERIES_ENGINES: list[type[SeriesEngine]] = [
    WallSeries,
    LaneSeries,
    BatchSeries,
    SumSeries,
    PlainSeries,
]
MAX_SIMULATED_SITES = 5_000_000
_NOT_WORTH_SAVING = 1.0  # CPU seconds

_Engine = TypeVar("_Engine", bound=Engine)


def for_fixation(
    model: Model, invasion: Invasion, seconds: Callable[[RunEngine], float] | None = None
) -> RunEngine:
    """The engine for the runs of one point.

    Parameters
    ----------
    model : Model
    invasion : Invasion
    seconds : function, optional
        What the whole request would cost on an engine. The default is a million counted runs.
    """
    able = _able(model, (engine(model, invasion) for engine in RUN_ENGINES))
    seconds = seconds or (lambda engine: 1e6 * engine.costs().run)
    # Small requests stay with the first that suits, so they need no more forecasts or compiling.
    return able[0] if seconds(able[0]) < _NOT_WORTH_SAVING else min(able, key=seconds)


def for_series(
    model: Model, steps: int, mutation: float = 0.0, may_correlate: bool = False
) -> SeriesEngine:
    """The number of trajectories has no say, so that more of them extend the same series."""
    able = _able(model, (engine(model, mutation, may_correlate) for engine in SERIES_ENGINES))

    def seconds_each(engine: SeriesEngine) -> float:
        # A pack costs the same whether one trajectory is wanted or all, and the root is a fair
        # guess between the two. Among engines that take no time to speak of, the first in the list
        # is kept, which spares compiling another.
        wanted = engine.pack_worth if may_correlate else math.sqrt(engine.pack_width)
        return max(engine.pack_seconds(steps) / wanted, 3e-4)

    return min(able, key=seconds_each)


def check_size(model: Model) -> None:
    """Refuse a ``model`` whose graph is too large to simulate."""
    name = "the number of sites of a graph to simulate"
    checks.whole(name, model.graph.size, 2, MAX_SIMULATED_SITES)


def _able(model: Model, engines: Iterable[_Engine]) -> list[_Engine]:
    check_size(model)
    return [engine for engine in engines if engine.is_supported()]
