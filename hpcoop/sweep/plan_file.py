"""The plan on its way to the other ranks.

It goes through the shared folder, because one frozen rank would hold up a broadcast.
"""

import contextlib
import hashlib
import pickle
import secrets
from collections.abc import Iterator
from pathlib import Path

from hpcoop.store import journal
from hpcoop.store.plan import Plan


@contextlib.contextmanager
def shared(folder: Path, plan: Plan) -> Iterator[tuple[Path, bytes]]:
    """A context in which the plan lies in a file. It gives the file and its checksum.

    Parameters
    ----------
    folder
        The journal's folder.
    plan
        The plan of this start.
    """
    path = folder / f"plan-{secrets.token_hex(8)}.draft"
    try:
        yield path, _write(path, pickle.dumps(plan, pickle.HIGHEST_PROTOCOL))
    finally:
        path.unlink(missing_ok=True)


def _write(path: Path, content: bytes) -> bytes:
    try:
        path.write_bytes(content)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    return hashlib.sha256(content).digest()


def read(path: Path, checksum: bytes) -> Plan:
    """The plan that rank 0 has written.

    Parameters
    ----------
    path, checksum
        What ``shared`` gave. Nothing else that lies in the folder is ever unpickled.
    """

    def attempt() -> Plan | None:
        content = path.read_bytes()
        return pickle.loads(content) if hashlib.sha256(content).digest() == checksum else None

    return journal.once_visible(attempt, f"the plan in {path}")
