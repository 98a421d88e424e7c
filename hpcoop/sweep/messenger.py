"""Messages between ranks. Waiting is by sleeping, since a blocking MPI call burns a core."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

SHORTEST_NAP = 1e-4


class Messenger:
    """One rank's mail. With no communicator there are no other ranks, and MPI is never loaded."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.is_in_step = False
        self._sending: dict[int, list[Any]] = {}
        self._active = time.monotonic()
        if comm is not None:
            from mpi4py import MPI

            self._status = MPI.Status()

    def tell(self, rank: int, message: Any) -> None:
        """From the master, which must not block: the other rank may be sending too."""
        unsent = [request for request in self._sending.get(rank, ()) if not request.Test()]
        self._sending[rank] = [*unsent, self.comm.isend(message, rank)]
        self._active = time.monotonic()

    def tell_all(self, message: Any) -> None:
        for rank in range(1, self.size):
            self.tell(rank, message)

    def flush(self) -> None:
        for requests in self._sending.values():
            for request in requests:
                request.Wait()
        self._sending.clear()

    def tell_master(self, message: Any) -> None:
        request = self.comm.isend(message, 0)
        self._active = time.monotonic()
        while not request.Test():  # a long message waits for the master to take it
            time.sleep(self.nap(0.01))
        self._active = time.monotonic()

    def receive(self) -> tuple[int, Any] | None:
        """A sender and its message, if one has come."""
        if self.comm is None:
            return None
        # Some MPIs take in what has arrived only on one call, and find it on the next.
        message = self.comm.improbe(status=self._status) or self.comm.improbe(status=self._status)
        if not message:
            return None
        self._active = time.monotonic()
        return self._status.source, message.recv()

    def nap(self, longest: float) -> float:
        """How long to sleep: a small part of the time since anything last happened."""
        return min(longest, max(SHORTEST_NAP, (time.monotonic() - self._active) / 8))

    @contextlib.contextmanager
    def in_step(self) -> Iterator[None]:
        """A stretch that the master cannot leave alone: an exception in it must end all ranks."""
        self.is_in_step = self.comm is not None
        yield
        self.is_in_step = False

    def broadcast(self, value: Any) -> Any:
        if self.comm is None:
            return value
        from mpi4py.util import pkl5  # not limited to 2 GB

        return pkl5.Intracomm(self.comm).bcast(value)
