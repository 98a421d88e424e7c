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

from hpcoop import terminal
from hpcoop._version import __version__
from hpcoop.checks import InputError
from hpcoop.store import (
    journal,
    layout,
    lock,
    outcomes,
    parallel_writer,
    records,
    stored,
    tables,
    writer,
)
from hpcoop.store.completed import CompletedBlocks, Place
from hpcoop.store.plan import Computation, Plan
from hpcoop.sweep import conflicts, continuing, launcher, planning
from hpcoop.sweep.job import Job
from hpcoop.sweep.messages import Failure, Lost, Write, Written
from hpcoop.sweep.ranks import Ranks
from hpcoop.tasks.work import Arrays

HASTY_SECONDS = 1.0  # after a stop the journals will do, if the tables would take longer
HASTY_BYTES = 100_000_000
_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "h5py", "mpi4py")
_EARLIER_JOBS = 100


class _NotWritten(Exception):
    """Why the parallel write has been given up."""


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


def plan_for(job: Job, path: Path, overwrite: bool) -> Plan:
    """The plan of a ``job``, in the light of what ``path`` holds unless that is to be overwritten.

    Its seed is the job's, or else the stored one, or else a fresh one.
    """
    earlier = None if overwrite else stored.plan_of(path)
    other_seed = secrets.randbits(32) if earlier is None else earlier.seed
    return planning.make_plan(job, other_seed if job.seed is None else job.seed, earlier)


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
        self.notes = continuing.carry_over(old, self.completed, self.plan, self.read_block)

    def read_block(self, place: Place) -> Arrays:
        """The arrays of the bulky block at that ``place``."""
        return self.source.read_block(place)

    @property
    def has_work(self) -> bool:
        return any(each.key in self.completed for each in self.plan.computations)

    def flagged(self) -> int:
        """How many points of a finished sweep did not converge, as ``show`` counts them."""
        found = (
            tables.tables(self.plan, name, self.completed.outcomes) for name in self.plan.options
        )
        return sum(
            int((~points["converged"] & (points["failure"] == "")).sum())
            for points, _ in found
            if "converged" in points
        )

    def failures(self) -> list[tuple[Computation, str]]:
        """The points of a finished sweep that could not be computed, each with the cause."""
        found = ((each, self.completed.outcomes[each.key]) for each in self.plan.computations)
        return [(each, outcome.failure) for each, outcome in found if outcome.failure]

    def complete_plan(self) -> None:
        planning.add_sci(self.plan, self._earlier.plan if self._earlier else None)

    def begin(self, claim: lock.Claim, ranks: Ranks, threads: list[int]) -> None:
        """Have the plan in the file before any work, so that a killed sweep can be read.

        Parameters
        ----------
        claim
            This sweep's claim on the output.
        ranks
            The other ranks.
        threads
            The number of computing threads of each rank.
        """
        self._claim, self._ranks = claim, ranks
        self._provenance = self._describe(threads)
        if self._overwrite:
            self.clear_journals(claim)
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
        """Write all the work at hand to the result. Its journals are then removed.

        Parameters
        ----------
        together
            Whether to try parallel HDF5 first.
        hasty
            Whether to leave the work in the journals if writing would take long.
        """
        large = self.completed.bytes_in_memory() > HASTY_BYTES or len(self.plan.points) > 100_000
        deadline = time.monotonic() + HASTY_SECONDS if hasty else math.inf
        if hasty and large:
            return
        if not outcomes.update(self.plan, self.completed, self.read_block, deadline):
            return
        contents = layout.contents(self.plan, self.completed, self._provenance)
        if hasty and contents.bytes > HASTY_BYTES:
            return
        written = journal.journals(self.source.folder)  # none of a sweep that takes over later
        if not (together and self._write_together(contents)):
            with writer.replacing(self.source, contents) as draft:
                writer.write_alone(draft, self.source, contents, self._ranks.size)
                self._claim.confirm()
        self.source = stored.Source(self.path)
        self.completed.places = contents.places
        for path in written:
            path.unlink(missing_ok=True)

    def clear_journals(self, claim: lock.Claim) -> None:
        """Remove all work in progress, if the ``claim`` on it still holds."""
        folder = self.source.folder
        paths = [*journal.journals(folder), *journal.checkpoints(folder), *lock.drafts(folder)]
        claim.confirm()
        for path in paths:
            path.unlink(missing_ok=True)

    def _write_together(self, contents: layout.Contents) -> bool:
        ranks = self._ranks
        if ranks.lost:
            return False
        try:
            with writer.replacing(self.source, contents) as draft:
                shares = parallel_writer.shares(draft, contents, len(ranks.others))
                if max(each.bytes_in_memory() for each in shares) > parallel_writer.MOST_BYTES_SENT:
                    raise _NotWritten("the tables are too large to send")
                for rank, share in zip(ranks.others, shares, strict=True):
                    ranks.messenger.tell(rank, Write(self.path, share))
                self._await_writers()
                self._claim.confirm()
        except _NotWritten as why:
            terminal.say(f"Rank 0 writes the result alone, as {why}.")
            return False
        return True

    def _await_writers(self) -> None:
        ranks, is_intact = self._ranks, True
        ranks.are_stuck = True  # until all have come out
        for rank, message in ranks.until_all_send(Written):
            match message:
                case Written():
                    is_intact &= message.is_intact
                case Lost():
                    raise _NotWritten("a rank was lost in the parallel write")
                case Failure(text):
                    cause = text.partition("\n")[0]
                    raise _NotWritten(f"{ranks.describe([rank])} has failed to ({cause})")
        ranks.are_stuck = False
        if not is_intact:
            raise _NotWritten("MPI-IO has not worked")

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
