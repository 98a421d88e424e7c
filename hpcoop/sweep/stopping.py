"""Requests to stop early: Ctrl-C, SIGTERM, SIGUSR1 and the time limit."""

import contextlib
import signal
import time
from collections.abc import Iterator
from typing import Any

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
PATIENCE_SECONDS = 3.0  # with a step that cannot look at the request


class Interrupted(BaseException):
    """A stop has come in the middle of planning, and planning is taking long."""


class StopRequest:
    """Handlers only take note, so that no signal lands in the middle of a write."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._deadline = time.monotonic() + (time_limit or float("inf"))
        self._signal: str | None = None
        self.listen()

    @property
    def reason(self) -> str | None:
        """Why to stop, or None to carry on."""
        if self._signal is None and time.monotonic() >= self._deadline:
            return "the time limit"
        return self._signal

    def listen(self) -> None:
        for number in SIGNALS:
            signal.signal(number, self._note)
        # Under nohup a hang-up is ignored already, and stays so.
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            signal.signal(signal.SIGHUP, self._note)

    def ignore(self) -> None:
        """For the way out: Python drops its handlers then, and a signal would change the status."""
        for number in (*SIGNALS, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """Raise Interrupted within the block if it drags on after a stop."""
        tick, waited = 0.25, 0.0

        def look(*_: Any) -> None:
            nonlocal waited
            waited += tick * bool(self.reason)
            if waited >= PATIENCE_SECONDS:
                raise Interrupted

        before = signal.signal(signal.SIGALRM, look)
        signal.setitimer(signal.ITIMER_REAL, tick, tick)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, before)

    def _note(self, number: int, _: Any) -> None:
        self._signal = self._signal or signal.Signals(number).name
