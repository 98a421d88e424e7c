"""From a job to its plan: make the graphs and landscapes, list the points, and check them all."""

import copy
import itertools
import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.model import model_from
from hpcoop.model.parameters import baseline_settings
from hpcoop.space import readers
from hpcoop.space.correlation import sci_with_error
from hpcoop.space.graphs import Graph
from hpcoop.space.sites import checked_landscape
from hpcoop.store.plan import NOTHING, Landscape, Plan, Point
from hpcoop.sweep import continuing, game
from hpcoop.sweep.families import FILE, UNIFORM, Family, families
from hpcoop.sweep.job import Job
from hpcoop.sweep.keys import MAX_POINTS
from hpcoop.tasks import kind_named
from hpcoop.terminal import with_error

MAX_LANDSCAPE_VALUES = 500_000_000

_SAMPLED = "SCI is estimated from a sample of sites for"
_BASELINE = Family(UNIFORM, UNIFORM, {}, [])


class _FamilyOnGraph(NamedTuple):
    graph: int
    family: Family
    values: NDArray[np.float64] | None = None  # if they come from a file


def make_plan(job: Job, seed: int, earlier: Plan | None = None) -> Plan:
    """The plan of a ``job`` with that ``seed``. It has no SCI yet.

    All bad input is found here, the cheapest first. ``earlier`` is the plan that the output holds.
    """
    plan = Plan(job.text, seed, list(job.notes))
    laid = sorted(_lay_out(job, plan), key=lambda each: each.graph)
    _check_size(job, plan, laid)
    for name, given in job.options.items():
        try:
            options = kind_named(name).checked(given, _points_in(job, laid))
        except InputError as error:
            raise InputError(f"{error} (in [{name}])") from None
        plan.options[name] = json.loads(json.dumps(options))  # as a result will give them back
    for graph, settings in itertools.product(plan.graphs, game.corners(job.games)):
        model_from(graph, None, settings)
    for number, on_graph in itertools.groupby(laid, key=lambda each: each.graph):
        _add_points(job, plan, number, list(on_graph))
    if earlier is not None:
        continuing.use_stored_values(earlier, plan)
    _add_computations(plan, earlier)
    return plan


def _add_computations(plan: Plan, earlier: Plan | None) -> None:
    for name in plan.options:
        stored = continuing.stored_shared_options(earlier, plan, name) if earlier else {}
        has_baseline = kind_named(name).has_baseline
        for baseline, points in itertools.groupby(
            range(len(plan.points)), key=lambda number: plan.points[number].baseline
        ):
            numbers = [each for each in points if has_baseline or not plan.points[each].added]
            number = baseline
            try:
                shared = _shared_options(plan, name, numbers, stored) if has_baseline else NOTHING
                for number in numbers:
                    plan.computations.append(plan.computation(name, number, shared))
            except InputError as error:
                raise InputError(f"{error} (in [{name}], at {plan.describe(number)})") from None


def _shared_options(plan: Plan, name: str, points: list[int], stored: dict[int, str]) -> str:
    """What a baseline and its points have settled stays, unless they have been joined by others."""
    if all(each in stored for each in points) and len({stored[each] for each in points}) == 1:
        return stored[points[0]]
    shared = kind_named(name).shared_options(plan.options[name], map(plan.model, points))
    return json.dumps(shared, sort_keys=True)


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
                plan.notes.append(f"{_SAMPLED} {landscape.name}: {with_error(value, stderr)}.")
        plan.landscapes[number] = landscape._replace(sci=value)


def _lay_out(job: Job, plan: Plan) -> Iterator[_FamilyOnGraph]:
    """Pair families with graphs. Without any in the job, the graphs are those that files bring."""
    entries = families(job.landscapes) or [_BASELINE]
    common = [readers.graph_from_job(entry, job.folder) for entry in job.graphs]
    own = [[readers.graph_from_job(each, job.folder) for each in entry.graphs] for entry in entries]
    for graph in itertools.chain(common, *own):
        for note in graph.notes:
            start = "Warning: " if isinstance(note, readers.Doubt) else ""
            plan.notes.append(f"{start}{graph.name}: {note}")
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
            yield _FamilyOnGraph(_graph_number(plan, each.graph), family, each.values)
        if at not in read:
            if not (graphs := own[at] or common or brought):
                raise InputError('graph is missing: add, say, graph = "torus:10x10" at the top')
            for number in dict.fromkeys(_graph_number(plan, graph) for graph in graphs):
                yield _FamilyOnGraph(number, family)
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


def _points_in(job: Job, laid: list[_FamilyOnGraph]) -> int:
    return sum(each.family.count for each in laid) * game.count_of(job.games)


def _check_size(job: Job, plan: Plan, laid: list[_FamilyOnGraph]) -> None:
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


def _add_points(job: Job, plan: Plan, graph: int, laid: list[_FamilyOnGraph]) -> None:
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
    wants_baseline = any(kind_named(name).has_baseline for name in plan.options)
    for group in game.groups(job.games):
        baseline = len(plan.points) if wants_baseline else -1
        level = baseline_settings(group[0])
        if wants_baseline and level in group:
            baseline += group.index(level)
        elif wants_baseline:
            if UNIFORM not in names:
                names[UNIFORM] = len(plan.landscapes)
                plan.landscapes.extend(_members(plan, _FamilyOnGraph(graph, _BASELINE)))
            plan.points.append(Point(names[UNIFORM], level, baseline, added=True))
        plan.points += [
            Point(landscape, settings, baseline, added=False)
            for landscape, settings in itertools.product(listed, group)
        ]


def _members(plan: Plan, laid: _FamilyOnGraph) -> Iterator[Landscape]:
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
