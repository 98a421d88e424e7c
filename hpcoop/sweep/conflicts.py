"""Whether a job may go on with a stored sweep.

The result always describes exactly one job, the latest. So that nothing is dropped or mixed,
that job has to ask for all the work that is stored, and in the same way.
"""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from hpcoop.model import Model
from hpcoop.store.completed import CompletedBlocks
from hpcoop.store.plan import BASELINE_ERROR, FIXATION, SERIES, Computation, Plan

_FIXED_OPTIONS = {
    FIXATION: ("mutant", "max_steps"),
    SERIES: ("steps", "samples", "spacing", "initial", "snapshots"),
}
_GAME = ("b_over_c", "sigma_rel", "c", "w")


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


def _differences(old: Plan, completed: CompletedBlocks, new: Plan) -> Iterator[str]:
    if old.seed != new.seed:
        yield _changed("seed", old.seed, new.seed)
    begun = [each for each in old.computations if each.key in completed]
    for part in dict.fromkeys(each.part for each in begun):
        if part not in new.options:
            yield f"it holds work for [{part}], which the job no longer has"
        for key in _FIXED_OPTIONS[part]:
            if old.options[part][key] != new.options[part][key]:
                yield _changed(f"{key} in [{part}]", old.options[part][key], new.options[part][key])
    points = [old.points[each.point] for each in begun]
    yield from _of_graphs(old, new, {old.landscapes[point.landscape].graph for point in points})
    yield from _of_landscapes(old, new, {point.landscape for point in points if not point.added})
    successors = {(each.part, _identity(new, each.point)): each for each in new.computations}
    baselines = {
        _setting(new, each.point): each
        for each in new.of(FIXATION)
        if new.points[each.point].baseline == each.point
    }
    for before in begun:
        after = successors.get((before.part, _identity(old, before.point)))
        if after is None and old.points[before.point].added:  # the job may now list sigma_rel = 0
            after = baselines.get(_setting(old, before.point))
        if after is not None:
            yield from _of_work(old, before, completed, new, after)
        else:
            yield _dropped(old, before.point, new)


def _changed(key: str, before: Any, after: Any) -> str:
    was, now = ("not set" if value is None else repr(value) for value in (before, after))
    return f"{key} is {now} in the job, but {was} in the result"


def _landscape_identity(plan: Plan, number: int) -> tuple[str, str, int]:
    landscape = plan.landscapes[number]  # not by name, which gains a number as the count grows
    return plan.graphs[landscape.graph].name, landscape.family, landscape.member


def _identity(plan: Plan, number: int) -> Hashable:
    point = plan.points[number]
    return _landscape_identity(plan, point.landscape), *(getattr(point, key) for key in _GAME)


def _setting(plan: Plan, number: int) -> Hashable:
    """All that a point's baseline depends on."""
    point = plan.points[number]
    graph = plan.graphs[plan.landscapes[point.landscape].graph]
    return graph.digest, point.b_over_c, point.c, point.w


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
    for key in _GAME:
        kept = {getattr(point, key) for point in new.points if point.added <= dropped.added}
        if (value := getattr(dropped, key)) not in kept:
            return f"it holds work at {key} = {value:.14g}, which the job no longer has"
    return f"it holds work on a point that the job no longer has ({old.describe(number)})"


def _other_engine(before: Computation) -> str:
    return (
        f"its work was begun by an engine with another random stream ({before.stream}) than this "
        "release has, and the two must not be mixed; the release that began it can go on"
    )


def _of_work(
    old: Plan, before: Computation, completed: CompletedBlocks, new: Plan, after: Computation
) -> Iterator[str]:
    asked, asking = old.options[before.part], new.options[before.part]
    if before.stream != after.stream:
        if old.task(before.part, before.point).stream != before.stream:
            yield _other_engine(before)
        if asked.get("method") != asking.get("method"):
            yield _changed("method in [fixation]", asked["method"], asking["method"])
        # Otherwise "auto" has chosen anew. The old method's blocks stay in the file, unused.
    if asked == asking or (outcome := completed.outcomes.get(before.key)) is None:
        return
    if before.part == SERIES:
        if asking["trajectories"] < outcome.trajectories:
            yield _changed("trajectories in [series]", outcome.trajectories, asking["trajectories"])
    elif before.method == "exact":
        if after.method != "exact":
            yield "it holds exact answers, which this [fixation] would replace with estimates"
    elif asking["runs"] is not None:
        if asking["runs"] < outcome.runs:
            yield _changed("runs in [fixation]", outcome.runs, asking["runs"])
    elif key := _relaxed(old, new, new.model(after.point)):
        task, rows = new.task(FIXATION, after.point), completed.rows(after.key)
        if not len(task.missing(rows)) and task.estimate(rows).runs < outcome.runs:
            change = _changed(f"{key} in [fixation]", asked.get(key), asking.get(key))
            yield f"{change}, which would leave stored runs out"


def _relaxed(old: Plan, new: Plan, model: Model) -> str | None:
    """A setting by which a request for a relative error may need fewer runs than the last."""
    from hpcoop.tasks.fixation import DEFAULT_MAX_RUNS, DEFAULT_REL_ERROR

    asked, asking = old.fixation_options(model), new.fixation_options(model)
    was, now = (each["rel_error"] or DEFAULT_REL_ERROR for each in (asked, asking))
    if asked["runs"] is not None or now > was:
        stated = (plan.options[FIXATION]["rel_error"] for plan in (old, new))
        own = list(stated) != [asked["rel_error"], asking["rel_error"]]
        return BASELINE_ERROR if own else "rel_error"
    was, now = (each["max_runs"] or DEFAULT_MAX_RUNS for each in (asked, asking))
    return "max_runs" if now < was else None
