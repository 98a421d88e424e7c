"""Try out MPI and HDF5 for the doctor, in a process of its own, since a broken MPI ends it.

Each finding is printed as a line of JSON as soon as it is known.
"""

import json
import tempfile
from pathlib import Path
from typing import Any

from hpcoop.checks import InputError
from hpcoop.sweep import launcher

MARK = "hpcoop-probe "


def main() -> None:
    mpi = _load_mpi()
    import h5py

    parallel = bool(h5py.get_config().mpi)
    libraries = launcher.loaded_mpi_libraries()
    _tell(
        hdf5=f"{h5py.version.hdf5_version}, h5py {h5py.__version__}",
        parallel=parallel,
        libraries=libraries,
    )
    if mpi is not None and _start(mpi) and parallel and len(libraries) <= 1:
        _tell(trying="open a file through the mpio driver")
        with tempfile.TemporaryDirectory() as folder:
            h5py.File(Path(folder, "probe.h5"), "w", driver="mpio", comm=mpi.COMM_SELF).close()
    _tell(trying=None)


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


def _start(mpi: Any) -> bool:
    """Start MPI as a sweep would, or alone if there is no launcher. Return whether it runs."""
    _tell(trying="start MPI")
    if launcher.detect() is None:
        mpi.Init()
        return True
    try:
        comm = launcher.world()
    except InputError as error:
        _tell(refusal=str(error))
        return False
    if comm is None:
        return False
    threads = comm.allgather(launcher.threads_per_rank(comm))
    _tell(threads=threads, nodes=len(set(comm.allgather(mpi.Get_processor_name()))))
    return True


def _tell(**findings: object) -> None:
    print(MARK + json.dumps(findings), flush=True)


if __name__ == "__main__":
    main()
