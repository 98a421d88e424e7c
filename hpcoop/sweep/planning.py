"""From a job to its plan: make the graphs and landscapes, list the points, and check them all."""

import copy
import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model import Model
from hpcoop.space import readers
from hpcoop.space.correlation import sci_with_error
from hpcoop.space.graphs import Graph
from hpcoop.space.sites import checked_landscape
from hpcoop.store.plan import BASELINE_ERROR, FIXATION, SERIES, Landscape, Plan, Point
from hpcoop.sweep.families import FILE, UNIFORM, Family, families
from hpcoop.sweep.job import MAX_POINTS, Job

MAX_LANDSCAPE_VALUES = 500_000_000
MAX_SERIES_ROWS = 100_000_000
MAX_STORED_SAMPLES = 50_000_000_000

_SAMPLED = "SCI is estimated from a sample of sites for"
_BASELINE = Family(UNIFORM, UNIFORM, {}, [])


class _Laid(NamedTuple):
    """A family on one graph."""

    graph: int
    family: Family
    values: NDArray[np.float64] | None = None  # if they come from a file


def make_plan(job: Job, seed: int) -> Plan:
    """The plan of a job, with no SCI yet. All bad input is found here, the cheapest first."""
    plan = Plan(job.text, seed, list(job.notes))
    laid = sorted(_lay_out(job, plan), key=lambda each: each.graph)
    _check_size(job, plan, laid)
    for graph, c in itertools.product(plan.graphs, job.game["c"]):
        Model(graph, None, max(job.game["b_over_c"]) * c, 0, c, max(job.game["w"]))
    _add_requests(job, plan, _points_in(job, laid))
    for graph, on_graph in itertools.groupby(laid, key=lambda each: each.graph):
        _add_points(job, plan, graph, list(on_graph))
    for part in plan.options:
        for number, point in enumerate(plan.points):
            if part == SERIES and point.added:
                continue
            try:
                plan.computations.append(plan.computation(part, number, plan.task(part, number)))
            except InputError as error:
                raise InputError(f"{error} (in [{part}], at {plan.describe(number)})") from None
    return plan


def add_sci(plan: Plan, earlier: Plan | None) -> None:
    """Fill in each landscape's SCI, which takes long on a large irregular graph."""
    known = {}
    if earlier is not None:
        known = {(earlier.graphs[old.graph].digest, old.name): old for old in earlier.landscapes}
        plan.notes += [note for note in earlier.notes if note.startswith(_SAMPLED)]
    for number, landscape in enumerate(plan.landscapes):
        graph, value = plan.graphs[landscape.graph], 0.0
        old = known.get((graph.digest, landscape.name))
        if old is not None and np.array_equal(old.values, landscape.values):
            value = old.sci
        elif landscape.values.any():
            value, stderr = sci_with_error(graph, landscape.values)
            if stderr is not None:
                plan.notes.append(f"{_SAMPLED} {landscape.name}: {value:.6g} +- {stderr:.2g}.")
        plan.landscapes[number] = landscape._replace(sci=value)


def _lay_out(job: Job, plan: Plan) -> Iterator[_Laid]:
    """Pair families with graphs. Without any in the job, the graphs are those that files bring."""
    entries = families(job.landscapes) or [_BASELINE]
    common = [readers.graph_from_job(entry, job.folder) for entry in job.graphs]
    own = [[readers.graph_from_job(each, job.folder) for each in entry.graphs] for entry in entries]
    for graph in itertools.chain(common, *own):
        plan.notes += [f"{graph.name}: {note}" for note in graph.notes]
    read: dict[int, list[Any]] = {}
    for at, family in enumerate(entries):
        if family.kind == FILE:
            options = dict(family.parameters)
            path = options.pop("path")
            targets: list[Any] = own[at] or common or [None]
            read[at] = [readers.landscape_from_job(path, job.folder, on, options) for on in targets]
    brought = [each.graph for results in read.values() for each in results]
    for at, family in enumerate(entries):
        for each in read.get(at, []):
            plan.notes += [f"{family.name}: {note}" for note in each.notes]
            plan.notes += [f"Warning: {family.name}: {warning}" for warning in each.warnings]
            yield _Laid(_graph_number(plan, each.graph), family, each.values)
        if at not in read:
            if not (graphs := own[at] or common or brought):
                raise InputError('graph is missing: add, say, graph = "torus:10x10" at the top')
            for number in dict.fromkeys(_graph_number(plan, graph) for graph in graphs):
                yield _Laid(number, family)
    plan.notes = list(dict.fromkeys(plan.notes))


def _graph_number(plan: Plan, graph: Graph) -> int:
    """Add a graph unless the plan has it. Another of the same name is told apart by its hash."""
    for name in (graph.name, f"{graph.name} {graph.digest[:8]}"):
        number = next((at for at, other in enumerate(plan.graphs) if other.name == name), None)
        if number is None:
            plan.graphs.append(copy.copy(graph))
            plan.graphs[-1].name = name
            break
        if plan.graphs[number].digest == graph.digest:
            return number
    return len(plan.graphs) - 1


def _points_in(job: Job, laid: list[_Laid]) -> int:
    return sum(each.family.count for each in laid) * math.prod(map(len, job.game.values()))


def _check_size(job: Job, plan: Plan, laid: list[_Laid]) -> None:
    if (points := _points_in(job, laid)) > MAX_POINTS:
        raise InputError(
            f"the job has {points:,} points, over the limit of {MAX_POINTS:,}: "
            "lower a count, list fewer values in [game], or split the job"
        )
    values = sum(each.family.count * plan.graphs[each.graph].size for each in laid)
    if values > MAX_LANDSCAPE_VALUES:
        raise InputError(
            f"the landscapes have {values:,} sites in all, over the limit of "
            f"{MAX_LANDSCAPE_VALUES:,}: lower a count, or split the job"
        )


def _add_requests(job: Job, plan: Plan, points: int) -> None:
    # Imported late, so that most bad input is refused before the compiler is loaded.
    from hpcoop.tasks.fixation import FixationRequest
    from hpcoop.tasks.series import SeriesRequest

    for part, kind in ((FIXATION, FixationRequest), (SERIES, SeriesRequest)):
        if part not in job.options:
            continue
        options, own = dict(job.options[part]), {}
        try:
            if BASELINE_ERROR in options:
                own[BASELINE_ERROR] = checks.number(
                    BASELINE_ERROR, options.pop(BASELINE_ERROR), 1e-12, 1
                )
                if "runs" in options:
                    raise InputError(f"runs and {BASELINE_ERROR} are both given: keep one of them")
            request: Any = kind(**options)
        except InputError as error:
            raise InputError(f"{error} (in [{part}])") from None
        names = [field.name for field in dataclasses.fields(request) if field.init]
        plan.options[part] = {name: getattr(request, name) for name in names} | own
        if part == SERIES:
            plan.times, plan.snapshot_times = request.times, request.snapshot_times
            rows = points * plan.times.size
            for what, count, limit in (
                ("points times samples", rows, MAX_SERIES_ROWS),
                (
                    "points times samples times trajectories",
                    rows * request.trajectories,
                    MAX_STORED_SAMPLES,
                ),
            ):
                if count > limit:
                    raise InputError(
                        f"{what} is {count:,}, over the limit of {limit:,}: "
                        "lower samples in [series], or split the job"
                    )


def _add_points(job: Job, plan: Plan, graph: int, laid: list[_Laid]) -> None:
    """Add the landscapes of a graph, and their points, each after its baseline."""
    first = len(plan.landscapes)
    for each in laid:
        plan.landscapes.extend(_members(plan, each))
    names: dict[str, int] = {}
    for number in range(first, len(plan.landscapes)):
        if names.setdefault(name := plan.landscapes[number].name, number) != number:
            raise InputError(
                f"two landscapes on {plan.graphs[graph].name} have the name {name!r}: "
                "give each [[landscape]] a name of its own"
            )
    listed = list(names.values())
    wants_baseline = FIXATION in plan.options
    adds_baseline = wants_baseline and 0 not in job.game["sigma_rel"]
    if adds_baseline and UNIFORM not in names:
        names[UNIFORM] = len(plan.landscapes)
        plan.landscapes.extend(_members(plan, _Laid(graph, _BASELINE)))
    for c, w, b_over_c in itertools.product(job.game["c"], job.game["w"], job.game["b_over_c"]):
        baseline = len(plan.points) if wants_baseline else -1
        if adds_baseline:
            plan.points.append(Point(names[UNIFORM], b_over_c, 0.0, c, w, baseline, True))
        elif wants_baseline:
            baseline += job.game["sigma_rel"].index(0)
        plan.points += [
            Point(landscape, b_over_c, sigma_rel, c, w, baseline, False)
            for landscape, sigma_rel in itertools.product(listed, job.game["sigma_rel"])
        ]


def _members(plan: Plan, laid: _Laid) -> Iterator[Landscape]:
    graph, family = plan.graphs[laid.graph], laid.family
    for member in range(1, family.count + 1):
        seed = family.member_seed(plan.seed, member)
        try:
            values = family.generate(graph, seed) if laid.values is None else laid.values
            values = checked_landscape(graph, values)
        except InputError as error:
            raise InputError(f"{error} (landscape {family.name!r} on {graph.name})") from None
        name = family.member_name(member)
        yield Landscape(laid.graph, name, family.kind, family.name, member, seed, math.nan, values)
