"""Try out MPI and HDF5 for the doctor, in a process of its own, since a broken MPI ends it.

Each finding is printed as a line of JSON as soon as it is known.
"""

import contextlib
import json
import os
import secrets
import sys
import tempfile
from pathlib import Path
from typing import Any

from hpcoop.checks import InputError
from hpcoop.sweep import launcher, survey

MARK = "hpcoop-probe "


def main(output: Path | None) -> None:
    """Print the findings, with those on the folder of an ``output`` if there is one."""
    mpi = _load_mpi()
    import h5py

    parallel = bool(h5py.get_config().mpi)
    libraries = launcher.loaded_mpi_libraries()
    _tell(
        hdf5=f"{h5py.version.hdf5_version}, h5py {h5py.__version__}",
        parallel=parallel,
        libraries=libraries,
    )
    comm = None if mpi is None else _start(mpi)
    if mpi is not None and mpi.Is_initialized() and survey.has_parallel_hdf5():
        _tell(trying="open a file through the mpio driver")
        with tempfile.TemporaryDirectory() as folder:
            h5py.File(Path(folder, "probe.h5"), "w", driver="mpio", comm=mpi.COMM_SELF).close()
    _tell(trying="hear from all ranks")
    introductions = _from_all(comm, survey.introduction(launcher.threads_per_rank(comm)))
    hosts = [each["host"] for each in introductions]
    if comm is not None:
        _tell(threads=[each["threads"] for each in introductions], nodes=len(set(hosts)))
        _tell(version_problem=survey.version_problem(introductions))
    if output is not None:
        _tell(trying="use the output's folder on all ranks")
        _try_folder(comm, output, hosts)
    _tell(trying=None)


def _try_folder(comm: Any, output: Path, hosts: list[str]) -> None:
    """It takes no claim, so it may run beside a sweep."""
    output = Path(os.path.realpath(output.expanduser()))
    # A sweep would make the folders that are missing.
    folder = output if output.is_dir() else next(filter(os.path.exists, output.parents))
    mark, error = folder / f".hpcoop-doctor-{secrets.token_hex(8)}", None
    is_first = comm is None or comm.rank == 0
    if is_first:
        try:
            mark.write_bytes(b"\n")
        except OSError as failure:
            error = f"cannot write in {folder} ({failure.strerror}): name another output"
    try:
        shared_mark, error = _from_all(comm, (mark, error))[0]
        findings = {} if error else dict(enumerate(_from_all(comm, survey.inspect(shared_mark))))
    finally:
        with contextlib.suppress(OSError):
            mark.unlink()
    _tell(
        folder=str(folder),
        folder_problem=error or survey.folder_problem(folder, findings, hosts),
        lock_note=survey.lock_note(folder, findings, hosts),
        can_lock=all(each.can_lock for each in findings.values()),
    )


def _from_all(comm: Any, value: Any) -> list[Any]:
    return [value] if comm is None else comm.allgather(value)


def _load_mpi() -> Any:
    _tell(trying="load MPI")
    try:
        mpi = launcher.load_mpi()
    except InputError as error:
        _tell(no_mpi=str(error), trying="import h5py")
        return None
    library, version = mpi.get_vendor()
    _tell(
        library=library,
        version=".".join(map(str, version)),
        path=next(iter(launcher.loaded_mpi_libraries()), None),
        trying="import h5py",
    )
    return mpi


def _start(mpi: Any) -> Any:
    """Start MPI as a sweep would, or alone without a launcher. Return the world of several."""
    _tell(trying="start MPI")
    if launcher.detect() is None:
        if "SLURM_STEP_NUM_TASKS" not in os.environ:  # in a task's shell it would wait for others
            mpi.Init()
        return None
    try:
        return launcher.world()
    except InputError as error:
        _tell(refusal=str(error))
        return None


def _tell(**findings: object) -> None:
    print(MARK + json.dumps(findings), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
