"""How kernels are compiled: without the GIL, and cached on disk where a cache can be written."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import extending

from hpcoop.kernels.cache import KernelCache
from hpcoop.kernels.compiler import PartCompiler

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_SOURCE_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Without wrappers a part compiles sooner, and without reference counts it runs faster.
_PART: Any = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False, "pipeline_class": PartCompiler}
INLINED_OPTIONS: Any = _PART | {"forceinline": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point, one that Python calls."""
    # Numba notices edits only in a function's own file. The name makes it notice all of them.
    function.__qualname__ += f"_{_SOURCE_DIGEST}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        KernelCache(compiled)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, into the code of its callers."""
    return numba.njit(**INLINED_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a long ``function`` that only kernels call, once for all the calls in a kernel."""
    return numba.njit(forceinline=False, **_PART)(function)  # or it would follow its caller


def intrinsic(definition: Callable[..., Any]) -> Any:
    """A function written as LLVM instructions. Callers leave out its first parameter."""
    return extending.intrinsic(definition)
