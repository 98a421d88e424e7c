"""Functions with several forms, of which a kernel compiles only the one that it uses."""

from typing import Any

from numba import extending

from hpcoop.kernels.jit import INLINED_OPTIONS


def by_class(forms: dict[type, Any]) -> Any:
    """A function for kernels whose form is chosen by the class of its first argument.

    Parameters
    ----------
    forms : dict
        For each NamedTuple class, the ``inlined`` function that serves it.
    """

    def function(*args: Any) -> Any:
        raise TypeError("only kernels can call this function")

    @extending.overload(function, jit_options=INLINED_OPTIONS, strict=False)
    def choose(*args: Any) -> Any:
        return forms[args[0].instance_class].py_func

    return function
