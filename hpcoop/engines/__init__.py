"""Engines turn a model into a kernel's tables and drive it. Here the best one is chosen."""

from hpcoop import checks
from hpcoop.engines.base import Engine
from hpcoop.engines.cycle import CycleEngine
from hpcoop.engines.lanes import LaneEngine
from hpcoop.engines.plain import PlainEngine
from hpcoop.model import Model

MAX_SIMULATED_SITES = 5_000_000


def for_fixation(model: Model) -> Engine:
    engine = _tuned(model)
    return PlainEngine(model) if engine.is_swamped(engine.runs_at_once) else engine


def for_series(model: Model) -> Engine:
    engine = _tuned(model)
    return PlainEngine(model) if engine.is_swamped(engine.pack_width) else engine


def _tuned(model: Model) -> Engine:
    checks.whole(
        "the number of sites of a graph to simulate", model.graph.size, 2, MAX_SIMULATED_SITES
    )
    return CycleEngine(model) if model.graph.kind == "cycle" else LaneEngine(model)
