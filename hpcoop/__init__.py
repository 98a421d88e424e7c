"""How likely is a cooperator to take over a landscape of rich and poor sites, and how soon?

The names in ``__all__``, here and in ``games``, ``landscapes``, ``theory`` and ``analysis``, are
the public interface.
"""

from importlib import import_module
from typing import Any

from hpcoop._version import __version__

# Each name is imported on first use, so that a worker never loads pandas or matplotlib, and a
# command that only checks its input starts at once.
_HOMES = {
    "Graph": "space.graphs",
    "as_graph": "space.convert",
    "cycle": "space.graphs",
    "torus": "space.graphs",
    "Model": "model",
    "sci": "space.correlation",
    "FixationResult": "tasks.fixation",
    "fixation_probability": "tasks.fixation",
    "FixationMap": "tasks.site_map_result",
    "fixation_map": "tasks.site_map",
    "SeriesResult": "tasks.series_kind",
    "time_series": "tasks.series",
    "StationaryResult": "tasks.stationary",
    "stationary_level": "tasks.stationary",
    "LifetimeResult": "tasks.lifetime.kind",
    "lifetime": "tasks.lifetime.task",
    "critical_ratio": "theory",
    "Results": "store",
    "load": "store",
    "Landscape": "space.readers.landscape",
    "read_landscape": "space.convert",
    "response_kernel": "analysis",
}
_MODULES = ("analysis", "games", "landscapes", "theory")

__all__ = ["__version__", *_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"hpcoop.{name}")
    if name in _HOMES:
        return getattr(import_module(f"hpcoop.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'hpcoop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
