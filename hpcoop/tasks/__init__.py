"""The questions that can be asked of a model, each as blocks of work. See ``protocol``."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpcoop.tasks.kind import TaskKind

# The name of a job's table, and the module whose KIND describes it.
REGISTRY = {
    "fixation": "hpcoop.tasks.fixation_kind",
    "series": "hpcoop.tasks.series_kind",
    "stationary": "hpcoop.tasks.stationary_kind",
    "lifetime": "hpcoop.tasks.lifetime.kind",
    "fixation_map": "hpcoop.tasks.site_map_kind",
}


def kind_named(name: str) -> "TaskKind":
    """The kind of task that is registered under ``name``."""
    return import_module(REGISTRY[name]).KIND
