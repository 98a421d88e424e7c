"""Requests to stop early: Ctrl-C, SIGTERM, SIGUSR1, a hang-up and the time limit."""

import _thread
import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType

_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGHUP", "SIGBREAK")  # no system has them all
SIGNALS = tuple(getattr(signal, name) for name in _NAMES if hasattr(signal, name))
PATIENCE_SECONDS = 3.0  # with a step that cannot look at the request
_TICK_SECONDS = 0.25


class Interrupted(BaseException):
    """A stop has come in the middle of planning, and planning is taking long."""


class StopRequest:
    """Handlers only take note, so that no signal lands in the middle of a write.

    Parameters
    ----------
    time_limit
        The seconds from now after which to stop, if any.
    """

    def __init__(self, time_limit: float | None = None) -> None:
        self._since = time.monotonic() + (time_limit or math.inf)
        self._reason = "the time limit"
        self._may_interrupt = False
        self.listen()

    @property
    def reason(self) -> str | None:
        """Why to stop, or None to carry on."""
        return self._reason if self.age >= 0 else None

    @property
    def age(self) -> float:
        """The seconds since a stop was asked for. They are negative if none was."""
        return time.monotonic() - self._since

    def ask(self, reason: str) -> None:
        """Ask for a stop, for a ``reason`` such as a signal's name. The first one stands."""
        if self.reason is None:
            self._reason, self._since = reason, time.monotonic()

    def listen(self) -> None:
        """Install the signal handlers."""
        for number in SIGNALS:
            # Under nohup a hang-up is ignored already, and stays so.
            if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._note)

    def ignore(self) -> None:
        """For the way out: Python drops its handlers then, and a signal would change the status."""
        for number in SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """Raise Interrupted within the block if it drags on after a stop."""
        began, left = time.monotonic(), threading.Event()

        def interrupt_when_due() -> None:
            while not left.wait(_TICK_SECONDS):
                if min(self.age, time.monotonic() - began) >= PATIENCE_SECONDS:
                    self._may_interrupt = True
                    _interrupt_main_thread()

        watcher = threading.Thread(target=interrupt_when_due, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            left.set()
            watcher.join()
            self._may_interrupt = False

    def _note(self, number: int, _: FrameType | None) -> None:
        self.ask(signal.Signals(number).name)
        if self._may_interrupt:
            self._may_interrupt = False
            raise Interrupted


def same_command(overwrite: bool) -> str:
    """Words for the command that goes on with a sweep, whether told to ``overwrite`` or not."""
    return "the same command without --overwrite" if overwrite else "the same command"


def _interrupt_main_thread() -> None:
    if hasattr(signal, "pthread_kill"):  # which also ends a wait in a system call
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        _thread.interrupt_main()
