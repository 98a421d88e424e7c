"""`hpcoop doctor` on broken set-ups. tests/cluster/ tries it under the real launchers."""

import os
import resource
import subprocess
import sys

NO_MPI = {"MPI4PY_LIBMPI": "no-such-libmpi.so"}


def doctor(*arguments, preexec_fn=None, **env):
    """The exit status, and the report without its line breaks."""
    command = [sys.executable, "-m", "hpcoop", "doctor", *arguments]
    done = subprocess.run(
        command, env=os.environ | env, capture_output=True, text=True, preexec_fn=preexec_fn
    )
    assert "Traceback" not in done.stderr
    return done.returncode, " ".join(done.stdout.split())


def test_a_machine_without_mpi_is_healthy(tmp_path):
    status, text = doctor(NUMBA_CACHE_DIR=str(tmp_path), **NO_MPI)
    assert status == 0
    for fact in ("MPI none", "HDF5", "Launcher none", "Vector unit", f"cache in {tmp_path}"):
        assert fact in text
    assert text.endswith("No problems.")


def test_several_tasks_without_mpi_are_a_problem():
    status, text = doctor(SLURM_STEP_NUM_TASKS="4", SLURM_PROCID="0", **NO_MPI)
    assert status == 1
    assert "Problem: no MPI library" in text


def test_only_the_first_task_speaks():
    assert doctor(SLURM_STEP_NUM_TASKS="4", SLURM_PROCID="2", **NO_MPI) == (0, "")


def test_an_mpi_that_kills_its_process_is_reported(tmp_path):
    package = tmp_path / "mpi4py"
    package.mkdir()
    (package / "__init__.py").write_text("class rc: pass")
    (package / "MPI.py").write_text(
        "import os\n"
        "def get_vendor(): return 'Brittle MPI', (1, 2)\n"
        "def Init(): os.write(2, b'no fabric found'); os._exit(9)\n"
    )
    status, text = doctor(PYTHONPATH=str(tmp_path))
    assert status == 1
    assert "MPI Brittle MPI 1.2" in text
    assert "Problem: failed to start MPI (no fabric found)" in text
    assert "Vector unit" in text


def test_settings_that_slow_the_engines_are_named():
    status, text = doctor(NUMBA_CPU_NAME="generic", NUMBA_DISABLE_JIT="1", **NO_MPI)
    assert status == 1
    assert "Note: NUMBA_CPU_NAME is set" in text
    assert "Problem: NUMBA_DISABLE_JIT is set" in text


def test_the_folder_of_an_output_is_tried_and_left_as_it_was(tmp_path):
    status, text = doctor(tmp_path / "new/out.h5", **NO_MPI)
    assert status == 0
    assert f"Output {tmp_path}: can be written, with file locks" in text
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    status, text = doctor("-o", tmp_path / "file/out.h5", **NO_MPI)
    assert status == 1
    assert f"Problem: cannot write in {tmp_path}/file (Not a directory)" in text


def test_a_cache_without_room_is_named(tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    status, text = doctor(preexec_fn=small_disk, NUMBA_CACHE_DIR=str(tmp_path), **NO_MPI)
    assert status == 0
    assert "Note: compiled code cannot be kept (File too large)" in text
