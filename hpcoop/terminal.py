"""Text for people at a terminal: safe to print, and errors without tracebacks."""

import contextlib
import math
import os
import sys
import unicodedata
from collections.abc import Iterator

from hpcoop.checks import InputError

DONE, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75

_UNSAFE = {"Cc", "Cs", "Zl", "Zp"}
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: str, keep: str = "") -> str:
    """Spell out the characters that would steer a terminal, but for those to ``keep``."""
    if text.isprintable():
        return text

    def steers(character: str) -> bool:
        unsafe = unicodedata.category(character) in _UNSAFE
        return unsafe or unicodedata.bidirectional(character) in _REORDERING

    return "".join(
        ascii(each)[1:-1] if steers(each) and each not in keep else each for each in text
    )


def say(text: str) -> None:
    """Write to standard error. A log on a full disk or a closed pipe must not end a sweep."""
    with contextlib.suppress(OSError):
        sys.stderr.write(printable(text, keep="\n") + "\n")
        sys.stderr.flush()


def complain(error: InputError | OSError) -> int:
    """Print an error that needs no traceback, and return its exit status."""
    say(f"Error: {explain(error)}")
    return BAD_INPUT if isinstance(error, InputError) else FAILED


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Exit with a message on bad input or trouble with a file."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:  # as in `hpcoop export | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        sys.exit(complain(error))


def counted(number: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def with_error(value: float, stderr: float, sign: str = "+-") -> str:
    """A value to the second digit of its standard error. An exact one gets seven digits."""
    if math.isnan(value):
        return "-"
    if stderr == 0 or math.isinf(value):
        return f"{value + 0.0:.7g}"
    if not math.isfinite(stderr):
        return f"{value:.3g} {sign} unknown"
    last = math.floor(math.log10(stderr)) - 1
    if -9 <= last <= 0 and max(abs(value), stderr) >= 1e-3:
        return f"{value:.{-last}f} {sign} {stderr:.{-last}f}"
    digits = math.floor(math.log10(abs(value))) - last if value else 0
    return f"{value:.{min(max(digits, 0), 12)}e} {sign} {stderr:.1e}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def size(count: float) -> str:
    for unit, length in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= length:
            return f"{count / length:,.1f} {unit}"
    return f"{count / 1e3:.0f} kB"
