"""The master's hold on the output: what it had, whether the job may go on with it, and saving."""

import contextlib
import datetime
import importlib.metadata
import math
import os
import platform
import secrets
import time
from pathlib import Path
from typing import Any

from hpcoop._version import __version__
from hpcoop.checks import InputError
from hpcoop.store import journal, layout, outcomes, records, stored, writer
from hpcoop.store.completed import CompletedBlocks, Place
from hpcoop.store.lock import Claim
from hpcoop.store.plan import Computation, Plan
from hpcoop.sweep import conflicts, continuing, launcher, planning
from hpcoop.sweep.job import Job
from hpcoop.sweep.messages import Write
from hpcoop.sweep.messenger import Messenger
from hpcoop.tasks.work import Arrays

HASTY_SECONDS = 1.0  # after a stop the journals will do, if the tables would take longer
HASTY_BYTES = 100_000_000
_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "h5py", "mpi4py")
_EARLIER_JOBS = 100


def checked_path(given: Path, job: Path) -> Path:
    """The output with its links resolved, so that one file has one journal."""
    path = Path(os.path.realpath(given.expanduser()))
    if path.exists() and not path.is_file():
        raise InputError(f"the output {given} is not a file: give a name such as out.h5")
    if path.exists() and path.samefile(job.expanduser()):
        raise InputError(f"the output {given} is the job file: name another with -o")
    return path


def read_earlier(path: Path, overwrite: bool) -> stored.Stored | None:
    """What the output holds, journals included; None if the sweep starts afresh."""
    if overwrite or not path.exists():
        return None
    try:
        earlier = stored.read(path)
    except stored.NotAResult as error:
        raise InputError(f"{error}: name another output, or replace it with --overwrite") from None
    earlier.add_journals()
    return earlier


def seed_for(job: Job, path: Path, overwrite: bool) -> int:
    """The job's seed, or else the stored one, or else a fresh one."""
    if job.seed is not None:
        return job.seed
    earlier = None if overwrite else stored.seed_of(path)
    return secrets.randbits(32) if earlier is None else earlier


class Output:
    """A plan joined with the work at hand. Making one only reads."""

    def __init__(self, path: Path, plan: Plan, overwrite: bool) -> None:
        self.path, self.plan = path, plan
        self._overwrite = overwrite
        self._earlier = earlier = read_earlier(path, overwrite)
        self.source = earlier.source if earlier else stored.Source(path)
        self.completed = earlier.completed if earlier else CompletedBlocks()
        self.notes: list[str] = []  # on work that must be done afresh
        self.finished = self._same = False
        if earlier is None:
            if not overwrite:  # journals whose result was removed
                keys = {each.key for each in plan.computations}
                records.read_journals(self.source.folder, plan, self.completed, keys)
            return
        continuing.use_stored_values(earlier.plan, plan)
        self._same = conflicts.same_points(earlier.plan, plan)
        failed = any(outcome.failure for outcome in self.completed.outcomes.values())
        self.finished = self._same and not (earlier.partial or failed)
        if not self.finished:
            self._join(earlier.plan)

    def _join(self, old: Plan) -> None:
        outcomes.update(old, self.completed, self.read_block)  # to know what is finished
        if difference := conflicts.difference(old, self.completed, self.plan):
            raise InputError(
                f"the job conflicts with {self.path}: {difference}. Nothing was changed. Put that "
                "back, name another output with -o, or discard this one with --overwrite"
            )
        self.notes = continuing.carry_over(old, self.completed, self.plan)

    def read_block(self, place: Place) -> Arrays:
        """The arrays of the bulky block at that ``place``."""
        return self.source.read_block(place)

    @property
    def has_work(self) -> bool:
        return any(each.key in self.completed for each in self.plan.computations)

    def flagged(self) -> int:
        """How many points of a finished sweep did not converge."""
        found = (self.completed.outcomes[each.key] for each in self.plan.computations)
        return sum(not (each.failure or each.summary.get("converged", True)) for each in found)

    def failures(self) -> list[tuple[Computation, str]]:
        """The points of a finished sweep that could not be computed, each with the cause."""
        found = ((each, self.completed.outcomes[each.key]) for each in self.plan.computations)
        return [(each, outcome.failure) for each, outcome in found if outcome.failure]

    def complete_plan(self) -> None:
        planning.add_sci(self.plan, self._earlier.plan if self._earlier else None)

    def begin(self, claim: Claim, messenger: Messenger, threads: list[int]) -> None:
        """Have the plan in the file before any work, so that a killed sweep can be read."""
        self._claim, self._messenger = claim, messenger
        self._provenance = self._describe(threads)
        for path in self.source.folder.glob("*.draft"):
            path.unlink(missing_ok=True)
        if self._overwrite:
            self.clear_journals()
        earlier = self._earlier
        if not (
            earlier
            and self._same
            and earlier.provenance["format_version"] == layout.FORMAT_VERSION
            and earlier.plan.computations == self.plan.computations
            and earlier.partial
        ):
            self.save(together=False)

    def save(self, *, together: bool, hasty: bool = False) -> None:
        """Write all the work at hand to the result. Its journals are then removed."""
        large = self.completed.bytes_in_memory() > HASTY_BYTES or len(self.plan.points) > 100_000
        deadline = time.monotonic() + HASTY_SECONDS if hasty else math.inf
        if hasty and large:
            return
        if not outcomes.update(self.plan, self.completed, self.read_block, deadline):
            return
        contents = layout.contents(self.plan, self.completed, self._provenance)
        if hasty and contents.bytes > HASTY_BYTES:
            return
        with writer.replacing(self.source, contents) as draft:
            if not (together and self._write_together(draft, contents)):
                writer.write_alone(draft, self.source, contents, self._messenger.size)
            self._claim.confirm()
        self.source.close()
        self.source = stored.Source(self.path)
        self.completed.places = contents.places
        for path in journal.journals(self.source.folder):
            path.unlink(missing_ok=True)

    def clear_journals(self) -> None:
        folder = self.source.folder
        for path in [
            *journal.journals(folder),
            *journal.checkpoints(folder),
            *folder.glob("*.draft"),
        ]:
            path.unlink(missing_ok=True)

    def _write_together(self, draft: Path, contents: layout.Contents) -> bool:
        comm = self._messenger.comm
        # Handing a communicator to an h5py that was built against another MPI would crash.
        if (
            comm is None
            or not writer.can_write_together()
            or len(launcher.loaded_mpi_libraries()) > 1
        ):
            return False
        self._messenger.tell_all(Write(draft))
        self._messenger.flush()
        with self._messenger.in_step():
            return writer.write_together(comm, draft, self.source, contents)

    def _describe(self, threads: list[int]) -> dict[str, Any]:
        import h5py

        versions = {"hpcoop": __version__, "python": platform.python_version()}
        for name in _PACKAGES:
            with contextlib.suppress(importlib.metadata.PackageNotFoundError):
                versions[name] = importlib.metadata.version(name)
        history = []
        if self._earlier is not None:
            last = dict(self._earlier.provenance)
            history = last.pop("history")
            if self._earlier.plan.job != self.plan.job:
                last["job"] = self._earlier.plan.job
            history = [*history, last][-_EARLIER_JOBS:]
        return {
            "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "versions": versions | {"hdf5": h5py.version.hdf5_version},
            "platform": f"{platform.system()} {platform.machine()}",
            "launcher": str(launcher.detect() or "none"),
            "threads": sum(threads),
            "history": history,
        }
