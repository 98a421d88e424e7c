"""How many cores this process may use: the least that the system and a scheduler allow."""

import contextlib
import math
import os
import socket
from collections.abc import Iterator, Mapping
from pathlib import Path


def usable_cores() -> int:
    """The cores that the affinity mask, a container's quota and a batch job leave this process."""
    limits = [len(cpus_of(0)), *quotas(Path("/")), job_slots(os.environ)]
    return min(limit for limit in limits if limit)


def cpus_of(pid: int) -> set[int]:
    """The CPUs on which a process may run.

    Parameters
    ----------
    pid
        The process, or 0 for this one.
    """
    try:
        return os.sched_getaffinity(pid)
    except (AttributeError, OSError):  # macOS and Windows have no such call
        return set(range(os.cpu_count() or 1))


def quotas(root: Path) -> Iterator[int]:
    """The CPU quota, in cores, of this process's control group and of each group above it.

    Parameters
    ----------
    root
        The folder that holds ``proc`` and ``sys``.
    """
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 1 mounts each controller by itself. In a container the mount may begin at the
        # process's own group, which is then found at the top.
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        mounts = {controllers, "cpu"} if controllers else {""}
        own = Path(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / m / g for m in mounts for g in (own, *own.parents)):
            with contextlib.suppress(ValueError):  # no such group, or a quota of "max"
                quota, period = map(int, " ".join(_text(folder / name) for name in names).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def job_slots(env: Mapping[str, str]) -> int:
    """The cores that a batch job holds on this host, or 0 outside a job.

    Parameters
    ----------
    env
        The environment, as Slurm, Grid Engine, LSF or PBS has set it.
    """
    if slots := count_in(env, "SLURM_CPUS_PER_TASK") or count_in(env, "SLURM_CPUS_ON_NODE"):
        return slots
    if "LSB_JOBID" in env:
        words = env.get("LSB_MCPU_HOSTS", "").split()
        pairs = list(zip(words[::2], words[1::2], strict=False))
        return _slots_here(pairs) or count_in(env, "LSB_DJOB_NUMPROC")
    if "PBS_JOBID" in env:
        hosts = _text(Path(env.get("PBS_NODEFILE", ""))).split()
        listed = _slots_here([(host, "1") for host in hosts])
        return max(listed, count_in(env, "NCPUS"), count_in(env, "PBS_NUM_PPN"))
    lines = [line.split() for line in _text(Path(env.get("PE_HOSTFILE", ""))).splitlines()]
    pairs = [(words[0], words[1]) for words in lines if len(words) > 1]
    return _slots_here(pairs) or count_in(env, "NSLOTS")


def count_in(env: Mapping[str, str], name: str) -> int:
    """The whole number in an environment variable, or 0 if it has none.

    Parameters
    ----------
    env
        The environment.
    name
        The variable.
    """
    text = env.get(name, "")
    return int(text) if text.isdecimal() else 0


def _slots_here(hosts: list[tuple[str, str]]) -> int:
    here = socket.gethostname().partition(".")[0]
    return sum(int(n) for host, n in hosts if host.partition(".")[0] == here and n.isdecimal())


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
