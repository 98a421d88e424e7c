"""What fixation kernels share: the row that a block of runs fills, and the stop flag."""

from typing import Any

from numba import types

from hpcoop.kernels.jit import intrinsic

# DRIFT onwards: for each potential of the martingale, its expected change summed over all steps.
INDEX, RUNS, FIXED, UNFINISHED, STEPS, FIXED_STEPS, DRIFT = range(7)
# Runs of the smallest blocks are always independent: a few blocks need no scatter for an error.
SMALLEST_BLOCK = 16


@intrinsic
def is_set(typing: Any, flag: Any) -> Any:
    """Read a one-byte array that another thread may set, every time that it is asked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(flag)(context, builder, args[0]).data
        byte = builder.load_atomic(data, "monotonic", 1)
        return builder.icmp_unsigned("!=", byte, byte.type(0))

    return types.boolean(flag), emit
