"""One start of a sweep, from the job file to the exit status."""

import contextlib
import time
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hpcoop.checks import InputError
from hpcoop.store import terminal
from hpcoop.store.terminal import DONE, FAILED, STOPPED, counted
from hpcoop.sweep import launcher
from hpcoop.sweep.alarm import Alarm, Interrupted
from hpcoop.sweep.job import read_job
from hpcoop.sweep.ranks import Post

if TYPE_CHECKING:
    from hpcoop.sweep.output import Output

MOST_RANKS_WITH_A_COMPUTING_MASTER = 256


@dataclass(frozen=True)
class Order:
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


def run(order: Order, alarm: Alarm) -> int:
    """Run on every rank. All return the same exit status."""
    try:
        post = Post(launcher.world())
    except InputError as error:
        return terminal.complain(error)
    alarm.listen()  # MPI may have put in handlers of its own
    if post.comm is None:
        return _lead(order, alarm, post, [order.threads or launcher.threads_per_rank(None)])
    try:
        own = order.threads or launcher.threads_per_rank(post.comm)
        threads = post.comm.gather(own)
        from hpcoop.sweep import dealing, messages

        if post.rank:
            return dealing.follow(post, own, alarm)
        if post.size > MOST_RANKS_WITH_A_COMPUTING_MASTER:
            threads[0] -= 1  # dealing is then work enough for a core
        status = _lead(order, alarm, post, threads)
        post.tell_all(messages.Exit(status))
        post.flush()
        return status
    except BaseException as error:  # the other ranks would wait for ever
        plain = isinstance(error, OSError | InputError)
        text = terminal.explain(error) if plain else traceback.format_exc()
        terminal.say(f"Error: rank {post.rank}: {text}")
        time.sleep(0.2)  # for the launcher to pass the message on
        post.comm.Abort(FAILED)
        return FAILED


def _lead(order: Order, alarm: Alarm, post: Post, threads: list[int]) -> int:
    try:
        return _sweep(order, alarm, post, threads)
    except Interrupted:
        terminal.say(f"Stopped by {alarm.reason} before any computing.")
        return STOPPED
    except (InputError, OSError) as error:
        if post.is_in_step:
            raise
        return terminal.complain(error)


def _sweep(order: Order, alarm: Alarm, post: Post, threads: list[int]) -> int:
    with contextlib.ExitStack() as held:
        with alarm.interruptible():
            job = read_job(order.job)
            # Imported late, so that a mistake in the job is reported at once.
            from hpcoop.store.lock import Claim
            from hpcoop.sweep import output, planning

            path = output.checked_path(order.output, order.job)
            plan = planning.make_plan(job, output.seed_for(job, path, order.overwrite))
            if order.dry_run:
                from hpcoop.sweep.dry_run import forecast

                print(forecast(output.Output(path, plan, order.overwrite), threads))
                return DONE
            claim = held.enter_context(Claim(path))
            result = output.Output(path, plan, order.overwrite)
            if result.finished:
                result.clear_journals()
                order.say(f"{order.output} is complete already: nothing to compute.")
                return DONE
            result.complete_plan()
        for note in plan.notes:
            if note.startswith("Warning") or not order.quiet:
                terminal.say(terminal.printable(note))
        result.begin(claim, post, threads)
        return _compute(order, alarm, post, threads, result)


def _compute(order: Order, alarm: Alarm, post: Post, threads: list[int], result: "Output") -> int:
    from hpcoop.store.journal import Journal
    from hpcoop.sweep.crew import Crew
    from hpcoop.sweep.dealing import Master
    from hpcoop.sweep.messages import Start
    from hpcoop.sweep.progress import Progress
    from hpcoop.sweep.schedule import Schedule

    began, plan = time.monotonic(), result.plan
    schedule = Schedule(plan, result.ledger, sum(threads))
    where = counted(sum(threads), "thread") + f" of {post.size:,} ranks" * (post.size > 1)
    resumed = ", going on from stored work" if result.has_work else ""
    order.say(
        f"{counted(len(plan.points), 'point')} ({counted(schedule.total, 'computation')}) "
        f"with seed {plan.seed} on {where}{resumed}."
    )
    with post.in_step(), contextlib.closing(Progress(schedule, order.quiet)) as progress:
        post.tell_all(Start(result.path))
        post.flush()
        post.broadcast(plan)
        master = Master(
            schedule, Crew(plan, Journal(result.source.folder), threads[0]), post, threads
        )
        master.run(alarm, progress.tick)
    state = f"{schedule.done:,} of {counted(schedule.total, 'computation')} done"
    carry_on = f"Finished work is kept ({state}), and the same command carries on."
    if master.failure is None:
        try:
            result.save(together=schedule.finished, hasty=not schedule.finished)
        except OSError as error:
            if post.is_in_step:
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
            f"Warning: {counted(flagged, 'point')} did not converge, having unfinished runs or "
            "an error above rel_error. `hpcoop show` names them."
        )
    order.say(f"Done in {terminal.duration(time.monotonic() - began)}: {order.output}")
    return DONE
