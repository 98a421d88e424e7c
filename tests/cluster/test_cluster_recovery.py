"""Signals, kills and failing ranks: the job ends, and the same command gives the same numbers."""

import contextlib
import random
import re
import signal
import time

import psutil
import pytest

import hpcoop

from .rig import ENDLESS, FITTING, MIXED, Sweep, instead_on_rank, launch, wait_for

RAISE = "raise RuntimeError('a bit has flipped')"
# Where the last start is known to be dead, its claim need not be watched for long.
BRISK = "from hpcoop.store import lock; lock.WATCH_SECONDS = 0.2"


@pytest.mark.parametrize(
    ("launcher", "number"),
    [("srun-pmix", signal.SIGUSR1), ("openmpi", signal.SIGUSR1), ("mpich", signal.SIGTERM)],
)
def test_a_signal_to_the_launcher_stops_a_long_trajectory(sweep_of, launcher, number):
    sweep = sweep_of(ENDLESS).start(launch(launcher, 3))
    sweep.wait_for(sweep.is_computing)
    sweep.process.send_signal(number)
    assert sweep.status() == 75, sweep.log
    assert f"Stopped by {number.name}" in sweep.log
    assert hpcoop.load(sweep.out).partial


def test_a_second_job_on_one_output_is_refused(sweep_of, tmp_path_factory):
    first = sweep_of(ENDLESS).start(launch("srun-pmix", 2))
    first.wait_for(first.is_computing)
    second = Sweep(tmp_path_factory.mktemp("second"), ENDLESS)
    second.out = first.out
    assert second.start(launch("srun-pmix", 2)).status() == 2
    assert "another sweep is running" in second.log
    assert first.process.poll() is None


@pytest.mark.parametrize("seed", [1, 2])
def test_kills_at_random_moments_change_no_number(sweep_of, mixed_alone, seed):
    chance, sweep, cut_short = random.Random(seed), sweep_of(MIXED), 0
    for launcher in chance.sample(sorted(FITTING), len(FITTING)):
        tasks, sign = chance.randint(2, 4), chance.choice(["*.claim", "*.journal", "*.journal"])
        delay, victims = chance.uniform(0, 0.3), chance.choice([1, tasks])
        earlier = sweep.work_files(sign)
        sweep.start(launch(launcher, tasks), prelude=BRISK)
        wait_for(lambda: sweep.work_files(sign) - earlier or sweep.process.poll() == 0)  # noqa: B023
        time.sleep(delay)
        ranks = sweep.ranks()
        for rank in chance.sample(ranks, len(ranks))[:victims]:
            with contextlib.suppress(psutil.NoSuchProcess):
                rank.kill()
        cut_short += sweep.status() != 0
        wait_for(lambda: not sweep.ranks())
        if sweep.out.exists():
            hpcoop.load(sweep.out)  # must open, whenever the kill came
    assert cut_short
    sweep.finish(launch("srun-pmix", 4), prelude=BRISK)
    sweep.assert_equals(mixed_alone)


@pytest.mark.parametrize(("launcher", "rank"), [("srun-pmix", 0), ("mpich", 1)])
def test_an_exception_on_one_rank_ends_the_job_with_its_message(sweep_of, launcher, rank):
    prelude = instead_on_rank(rank, "hpcoop.tasks.fixation.FixationTask.run", RAISE)
    sweep = sweep_of(MIXED).start(launch(launcher, 3), prelude=prelude)
    assert sweep.status() == 1
    assert re.search(rf"rank {rank} on \w+: RuntimeError: a bit has flipped", sweep.log)
