"""What rank 0 knows of the other ranks: where they are, and which of them still answer.

Every rank sends heartbeats. One that falls silent counts as lost until it is heard again, so a
wrong verdict costs only some repeated work.
"""

import itertools
import socket
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from hpcoop import terminal
from hpcoop.sweep.messages import Back, Beat, Exit, Halt, Leaving, Lost
from hpcoop.sweep.messenger import ListeningClock, Messenger
from hpcoop.sweep.stopping import StopRequest

LOST_AFTER = 60.0
BEATS_TO_LOSS = 6
START_SECONDS = 300.0  # for a rank to start MPI, and again to load its libraries
ANSWER_SECONDS = 10.0  # for a rank to answer once a stop has been asked for
NOTICE_SECONDS = 30.0  # of waiting, after which the log says for whom
NAP = 0.004  # a free thread on another rank waits half of this for its next unit
_LOOK_SECONDS = 0.25
_MOST_NAMED = 8


class Ranks:
    """A context in which rank 0 sends heartbeats, even while it plans or writes.

    Parameters
    ----------
    messenger
        Rank 0's mail.
    hosts
        The host of each rank.
    stop_request
        It is told when another rank is asked to stop.
    lost_after
        The seconds of silence after which a rank is lost.

    Attributes
    ----------
    lost : set of int
    has_compiled : bool
        Whether some other rank has had to compile.
    are_stuck : bool
        Whether some ranks may be in a collective call that cannot end.
    """

    def __init__(
        self,
        messenger: Messenger,
        hosts: Sequence[str],
        stop_request: StopRequest,
        lost_after: float = LOST_AFTER,
    ) -> None:
        self.messenger, self.lost_after = messenger, lost_after
        self.size, self.others = messenger.size, range(1, messenger.size)
        self.lost: set[int] = set()
        self._held_up: set[int] = set()  # lost, though they still listen
        self.has_compiled = self.are_stuck = False
        self.hosts, self._stop_request = hosts, stop_request
        self._clock, self._next_look = ListeningClock(), 0.0
        self._due = dict.fromkeys(self.others, max(START_SECONDS, lost_after))
        self._events: deque[tuple[int, Any]] = deque()
        self._quiet = threading.Event()
        self._beating = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> "Ranks":
        self._beating.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._quiet.set()
        self._beating.join()

    @property
    def are_all_silent(self) -> bool:
        """Whether there are other ranks, and none of them gives a sign of life."""
        return 0 < len(self.others) == len(self.lost) and not self._held_up

    def tell_all(self, message: object) -> None:
        """Send a ``message`` to the other ranks. A lost one reads it if it comes back."""
        for rank in self.others:
            self.messenger.tell(rank, message)

    def receive(self) -> tuple[int, Any] | None:
        """A rank and its message, if one has come. ``Lost`` and ``Back`` are among them."""
        now = self._clock.read()
        if (mail := self.messenger.receive()) is not None:
            self._hear(*mail, now)
        if now >= self._next_look:
            self._next_look = now + _LOOK_SECONDS
            self._lose_the_silent(now)
        return self._events.popleft() if self._events else None

    def until_all_send(self, answer: type) -> Iterator[tuple[int, Any]]:
        """Yield all mail, until each other rank has sent a type of ``answer`` or is lost."""
        awaited, answered = set(self.others) - self.lost, set()
        began, has_said = time.monotonic(), False
        while awaited or self._events:
            if (mail := self.receive()) is not None:
                rank, message = mail
                if isinstance(message, answer):
                    answered.add(rank)
                if rank in answered or isinstance(message, Lost):
                    awaited.discard(rank)
                elif isinstance(message, Back):
                    awaited.add(rank)
                yield mail
            else:
                time.sleep(self.messenger.nap(NAP))
            waited = time.monotonic() - began
            if min(waited, self._stop_request.age) > ANSWER_SECONDS:
                self._lose(awaited, f"no answer within {ANSWER_SECONDS:.0f} s of the stop")
                awaited.clear()
            elif waited > NOTICE_SECONDS and awaited and not has_said:
                terminal.say(f"Waiting for {self.describe(awaited)}.")
                has_said = True

    def dismiss(self, status: int) -> bool:
        """Tell the others to exit with a ``status``. Return whether MPI can end in order."""
        if not (self.lost or self.are_stuck):
            self.tell_all(Exit(status))
            deque(self.until_all_send(Leaving), maxlen=0)
        return not (self.lost or self.are_stuck)

    def describe(self, ranks: Iterable[int]) -> str:
        """Some ``ranks`` with their hosts, in words."""
        return describe(ranks, self.hosts)

    def _hear(self, rank: int, message: Any, now: float) -> None:
        if isinstance(message, Beat) and message.is_held_up:
            self._held_up.add(rank)
        elif isinstance(message, Beat):
            self._held_up.discard(rank)
        if rank in self._held_up:
            self._lose([rank], "the file system there does not answer")
        else:
            self._due[rank] = now + self.lost_after
            if rank in self.lost:
                self.lost.remove(rank)
                terminal.say(f"Heard again from {self.describe([rank])}.")
                self._events.append((rank, Back()))
        match message:
            case Beat():
                self.has_compiled |= message.is_compiling
            case Halt():
                self._stop_request.ask(message.reason)
            case Leaving():
                self._due.pop(rank, None)
        self._events.append((rank, message))

    def _lose_the_silent(self, now: float) -> None:
        silent = [rank for rank, due in self._due.items() if now > due]
        why = f"no sign of life within {terminal.duration(self.lost_after)}"
        if silent and self.are_stuck:
            # The first to be overdue may only be waiting for another, so all are named together.
            silent = [rank for rank, due in self._due.items() if now > due - self.lost_after / 2]
            why = "no sign of life in the parallel write, where one rank can hold up the others"
        self._lose(silent, why)

    def _lose(self, ranks: Iterable[int], why: str) -> None:
        if ranks := sorted(set(ranks) - self.lost):
            is_dealing = not (self._stop_request.reason or self.are_stuck)
            then = " The other ranks take over." if is_dealing else ""
            terminal.say(f"Warning: lost {self.describe(ranks)}: {why}.{then}")
        for rank in ranks:
            self.lost.add(rank)
            self._due.pop(rank, None)
            self._events.append((rank, Lost()))

    def _beat(self) -> None:
        beat = Beat(socket.gethostname())
        while True:
            for rank in self.others:
                # Mail that nobody reads would use up MPI's buffers.
                if rank not in self.lost or rank in self._held_up:
                    self.messenger.tell(rank, beat, expect_more=False)
            if self._quiet.wait(min(self.lost_after, LOST_AFTER) / BEATS_TO_LOSS):
                return


def describe(ranks: Iterable[int], hosts: Sequence[str]) -> str:
    """Words such as "ranks 2-3 on n2, rank 7 on n4".

    Parameters
    ----------
    ranks
        The ranks to name.
    hosts
        The host of every rank.
    """
    by_host: dict[str, list[int]] = {}
    for rank in sorted(ranks):
        by_host.setdefault(hosts[rank], []).append(rank)
    named = [
        f"rank{'s' if len(numbers) > 1 else ''} {_spans(numbers)} on {host}"
        for host, numbers in itertools.islice(by_host.items(), _MOST_NAMED)
    ]
    if (more := len(by_host) - len(named)) > 0:
        named.append(f"and those on {terminal.counted(more, 'other host')}")
    return ", ".join(named)


def _spans(numbers: list[int]) -> str:
    firsts = [number for number in numbers if number - 1 not in numbers]
    lasts = [number for number in numbers if number + 1 not in numbers]
    spans = zip(firsts, lasts, strict=True)
    return ",".join(f"{first}-{last}" if last > first else str(first) for first, last in spans)
