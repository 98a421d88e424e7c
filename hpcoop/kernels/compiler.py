"""What shortens the compilation of a kernel.

Numba optimises every function together with all that it calls, and turns it into machine code. A
part that lies five calls deep would go through that six times, though only its kernel ever runs.
So parts stop at LLVM's intermediate code, and the kernel is optimised and emitted once, whole.
"""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_OBJECTS_PER_COLLECTION = 50_000


class PartCompiler(Compiler):
    """Numba's usual pipeline, for a function that is only ever linked into others."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _PartLibrary(JITCodeLibrary):
    """If Numba should rename these hooks, parts would compile more slowly, but still rightly."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # sets aside the copy that callers get
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # for which LLVM emits nothing
        super()._finalize_final_module()


@contextlib.contextmanager
def fewer_collections() -> Iterator[None]:
    """Collect garbage seldom: among Numba's many objects it would take a tenth of the time."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_PER_COLLECTION), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
