"""A process takes its share of a node, under any scheduler or quota."""

import os
import socket

import pytest

from hpcoop import cores

HERE = socket.gethostname()


@pytest.mark.parametrize(
    ("env", "hosts", "expected"),
    [
        ({}, "", 0),
        ({"NCPUS": "3"}, "", 0),
        ({"SLURM_CPUS_ON_NODE": "6"}, "", 6),
        ({"SLURM_CPUS_ON_NODE": "6", "SLURM_CPUS_PER_TASK": "2"}, "", 2),
        ({"NSLOTS": "1"}, "", 1),
        ({"NSLOTS": "8"}, f"other 5 q UNDEFINED\n{HERE}.example 3 q UNDEFINED\n", 3),
        ({"LSB_JOBID": "1", "LSB_DJOB_NUMPROC": "1"}, "", 1),
        ({"LSB_JOBID": "1", "LSB_DJOB_NUMPROC": "8", "LSB_MCPU_HOSTS": f"b 5 {HERE} 3"}, "", 3),
        ({"PBS_JOBID": "1", "NCPUS": "4"}, f"{HERE}\n", 4),
        ({"PBS_JOBID": "1", "PBS_NUM_PPN": "1"}, "", 1),
        ({"PBS_JOBID": "1"}, f"{HERE}\n{HERE}\nother\n", 2),
    ],
)
def test_a_job_has_its_slots_on_this_host(tmp_path, env, hosts, expected):
    if hosts:
        (tmp_path / "hosts").write_text(hosts)
        env = env | dict.fromkeys(["PE_HOSTFILE", "PBS_NODEFILE"], str(tmp_path / "hosts"))
    assert cores.job_slots(env) == expected


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000"}, 3),
        ("0::/a/b", {"a/b/cpu.max": "800000 100000", "a/cpu.max": "300000 100000"}, 3),
        ("4:cpu,cpuacct:/a\n3:cpuset:/", version_1("cpu,cpuacct/a", "-1"), None),
        ("4:cpu,cpuacct:/a/b\n3:cpuset:/", version_1("cpu,cpuacct/a", "400000"), 4),
        ("4:cpuacct,cpu:/docker/1f", version_1("cpu", "50000"), 1),
    ],
)
def test_the_tightest_quota_above_a_process_holds(tmp_path, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert min(cores.quotas(tmp_path), default=None) == expected


@pytest.mark.parametrize(("slots", "quota", "expected"), [(1, 9, 1), (9, 3, 3), (99, 99, 16)])
def test_the_least_of_all_limits_counts(monkeypatch, slots, quota, expected):
    monkeypatch.setattr(os, "environ", {"NSLOTS": str(slots)})
    monkeypatch.setattr(cores, "quotas", lambda root: [quota])
    monkeypatch.setattr(cores, "cpus_of", lambda pid: set(range(16)))
    assert cores.usable_cores() == expected
