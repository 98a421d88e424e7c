#!/bin/bash
# Usage: build-parallel.sh VENV     (or: make parallel)
# Installs hpcoop into VENV, with mpi4py and h5py built against the MPI and the parallel HDF5
# of this machine. Load their modules first. If they are not found, set MPICC and HDF5_DIR.
set -euo pipefail
venv=${1:?give the folder of the virtual environment}
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=$venv/bin/python
export MPICC=${MPICC:-mpicc}

fail() { echo "build-parallel.sh: $*" >&2; exit 2; }
# No cached wheel: it may have been built against another MPI.
build() { "$python" -m pip install --quiet --force-reinstall --no-cache-dir --no-deps "$@"; }

command -v "$MPICC" >/dev/null || fail "no $MPICC: load your MPI module, or set MPICC.
On Debian or Ubuntu: apt-get install openmpi-bin libhdf5-openmpi-dev pkg-config"
if "$MPICC" -showme:version >/dev/null 2>&1; then family=openmpi; else family=mpich; fi

if [ -z "${HDF5_DIR:-}${HDF5_INCLUDEDIR:-}${HDF5_PKGCONFIG_NAME:-}" ]; then
  if [ -n "${HDF5_ROOT:-}" ]; then
    export HDF5_DIR=$HDF5_ROOT
  elif pkg-config --exists "hdf5-$family"; then  # Debian's name for it
    export HDF5_PKGCONFIG_NAME=hdf5-$family
  elif ! pkg-config --exists hdf5; then
    fail "no parallel HDF5: load its module, or set HDF5_DIR to its prefix.
On Debian or Ubuntu: apt-get install libhdf5-$family-dev pkg-config"
  fi
fi

echo "Installing hpcoop into $venv"
"${PYTHON:-python3}" -m venv "$venv"
"$python" -m pip uninstall --quiet --yes mpich 2>/dev/null  # it would shadow the system's MPI
"$python" -m pip install --quiet --editable "$checkout" --config-settings editable_mode=compat
"$python" -m pip install --quiet Cython packaging pkgconfig 'setuptools>=77'

# The mpi4py wheel serves any Open MPI that it finds. MPICH's relatives differ too much.
finds_openmpi='import mpi4py; mpi4py.rc.initialize = False
from mpi4py import MPI; assert MPI.get_vendor()[0] == "Open MPI"'
if [ $family != openmpi ] || ! "$python" -c "$finds_openmpi" 2>/dev/null; then
  echo "Building mpi4py with $MPICC (a few minutes)"
  build --no-build-isolation --no-binary mpi4py mpi4py
fi

echo "Building h5py with $MPICC (a few minutes)"
# With build isolation, pip would first compile an mpi4py of its own.
CC=$MPICC HDF5_MPI=ON build --no-build-isolation --no-binary h5py h5py
"$python" -m hpcoop doctor
