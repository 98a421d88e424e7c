"""`hpcoop doctor`: which MPI, HDF5, launcher and vector unit are in use, and what does not match.

A problem would make a sweep fail or crawl if it were started the same way. A note is advice.
"""

import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcoop._version import __version__
from hpcoop.sweep import launcher, probe

PROBE_SECONDS = 120
CACHE_BYTES = 2_000_000  # a few kernels
VECTOR_UNITS = {"avx512f": "AVX-512", "avx2": "AVX2", "avx": "AVX", "neon": "NEON", "sse2": "SSE2"}

Findings = dict[str, Any]


@dataclass
class _Report:
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        def wrapped(label: str, text: str) -> str:
            options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
            return textwrap.fill(f"{label}: {text}", 100, subsequent_indent="  ", **options)

        lines = [f"{name:<13}{fact}" for name, fact in self.facts.items()]
        lines += ["", *(wrapped("Note", note) for note in self.notes)]
        lines += [wrapped("Problem", problem) for problem in self.problems] or ["No problems."]
        return "\n".join(lines)


def report(output: Path | None = None) -> tuple[str, bool]:
    """The report, and whether it found no problem. Under a launcher, task 0 speaks for all.

    Parameters
    ----------
    output
        The result file of a sweep, whose folder all ranks then try out. It need not exist.
    """
    launch = launcher.detect()
    found = _run_probe(output)
    if launch is not None and launch.rank != 0:
        return "", True  # a failing task would have the launcher end task 0 before it has spoken
    result = _Report()
    result.facts["hpcoop"] = f"{__version__}, Python {platform.python_version()} in {sys.prefix}"
    _describe_mpi(result, found, launch)
    _describe_hdf5(result, found)
    _describe_launcher(result, found, launch)
    _describe_output(result, found)
    _describe_failure(result, found, launch)
    _describe_compiler(result)
    return str(result), not result.problems


def _run_probe(result: Path | None) -> Findings:
    command = [sys.executable, "-m", probe.__name__, *([str(result)] if result else [])]
    try:
        # The probe takes this task's place in the MPI job, so it needs the launcher's socket.
        done = subprocess.run(command, capture_output=True, close_fds=False, timeout=PROBE_SECONDS)
        output, errors = done.stdout, done.stderr or f"exit status {done.returncode}".encode()
    except subprocess.TimeoutExpired as timeout:
        output, errors = timeout.stdout or b"", f"no answer in {PROBE_SECONDS} s".encode()
    found: Findings = {"trying": "start Python", "errors": errors.decode(errors="replace")}
    for line in output.decode(errors="replace").splitlines():
        if line.startswith(probe.MARK):
            found |= json.loads(line.removeprefix(probe.MARK))
    return found


def _describe_mpi(result: _Report, found: Findings, launch: launcher.Launch | None) -> None:
    if "library" in found:
        where = f", {found['path']}" if found["path"] else ""
        result.facts["MPI"] = f"{found['library']} {found['version']}{where}"
        return
    result.facts["MPI"] = "none"
    if "no_mpi" in found:
        needed = launch is not None and launch.tasks != 1
        (result.problems if needed else result.notes).append(found["no_mpi"])


def _describe_hdf5(result: _Report, found: Findings) -> None:
    if "hdf5" not in found:
        result.facts["HDF5"] = "unknown"
        return
    writer = "parallel: the ranks write" if found["parallel"] else "serial: one rank writes"
    result.facts["HDF5"] = f"{found['hdf5']}, {writer} the result"
    others = [path for path in found["libraries"] if path != found.get("path")]
    if others and found.get("path"):
        in_venv = Path(found["path"]).is_relative_to(Path(sys.prefix).resolve())
        remedy = (
            "Remove the MPI wheel that shadows it: `pip uninstall mpich`."
            if in_venv
            else "Load the MPI module that h5py was built with, or build again: `make parallel`."
        )
        result.problems.append(
            f"h5py was built against {others[0]}, but mpi4py uses {found['path']}. {remedy}"
        )


def _describe_launcher(result: _Report, found: Findings, launch: launcher.Launch | None) -> None:
    result.facts["Launcher"] = str(launch or "none")
    if "threads" in found:
        low, high = min(found["threads"]), max(found["threads"])
        result.facts["Ranks"] = f"{len(found['threads'])} on {found['nodes']} node(s)"
        result.facts["Threads"] = f"{low} a rank" if low == high else f"{low} to {high} a rank"
    elif launch is None or launch.tasks in (1, None):
        result.facts["Threads"] = str(launcher.threads_per_rank(None))
    result.problems += [found[name] for name in ("refusal", "version_problem") if found.get(name)]
    if launch is None and "library" in found:
        _advise_on_launchers(result, found["library"])
    uses_slurms_pmix = launch and (launch.name, launch.interface) == (launcher.SRUN, "PMIx")
    has_ring = os.environ.get("SLURM_PMIX_FENCE") == "ring"
    if uses_slurms_pmix and found.get("nodes", 1) > 1 and not has_ring:
        result.notes.append(
            "under Slurm 22.05 and perhaps others, a rank that starts late may crash in MPI_Init. "
            "`export SLURM_PMIX_FENCE=ring` before srun prevents that."
        )


def _describe_output(result: _Report, found: Findings) -> None:
    if "folder" not in found:
        if found.get("nodes", 1) > 1 and found["trying"] is None:
            result.notes.append("add the path of the output, to check that all nodes share it.")
        return
    result.facts["Output"] = found["folder"]
    if found["folder_problem"]:
        result.problems.append(found["folder_problem"])
        return
    shared = "all ranks can write there" if "threads" in found else "can be written"
    result.facts["Output"] += f": {shared}, {'with' if found['can_lock'] else 'without'} file locks"
    if found["lock_note"]:
        result.notes.append(found["lock_note"])


def _advise_on_launchers(result: _Report, library: str) -> None:
    on_path = shutil.which("mpiexec")
    candidates = (on_path, shutil.which("mpiexec", path=Path(sys.executable).parent))
    fitting = next((path for path in candidates if path and _fits(path, library)), None)
    result.facts["mpiexec"] = fitting or f"none found for {library}"
    if on_path and on_path != fitting:
        result.notes.append(
            f"the mpiexec on PATH, {on_path}, does not match {library}. "
            f"Use {fitting or 'the one that came with it'}."
        )
    if shutil.which("srun"):
        result.facts["srun"] = f"use `srun --mpi={launcher.slurm_plugin(library)}`"


def _fits(mpiexec: str, library: str) -> bool:
    try:
        done = subprocess.run([mpiexec, "--version"], capture_output=True, timeout=PROBE_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return False
    of_open_mpi = b"open-mpi" in done.stdout or b"Open MPI" in done.stdout
    return of_open_mpi == (library == launcher.OPEN_MPI)


def _describe_failure(result: _Report, found: Findings, launch: launcher.Launch | None) -> None:
    if found["trying"] is None:
        return
    lines = [line for line in found["errors"].splitlines() if any(map(str.isalpha, line))]
    lines = [line for line in lines if not line.startswith(launcher.WARNING)]
    # Python ends with the cause; an MPI library opens with it.
    cause = lines[-1:] if "Traceback" in found["errors"] else lines[:3]
    problem = f"failed to {found['trying']} ({textwrap.shorten(' '.join(cause), 300)})."
    if launch is not None and found["trying"] == "start MPI":
        problem += f" {launcher.remedy(found['library'])}"
    result.problems.append(problem)


def _describe_compiler(result: _Report) -> None:
    import numba
    from llvmlite import binding

    from hpcoop.kernels import jit

    host = binding.get_host_cpu_features()
    unit = next((name for flag, name in VECTOR_UNITS.items() if host.get(flag)), "none known")
    result.facts["Vector unit"] = f"{unit} ({binding.get_host_cpu_name()})"
    for name in ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX"):
        if name in os.environ:
            result.notes.append(f"{name} is set, so the engines may not use {unit}. Unset it.")
    if getattr(numba.config, "DISABLE_JIT", False):
        result.problems.append("NUMBA_DISABLE_JIT is set, but the engines must be compiled.")
        return
    try:
        # Any function in the kernels' folder tells where they are cached. It is not compiled.
        folder = numba.njit(cache=True)(jit.kernel).stats.cache_path
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(bytes(CACHE_BYTES))
        cache = f"cache in {folder}"
    except (RuntimeError, OSError) as error:
        cache = "no cache"
        why = error.strerror if isinstance(error, OSError) else "no folder can be written"
        result.notes.append(
            f"compiled code cannot be kept ({why}), so every start may compile again. "
            "Set NUMBA_CACHE_DIR to a folder of yours that has room."
        )
    result.facts["Numba"] = f"{numba.__version__}, {cache}"
