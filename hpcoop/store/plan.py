"""What a sweep is about: its graphs, landscapes and points, and the computations that they need.

A computation is named by a key: a hash of the seed, the model and the task's random stream.
Its place in the job counts for nothing, so points with equal models (all those at sigma = 0)
share one computation, and stored work is found again however the job has grown.
"""

import hashlib
import json
import sys
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.model import Model, model_from
from hpcoop.model.parameters import Settings, described
from hpcoop.space.graphs import Graph
from hpcoop.tasks import kind_named
from hpcoop.tasks.kind import Options
from hpcoop.tasks.protocol import Task

NOTHING = "{}"  # in JSON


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
    settings: Settings
    baseline: int  # the point that gives rho0; -1 if no task of the job needs one
    added: bool  # a baseline that the job does not list


class Computation(NamedTuple):
    """The work of one kind of task at one point."""

    kind: str
    point: int
    key: str
    stream: str
    engine: str
    method: str
    seconds: float  # a rough guess of the CPU time
    checkpointed: bool
    choices: str  # JSON: those of the task
    shared: str  # JSON: the options that were settled for a baseline and its points together


@dataclass
class Plan:
    """All that a job asks for, spelled out."""

    job: str
    seed: int
    notes: list[str]  # on how the job and its files were read
    options: dict[str, Options] = field(default_factory=dict)  # of each kind of task that it has
    graphs: list[Graph] = field(default_factory=list)
    landscapes: list[Landscape] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)
    computations: list[Computation] = field(default_factory=list)

    def graph_at(self, point: int) -> Graph:
        """The graph of the ``point`` of that number."""
        return self.graphs[self.landscapes[self.points[point].landscape].graph]

    def model(self, point: int) -> Model:
        """The model of the ``point`` of that number."""
        landscape = self.landscapes[self.points[point].landscape]
        return model_from(self.graph_at(point), landscape.values, self.points[point].settings)

    def options_of(self, computation: Computation) -> Options:
        """The job's options for a ``computation``, with those that its baseline shares."""
        return {**self.options[computation.kind], **json.loads(computation.shared)}

    def task(self, computation: Computation) -> Task:
        """The task of a ``computation``. Its stream is another if the engine has changed since."""
        return self._task(
            computation.kind, computation.point, computation.shared, computation.choices
        )

    def computation(
        self, kind: str, point: int, shared: str = NOTHING, choices: str = NOTHING
    ) -> Computation:
        """Name the work that this release would do. The arguments are fields of the result."""
        task = self._task(kind, point, shared, choices)
        content = f"{kind} {self.seed} {task.model.digest} {task.stream}"
        return Computation(
            kind=kind,
            point=point,
            key=hashlib.sha256(content.encode()).hexdigest()[:32],
            stream=sys.intern(task.stream),
            engine=task.engine,
            method=task.method,
            seconds=float(task.cost().seconds),
            checkpointed=task.checkpointed,
            choices=sys.intern(json.dumps(dict(task.choices), sort_keys=True)),
            shared=shared,
        )

    def of(self, kind: str) -> list[Computation]:
        """The computations of one ``kind`` of task, in the order of their points."""
        return [computation for computation in self.computations if computation.kind == kind]

    def distinct(self) -> list[Computation]:
        """Each computation once, at the first point that needs it."""
        first: dict[str, Computation] = {}
        for computation in self.computations:
            first.setdefault(computation.key, computation)
        return list(first.values())

    def describe(self, point: int) -> str:
        """The ``point`` of that number, in the words of a job."""
        landscape = self.landscapes[self.points[point].landscape]
        settings = described(self.points[point].settings)
        return f"{self.graph_at(point).name}, {landscape.name}, {settings}"

    def _task(self, name: str, point: int, shared: str, choices: str) -> Task:
        kind, model = kind_named(name), self.model(point)
        options = kind.options_at({**self.options[name], **json.loads(shared)}, model)
        return kind.task(model, options, self.seed, json.loads(choices))
