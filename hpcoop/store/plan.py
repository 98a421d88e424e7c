"""What a sweep is about: its graphs, landscapes and points, and the computations that they need.

A computation is named by a key: a hash of the seed, the model and the engine's random stream.
Its place in the job counts for nothing, so points with equal models (all those at sigma = 0)
share one computation, and stored work is found again however the job has grown.
"""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.model import Model
from hpcoop.space.graphs import Graph

FIXATION = "fixation"
SERIES = "series"
BASELINE_ERROR = "baseline_rel_error"


class Landscape(NamedTuple):
    graph: int
    name: str
    kind: str
    family: str
    member: int  # its number within the family, from 1
    seed: int  # -1 unless it was drawn at random
    sci: float
    values: NDArray[np.float64]


class Point(NamedTuple):
    landscape: int
    b_over_c: float
    sigma_rel: float
    c: float
    w: float
    baseline: int  # the point that gives rho0; -1 in a job without [fixation]
    added: bool  # a baseline that the job does not list

    @property
    def b(self) -> float:
        return self.b_over_c * self.c

    @property
    def sigma(self) -> float:
        return self.sigma_rel * self.b


class Computation(NamedTuple):
    part: str  # FIXATION or SERIES
    point: int
    key: str
    stream: str
    engine: str
    method: str
    seconds: float  # a rough guess of the CPU time


@dataclass
class Plan:
    job: str
    seed: int
    notes: list[str]  # on how the job and its files were read
    options: dict[str, dict[str, Any]] = field(default_factory=dict)  # of each part that it has
    graphs: list[Graph] = field(default_factory=list)
    landscapes: list[Landscape] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)
    times: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    snapshot_times: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    computations: list[Computation] = field(default_factory=list)

    def model(self, number: int) -> Model:
        point = self.points[number]
        landscape = self.landscapes[point.landscape]
        graph = self.graphs[landscape.graph]
        return Model(graph, landscape.values, b=point.b, sigma=point.sigma, c=point.c, w=point.w)

    def task(self, part: str, point: int) -> Any:
        """The FixationTask or SeriesTask of a point, with the engines of this release."""
        # Imported late: reading a finished result needs no compiler.
        from hpcoop.tasks.fixation import FixationRequest, FixationTask
        from hpcoop.tasks.series import SeriesTask

        model = self.model(point)
        if part == SERIES:
            return SeriesTask(model, self._series_request, self.seed)
        return FixationTask(model, FixationRequest(**self.fixation_options(model)), self.seed)

    def fixation_options(self, model: Model) -> dict[str, Any]:
        """The options of ``fixation_probability`` for a point's model."""
        options = dict(self.options[FIXATION])
        # Told by the benefits, not by sigma, so that all points of one key have one request.
        if (error := options.pop(BASELINE_ERROR, None)) and np.ptp(model.benefits) == 0:
            options["rel_error"] = error
        return options

    def computation(self, part: str, point: int, task: Any) -> Computation:
        """Name the work of ``task``, which is that of a point."""
        content = f"{part} {self.seed} {task.model.digest} {task.stream}"
        if part == SERIES:
            content += f" {len(self.snapshot_times)}"  # they are kept with the first block
            method, seconds = "", task.blocks * task.seconds_per_block
        else:
            method, seconds = task.method, task.total_seconds()
        key = hashlib.sha256(content.encode()).hexdigest()[:32]
        return Computation(part, point, key, task.stream, task.engine, method, float(seconds))

    def of(self, part: str) -> list[Computation]:
        return [computation for computation in self.computations if computation.part == part]

    def distinct(self) -> list[Computation]:
        """Each computation once, at the first point that needs it."""
        first: dict[str, Computation] = {}
        for computation in self.computations:
            first.setdefault(computation.key, computation)
        return list(first.values())

    def describe(self, number: int) -> str:
        point = self.points[number]
        landscape = self.landscapes[point.landscape]
        return (
            f"{self.graphs[landscape.graph].name}, {landscape.name}, "
            f"b_over_c = {point.b_over_c:.12g}, sigma_rel = {point.sigma_rel:.12g}, "
            f"c = {point.c:.12g}, w = {point.w:.12g}"
        )

    @cached_property
    def _series_request(self) -> Any:
        from hpcoop.tasks.series import SeriesRequest

        return SeriesRequest(**self.options[SERIES])
