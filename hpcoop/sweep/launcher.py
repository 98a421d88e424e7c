"""What started this process, the MPI world that it belongs to, and its share of the CPUs.

A launcher tells its tasks how to find each other through one of two interfaces: PMIx, which
Open MPI speaks, or PMI, which MPICH and its relatives speak. With the wrong one, MPI aborts or,
worse, every task takes itself for a whole job. The launcher's own count of tasks, read from the
environment, shows that up. A single task never loads MPI.
"""

import os
import re
import sys
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from hpcoop.checks import InputError
from hpcoop.threads import usable_cores

SRUN = "srun"
OPEN_MPI_MPIEXEC = "Open MPI's mpiexec"
MPICH_MPIEXEC = "MPICH's mpiexec"
OPEN_MPI = "Open MPI"
WARNING = "Warning: "


@dataclass(frozen=True)
class Launch:
    """What the innermost launcher announced to this process."""

    name: str
    tasks: int
    rank: int
    interface: str | None  # "PMIx", "PMI", or None if the launcher offers neither

    def __str__(self) -> str:
        tasks = f"{self.tasks} task{'s' * (self.tasks != 1)}"
        return f"{self.name} ({tasks}, {self.interface or 'neither PMIx nor PMI'})"


def detect(env: Mapping[str, str] = os.environ) -> Launch | None:
    """The launcher that started this process, if any.

    An mpiexec in a Slurm job may itself use srun, so it is looked for first. SLURM_NTASKS
    counts for nothing: it is also set for a lone process in a batch script.
    """
    if tasks := _count(env, "OMPI_COMM_WORLD_SIZE"):
        return Launch(OPEN_MPI_MPIEXEC, tasks, _count(env, "OMPI_COMM_WORLD_RANK"), "PMIx")
    step_tasks = _count(env, "SLURM_STEP_NUM_TASKS")
    if tasks := _count(env, "PMI_SIZE"):
        name = SRUN if step_tasks and "MPI_LOCALNRANKS" not in env else MPICH_MPIEXEC
        return Launch(name, tasks, _count(env, "PMI_RANK"), "PMI")
    if step_tasks:
        interface = "PMIx" if "PMIX_RANK" in env else None
        return Launch(SRUN, step_tasks, _count(env, "SLURM_PROCID"), interface)
    return None


def world() -> Any:
    """Start MPI and return COMM_WORLD, or return None if this process is the only task.

    Call it before anything else imports ``mpi4py.MPI``. Where no MPI library can be loaded, or
    it does not fit the launcher, every task raises InputError.
    """
    launch = detect()
    if launch is None or launch.tasks == 1:
        return None
    mpi = load_mpi()
    library = mpi.get_vendor()[0]
    if not mpi.Is_initialized():
        # An MPI that fails to start ends the process, so the remedy has to come first.
        if library == OPEN_MPI and launch.interface is None:
            raise InputError(f"{launch} cannot start {library}. {remedy(library)}")
        if launch.rank == 0 and launch.interface and not _usual_pair(launch, library):
            doubt = f"{launch} may not match {library}. {remedy(library)}"
            print(WARNING + doubt, file=sys.stderr, flush=True)
        if len(os.environ.get("SLURM_GTIDS", "").split(",")) > (os.cpu_count() or 1):
            # Only under its own mpiexec does Open MPI notice that ranks must share cores.
            os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
        mpi.Init_thread(mpi.THREAD_SERIALIZED)
    if mpi.COMM_WORLD.size == 1:
        raise InputError(
            f"{launch} does not match the MPI library: {library} sees 1 process, "
            f"so each task would run the whole job. {remedy(library)}"
        )
    return mpi.COMM_WORLD


def load_mpi() -> Any:
    """Return ``mpi4py.MPI`` without starting MPI."""
    try:
        import mpi4py

        mpi4py.rc.initialize = False
        mpi4py.rc.finalize = True
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"no MPI library can be loaded ({str(error).splitlines()[0]}). On a cluster, load "
            "its MPI module; on a laptop, `pip install mpich`. Or run without mpiexec or srun: "
            "that needs no MPI and uses all the cores of one machine."
        ) from error
    return MPI


def loaded_mpi_libraries() -> list[str]:
    """Paths of the MPI libraries in this process; empty where the system does not tell.

    There are two if h5py was built against another MPI than the one that mpi4py found. Handing
    it a communicator then crashes.
    """
    try:
        maps = Path("/proc/self/maps").read_text(errors="replace")
    except OSError:
        return []
    return sorted(set(re.findall(r"/.*/libmpi(?:ch)?\.so[.\d]*$", maps, re.MULTILINE)))


def _usual_pair(launch: Launch, library: str) -> bool:
    """Whether the launcher offers the interface that the library speaks in a default build."""
    return launch.interface == ("PMIx" if library == OPEN_MPI else "PMI")


def remedy(library: str) -> str:
    """How to launch tasks that use this library."""
    return (
        f"Use `srun --mpi={slurm_plugin(library)}` (`srun --mpi=list` shows the choices) "
        f"or the mpiexec that came with {library}."
    )


def slurm_plugin(library: str) -> str:
    """The value of `srun --mpi=` that a default build of the library needs."""
    return "pmix" if library == OPEN_MPI else "pmi2"


def threads_per_rank(comm: Any) -> int:
    """How many threads this rank should compute on. All ranks of ``comm`` must call it."""
    own = _cpus_of(0)
    on_node = [own]
    if comm is not None:
        node = comm.Split_type(load_mpi().COMM_TYPE_SHARED)
        on_node = node.allgather(own)
        node.Free()
    bound = own != _cpus_of(os.getppid())
    return min(usable_cores(), cpu_share(own, on_node, bound=bound))


def cpu_share(
    own: Set[int], on_node: Sequence[Set[int]], *, bound: bool, env: Mapping[str, str] = os.environ
) -> int:
    """The CPUs due to a rank that may run on ``own``, beside all the ranks ``on_node``.

    In a Slurm job the ranks share out what the job holds on the node. Elsewhere `mpiexec -n 4`
    means four cores, unless the launcher has ``bound`` each rank to more of its own.
    """
    users = Counter(cpu for cpus in on_node for cpu in cpus)
    if allocated := _count(env, "SLURM_CPUS_ON_NODE"):
        fair = int(sum(Fraction(1, users[cpu]) for cpu in own))
        return max(1, min(fair, allocated // len(on_node)))
    launch = detect(env)
    if launch is None or bound or "SLURM_CPUS_PER_TASK" in env:
        return max(1, sum(users[cpu] == 1 for cpu in own))
    return 1


def _cpus_of(pid: int) -> Set[int]:
    try:
        return os.sched_getaffinity(pid)
    except (AttributeError, OSError):  # macOS has no affinity masks
        return set(range(os.cpu_count() or 1))


def _count(env: Mapping[str, str], name: str) -> int:
    text = env.get(name, "")
    return int(text) if text.isdecimal() else 0
