"""Helpers for the tests that use the mpiexec of the mpich wheel."""

import shutil
import sys
import textwrap
from pathlib import Path

import pytest

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
needs_mpi = pytest.mark.skipif(
    not MPIEXEC, reason="no mpiexec beside Python: install hpcoop[mpich]"
)

# Lines for every rank. A killed MPICH leaves its shared memory behind, unless that has no name.
TIDY = """
import pathlib, re, hpcoop.sweep.startup
def meet_and_tidy(*given, meet=hpcoop.sweep.startup._meet):
    team, maps = meet(*given), pathlib.Path("/proc/self/maps")
    for name in re.findall("/dev/shm/mpich_shm_.*", maps.read_text() if maps.exists() else ""):
        pathlib.Path(name).unlink(missing_ok=True)
    return team
hpcoop.sweep.startup._meet = meet_and_tidy
"""


def ranks(count):
    return MPIEXEC, "-n", str(count)


def on_rank(rank, lines, everywhere=""):
    """A sweep in which one rank first runs some lines of its own."""
    return "-c", (
        "import os, signal, time, hpcoop.tasks.fixation as fixation\n"
        "from hpcoop.sweep import command, ranks, watchdog\n"
        f"{TIDY}{everywhere}\n"
        f"if os.environ['PMI_RANK'] == '{rank}':\n{textwrap.indent(lines, '    ')}\n"
        "command.sweep()"
    )
