"""Engines turn a model into a kernel's tables and drive it.

Each says what it supports and what that would cost, and the cheapest is chosen here.
"""

from collections.abc import Iterable
from typing import TypeVar

from hpcoop import checks
from hpcoop.engines.base import Engine, RunEngine, SeriesEngine
from hpcoop.engines.cycle import ArcRuns, WallSeries
from hpcoop.engines.lanes import LaneRuns, LaneSeries
from hpcoop.engines.plain import PlainRuns, PlainSeries
from hpcoop.model import Model
from hpcoop.model.invasion import Invasion

RUN_ENGINES: list[type[RunEngine]] = [ArcRuns, LaneRuns, PlainRuns]
SERIES_ENGINES: list[type[SeriesEngine]] = [WallSeries, LaneSeries, PlainSeries]
MAX_SIMULATED_SITES = 5_000_000

_Engine = TypeVar("_Engine", bound=Engine)


def for_fixation(model: Model, invasion: Invasion) -> RunEngine:
    able = _able(model, (engine(model, invasion) for engine in RUN_ENGINES))
    return min(able, key=lambda engine: engine.costs().run)


def for_series(model: Model, steps: int, mutation: float = 0.0) -> SeriesEngine:
    """The number of trajectories has no say, so that more of them extend the same series."""
    able = _able(model, (engine(model, mutation) for engine in SERIES_ENGINES))
    return min(able, key=lambda engine: engine.pack_seconds(steps) / engine.pack_width)


def _able(model: Model, engines: Iterable[_Engine]) -> list[_Engine]:
    name = "the number of sites of a graph to simulate"
    checks.whole(name, model.graph.size, 2, MAX_SIMULATED_SITES)
    return [engine for engine in engines if engine.is_supported()]
