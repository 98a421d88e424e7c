"""Messages between ranks. No call here waits for another rank, so a frozen one holds nobody up.

Callers wait by sleeping, since a blocking MPI call also burns a core.
"""

import threading
import time
from collections import deque
from typing import Any

SHORTEST_NAP = 1e-4
_LONGEST_STEP = 1.0


class Messenger:
    """One rank's mail. Its threads may share it.

    Parameters
    ----------
    comm
        The communicator. With None there are no other ranks, and MPI is never loaded.
    """

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self._lock = threading.Lock()
        self._sending: dict[int, list[Any]] = {}
        self._arriving: dict[int, deque[Any]] = {}
        self._active = time.monotonic()
        if comm is not None:
            from mpi4py import MPI

            self._status, self._broken_link = MPI.Status(), MPI.Exception

    def tell(self, rank: int, message: object, *, expect_more: bool = True) -> None:
        """Start to send a message. Those to one rank arrive in order, or it falls silent.

        Parameters
        ----------
        rank
            The receiver.
        message
            Anything that can be pickled, up to 2 GB.
        expect_more
            Whether an answer may follow soon, so that naps should be short.
        """
        with self._lock:
            try:
                unsent = [request for request in self._sending.get(rank, ()) if not request.Test()]
                self._sending[rank] = [*unsent, self.comm.isend(message, rank)]
            except self._broken_link:
                if self.rank:
                    raise
        if expect_more:
            self._active = time.monotonic()

    def receive(self) -> tuple[int, Any] | None:
        """A sender and its message, if the whole of one has come."""
        if self.comm is None:
            return None
        with self._lock:
            # Some MPIs take in what has arrived only on one call, and find it on the next.
            probe = self.comm.improbe
            if message := probe(status=self._status) or probe(status=self._status):
                self._arriving.setdefault(self._status.source, deque()).append(message.irecv())
                self._active = time.monotonic()
            for sender, requests in self._arriving.items():
                has_come, content = requests[0].test()
                if has_come:
                    requests.popleft()
                    if not requests:
                        del self._arriving[sender]
                    return sender, content
        return None

    def nap(self, longest: float) -> float:
        """How long to sleep: a small part of the time since any mail, up to the ``longest``."""
        return min(longest, max(SHORTEST_NAP, (time.monotonic() - self._active) / 8))


class ListeningClock:
    """The seconds that a rank has spent listening, by which the silence of others is judged.

    A long gap between two readings counts for little. The rank was then busy or suspended itself.
    """

    def __init__(self) -> None:
        self._seconds, self._last = 0.0, time.monotonic()

    def read(self) -> float:
        """The seconds so far."""
        before, self._last = self._last, time.monotonic()
        self._seconds += min(self._last - before, _LONGEST_STEP)
        return self._seconds
