"""`hpcoop export`: a table as CSV in UTF-8, with every digit, and users' names kept as text."""

import re
from typing import BinaryIO

from hpcoop import terminal
from hpcoop.checks import InputError
from hpcoop.store.results import Results
from hpcoop.tasks import REGISTRY, kind_named

_NAMES = ("graph", "landscape", "family", "failure")
# Where semicolons part the cells, a formula may also start after one.
_FORMULA = re.compile('(^|;)(?=[\\s"]*[-+=@\uff1d\uff0b\uff0d\uff20])')


def write_csv(results: Results, which: str | None, stream: BinaryIO) -> None:
    """Write the table ``which`` of the ``results``, or else the first, to a binary ``stream``."""
    held = [name for name in REGISTRY if name in results.options]
    if which is None and len(held) > 1:
        others = " or ".join(f"--table {name}" for name in held[1:])
        terminal.say(f"This is the table of the job's [{held[0]}]. For another, add {others}.")
    if which is not None and which not in held:
        raise InputError(f"{results.path} has no {which} table: its job has no [{which}]")
    if results.partial:
        terminal.say("Warning: the sweep is unfinished. The column `partial` marks those rows.")
    which = which or held[0]
    table = kind_named(which).exported(getattr(results, which))
    names = {
        name: table[name].map({t: as_text(t) for t in table[name].unique()}) for name in _NAMES
    }
    table.assign(**names).to_csv(stream, index=False, lineterminator="\n", encoding="utf-8")


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula, and a terminal from obeying it."""
    return _FORMULA.sub(r"\1'", terminal.printable(name))
