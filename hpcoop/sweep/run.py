"""One start of a sweep, from the job file to the exit status."""

import contextlib
import socket
import time
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hpcoop import terminal
from hpcoop.checks import InputError
from hpcoop.sweep import startup, survey, watchdog
from hpcoop.sweep.job import read_job
from hpcoop.sweep.messages import Failure, Start, Survey
from hpcoop.sweep.messenger import Messenger
from hpcoop.sweep.ranks import LOST_AFTER, Ranks
from hpcoop.sweep.stopping import Interrupted, StopRequest, same_command
from hpcoop.terminal import DONE, FAILED, STOPPED, counted

if TYPE_CHECKING:
    from hpcoop.store.journal import Journal
    from hpcoop.store.lock import Claim
    from hpcoop.sweep.output import Output
    from hpcoop.sweep.schedule import Schedule

MOST_RANKS_WITH_A_COMPUTING_MASTER = 256


@dataclass(frozen=True)
class SweepOptions:
    """The command line."""

    job: Path
    output: Path
    threads: int | None
    overwrite: bool
    dry_run: bool
    quiet: bool
    alone: bool = False
    serial_write: bool = False
    lost_after: float = LOST_AFTER

    @property
    def again(self) -> str:
        """Words for the command that goes on with this sweep."""
        return same_command(self.overwrite)

    def say(self, text: str) -> None:
        """Print ``text``, unless the sweep is to be quiet."""
        if not self.quiet:
            terminal.say(text)


def run(options: SweepOptions, stop_request: StopRequest) -> int:
    """Run on every rank, and return the exit status. If some rank cannot end, abort them all.

    Parameters
    ----------
    options
        The command line.
    stop_request
        Whether this process has been asked to stop.
    """
    try:
        team = startup.join(options.threads, alone=options.alone, lost_after=options.lost_after)
    except (InputError, OSError) as error:
        return terminal.complain(error)
    stop_request.listen()  # MPI may have put in handlers of its own
    messenger, threads = Messenger(team.comm), team.threads
    try:
        if messenger.rank:
            from hpcoop.sweep.follower import Follower

            return Follower(
                messenger, team.writers, threads[0], stop_request, options.lost_after, options.again
            ).run()
        if messenger.size > MOST_RANKS_WITH_A_COMPUTING_MASTER:
            threads[0] -= 1  # dealing is then work enough for a core
        with Ranks(messenger, team.hosts, stop_request, options.lost_after) as ranks:
            status = _Sweep(options, stop_request, ranks, threads).run()
        if team.comm is not None:
            watchdog.conclude(status, record=True)
            if not ranks.dismiss(status):
                watchdog.abort_mpi(status, "some ranks cannot end by themselves")
        return status
    except BaseException as error:
        if team.comm is None:
            raise
        plain = isinstance(error, OSError | InputError)
        text = terminal.explain(error) if plain else traceback.format_exc()
        watchdog.end_job(FAILED, f"Error: rank {messenger.rank} on {socket.gethostname()}: {text}")


@dataclass
class _Sweep:
    """The part of rank 0."""

    options: SweepOptions
    stop_request: StopRequest
    ranks: Ranks
    threads: list[int]
    may_write_together: bool = False
    journal: "Journal | None" = None

    def run(self) -> int:
        try:
            with contextlib.ExitStack() as held:
                return self._plan_and_compute(held)
        except Interrupted:
            terminal.say(f"Stopped by {self.stop_request.reason} before any computing.")
            return STOPPED
        except (InputError, OSError) as error:
            return terminal.complain(error)

    def _plan_and_compute(self, held: contextlib.ExitStack) -> int:
        options = self.options
        with self.stop_request.interruptible():
            job = read_job(options.job)
            # Imported late, so that a mistake in the job is reported at once.
            from hpcoop.kernels import cache
            from hpcoop.store.lock import Claim
            from hpcoop.sweep import output, progress

            path = output.checked_path(options.output, options.job)
            if not options.dry_run:  # before planning, which may take minutes
                claim = held.enter_context(Claim(path))
                here = self.ranks.describe([0])
                warning = f"Warning: the file system does not answer {here}, which has to wait."
                held.enter_context(progress.noting(lambda: self._is_held_up(claim), warning))
                self._survey(path.parent, claim)
            with progress.noting(
                lambda: not options.quiet and cache.is_compiling(), progress.COMPILING
            ):
                plan = output.plan_for(job, path, options.overwrite)
            if options.dry_run:
                from hpcoop.sweep.dry_run import forecast

                print(forecast(output.Output(path, plan, options.overwrite), self.threads))
                return DONE
            result = output.Output(path, plan, options.overwrite)
            if result.finished:
                result.clear_journals(claim)
                options.say(f"{options.output} is complete already: nothing to compute.")
                return DONE
            result.complete_plan()
        for note in plan.notes:
            if note.startswith("Warning") or not options.quiet:
                terminal.say(terminal.printable(note))
        for note in result.notes:
            terminal.say(terminal.printable(note))
        result.begin(claim, self.ranks, self.threads)
        began = time.monotonic()
        status = self._save(result, *self._compute(result, claim, held), claim)
        return _verdict(options, result, time.monotonic() - began) if status == DONE else status

    def _is_held_up(self, claim: "Claim") -> bool:
        waits = [each.seconds_held_up() for each in (claim, self.journal) if each]
        return max(waits) > self.options.lost_after

    def _survey(self, folder: Path, claim: "Claim") -> None:
        """Refuse a folder that some rank cannot use, and choose who will write the result."""
        ranks = self.ranks
        ranks.tell_all(Survey(claim.path))
        mail = ranks.until_all_send(survey.Findings)
        findings = {rank: each for rank, each in mail if isinstance(each, survey.Findings)}
        if problem := survey.folder_problem(folder, findings, ranks.hosts):
            raise InputError(problem)
        if self.options.serial_write or len(findings) < max(1, len(ranks.others)):
            return
        if note := survey.lock_note(folder, findings, ranks.hosts):
            terminal.say(f"Note: {note}")
        self.may_write_together = all(
            each.has_parallel_hdf5 and each.can_lock for each in findings.values()
        )

    def _compute(
        self, result: "Output", claim: "Claim", held: contextlib.ExitStack
    ) -> tuple["Schedule", Failure | None]:
        from hpcoop.kernels import cache
        from hpcoop.store.journal import Journal
        from hpcoop.sweep import plan_file
        from hpcoop.sweep.dealing import Master
        from hpcoop.sweep.progress import Progress
        from hpcoop.sweep.schedule import Schedule
        from hpcoop.sweep.workers import WorkerPool

        plan, ranks, threads = result.plan, self.ranks, self.threads
        journal = self.journal = Journal(result.source.folder)
        schedule = Schedule(plan, result.completed, sum(threads), result.read_block, journal)
        where = counted(sum(threads), "thread")
        if ranks.size > 1:
            where += f" of {ranks.size:,} ranks"
        resumed = ", going on from stored work" if result.has_work else ""
        self.options.say(
            f"{counted(len(plan.points), 'point')} ({counted(schedule.total, 'computation')}) "
            f"with seed {plan.seed} on {where}{resumed}."
        )
        if ranks.others:
            ranks.tell_all(Start(*held.enter_context(plan_file.shared(journal.folder, plan))))
        master = Master(schedule, WorkerPool(plan, journal, threads[0]), ranks, threads)
        with contextlib.closing(Progress(schedule, self.options.quiet)) as progress:

            def tick() -> None:
                progress.tick(ranks.has_compiled or cache.is_compiling())
                if claim.is_lost:
                    claim.confirm()

            master.run(self.stop_request, tick)
        return schedule, master.failure

    def _save(
        self, result: "Output", schedule: "Schedule", failure: Failure | None, claim: "Claim"
    ) -> int:
        """Write the result, and say how to go on if the sweep has ended early."""
        from hpcoop.store.journal import Unreadable

        state = f"{schedule.done:,} of {counted(schedule.total, 'computation')} done"
        kept, again = f"Finished work is kept ({state})", self.options.again
        try:
            if failure is None and schedule.finished:
                result.save(together=self.may_write_together)
            elif failure is None and not self.ranks.lost:  # a lost rank may have unreported work
                result.save(together=False, hasty=True)
        except Unreadable as error:
            terminal.say(f"Error: {error}.\n{kept}, and {again} computes that part again.")
            return STOPPED if self.ranks.lost else FAILED  # a dead node takes its buffers with it
        except OSError as error:
            failure = Failure(f"cannot write the result: {terminal.explain(error)}", True)
        claim.confirm()
        if failure is not None:
            then = f" Once that is mended, {again} carries on." if failure.is_external else ""
            terminal.say(f"Error: {failure.text}\n{kept}.{then}")
            return FAILED
        if not schedule.finished:
            reason = self.stop_request.reason
            terminal.say(f"Stopped by {reason}. {kept}, and {again} carries on.")
            return STOPPED
        result.clear_journals(claim)
        return DONE


def _verdict(options: SweepOptions, result: "Output", seconds: float) -> int:
    """Say how a finished sweep has gone, and return its exit status."""
    plan = result.plan
    if flagged := result.flagged():
        terminal.say(
            f"Warning: {counted(flagged, 'point')} did not converge. `hpcoop show` says which, "
            "and why."
        )
    if failures := result.failures():
        first, cause = failures[0]
        terminal.say(
            f"Error: {counted(len(failures), 'point')} failed in [{first.kind}], "
            f"{'the first ' if failures[1:] else ''}at {plan.describe(first.point)}: {cause}\n"
            f"All others are finished and stay in {options.output}. Give another method in the "
            f"job, and {options.again} computes only what failed."
        )
        return FAILED
    options.say(f"Done in {terminal.duration(seconds)}: {options.output}")
    return DONE
