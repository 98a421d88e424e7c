"""Progress on standard error: a bar on a terminal, and plain occasional lines in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from hpcoop import terminal
from hpcoop.sweep.schedule import Schedule

BAR_SECONDS = 0.2
FIRST_LINE_SECONDS = 5.0
LONGEST_SILENCE = 300.0
COMPILING = "Compiling the engines, once for each kind of CPU. It takes a while."


@contextlib.contextmanager
def noting(happens: Callable[[], bool], text: str) -> Iterator[None]:
    """Say a ``text`` once if something ``happens`` within the block, even while that is stuck."""
    left = threading.Event()

    def watch() -> None:
        while not left.wait(BAR_SECONDS):
            if happens():
                terminal.say(text)
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        left.set()


class Progress:
    def __init__(self, schedule: Schedule, quiet: bool) -> None:
        self._schedule = schedule
        self._began = time.monotonic()
        self._due = float("inf") if quiet else self._began + FIRST_LINE_SECONDS
        self._first_work: tuple[float, float] | None = None
        self._bar: Any = None
        self._may_say_compiling = not quiet
        if not quiet and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{percentage:3.0f}% |{bar}| {desc}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, dynamic_ncols=True)
            self._due = self._began

    def tick(self, is_compiling: bool = False) -> None:
        """Show progress if that is due, and say once if some rank ``is_compiling``."""
        now = time.monotonic()
        if is_compiling and self._may_say_compiling:
            self._may_say_compiling = False
            if self._bar is not None:
                self._bar.clear()
            terminal.say(COMPILING)
        # The pace counts from the first work that is seen, since compiling came before that.
        if self._first_work is None and (done := self._schedule.progress()[1]) > 0:
            self._first_work = now, done
        if now < self._due:
            return
        earlier, done, left = self._schedule.progress()
        fraction = min(0.99, (earlier + done) / (earlier + done + left or 1))
        text = (
            f"{self._schedule.done:,} of {self._schedule.total:,} done, "
            f"{terminal.duration(now - self._began)} so far, {self._time_left(now, done, left)}"
        )
        if self._bar is None:
            terminal.say(f"{fraction:4.0%}  {text}")
            self._due = now + min(LONGEST_SILENCE, now - self._began)
        else:
            self._bar.n = fraction
            self._bar.set_description_str(text)
            self._due = now + BAR_SECONDS

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _time_left(self, now: float, done: float, left: float) -> str:
        since, before = self._first_work or (now, done)
        if now - since < FIRST_LINE_SECONDS / 5 or done <= before:
            return "time left unknown"
        return f"about {terminal.duration(left * (now - since) / (done - before))} left"
