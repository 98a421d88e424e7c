"""Helpers for the tests that use the mpiexec of the mpich wheel."""

import shutil
import sys
from pathlib import Path

import pytest

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
needs_mpi = pytest.mark.skipif(
    not MPIEXEC, reason="no mpiexec beside Python: install hpcoop[mpich]"
)


def ranks(count):
    return MPIEXEC, "-n", str(count)
