"""`hpcoop.load`: the tables, landscapes and trajectories of a sweep, finished or not."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.space.graphs import Graph
from hpcoop.store import outcomes, stored, tables
from hpcoop.store.journal import Arrays
from hpcoop.store.plan import SERIES

if TYPE_CHECKING:
    from hpcoop.tasks.series import SeriesResult

_POINT = ("graph", "landscape", "sci", "b_over_c", "sigma_rel", "c", "w")
_MORE = ("point", "kind", "family", "b", "sigma", "engine")
FIXATION_COLUMNS = (
    *(*_POINT, "method", "runs", "rho", "rho_stderr", "rho0", "ratio", "ratio_stderr"),
    *("fixation_time", "absorption_time", "rho0_stderr", "fixations", "unfinished", "rho_low"),
    *("rho_high", "converged", "partial", *_MORE, "mutant", "baseline"),
)
SERIES_COLUMNS = (*_POINT, "time", *tables.PER_TIME, "trajectories", "partial", *_MORE)
_ATTEMPTS = 5


def load(path: str | os.PathLike[str]) -> "Results":
    """Open the result of a sweep. If that is running or was killed, its journals count too."""
    path = Path(os.path.realpath(Path(path).expanduser()))
    for _ in range(_ATTEMPTS):
        found = stored.read(path, rows=False)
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
    """A result as it was when loaded. docs/file-format.md explains the tables' columns.

    ``job`` is the text of the job file. ``provenance`` has the seed, the software's versions and
    how the sweep was run. ``partial`` is true until every point is finished.
    """

    def __init__(self, found: stored.Stored) -> None:
        self._source, self._plan, self._completed = found.source, found.plan, found.completed
        self._journalled: dict[Any, Arrays] = {}
        self._file_is_partial = found.partial
        if found.partial:
            self._add_journals()
        self._tables = tables.tables(self._plan, self._completed.outcomes)
        self.path: Path = self._source.path
        self.job: str = self._plan.job
        self.provenance: dict[str, Any] = found.provenance | {"notes": self._plan.notes}
        self.partial: bool = tables.is_partial(self._tables)

    def __repr__(self) -> str:
        state = ", partial" if self.partial else ""
        return f"<Results of {len(self._plan.points):,} points in {str(self.path)!r}{state}>"

    @cached_property
    def fixation(self) -> pd.DataFrame:
        """A row per point."""
        return _frame(self._tables["fixation"], FIXATION_COLUMNS)

    @cached_property
    def series(self) -> pd.DataFrame:
        """A row per point and time."""
        samples = self._plan.times.size
        repeated = {
            name: np.repeat(each, samples) for name, each in self._tables["ensembles"].items()
        }
        return _frame(repeated | self._tables["series"], SERIES_COLUMNS)

    def graph(self, name: str) -> Graph:
        """The graph of that name in the tables."""
        graphs = {graph.name: graph for graph in self._plan.graphs}
        return graphs[checks.choice("graph", name, graphs)]

    def landscape(self, graph: str, name: str) -> NDArray[np.float64]:
        """The value at each site of a landscape, by the names in the tables."""
        on_graph = self._landscapes[self.graph(graph).name]
        if name not in on_graph:
            remedy = checks.suggestion(name, on_graph) if len(on_graph) <= 20 else "see the tables"
            raise InputError(f"{graph} has no landscape {name!r}: {remedy}")
        return on_graph[name].copy()

    def trajectories(self, point: int) -> "SeriesResult":
        """The single trajectories and snapshots of a ``point`` of the series table."""
        from hpcoop.tasks.series import from_counts

        ensembles, plan = self._tables["ensembles"], self._plan
        rows = np.flatnonzero(ensembles["point"] == checks.whole("point", point, 0))
        if not rows.size:
            raise InputError(f"point {point} has no series: give one from results.series.point")
        key, engine, count = (
            ensembles[name][rows[0]] for name in ("key", "engine", "trajectories")
        )
        places = [place for _, place in sorted(self._completed.places.get(key, {}).items())]
        blocks = [self._read_block(place) for place in places]
        sites = plan.graphs[plan.landscapes[plan.points[point].landscape].graph].size

        def joined(name: str, *shape: int) -> NDArray[Any]:
            return np.concatenate([np.empty((0, *shape), np.uint8), *(b[name] for b in blocks)])

        snapshots = joined("snapshots").reshape(-1, sites)
        counts, ends = joined("counts", plan.times.size)[:count], joined("absorbed_at")[:count]
        times, snapshot_times = plan.times.copy(), plan.snapshot_times[: len(snapshots)].copy()
        return from_counts(counts, ends, sites, times, snapshot_times, snapshots, engine, plan.seed)

    @cached_property
    def _landscapes(self) -> dict[str, dict[str, NDArray[np.float64]]]:
        named: dict[str, dict[str, NDArray[np.float64]]] = {g.name: {} for g in self._plan.graphs}
        for each in self._plan.landscapes:
            named[self._plan.graphs[each.graph].name][each.name] = each.values
        return named

    def _under_way(self) -> list[float]:
        """The progress of each series block that has only a checkpoint."""
        keys = {each.key for each in self._plan.of(SERIES)}
        return [done for key in keys for done in self._completed.under_way.get(key, {}).values()]

    def _add_journals(self) -> None:
        before = dict(self._completed.outcomes)
        self._completed.read_journals(self._source.folder)
        for each in outcomes.pending(self._plan, self._completed):
            outcome = outcomes.evaluate(self._plan, self._completed, each, self._read_block)
            if outcome := outcome or before.get(each.key):
                self._completed.outcomes[each.key] = outcome

    def _read_block(self, place: Any) -> Arrays:
        if not place.journal:
            return self._source.read_block(place)
        if place not in self._journalled:  # kept, as the journal goes when the sweep ends
            self._journalled[place] = self._source.read_block(place)
        return self._journalled[place]


def _frame(table: tables.Table, columns: tuple[str, ...]) -> pd.DataFrame:
    frame = pd.DataFrame({name: table[name] for name in columns})
    return frame.astype({name: str for name in columns if table[name].dtype == object})
