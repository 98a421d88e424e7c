"""Running kernels on several cores, in a way that Ctrl-C can interrupt."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import TIMEOUT_MAX
from typing import TypeVar

import numpy as np

from hpcoop import checks
from hpcoop.cores import usable_cores

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Stop:
    """A request to stop, which running kernels see through ``flag``."""

    def __init__(self) -> None:
        self.flag = np.zeros(1, np.uint8)

    def set(self) -> None:
        self.flag[0] = 1

    def is_set(self) -> bool:
        return bool(self.flag[0])


def checked_threads(threads: int | None) -> int:
    if threads is None:
        return usable_cores()
    return checks.whole("threads", threads, 1, checks.MAX_THREADS)


def map_on_threads(
    work: Callable[[_Item, Stop], _Result],
    items: Sequence[_Item],
    threads: int,
    deadline: float = math.inf,
) -> list[_Result]:
    """Do all the work by the monotonic ``deadline``, or raise TimeoutError.

    The calling thread only waits, so it can take Ctrl-C.
    """
    timeout = min(deadline - time.monotonic(), TIMEOUT_MAX / 2)
    stop = Stop()
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(lambda item: work(item, stop), items, timeout=timeout))
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
