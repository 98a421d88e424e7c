"""The master's hold on the output: what it had, whether the job may go on with it, and saving."""

import contextlib
import datetime
import importlib.metadata
import os
import platform
import secrets
import time
from pathlib import Path
from typing import Any

from hpcoop._version import __version__
from hpcoop.checks import InputError
from hpcoop.store import journal, layout, outcomes, stored, writer
from hpcoop.store.completed import CompletedBlocks
from hpcoop.store.lock import Claim
from hpcoop.store.plan import FIXATION, Plan
from hpcoop.sweep import conflicts, launcher, planning
from hpcoop.sweep.job import Job
from hpcoop.sweep.messages import Write
from hpcoop.sweep.messenger import Messenger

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
    earlier.completed.read_journals(earlier.source.folder)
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
        self._same = earlier is not None and conflicts.same_points(earlier.plan, plan)
        self.finished = earlier is not None and self._same and not earlier.partial
        if earlier is None:
            if not overwrite:  # journals whose result was removed
                self.completed.read_journals(self.source.folder, {c.key for c in plan.computations})
        elif not self.finished:
            self._join(earlier.plan)

    def _join(self, old: Plan) -> None:
        if old.options != self.plan.options:
            self._evaluate(old)  # to know what a smaller request would leave out
        if difference := conflicts.difference(old, self.completed, self.plan):
            raise InputError(
                f"the job conflicts with {self.path}: {difference}. Nothing was changed. Put that "
                "back, name another output with -o, or discard this one with --overwrite"
            )
        for each in old.computations:
            if old.options[each.part] != self.plan.options.get(each.part):
                self.completed.outcomes.pop(each.key, None)

    @property
    def has_work(self) -> bool:
        return any(each.key in self.completed for each in self.plan.computations)

    def flagged(self) -> int:
        """How many points of a finished sweep did not converge."""
        return sum(
            not self.completed.outcomes[each.key].converged for each in self.plan.of(FIXATION)
        )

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
        if not (
            self._earlier
            and self._same
            and self._earlier.plan.computations == self.plan.computations
        ):
            self.save(together=False)

    def save(self, *, together: bool, hasty: bool = False) -> None:
        """Write all the work at hand to the result. Its journals are then removed."""
        if hasty and (self.completed.row_bytes() > HASTY_BYTES or len(self.plan.points) > 100_000):
            return
        if not self._evaluate(self.plan, time.monotonic() + HASTY_SECONDS if hasty else None):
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
        self.completed.places = layout.places_in_file(self.completed)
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

    def _evaluate(self, plan: Plan, deadline: float | None = None) -> bool:
        for each in outcomes.pending(plan, self.completed):
            if deadline is not None and time.monotonic() > deadline:
                return False
            if outcome := outcomes.evaluate(plan, self.completed, each, self.source.read_block):
                self.completed.outcomes[each.key] = outcome
        return True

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
