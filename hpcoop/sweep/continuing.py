"""How a job goes on from stored work, which any earlier release may have made.

A finished point stays exactly as it is. One that needs more work keeps the engine, the size of
blocks and the other choices that it began with. Only if this release cannot give the same random
stream is it computed afresh, and its old blocks then stay in the file, unused.
"""

import contextlib
from typing import Any

from hpcoop.checks import InputError
from hpcoop.store.completed import CompletedBlocks, Outcome
from hpcoop.store.plan import Computation, Plan
from hpcoop.sweep import conflicts
from hpcoop.sweep.game import rounded
from hpcoop.tasks import kind_named
from hpcoop.terminal import counted

_MOST_LINES = 10


def use_stored_values(old: Plan, new: Plan) -> None:
    """Where a value in the ``new`` plan differs from the ``old`` by rounding alone, use the old."""
    stored: dict[tuple[str, Any], Any] = {}
    for settings in {id(point.settings): point.settings for point in old.points}.values():
        for name, value in settings.items():
            stored.setdefault((name, rounded(value)), value)
    spelled = {
        number: {name: stored.get((name, rounded(value)), value) for name, value in each.items()}
        for number, each in {id(point.settings): point.settings for point in new.points}.items()
    }
    new.points = [point._replace(settings=spelled[id(point.settings)]) for point in new.points]


def stored_shared_options(old: Plan, new: Plan, kind: str) -> dict[int, str]:
    """The options that points of the ``new`` plan have settled in the ``old``, for one ``kind``.

    There are none if the job now asks something else of that kind.
    """
    blank = dict.fromkeys(conflicts.MEANS)
    if {**old.options.get(kind, {}), **blank} != {**new.options[kind], **blank}:
        return {}
    stored = {conflicts.identity(old, each.point): each.shared for each in old.of(kind)}
    identities = {number: conflicts.identity(new, number) for number in range(len(new.points))}
    return {number: stored[each] for number, each in identities.items() if each in stored}


def carry_over(old: Plan, completed: CompletedBlocks, new: Plan) -> list[str]:
    """Tie the ``new`` plan to the ``completed`` work of an ``old`` one that it extends.

    Returns lines that name the points to be computed afresh.
    """
    chosen: dict[str, Computation] = {}  # by the key that a fresh sweep would have
    finished, lines = set(), []
    for before, after in conflicts.successors(old, new):
        if after is None or after.key in chosen:
            continue
        outcome = completed.outcomes.get(before.key, Outcome(False, {}))
        same = _same_request(old, before, new, after)
        exact = before.method == "exact" and before.shared == after.shared
        if outcome.done and not outcome.failure and (same or exact):
            chosen[after.key] = before
            finished.add(before.key)
        elif before.key in completed and not outcome.failure:
            chosen[after.key] = _continued(old, before, new, after, same)
            if chosen[after.key].key != before.key:
                lines.append(
                    f"Computing [{after.kind}] afresh at {new.describe(after.point)}: its stored "
                    f"work is of another random stream ({before.stream})."
                )
    for key in completed.outcomes.keys() - finished:
        completed.reopen(key)
    new.computations = [
        chosen.get(each.key, each)._replace(point=each.point) for each in new.computations
    ]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"The same goes for {counted(len(lines) - _MOST_LINES, 'other')}."]
    return lines


def _same_request(old: Plan, before: Computation, new: Plan, after: Computation) -> bool:
    """Whether a point is asked the same, by whatever method."""
    blank = dict.fromkeys(conflicts.MEANS)
    was, now = {**old.options_of(before), **blank}, {**new.options_of(after), **blank}
    if was == now:
        return True
    kind, model = kind_named(after.kind), new.model(after.point)
    return kind.options_at(was, model) == kind.options_at(now, model)


def _continued(
    old: Plan, before: Computation, new: Plan, after: Computation, same_request: bool
) -> Computation:
    """The computation that adds to the stored blocks, or else ``after``, which starts afresh."""
    going_on = after
    if before.choices != after.choices and (same_request or after.method != "exact"):
        with contextlib.suppress(InputError):  # this release may refuse the earlier choices
            # If this release would have chosen the same, only the larger request has changed
            # the choices, and an extended sweep should equal a fresh one.
            again = old.computation(before.kind, before.point, before.shared)
            if same_request or again.choices != before.choices:
                going_on = new.computation(after.kind, after.point, after.shared, before.choices)
    return going_on._replace(key=before.key) if going_on.stream == before.stream else after
