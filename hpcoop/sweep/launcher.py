"""What started this process, the MPI world that it belongs to, and its share of the CPUs.

A launcher tells its tasks how to find each other through one of two interfaces: PMIx, which
Open MPI speaks, or PMI, which MPICH and its relatives speak. With the wrong one, MPI aborts or,
worse, every task takes itself for a whole job. The launcher's own count of tasks, read from the
environment, shows that up. A single task never loads MPI.
"""

import ctypes
import os
import re
import sys
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from hpcoop import terminal
from hpcoop.checks import InputError
from hpcoop.cores import count_in, cpus_of, usable_cores

SRUN = "srun"
OPEN_MPI_MPIEXEC = "Open MPI's mpiexec"
MPICH_MPIEXEC = "MPICH's mpiexec"
OPEN_MPI = "Open MPI"
WARNING = "Warning: "
ALONE = "To run one process that takes no notice of the launcher, add --alone."

# Launchers that tell a task its rank, but perhaps not how many tasks there are.
_RANK_VARIABLES = {
    "PALS_RANKID": ("Cray PALS", "PMI"),
    "ALPS_APP_PE": ("aprun", "PMI"),
    "MV2_COMM_WORLD_RANK": ("mpirun_rsh", "PMI"),
    "PMIX_RANK": ("a PMIx launcher", "PMIx"),
    "PMI_RANK": ("a PMI launcher", "PMI"),
    "PMI_ID": (MPICH_MPIEXEC, "PMI"),
}


@dataclass(frozen=True)
class Launch:
    """What the innermost launcher announced to this process."""

    name: str
    tasks: int | None  # None if the launcher does not say
    rank: int
    interface: str | None  # "PMIx", "PMI", or None if the launcher offers neither

    def __str__(self) -> str:
        tasks = f"{terminal.counted(self.tasks, 'task')}, " if self.tasks else ""
        return f"{self.name} ({tasks}{self.interface or 'neither PMIx nor PMI'})"


def detect(env: Mapping[str, str] = os.environ) -> Launch | None:
    """The launcher that started this process, if any.

    An mpiexec in a Slurm job may itself use srun, so it is looked for first. SLURM_NTASKS
    counts for nothing: it is also set for a lone process in a batch script.

    Parameters
    ----------
    env
        The environment of the process.
    """
    if tasks := count_in(env, "OMPI_COMM_WORLD_SIZE"):
        return Launch(OPEN_MPI_MPIEXEC, tasks, count_in(env, "OMPI_COMM_WORLD_RANK"), "PMIx")
    if "PMI_PORT" in env and env.get("PMI_ID", "").isdecimal():
        return Launch(MPICH_MPIEXEC, None, count_in(env, "PMI_ID"), "PMI")
    step_tasks, rank = count_in(env, "SLURM_STEP_NUM_TASKS"), count_in(env, "PMI_RANK")
    tasks = count_in(env, "PMI_SIZE")
    if tasks and ("MPI_LOCALNRANKS" in env or not (step_tasks or "PALS_RANKID" in env)):
        return Launch(MPICH_MPIEXEC, tasks, rank, "PMI")
    if step_tasks:
        if _was_typed_in_a_task(env):
            return None
        interface = "PMIx" if "PMIX_RANK" in env else None
        if tasks or "PALS_RANKID" in env:
            interface = "PMI"
        return Launch(SRUN, step_tasks, count_in(env, "SLURM_PROCID"), interface)
    for variable, (name, interface) in _RANK_VARIABLES.items():
        if env.get(variable, "").isdecimal():
            return Launch(name, tasks or None, count_in(env, variable), interface)
    return None


def _was_typed_in_a_task(env: Mapping[str, str]) -> bool:
    """Whether the shell of `srun --pty bash` started this process. No other task then runs it.

    An interactive shell has a terminal, and gives each command a process group of its own.
    """
    if "SLURM_PTY_PORT" not in env:
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
        return os.getpgid(count_in(env, "SLURM_TASK_PID")) != os.getpgid(0)
    except OSError:
        return False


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
            raise InputError(f"{launch} cannot start {library}. {remedy(library)} {ALONE}")
        if launch.rank == 0 and launch.interface and not _usual_pair(launch, library):
            terminal.say(f"{WARNING}{launch} may not match {library}. {remedy(library)}")
        if len(os.environ.get("SLURM_GTIDS", "").split(",")) > (os.cpu_count() or 1):
            # Only under its own mpiexec does Open MPI notice that ranks must share cores.
            os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
        if launch.name == SRUN and _is_mpich_wheel():
            # Over UCX, MPICH 5.0 sends Slurm its address with whatever follows it in memory, and
            # the line may be too long for Slurm to read.
            os.environ.setdefault("MPICH_CH4_NETMOD", "ofi")
        if not _call_without_gil(
            "MPI_Init_thread", None, None, mpi.THREAD_SERIALIZED, ctypes.byref(ctypes.c_int())
        ):
            mpi.Init_thread(mpi.THREAD_SERIALIZED)
        mpi.COMM_WORLD.Set_errhandler(mpi.ERRORS_RETURN)
    if mpi.COMM_WORLD.size > 1:
        return mpi.COMM_WORLD
    on_node = max(count_in(os.environ, name) for name in ("MPI_LOCALNRANKS", "PALS_LOCAL_SIZE"))
    if launch.tasks is None and launch.rank == 0 and on_node <= 1:
        return None
    raise InputError(
        f"{launch} does not match the MPI library: {library} sees 1 process, "
        f"so each task would run the whole job. {remedy(library)} {ALONE}"
    )


def is_running() -> bool:
    """Whether MPI has been started in this process, and has not been ended."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()


def finalize() -> None:
    """End MPI, which waits for all the other ranks."""
    if not _call_without_gil("MPI_Finalize"):
        load_mpi().Finalize()


def _call_without_gil(name: str, *arguments: object) -> bool:
    """Call a function of the MPI library, if it can be found.

    mpi4py keeps the GIL while MPI starts and ends, so no thread could give up on a missing rank.
    """
    try:
        function = getattr(ctypes.CDLL(sys.modules["mpi4py.MPI"].__file__), name)
    except (OSError, AttributeError):
        return False
    if code := function(*arguments):
        raise OSError(f"{name} has failed with error {code}")
    return True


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
            "its MPI module; on a laptop, `pip install mpich`. Or run without mpiexec or srun, or "
            "with --alone: that needs no MPI and uses all the cores of one machine."
        ) from error
    return MPI


def loaded_mpi_libraries() -> list[str]:
    """Paths of the MPI libraries in this process; empty where the system does not tell.

    There are two if h5py was built against another MPI than the one that mpi4py found. Handing
    it a communicator then crashes.
    """
    try:
        maps = Path("/proc/self/maps").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return []
    return sorted(set(re.findall(r"/.*/libmpi(?:ch)?\.so[.\d]*$", maps, re.MULTILINE)))


def _is_mpich_wheel() -> bool:
    """Whether the MPI in this process is that of `pip install mpich`, which brings libfabric."""
    return any(
        Path(path).with_name("mpich").joinpath("libfabric.so.1").exists()
        for path in loaded_mpi_libraries()
    )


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
    """How many threads this rank should compute on.

    Parameters
    ----------
    comm
        The communicator, all of whose ranks must make this call, or None for a lone process.
    """
    own = cpus_of(0)
    on_node = [own]
    if comm is not None:
        node = comm.Split_type(load_mpi().COMM_TYPE_SHARED)
        on_node = node.allgather(own)
        node.Free()
    bound = own != cpus_of(os.getppid())
    return min(usable_cores(), cpu_share(own, on_node, bound=bound))


def cpu_share(
    own: Set[int], on_node: Sequence[Set[int]], *, bound: bool, env: Mapping[str, str] = os.environ
) -> int:
    """The CPUs due to a rank that may run on ``own``, beside all the ranks ``on_node``.

    In a Slurm job the ranks share out what the job holds on the node. Elsewhere `mpiexec -n 4`
    means four cores, unless the launcher has ``bound`` each rank to more of its own.
    """
    users = Counter(cpu for cpus in on_node for cpu in cpus)
    if allocated := count_in(env, "SLURM_CPUS_ON_NODE"):
        fair = int(sum(Fraction(1, users[cpu]) for cpu in own))
        return max(1, min(fair, allocated // len(on_node)))
    launch = detect(env)
    if launch is None or bound or "SLURM_CPUS_PER_TASK" in env:
        return max(1, sum(users[cpu] == 1 for cpu in own))
    return 1
