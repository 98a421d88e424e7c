"""How kernels are compiled: without the GIL, and cached on disk where a cache can be written."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import extending

from hpcoop.kernels.cache import KernelCache

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_SOURCE_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point, one that Python calls."""
    # Numba notices edits only in a function's own file. The name makes it notice all of them.
    function.__qualname__ += f"_{_SOURCE_DIGEST}"
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        KernelCache(compiled)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, into the code of its callers."""
    # Without wrappers it compiles sooner, and without reference counts it runs faster.
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(forceinline=True, error_model="numpy", **options)(function)


def intrinsic(definition: Callable[..., Any]) -> Any:
    """A function written as LLVM instructions. Callers leave out its first parameter."""
    return extending.intrinsic(definition)
