"""A cache is only a cache: no state of it stops a run, and many processes compile once."""

import errno
import gc
import importlib.util
import os
import platform
import socket
import subprocess
import sys
import time
from pathlib import Path

import numba
import pytest

from hpcoop.kernels import cache

SOURCE = """
from hpcoop.kernels.jit import kernel

@kernel
def triple(x):
    return 3 * x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it, with its cache in tmp_path."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "toy.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("toy", tmp_path / "toy.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "toy", module)
        spec.loader.exec_module(module)
        return module.triple

    return load


def was_compiled(triple):
    assert triple(2) == 6
    assert not cache.is_compiling()
    return bool(triple.stats.cache_misses)


def entries(folder):
    return sorted(folder.rglob("toy.triple*"))


def test_compiling_leaves_the_garbage_collector_as_it_was(fresh):
    before = gc.get_threshold()
    assert was_compiled(fresh())
    assert gc.get_threshold() == before


def test_a_second_start_compiles_nothing(fresh):
    assert [was_compiled(fresh()) for _ in range(2)] == [True, False]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: bytes(len(content)),
        lambda content: content[:900] + bytes([content[900] ^ 1]) + content[901:],
    ],
    ids=["empty", "truncated", "zeros", "one bit"],
)
def test_a_damaged_entry_is_a_miss_and_is_mended(fresh, tmp_path, damage):
    was_compiled(fresh())
    (entry,) = entries(tmp_path)
    entry.write_bytes(damage(entry.read_bytes()))
    assert [was_compiled(fresh()) for _ in range(2)] == [True, False]


def test_an_entry_under_another_name_is_not_run(fresh, tmp_path):
    was_compiled(fresh())
    (for_integers,) = entries(tmp_path)
    fresh()(0.5)
    (for_floats,) = set(entries(tmp_path)) - {for_integers}
    for_floats.replace(for_integers)
    assert was_compiled(fresh())


@pytest.mark.parametrize("call", ["write_bytes", "touch", "mkdir", "replace", "read_bytes"])
def test_a_failing_disk_is_a_miss_and_leaves_no_litter(fresh, tmp_path, monkeypatch, call):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    triple = fresh()
    monkeypatch.setattr(Path, call, full)
    assert was_compiled(triple)
    assert {path.suffix for path in entries(tmp_path)} <= {".nbc"}


@pytest.mark.parametrize(
    "part",
    [
        "FunctionCache.__init__",
        "FunctionCache._index_key",
        "CompileResultCacheImpl.check_cachable",
        "CompileResultCacheImpl.reduce",
        "CompileResultCacheImpl.rebuild",
    ],
)
def test_a_numba_whose_private_parts_differ_only_compiles_again(fresh, tmp_path, monkeypatch, part):
    monkeypatch.setattr(f"numba.core.caching.{part}", lambda: None)  # it takes other arguments
    assert [was_compiled(fresh()) for _ in range(2)] == [True, True]
    assert {path.suffix for path in entries(tmp_path)} <= {".nbc"}


@pytest.mark.parametrize("sign", ["silent", "old", "no such process"])
def test_the_marker_of_a_killed_compiler_is_passed_over(fresh, tmp_path, monkeypatch, sign):
    was_compiled(fresh())
    (entry,) = entries(tmp_path)
    marker = entry.rename(entry.with_suffix(".compiling"))
    marker.write_text(f"{2**22 + 1} {socket.gethostname() if sign == 'no such process' else 'far'}")
    os.utime(marker, (time.time() + (-1e6 if sign == "old" else 1e3),) * 2)
    monkeypatch.setattr(cache, "SILENT_SECONDS", 0.2 if sign == "silent" else 1e3)
    monkeypatch.setattr(cache, "LONGEST_WAIT", 30)
    assert was_compiled(fresh())
    assert entries(tmp_path) == [entry]


def test_a_compiler_error_releases_the_marker(fresh, tmp_path):
    with pytest.raises(numba.TypingError):
        fresh()(None)
    assert not entries(tmp_path)
    assert not cache.is_compiling()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_processes_that_start_together_compile_once_for_each_cpu(tmp_path):
    (tmp_path / "toy.py").write_text(SOURCE)
    program = (
        "import toy; print(flush=True); input()\n"
        "assert toy.triple(2) == 6; print(len(toy.triple.stats.cache_misses))"
    )
    own = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    old = own | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": tmp_path}
    processes = [
        subprocess.Popen([sys.executable, "-c", program], env=os.environ | env, **pipes)
        for env in (own, own, old, old)
    ]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    compiled = [int(process.communicate(timeout=300)[0]) for process in processes]
    assert (sum(compiled[:2]), sum(compiled[2:])) == (1, 1)
    assert len(entries(tmp_path / "cache")) == 2
