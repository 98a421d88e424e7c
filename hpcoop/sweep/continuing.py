"""How a job goes on from stored work, which any earlier release may have made.

A finished point stays exactly as it is. One that needs more work keeps the engine, the size of
blocks and the other choices that it began with. Only if this release cannot add to its blocks is
it computed afresh, and they then stay in the file, unused.
"""

import contextlib
from typing import Any

import numpy as np

from hpcoop.checks import InputError
from hpcoop.store.completed import CompletedBlocks, Outcome, ReadBlock
from hpcoop.store.plan import NOTHING, Computation, Plan
from hpcoop.sweep import conflicts
from hpcoop.sweep.game import rounded
from hpcoop.tasks import kind_named
from hpcoop.tasks.kind import Options
from hpcoop.tasks.work import Work
from hpcoop.terminal import counted

_MOST_LINES = 10


def use_stored_values(old: Plan, new: Plan) -> None:
    """Where a value in the ``new`` plan differs from the ``old`` by rounding alone, use the old."""
    stored: dict[tuple[str, Any], Any] = {}
    for name, value in dict.fromkeys(item for each in old.points for item in each.settings.items()):
        stored.setdefault((name, rounded(value)), value)
    respelled: dict[tuple[Any, ...], dict[str, Any]] = {}  # so that points go on sharing them
    for number, point in enumerate(new.points):
        if (items := tuple(point.settings.items())) not in respelled:
            respelled[items] = {
                name: stored.get((name, rounded(value)), value) for name, value in items
            }
        new.points[number] = point._replace(settings=respelled[items])


def stored_shared_options(old: Plan, new: Plan, kind: str) -> dict[int, str]:
    """The options that points of the ``new`` plan have settled in the ``old``, for one ``kind``.

    There are none if the job now asks something else of that kind, or of another model.
    """
    settled = [each for each in old.of(kind) if each.shared != NOTHING]
    if not settled or _asked(kind, old.options[kind]) != _asked(kind, new.options[kind]):
        return {}
    numbers = {conflicts.identity(new, number): number for number in range(len(new.points))}
    found = {}
    for each in settled:
        number = numbers.get(conflicts.identity(old, each.point))
        if number is not None and new.model(number).digest == old.model(each.point).digest:
            found[number] = each.shared
    return found


def carry_over(old: Plan, completed: CompletedBlocks, new: Plan, read: ReadBlock) -> list[str]:
    """Tie the ``new`` plan to the ``completed`` work of an ``old`` one that it extends.

    ``read`` fetches bulky blocks. Returns lines that name the points to be computed afresh.
    """
    chosen: dict[str, Computation] = {}  # by the key that a fresh sweep would have
    finished, lines = set(), []
    for before, after in conflicts.successors(old, new):
        outcome = completed.outcomes.get(before.key, Outcome(False, {}))
        if after is None or after.key in chosen or outcome.failure:
            continue
        same = _same_request(old, before, new, after)
        is_answer = outcome.done and before.shared == after.shared
        stays = (outcome.done and same) or (is_answer and before.method == "exact")
        if not stays and before.key in completed:
            chosen[after.key] = going_on = _continued(old, before, new, after, same)
            if obstacle := _obstacle(before, new, going_on, completed.work(before.key, read)):
                stays = is_answer and _is_met(new, after, outcome) and _is_retuned(old, before)
                if not stays:
                    where = new.describe(after.point)
                    lines.append(f"Computing [{after.kind}] afresh at {where}: {obstacle}.")
        if stays:
            chosen[after.key] = before
            finished.add(before.key)
    for key in completed.outcomes.keys() - finished:
        completed.reopen(key)
    new.computations = [
        chosen.get(each.key, each)._replace(point=each.point) for each in new.computations
    ]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"The same goes for {counted(len(lines) - _MOST_LINES, 'other')}."]
    return lines


def _asked(kind: str, options: Options) -> Options:
    """The ``options``, without those that may change only for the sake of points that failed."""
    ignored = set(conflicts.MEANS) - set(kind_named(kind).adjustable)
    return {name: None if name in ignored else value for name, value in options.items()}


def _same_request(old: Plan, before: Computation, new: Plan, after: Computation) -> bool:
    was, now = _asked(after.kind, old.options_of(before)), _asked(after.kind, new.options_of(after))
    if was == now:
        return True
    kind, model = kind_named(after.kind), new.model(after.point)
    return kind.options_at(was, model) == kind.options_at(now, model)


def _is_met(new: Plan, after: Computation, outcome: Outcome) -> bool:
    kind = kind_named(after.kind)
    options = kind.options_at(new.options_of(after), new.model(after.point))
    return kind.is_met(options, {**kind.columns, **outcome.summary})


def _is_retuned(old: Plan, before: Computation) -> bool:
    """Whether this release would go about the ``old`` job in another way."""
    try:
        again = old.computation(before.kind, before.point, before.shared)
    except InputError:
        return True
    return (again.stream, again.choices) != (before.stream, before.choices)


def _continued(
    old: Plan, before: Computation, new: Plan, after: Computation, same_request: bool
) -> Computation:
    """The computation that adds to the stored blocks, or else ``after``, which starts afresh."""
    going_on = after
    # If nothing is retuned, only the larger request has changed the choices, and an extended
    # sweep should equal a fresh one.
    if before.choices != after.choices and (
        same_request or (after.method != "exact" and _is_retuned(old, before))
    ):
        with contextlib.suppress(InputError):  # this release may refuse the earlier choices
            going_on = new.computation(after.kind, after.point, after.shared, before.choices)
    return going_on._replace(key=before.key) if going_on.stream == before.stream else after


def _obstacle(before: Computation, new: Plan, going_on: Computation, work: Work) -> str:
    """Why ``going_on`` cannot use the stored ``work`` of ``before``, or "" if it can."""
    if going_on.key != before.key and going_on.engine != before.engine:
        return "its stored work is from another engine or method than this request needs"
    if going_on.key != before.key:
        return f"its stored work is of another random stream ({before.stream})"
    if going_on.choices != before.choices:
        with contextlib.suppress(InputError):  # the sweep will mark it as failed
            resized = np.isin(new.task(going_on).missing(work)[:, 0], work.blocks[:, 0])
            if resized.sum() > 1:  # a request's last block is cut short in any case
                return "its stored blocks have other sizes"
    return ""
