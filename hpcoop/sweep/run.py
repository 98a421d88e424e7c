"""One start of a sweep, from the job file to the exit status."""

import contextlib
import time
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hpcoop import terminal
from hpcoop.checks import InputError
from hpcoop.sweep import launcher
from hpcoop.sweep.job import read_job
from hpcoop.sweep.messenger import Messenger
from hpcoop.sweep.stopping import Interrupted, StopRequest
from hpcoop.terminal import DONE, FAILED, STOPPED, counted

if TYPE_CHECKING:
    from hpcoop.sweep.output import Output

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

    def say(self, text: str) -> None:
        if not self.quiet:
            terminal.say(text)


def run(options: SweepOptions, stop_request: StopRequest) -> int:
    """Run on every rank. All return the same exit status."""
    try:
        messenger = Messenger(launcher.world())
    except InputError as error:
        return terminal.complain(error)
    stop_request.listen()  # MPI may have put in handlers of its own
    if messenger.comm is None:
        return _lead(
            options, stop_request, messenger, [options.threads or launcher.threads_per_rank(None)]
        )
    try:
        own = options.threads or launcher.threads_per_rank(messenger.comm)
        threads = messenger.comm.gather(own)
        from hpcoop.sweep import dealing, messages

        if messenger.rank:
            return dealing.follow(messenger, own, stop_request)
        if messenger.size > MOST_RANKS_WITH_A_COMPUTING_MASTER:
            threads[0] -= 1  # dealing is then work enough for a core
        status = _lead(options, stop_request, messenger, threads)
        messenger.tell_all(messages.Exit(status))
        messenger.flush()
        return status
    except BaseException as error:  # the other ranks would wait for ever
        plain = isinstance(error, OSError | InputError)
        text = terminal.explain(error) if plain else traceback.format_exc()
        terminal.say(f"Error: rank {messenger.rank}: {text}")
        time.sleep(0.2)  # for the launcher to pass the message on
        messenger.comm.Abort(FAILED)
        return FAILED


def _lead(
    options: SweepOptions, stop_request: StopRequest, messenger: Messenger, threads: list[int]
) -> int:
    try:
        return _sweep(options, stop_request, messenger, threads)
    except Interrupted:
        terminal.say(f"Stopped by {stop_request.reason} before any computing.")
        return STOPPED
    except (InputError, OSError) as error:
        if messenger.is_in_step:
            raise
        return terminal.complain(error)


def _sweep(
    options: SweepOptions, stop_request: StopRequest, messenger: Messenger, threads: list[int]
) -> int:
    with contextlib.ExitStack() as held:
        with stop_request.interruptible():
            job = read_job(options.job)
            # Imported late, so that a mistake in the job is reported at once.
            from hpcoop.store.lock import Claim
            from hpcoop.sweep import output, planning

            path = output.checked_path(options.output, options.job)
            plan = planning.make_plan(job, output.seed_for(job, path, options.overwrite))
            if options.dry_run:
                from hpcoop.sweep.dry_run import forecast

                print(forecast(output.Output(path, plan, options.overwrite), threads))
                return DONE
            claim = held.enter_context(Claim(path))
            result = output.Output(path, plan, options.overwrite)
            if result.finished:
                result.clear_journals()
                options.say(f"{options.output} is complete already: nothing to compute.")
                return DONE
            result.complete_plan()
        for note in plan.notes:
            if note.startswith("Warning") or not options.quiet:
                terminal.say(terminal.printable(note))
        for note in result.notes:
            terminal.say(terminal.printable(note))
        result.begin(claim, messenger, threads)
        return _compute(options, stop_request, messenger, threads, result)


def _compute(
    options: SweepOptions,
    stop_request: StopRequest,
    messenger: Messenger,
    threads: list[int],
    result: "Output",
) -> int:
    from hpcoop.store.journal import Journal
    from hpcoop.sweep.dealing import Master
    from hpcoop.sweep.messages import Start
    from hpcoop.sweep.progress import Progress
    from hpcoop.sweep.schedule import Schedule
    from hpcoop.sweep.workers import WorkerPool

    began, plan = time.monotonic(), result.plan
    journal = Journal(result.source.folder)
    schedule = Schedule(plan, result.completed, sum(threads), result.read_block, journal)
    where = counted(sum(threads), "thread") + f" of {messenger.size:,} ranks" * (messenger.size > 1)
    resumed = ", going on from stored work" if result.has_work else ""
    options.say(
        f"{counted(len(plan.points), 'point')} ({counted(schedule.total, 'computation')}) "
        f"with seed {plan.seed} on {where}{resumed}."
    )
    with messenger.in_step(), contextlib.closing(Progress(schedule, options.quiet)) as progress:
        messenger.tell_all(Start(result.path))
        messenger.flush()
        messenger.broadcast(plan)
        master = Master(
            schedule,
            WorkerPool(plan, journal, threads[0]),
            messenger,
            threads,
        )
        master.run(stop_request, progress.tick)
    state = f"{schedule.done:,} of {counted(schedule.total, 'computation')} done"
    carry_on = f"Finished work is kept ({state}), and the same command carries on."
    if master.failure is None:
        try:
            result.save(together=schedule.finished, hasty=not schedule.finished)
        except OSError as error:
            if messenger.is_in_step:
                raise
            master.failure = f"cannot write the result: {terminal.explain(error)}"
    if master.failure is not None:
        terminal.say(f"Error: {master.failure}\n{carry_on}")
        return FAILED
    if not schedule.finished:
        terminal.say(f"Stopped by {master.halt}. {carry_on}")
        return STOPPED
    result.clear_journals()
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
            "job, and the same command computes only what failed."
        )
        return FAILED
    options.say(f"Done in {terminal.duration(time.monotonic() - began)}: {options.output}")
    return DONE
