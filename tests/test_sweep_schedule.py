"""The bundling of blocks into units, followed on a clock of guessed seconds."""

import heapq
import itertools

import numpy as np
import pytest
from sweeping import job_text

from hpcoop.store.completed import CompletedBlocks, Outcome
from hpcoop.sweep import job, planning
from hpcoop.sweep.messages import Chunk, Finished, Report
from hpcoop.sweep.schedule import SETUP_SECONDS, Schedule
from hpcoop.tasks.fixation import ROW_FIELDS
from hpcoop.tasks.work import Batch, StackedWork


def pretend(plan, unit):
    """The report of a unit, and its time."""
    report = Report([], {}, [])
    for item in unit.items:
        if not isinstance(item, Chunk):
            report.outcomes[item.key] = Outcome(True, {})
            blocks = plan.task(item).missing(StackedWork())
            item = Chunk(item, blocks, np.array([item.seconds + SETUP_SECONDS]))
        rows = np.ones((len(item.blocks), len(ROW_FIELDS)))
        rows[:, :2], rows[:, ROW_FIELDS.index("unfinished")] = item.blocks, 0
        batch, seconds = Batch(item.blocks, {"rows": rows}), item.seconds.sum()
        report.finished.append(Finished(item.computation.key, batch, seconds, seconds))
    return report, sum(each.seconds for each in report.finished)


def follow(tmp_path, threads, twice=False, **parts):
    """The schedule, its completed blocks, and the share of the threads' time that was used."""
    (tmp_path / "job.toml").write_text(job_text(series="", **parts))
    plan, completed = planning.make_plan(job.read_job(tmp_path / "job.toml"), 1), CompletedBlocks()
    schedule = Schedule(plan, completed, threads, read=None)
    running, order, now, used = [], itertools.count(), 0.0, 0.0
    while not schedule.finished:
        while len(running) < threads and schedule.has_more:
            if unit := schedule.take():
                report, seconds = pretend(plan, unit)
                used += seconds
                heapq.heappush(running, (now + seconds, next(order), report))
                if twice and schedule.units % 3 == 0:  # given up for lost, but it will report
                    schedule.accept(Report([], {}, list(unit.items)))
        now, _, report = heapq.heappop(running) if running else (now, 0, Report([], {}, []))
        schedule.accept(report)
    return schedule, completed, used / (now * threads)


def test_one_big_point_keeps_many_threads_busy(tmp_path):
    fixation = '[fixation]\nmethod = "count"\nruns = 1e9'
    parts = {"graph": '"torus:10x10"', "game": "sigma_rel = 0", "landscapes": ""}
    schedule, completed, efficiency = follow(tmp_path, 16, fixation=fixation, **parts)
    assert [outcome.summary["runs"] for outcome in completed.outcomes.values()] == [10**9]
    assert efficiency > 0.95
    assert schedule.progress()[2] < 1e-6


def test_tiny_points_share_units(tmp_path):
    game = "b_over_c = {from = 1, to = 20, count = 100}"
    fixation = '[fixation]\nmethod = "count"\nruns = 50'
    schedule, _, efficiency = follow(tmp_path, 2, graph='"cycle:12"', game=game, fixation=fixation)
    assert schedule.done == 400
    assert schedule.units < 100
    assert efficiency > 0.9


@pytest.mark.parametrize("runs", [50, 10**8])
def test_work_that_is_dealt_and_reported_twice_counts_once(tmp_path, runs):
    fixation = f'[fixation]\nmethod = "count"\nruns = {runs}'
    parts = {"graph": '"cycle:12"', "game": "b_over_c = [1, 2, 3, 4, 5, 6, 7, 8, 9]"}
    schedule, completed, _ = follow(tmp_path, 4, twice=True, fixation=fixation, **parts)
    assert schedule.units >= 3
    assert schedule.done == len(completed.outcomes) == 36
    assert {completed.stacked(key).blocks[:, 1].sum() for key in completed.outcomes} == {runs}
