"""Whether a job may go on with a stored sweep.

The result always describes exactly one job, the latest. So that nothing is dropped or mixed,
that job has to ask for all the work that is stored, and in the same way.
"""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from hpcoop.model.parameters import PARAMETERS, baseline_settings
from hpcoop.store.completed import CompletedBlocks
from hpcoop.store.plan import Computation, Plan
from hpcoop.tasks import kind_named

MEANS = ("method", "max_steps")  # options that say how to compute, and not what


def difference(old: Plan, completed: CompletedBlocks, new: Plan) -> str | None:
    """The first thing that keeps ``new`` from extending ``old``, whose work is in ``completed``."""
    return next(_differences(old, completed, new), None)


def same_points(old: Plan, new: Plan) -> bool:
    """Whether two plans ask for the very same tables, by whatever engines."""
    return (
        (old.seed, old.options, old.points) == (new.seed, new.options, new.points)
        and [(g.name, g.digest) for g in old.graphs] == [(g.name, g.digest) for g in new.graphs]
        and len(old.landscapes) == len(new.landscapes)
        and all(
            (a.graph, a.name, a.family) == (b.graph, b.name, b.family)
            and np.array_equal(a.values, b.values)
            for a, b in zip(old.landscapes, new.landscapes, strict=True)
        )
    )


def successors(old: Plan, new: Plan) -> Iterator[tuple[Computation, Computation | None]]:
    """Each computation of the ``old`` plan, with that of the same point in the ``new``, if any."""
    same = {(each.kind, identity(new, each.point)): each for each in new.computations}
    baselines = {
        (each.kind, _baseline_identity(new, each.point)): each
        for each in new.computations
        if new.points[each.point].baseline == each.point
    }
    for before in old.computations:
        after = same.get((before.kind, identity(old, before.point)))
        if after is None and old.points[before.point].added:  # the job may now list sigma_rel = 0
            after = baselines.get((before.kind, _baseline_identity(old, before.point)))
        yield before, after


def _differences(old: Plan, completed: CompletedBlocks, new: Plan) -> Iterator[str]:
    if old.seed != new.seed:
        yield _changed("seed", old.seed, new.seed)
    begun = [each for each in old.computations if each.key in completed]
    for name in dict.fromkeys(each.kind for each in begun):
        if name not in new.options:
            yield f"it holds work for [{name}], which the job no longer has"
        free = set(kind_named(name).adjustable)
        outcomes = (completed.outcomes.get(each.key) for each in old.of(name))
        if any(outcome and outcome.failure for outcome in outcomes):
            free.update(MEANS)  # for the points that failed; the finished ones stay
        for key, value in new.options[name].items():
            if key not in free and value != old.options[name][key]:
                yield _changed(f"{key} in [{name}]", old.options[name][key], value)
    points = [old.points[each.point] for each in begun]
    yield from _of_graphs(old, new, {old.landscapes[point.landscape].graph for point in points})
    yield from _of_landscapes(old, new, {point.landscape for point in points if not point.added})
    for before, after in successors(old, new):
        if before.key not in completed:
            continue
        if after is None:
            yield _dropped(old, before.point, new)
        elif old.options[before.kind] != new.options[before.kind]:
            yield from _of_work(old, before, completed, new)


def _changed(key: str, before: Any, after: Any) -> str:
    was, now = ("not set" if value is None else repr(value) for value in (before, after))
    return f"{key} is {now} in the job, but {was} in the result"


def _landscape_identity(plan: Plan, number: int) -> tuple[str, str, int]:
    landscape = plan.landscapes[number]  # not by name, which gains a number as the count grows
    return plan.graphs[landscape.graph].name, landscape.family, landscape.member


def identity(plan: Plan, number: int) -> Hashable:
    """What tells the point of that ``number`` in a ``plan``, wherever a job lists it."""
    point = plan.points[number]
    return _landscape_identity(plan, point.landscape), *point.settings.items()


def _baseline_identity(plan: Plan, number: int) -> Hashable:
    return plan.graph_at(number).digest, *baseline_settings(plan.points[number].settings).items()


def _of_graphs(old: Plan, new: Plan, begun: set[int]) -> Iterator[str]:
    digests = {graph.name: graph.digest for graph in new.graphs}
    for graph in (old.graphs[number] for number in sorted(begun)):
        if graph.name not in digests:
            yield f"it holds work on the graph {graph.name}, which the job no longer has"
        elif digests[graph.name] != graph.digest:
            yield f"the graph {graph.name} has other links or weights than the stored one"


def _of_landscapes(old: Plan, new: Plan, begun: set[int]) -> Iterator[str]:
    landscapes = {_landscape_identity(new, at): each for at, each in enumerate(new.landscapes)}
    for number in sorted(begun):
        landscape = old.landscapes[number]
        graph = old.graphs[landscape.graph]
        which = f"the landscape {landscape.name!r} on {graph.name}"
        if (successor := landscapes.get(_landscape_identity(old, number))) is None:
            yield f"it holds work on {which}, which the job no longer has (by name or count)"
        elif not np.array_equal(successor.values, landscape.values):
            yield f"{which} has other values than the stored one of that name"


def _dropped(old: Plan, number: int, new: Plan) -> str:
    dropped = old.points[number]
    for name, value in dropped.settings.items():
        kept = (point for point in new.points if dropped.added or not point.added)
        if all(point.settings.get(name) != value for point in kept):
            shown = PARAMETERS[name].as_text(value, 14)
            return f"it holds work at {name} = {shown}, which the job no longer has"
    return f"it holds work on a point that the job no longer has ({old.describe(number)})"


def _of_work(
    old: Plan, before: Computation, completed: CompletedBlocks, new: Plan
) -> Iterator[str]:
    outcome, kind = completed.outcomes.get(before.key), kind_named(before.kind)
    if outcome is None or before.method == "exact":
        return
    asked, asking = old.options[before.kind], new.options[before.kind]
    found = {**kind.columns, **outcome.summary}
    if key := kind.left_out(asked, asking, old.model(before.point), found):
        change = _changed(f"{key} in [{before.kind}]", asked[key], asking[key])
        yield f"{change}, which would leave stored work out"
