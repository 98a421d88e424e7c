"""`hpcoop.load`: the tables, landscapes and trajectories of a sweep, finished or not."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model.parameters import PARAMETERS
from hpcoop.space.graphs import Graph
from hpcoop.store import outcomes, stored, tables
from hpcoop.store.completed import Place
from hpcoop.store.plan import Computation
from hpcoop.tasks import REGISTRY, kind_named
from hpcoop.tasks.series_kind import SeriesRequest, SeriesResult, combined
from hpcoop.tasks.work import Arrays

# The order of columns: these, a task's leading ones, the next, and then all others.
_FIRST = ("graph", "landscape", "sci", "b_over_c", "sigma_rel", "c", "w")
_NEXT = ("partial", "point", "kind", "family", "b", "sigma", "engine")
_ONLY_IN_THE_FILE = {"done", *Computation._fields}
_ATTEMPTS = 5


def load(path: str | os.PathLike[str]) -> "Results":
    """Open the result of a sweep, whether that is finished, running or was killed.

    Parameters
    ----------
    path : str or path
        The result file. Work that is still in the journal folder beside it is included.

    Returns
    -------
    Results
        The tables and landscapes, as they are at this moment.
    """
    path = Path(os.path.realpath(Path(path).expanduser()))
    for _ in range(_ATTEMPTS):
        found = stored.read(path, small_blocks=False)
        try:
            results = Results(found)
        except FileNotFoundError:
            continue  # a sweep has just moved its journals into a new file
        if not (found.partial and found.source.was_replaced()):
            return results
    raise OSError(f"{path} keeps changing while it is read: try again")


def is_hdf5(path: Path) -> bool:
    return bool(h5py.is_hdf5(path))


class Results:
    """The result of a sweep, as it was when ``load`` opened it.

    Each task has a pandas table, which is empty if the job does not have that task. The manual's
    page on result files (docs/file-format.md) explains the columns.

    Attributes
    ----------
    fixation, stationary, lifetime : DataFrame
        These have a row for each point.
    series : DataFrame
        It has a row for each point and time.
    fixation_map : DataFrame
        It has a row for each point and starting site.
    job : str
        The text of the latest job file.
    options : dict
        The table of each task in that job, with its defaults filled in.
    path : Path
        Where the result lies.
    provenance : dict
        How it was made. The keys are "seed", "versions", "started", "platform", "launcher",
        "ranks", "threads", "driver", "format_version", "notes" on the files that were read, and the
        "history" of earlier starts with their jobs.
    partial : bool
        True until every point is finished, or has failed.
    """

    def __init__(self, found: stored.Stored) -> None:
        self._source, self._plan, self._completed = found.source, found.plan, found.completed
        self._journalled: dict[Place, Arrays] = {}
        self._file_is_partial = found.partial
        if found.partial:
            found.add_journals()
            outcomes.update(self._plan, self._completed, self._read_block)
        self._tables = {
            name: tables.tables(self._plan, name, self._completed.outcomes)
            for name in self._plan.options
        }
        self.path: Path = self._source.path
        self.job: str = self._plan.job
        self.options = {name: dict(each) for name, each in self._plan.options.items()}
        self.provenance: dict[str, Any] = found.provenance | {"notes": self._plan.notes}
        self.partial: bool = any(each.points["partial"].any() for each in self._tables.values())

    def __repr__(self) -> str:
        state = ", partial" if self.partial else ""
        return f"<Results of {len(self._plan.points):,} points in {str(self.path)!r}{state}>"

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in REGISTRY:
            raise AttributeError(f"'Results' object has no attribute {name!r}")
        found = self._tables.get(name) or tables.tables(self._plan, name, {})
        setattr(self, name, frame := _frame(name, found))
        return frame

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *REGISTRY})

    def graph(self, name: str) -> Graph:
        """A graph that the sweep used.

        Parameters
        ----------
        name : str
            Its name in the column "graph" of the tables.

        Returns
        -------
        Graph
            The graph as it was stored, so its own file is not needed.
        """
        graphs = {graph.name: graph for graph in self._plan.graphs}
        return graphs[checks.choice("graph", name, graphs)]

    def landscape(self, graph: str, name: str) -> NDArray[np.float64]:
        """A landscape that the sweep used.

        Parameters
        ----------
        graph, name : str
            The names in the columns "graph" and "landscape" of the tables.

        Returns
        -------
        array
            The value at each site.
        """
        on_graph = self._landscapes[self.graph(graph).name]
        if name not in on_graph:
            remedy = checks.suggestion(name, on_graph) if len(on_graph) <= 20 else "see the tables"
            raise InputError(f"{graph} has no landscape {name!r}: {remedy}")
        return on_graph[name].copy()

    def trajectories(self, point: int) -> SeriesResult:
        """The single trajectories and snapshots behind a point of the series table.

        Parameters
        ----------
        point : int
            A number from the column "point" of ``series``.

        Returns
        -------
        SeriesResult
            What ``time_series`` would return for that point.
        """
        plan, point = self._plan, checks.whole("point", point, 0)
        if (found := self._computations.get(("series", point))) is None:
            raise InputError(f"point {point} has no series: give one from results.series.point")
        work = self._completed.work(found.key, self._read_block)
        request, width = SeriesRequest(**plan.options_of(found)), json.loads(found.choices)["width"]
        return combined(work, request, width, plan.graph_at(point).size, found.engine, plan.seed)

    @cached_property
    def _computations(self) -> dict[tuple[str, int], Computation]:
        return {(each.kind, each.point): each for each in self._plan.computations}

    @cached_property
    def _landscapes(self) -> dict[str, dict[str, NDArray[np.float64]]]:
        named: dict[str, dict[str, NDArray[np.float64]]] = {g.name: {} for g in self._plan.graphs}
        for each in self._plan.landscapes:
            named[self._plan.graphs[each.graph].name][each.name] = each.values
        return named

    def _under_way(self) -> list[float]:
        """The progress of each block that has only a checkpoint."""
        keys = {each.key for each in self._plan.computations}
        return [done for key in keys for done in self._completed.under_way.get(key, {}).values()]

    def _read_block(self, place: Place) -> Arrays:
        if not place.journal:
            return self._source.read_block(place)
        if place not in self._journalled:  # kept, as the journal goes when the sweep ends
            self._journalled[place] = self._source.read_block(place)
        return self._journalled[place]


def _frame(name: str, found: tables.TaskTables) -> pd.DataFrame:
    kind, table = kind_named(name), found.points
    if found.arrays:
        rows = np.searchsorted(table["point"], found.arrays["point"])
        table = {key: each[rows] for key, each in table.items()} | found.arrays
        table |= kind.derived_from_arrays(found.arrays)
    leading = kind.leading or ("method", *kind.array_columns, *kind.columns)
    rest = [key for key in table if key not in _ONLY_IN_THE_FILE and key not in PARAMETERS]
    rest = [key for key in rest if not key.endswith(tables.ITSELF)]
    rest.sort(key=lambda key: key == "failure")
    order = dict.fromkeys([*_FIRST, *leading, *_NEXT, *rest, *PARAMETERS])
    frame = pd.DataFrame({key: table[key] for key in order})
    return frame.astype({key: str for key in order if table[key].dtype == object})
