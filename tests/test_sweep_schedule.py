"""The bundling of blocks into units, followed on a clock of guessed seconds."""

import heapq
import itertools

import numpy as np
from sweeping import job_text

from hpcoop.store.completed import CompletedBlocks
from hpcoop.store.outcomes import FixationOutcome
from hpcoop.sweep import job, planning
from hpcoop.sweep.messages import Finished, Report, Share
from hpcoop.sweep.schedule import SHARE_SECONDS, Schedule
from hpcoop.tasks.fixation import ROW_FIELDS


def pretend(plan, unit):
    """The report of a unit, and its time."""
    report = Report([], {}, [])
    for item in unit.items:
        if not isinstance(item, Share):
            report.outcomes[item.key] = FixationOutcome(done=True)
            blocks = plan.task(item.part, item.point).missing(np.empty((0, 2)))
            item = Share(item, blocks, np.array([item.seconds + SHARE_SECONDS]))
        rows = np.ones((len(item.blocks), len(ROW_FIELDS)))
        rows[:, :2], rows[:, ROW_FIELDS.index("unfinished")] = item.blocks, 0
        seconds = item.seconds.sum()
        report.finished.append(Finished(item.computation.key, rows, seconds, seconds))
    return report, sum(each.seconds for each in report.finished)


def follow(tmp_path, threads, **parts):
    """The schedule, its completed blocks, and the share of the threads' time that was used."""
    (tmp_path / "job.toml").write_text(job_text(series="", **parts))
    plan, completed = planning.make_plan(job.read_job(tmp_path / "job.toml"), 1), CompletedBlocks()
    schedule = Schedule(plan, completed, threads)
    running, order, now, used = [], itertools.count(), 0.0, 0.0
    while not schedule.finished:
        while len(running) < threads and schedule.has_more:
            if unit := schedule.take():
                report, seconds = pretend(plan, unit)
                used += seconds
                heapq.heappush(running, (now + seconds, next(order), report))
        now, _, report = heapq.heappop(running)
        schedule.accept(report)
    return schedule, completed, used / (now * threads)


def test_one_big_point_keeps_many_threads_busy(tmp_path):
    fixation = '[fixation]\nmethod = "count"\nruns = 1e9'
    parts = {"graph": '"torus:10x10"', "game": "sigma_rel = 0", "landscapes": ""}
    schedule, completed, efficiency = follow(tmp_path, 16, fixation=fixation, **parts)
    assert [outcome.runs for outcome in completed.outcomes.values()] == [10**9]
    assert efficiency > 0.95
    assert schedule.progress()[2] < 1e-6


def test_tiny_points_share_units(tmp_path):
    game = "b_over_c = {from = 1, to = 20, count = 100}"
    fixation = '[fixation]\nmethod = "count"\nruns = 50'
    schedule, _, efficiency = follow(tmp_path, 2, graph='"cycle:12"', game=game, fixation=fixation)
    assert schedule.done == 400
    assert schedule.units < 100
    assert efficiency > 0.9
