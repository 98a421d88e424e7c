"""What the work on one computation comes to. The tasks hold the statistics; this asks them."""

import json
import math
import time

from hpcoop.checks import InputError
from hpcoop.store.completed import CompletedBlocks, Outcome, ReadBlock
from hpcoop.store.plan import Computation, Plan
from hpcoop.tasks import kind_named
from hpcoop.tasks.work import Work


def update(
    plan: Plan, completed: CompletedBlocks, read: ReadBlock, deadline: float = math.inf
) -> bool:
    """Bring the outcomes of a ``plan`` up to date with its ``completed`` blocks.

    ``read`` fetches bulky blocks. Returns False if the monotonic ``deadline`` came first.
    """
    for each in plan.distinct():
        if each.key in completed.outdated:
            if time.monotonic() > deadline:
                return False
            if outcome := _evaluate(plan, each, completed.work(each.key, read)):
                completed.settle(each.key, outcome)
    return True


def _evaluate(plan: Plan, computation: Computation, work: Work) -> Outcome | None:
    """None if only an engine that this release no longer has could tell."""
    options, sites = plan.options_of(computation), plan.graph_at(computation.point).size
    kind, choices = kind_named(computation.kind), json.loads(computation.choices)
    if found := kind.summary_without_engine(work, options, sites, choices):
        return Outcome(*found)
    try:
        task = plan.task(computation)
        if task.stream != computation.stream:
            return None
        return Outcome(not len(task.missing(work)), task.summary(work))
    except InputError as error:
        return Outcome(True, {}, str(error))
