"""A bar on standard error that names the work under way. It is drawn only on a terminal."""

import sys
from typing import Any, Self

_LAYOUT = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"


class ProgressBar:
    """A context in which ``show`` draws the bar. Leaving it wipes the bar away."""

    def __init__(self) -> None:
        self.is_visible = sys.stderr.isatty()
        self._bar: Any = None
        self._name = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()

    def show(self, name: str, share: float) -> None:
        """Draw the ``name`` of some work, and the ``share`` of it that is done, from 0 to 1."""
        if not self.is_visible:
            return
        if name != self._name:
            from tqdm import tqdm

            self.clear()
            options = {"bar_format": _LAYOUT, "leave": False, "dynamic_ncols": True, "miniters": 0}
            self._bar, self._name = tqdm(total=1.0, desc=name, **options), name
        self._bar.update(share - self._bar.n)

    def clear(self) -> None:
        """Wipe the bar away, so that a line can be printed."""
        if self._bar is not None:
            self._bar.close()
        self._bar, self._name = None, ""
