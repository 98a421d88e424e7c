"""Ranks that wait, that share a Numba cache, and that run out of disk."""

import shutil

import pytest

import hpcoop

from .rig import ENDLESS, MIXED, PARALLEL, TINY, WHEEL, Sweep, launch, on_three_nodes

# Enough units of one engine that all ranks compile it at the same time.
CROWD = TINY.replace("cycle:10", "cycle:100").replace("runs = 100", "runs = 1e6")


@pytest.fixture(scope="module")
def crowd_alone(tmp_path_factory):
    return Sweep(tmp_path_factory.mktemp("crowd"), CROWD).finish([WHEEL])


@pytest.mark.parametrize("launcher", ["srun-pmix", "mpich"])
def test_waiting_ranks_do_not_burn_a_core(sweep_of, launcher):
    sweep = sweep_of(ENDLESS).start(launch(launcher, 4))
    sweep.wait_for(sweep.is_computing)
    ranks = sweep.ranks()
    assert len(ranks) == 4

    def seconds_while_the_busiest_takes(seconds):
        before = [sum(rank.cpu_times()[:2]) for rank in ranks]

        def spent():
            return sorted(sum(r.cpu_times()[:2]) - b for r, b in zip(ranks, before, strict=True))

        sweep.wait_for(lambda: spent()[-1] >= seconds)
        return spent()

    seconds_while_the_busiest_takes(2)  # the ranks are still loading their libraries
    *waiting, busy = seconds_while_the_busiest_takes(2)
    assert max(waiting) < busy / 4  # a rank that spins takes as much as the busy one


def test_many_ranks_on_an_empty_cache_compile_once_and_say_so(sweep_of, crowd_alone, tmp_path):
    cache = tmp_path / "cache"
    sweep = sweep_of(CROWD).finish(
        on_three_nodes(ranks=6), NUMBA_CACHE_DIR=str(cache), NUMBA_DEBUG_CACHE="1"
    )
    assert sweep.log.count("data saved") == len(list(cache.rglob("*.nbc"))) > 0
    assert sweep.log.count("Compiling the engines") == 1
    sweep.assert_equals(crowd_alone)
    sweep.finish([PARALLEL], "--overwrite", NUMBA_CACHE_DIR=str(cache), NUMBA_DEBUG_CACHE="1")
    assert "data loaded" in sweep.log
    assert "data saved" not in sweep.log
    assert "Compiling" not in sweep.log
    sweep.assert_equals(crowd_alone)


def test_many_ranks_do_without_a_writable_numba_cache(sweep_of, crowd_alone, small_disk):
    disk, remount = small_disk
    shutil.copytree(hpcoop.__path__[0], disk / "hpcoop")
    remount("ro")  # permissions would not hold back root
    places = dict.fromkeys(["PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], str(disk))
    sweep = sweep_of(CROWD).finish(launch("mpich", 3), NUMBA_DEBUG_CACHE="1", **places)
    assert "[cache]" not in sweep.log
    sweep.assert_equals(crowd_alone)


def test_a_full_disk_ends_the_job_and_loses_nothing(sweep_of, mixed_alone, small_disk):
    disk, remount = small_disk
    sweep = sweep_of(MIXED)
    sweep.out = disk / "out.h5"
    remount(f"size={mixed_alone.out.stat().st_size}")  # the journals need room too
    assert sweep.start(launch("srun-pmix", 3)).status() == 1
    assert "No space left on device" in sweep.log
    assert "Traceback" not in sweep.log
    remount("size=100m")
    sweep.finish(launch("srun-pmix", 2))
    assert "going on from stored work" in sweep.log
    sweep.assert_equals(mixed_alone)
