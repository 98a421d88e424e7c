"""Running kernels on several cores, in a way that Ctrl-C can interrupt."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent import futures
from threading import Thread
from typing import TypeVar

import numpy as np

from hpcoop import checks
from hpcoop.cores import usable_cores

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_WAKE_SECONDS = 0.2  # on Windows, Ctrl-C does not end a wait for a thread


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

    Parameters
    ----------
    work
        Called with each item, and with a request to stop that it should look at often.
    items
        The results come in their order.
    threads
        How many items are worked on at once.
    deadline
        A value of ``time.monotonic``.
    """
    stop = Stop()
    pool = futures.ThreadPoolExecutor(threads, thread_name_prefix="hpcoop")
    try:
        pending = [pool.submit(work, item, stop) for item in items]
        return [_result_of(future, deadline) for future in pending]
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def interruptibly(work: Callable[..., _Result], *arguments: object) -> _Result:
    """Make a long call that cannot stop, such as one to LAPACK, so that Ctrl-C can abandon it.

    Parameters
    ----------
    work
        It must release the GIL, and change nothing that outlives an interrupted caller.
    *arguments
        What ``work`` is called with.
    """
    future: futures.Future[_Result] = futures.Future()

    def call() -> None:
        try:
            future.set_result(work(*arguments))
        except BaseException as error:
            future.set_exception(error)

    Thread(target=call, name="hpcoop", daemon=True).start()
    return _result_of(future, math.inf)


def _result_of(future: futures.Future[_Result], deadline: float) -> _Result:
    while not future.done():
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        futures.wait([future], min(left, _WAKE_SECONDS))
    return future.result()
