"""One stream's jobs, as its worker sees them: when to open one, which ticks wait for it, and what its result does.

A stream has at most one open job, of three kinds.

- The seed's result becomes the live stream.
- A refit's result catches up with the live stream, and takes over from it. The library runs a due refit just before
  the next tick that makes a step. A refit that has ended by then is adopted at that same point, so the posteriors are
  the library's. With `lockstep`, that tick stays in the log until it has.
- A slow entry, such as a correction, stays in the log until a job has applied it. The result replaces the live stream.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import orjson

from tickwise.engine.core import StreamCore
from tickwise.errors import FitError, SnapshotError
from tickwise.schema.tick import Record
from tickwise.store.formats import JobKind
from tickwise.store.leases.lease import Lease
from tickwise.store.scripts.stream import FitOutcome, Renewal

# An open job is queued again now and then, in case its last owner died before queueing it or the queue was lost.
_REQUEUE_SECONDS = 10.0
_STALE_JOB_TICKS = 5000


class Position(NamedTuple):
    """Where a live stream stands in its log."""

    stream: StreamCore
    upcoming: Record | None
    """The next entry, if it has been read."""
    is_replaying: bool
    """True while it goes over ticks that an earlier owner has answered."""

    @property
    def is_next_slow(self) -> bool:
        return self.upcoming is not None and self.stream.is_slow(self.upcoming)

    @property
    def is_next_a_step(self) -> bool:
        return self.upcoming is not None and self.stream.makes_step(self.upcoming)

    @property
    def suits_refit(self) -> bool:
        """Whether the library would run a due refit here, and not wait for a bar to end."""
        return not self.stream.waits_for_step or self.is_next_a_step


class Ending(NamedTuple):
    """Of a job. Saving the stream with this outcome closes it."""

    stream: StreamCore
    outcome: FitOutcome


class StreamJobs:
    def __init__(self, lease: Lease, load: Callable[[bytes], StreamCore | None], *, lockstep: bool) -> None:
        """`load` restores a job's result, or gives None while its kernels are compiled."""
        self._lease = lease
        self._load = load
        self._lockstep = lockstep
        self.renewal: Renewal | None = None
        """The latest, with the changes that have been made here since."""
        self._successor: StreamCore | None = None
        """A job's result, while it catches up with the live stream or waits for a bar to close."""
        self._is_revised = False
        """True once a revision has made a refit useless. From then on a refit starts only when its last bar is over."""
        self._repeats_wish = False
        """True while a user's refit is made again for that reason. Ticks wait for it, so that it is made only twice."""
        self._next_queueing = 0.0

    # Which ticks wait.

    def holds(self, position: Position) -> bool:
        """Whether the next entry must wait for a job."""
        return position.upcoming is not None and (position.is_next_slow or self._awaits_refit(position))

    def _awaits_refit(self, position: Position) -> bool:
        stream = position.stream
        renewal = self.renewal
        if position.is_replaying:
            return False
        if renewal is None and (self._lease.record.fitting or self._lease.record.job):
            # The last owner's job may have ended, which the first renewal will show.
            return True
        if (self._lockstep or self._repeats_wish) and self._user_wants_refit(stream):
            return True
        has_steps_to_take = self._successor is not None and self._successor.steps.count < stream.steps.count
        is_ready = self._has_ended(position) and not has_steps_to_take
        starts_here = self._is_revised and renewal is not None and renewal.job is None
        is_due = (self._lockstep or starts_here) and stream.refit_due
        return (is_ready or is_due) and position.is_next_a_step

    def _user_wants_refit(self, stream: StreamCore) -> bool:
        """From the tick at which a user asked for one, until it is adopted."""
        renewal = self.renewal
        if renewal is None:
            return False
        return bool(renewal.job_forced) or (renewal.refit_wanted is not None and stream.seq >= renewal.refit_wanted)

    # Opening a job.

    def open_seed_if_due(self) -> None:
        renewal = self.renewal
        if renewal and renewal.job is None and renewal.last_seq >= renewal.seed_length:
            number, _ = self._lease.open_job(renewal.seed_length)
            self.renewal = renewal._replace(job=number, job_seq=renewal.seed_length)

    def open_if_due(self, position: Position) -> None:
        stream = position.stream
        renewal = self.renewal
        if renewal is None or renewal.job_applies:
            return
        applies = position.is_next_slow and not self._awaits_refit(position)
        # In the library, neither a slow entry nor a user's refit has a due refit run before it.
        gives_way = applies or (self._lockstep and not renewal.job_forced and self._user_wants_refit(stream))
        if gives_way and renewal.job is not None:
            renewal = self._drop(renewal)
        if applies or self._wants_refit(position, renewal):
            number, forced = self._lease.open_job(stream.seq, stream.snapshot(), applies=applies)
            self.renewal = renewal._replace(job=number, job_seq=stream.seq, job_forced=forced, job_applies=applies)

    def _wants_refit(self, position: Position, renewal: Renewal) -> bool:
        stream = position.stream
        if position.is_replaying:
            return False
        if renewal.job_seq is not None:
            return not renewal.job_started and stream.seq - renewal.job_seq >= _STALE_JOB_TICKS
        return self._user_wants_refit(stream) or (stream.refit_due and (not self._is_revised or position.suits_refit))

    def queue(self, *, is_seed: bool) -> None:
        """Queues the open job, unless it has ended or was queued a short while ago."""
        renewal = self.renewal
        if renewal and renewal.job is not None and not renewal.job_outcome and time.monotonic() >= self._next_queueing:
            is_awaited = self._lockstep or renewal.job_applies or self._repeats_wish
            kind: JobKind = "lockstep" if is_awaited else "refit"
            self._lease.queue_job(renewal.job, "seed" if is_seed else kind)
            self._next_queueing = time.monotonic() + _REQUEUE_SECONDS

    # Taking its result.

    def take_seed(self) -> Ending | None:
        """None until it is ready. Raises FitError if it has failed."""
        if self.renewal and self.renewal.job_outcome and (failure := self._read_result(self.renewal)):
            raise FitError(f"seeding failed: {failure}")
        return Ending(self._successor, _outcome_of(self._successor)) if self._successor else None

    def take_result(self, position: Position, stride: int) -> Ending | None:
        """None until the job can be closed. Meanwhile a refit's result catches up by `stride` ticks at each call."""
        renewal = self.renewal
        if renewal is None or not self._has_ended(position):
            return None
        failure = self._read_result(renewal)
        if renewal.job_applies:
            return self._take_applied(position.stream, failure)
        if failure:
            return self._take_failed_refit(position, renewal, failure)
        return self._take_refit(position, renewal, self._successor, stride) if self._successor else None

    def is_catching_up(self, live: StreamCore) -> bool:
        return self._successor is not None and self._successor.seq < live.seq

    def _has_ended(self, position: Position) -> bool:
        """After a recovery, a result waits until the stream is back where it was."""
        renewal = self.renewal
        if renewal is None or renewal.job_outcome is None:
            return False
        return not position.is_replaying and position.stream.seq >= (renewal.job_seq or 0)

    def _read_result(self, renewal: Renewal) -> str | None:
        """Makes it the successor, once its kernels are ready. Returns the reason if the job has left no fit."""
        if renewal.job_outcome == "error":
            return self._lease.read_fit_result().decode() or "no reason was given"
        try:
            self._successor = self._successor or self._load(self._lease.read_fit_result())
        except SnapshotError as error:
            return str(error)
        return None

    def _take_applied(self, live: StreamCore, failure: str | None) -> Ending | None:
        if failure:
            (record,) = self._lease.read_ticks(live.seq + 1, live.seq + 1)
            live.pass_over(record, failure)
            return Ending(live, FitOutcome(error=failure))
        applied = self._successor
        if applied is None:
            return None
        return Ending(applied, FitOutcome() if applied.fit == live.fit else _outcome_of(applied))

    def _take_failed_refit(self, position: Position, renewal: Renewal, failure: str) -> Ending | None:
        live = position.stream
        if not (position.suits_refit or self._user_wants_refit(live)):
            self._wait_for_step(live, renewal, failure)
            return None
        live.note_failed_refit(failure)
        return Ending(live, FitOutcome(error=failure))

    def _take_refit(self, position: Position, renewal: Renewal, successor: StreamCore, stride: int) -> Ending | None:
        live = position.stream
        records = self._lease.read_ticks(successor.seq + 1, min(successor.seq + stride, live.seq))
        if not successor.catch_up(records, scored=False):
            self._is_revised = True
            self._repeats_wish = bool(renewal.job_forced)
            self._drop(renewal)
            return None
        if self.is_catching_up(live):
            return None
        if not (position.suits_refit or self._user_wants_refit(live)):
            self._wait_for_step(live, renewal)
            return None
        successor.take_over(live)
        return Ending(successor, _outcome_of(successor))

    def _wait_for_step(self, live: StreamCore, renewal: Renewal, failure: str = "") -> None:
        """A bar may have any number of ticks, so the result moves up now and then, which lets the log be trimmed."""
        successor = self._successor
        if not renewal.job_reported:
            self._lease.report_waiting_job(_outcome_of(successor) if successor else FitOutcome(error=failure))
            self.renewal = renewal._replace(job_reported=1)
        elif live.seq - (renewal.job_seq or 0) >= _STALE_JOB_TICKS:
            self._lease.carry_job(live.seq, successor.snapshot() if successor else self._lease.read_fit_result())
            self.renewal = renewal._replace(job_seq=live.seq)

    # Closing it.

    def note_closed(self) -> None:
        """For when an `Ending` has been saved. The next job may fall due before the next renewal."""
        self._repeats_wish = False
        if self.renewal:
            self._forget(self.renewal)

    def _drop(self, renewal: Renewal) -> Renewal:
        """Closes a job whose result would be of no use. A user's wish for it stands."""
        self._lease.drop_job()
        if renewal.job_forced and renewal.refit_wanted is None:
            renewal = renewal._replace(refit_wanted=renewal.job_seq)
        return self._forget(renewal)

    def _forget(self, renewal: Renewal) -> Renewal:
        self._successor = None
        self._next_queueing = 0.0
        self.renewal = renewal.without_job()
        return self.renewal


def _outcome_of(fitted: StreamCore) -> FitOutcome:
    report = fitted.fit and fitted.fit.model_dump() | {"skipped": fitted.skipped_refits}
    return FitOutcome(orjson.dumps(report).decode(), fitted.refit_error or "")
