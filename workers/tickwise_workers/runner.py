"""One stream in a worker: recovery, stepping, snapshots, and the adoption of fits.

Work comes in slices, so that no backlog or catch-up keeps the worker from its other streams or its leases.

The library runs a due refit just before the next tick that makes a step. A refit that has ended by then is adopted at
that same point, so the posteriors are the library's. With `lockstep`, that tick stays in the log until it has.

A slow entry, such as a correction, stays in the log too, until a job has applied it. The job's result then replaces the
live stream.
"""

import contextlib
import functools
import itertools
import time
from collections import deque
from collections.abc import Callable

import orjson

from tickwise.engine.core import StreamCore
from tickwise.engine.ingest.steps import Steps
from tickwise.engine.spec.planning import make_plan
from tickwise.errors import FitError, ModelError, SnapshotError
from tickwise.precompile import Kernels
from tickwise.schema.fields import EVERYTHING, NOTHING
from tickwise.schema.tick import Record
from tickwise.store.entries import decode_tick
from tickwise.store.formats import JobKind
from tickwise.store.leases.lease import Lease
from tickwise.store.scripts.stream import FitOutcome, Renewal
from tickwise_workers.compiler import Compiler
from tickwise_workers.recovery import recover, restored, steps_from_log

# Snapshots come as often as it takes, within these bounds, for all of a dead worker's streams to be replayed in time.
_FEWEST_UNSAVED = 25
_MOST_UNSAVED = 500
_REPLAY_SECONDS = 1.0
_MOST_UNREAD = 256
# A slice is this many particle steps: 32 ticks at the default size.
_SLICE_WORK = 32 * 4096
# Between live ticks a fit catches up in smaller slices, since a tick that arrives has to wait for one.
_CATCH_UP_SHARE = 8
# An open job is queued again now and then, in case its last owner died before queueing it or the queue was lost.
_REQUEUE_SECONDS = 10.0
_STALE_JOB_TICKS = 5000
_SUSPECT_STALLS = 2
_MOST_CRASHES = 2


class Runner:
    def __init__(self, lease: Lease, compiler: Compiler) -> None:
        self.lease = lease
        record = lease.record
        if record.crashes >= _MOST_CRASHES:
            raise ModelError(f"{record.crashes} workers died while running it; its model may crash, or lack memory")
        self.published = record.published
        self._last_seq = record.last_seq
        self._suspect_until = record.last_seq if record.stalls >= _SUSPECT_STALLS else 0
        self._plan = make_plan(record.settings)
        self._lockstep = self._plan.settings.lockstep
        work = sum(each.columns * max(each.model.state_rows // 16, 1) for each in self._plan.members)
        self._slice = max(min(_SLICE_WORK // work, 64), 1)
        self._renewal: Renewal | None = None
        self._unread: deque[Record] = deque()
        self._successor: StreamCore | None = None
        """A job's result, while it catches up with the live stream or waits for a bar to close."""
        self._is_revised = False
        """True once a revision has made a refit useless. From then on a refit starts only when its last bar is over."""
        self._repeats_wish = False
        """True while a user's refit is made again for that reason. Ticks wait for it, so that it is made only twice."""
        self._stepped = 0
        self._next_queueing = 0.0
        self._snapshot, self._fell_back = recover(lease)
        self._saved_seq = 0
        self._unsaved_seconds = 0.0
        self._compiler = compiler
        self.kernels = Kernels.needed_by(self._plan, self._snapshot)
        self.stream: StreamCore | None = None
        self.loaded = False
        """False until the model's kernels are ready. Until then the stream can only ask for its seed."""

    def _load_if_compiled(self) -> None:
        if self.loaded or not self._compiler.has(self.kernels):
            return
        if self._snapshot:
            self.stream = restored(self._snapshot, self.lease.read_ticks)
        elif self._plan.all_fixed:
            record = self.lease.record
            self.stream = StreamCore.start(self._plan, record.stream, record.generation, record.history_length)
        self._snapshot = None
        self._saved_seq = self.stream.seq if self.stream else 0
        self.loaded = True

    def is_contradicted_by(self, renewal: Renewal) -> bool:
        """True if `renewal` shows that the store has lost writes that this runner has seen, as a new primary may."""
        return renewal.last_seq < self._last_seq or (self.stream is not None and renewal.published != self.published)

    def hear(self, renewal: Renewal) -> bool:
        """Takes the latest `renewal`. True if the stream needs a turn."""
        changed = renewal != self._renewal
        self._renewal = renewal
        self._last_seq = renewal.last_seq
        return changed or renewal.job is not None or not self.loaded

    def hear_ticks(self, first: int, last: int, entries: list[bytes]) -> None:
        """Notes that the ticks from seq `first` to `last` are logged. Their `entries`, if any, only save a read."""
        self._last_seq = max(self._last_seq, last)
        if self.stream and first == self.stream.seq + len(self._unread) + 1 and len(self._unread) < _MOST_UNREAD:
            with contextlib.suppress(SnapshotError):
                self._unread.extend([decode_tick(seq, entry) for seq, entry in enumerate(entries, first)])

    def steps_after(self, seq: int) -> Callable[[], Steps] | None:
        """What gives another thread the stream's steps, as of tick `seq` or later. None if that is yet to be taken."""
        if self.stream:
            steps = self.stream.steps.copy()
            return (lambda: steps) if min(steps.ticks, self.published) >= seq else None
        renewal = self._renewal
        if renewal and seq <= renewal.last_seq < renewal.seed_length:
            return functools.partial(steps_from_log, self.lease, self._plan, renewal.last_seq)
        return None

    @property
    def busy(self) -> bool:
        stream = self.stream
        if stream is None:
            return False
        can_step = stream.seq < self._last_seq and not self._is_held(stream)
        return can_step or self.published < stream.seq or self._is_catching_up

    def step(self) -> list[bytes]:
        """Applies a slice of ticks. Returns the posteriors that follow `published`, which the caller must store."""
        # Workers keep dying with these ticks unanswered. The mark shows whether this stream is what kills them.
        suspect = self.published < self._suspect_until
        if suspect:
            self.lease.mark_stepping(True)
        posteriors = self._step()
        if suspect:
            self.lease.mark_stepping(False)
        if self.stream:
            # Whoever has the answer at which a refit falls due must find `fit.running`, or could not wait for it.
            self._open_job_if_due()
        return posteriors

    def _step(self) -> list[bytes]:
        self._load_if_compiled()
        stream = self.stream
        if stream is None:
            return []
        posteriors = [orjson.dumps(stream.describe())] if stream.seq > self.published else []
        if not self._unread and stream.seq < self._last_seq:
            self._unread.extend(self.lease.read_ticks(stream.seq + 1, min(stream.seq + _MOST_UNREAD, self._last_seq)))
        first = stream.seq
        started = time.thread_time()
        while self._unread and stream.seq - first < self._slice and not self._is_held(stream):
            posteriors += self._take_ticks(stream, first + self._slice)
        self._stepped = stream.seq - first
        self._unsaved_seconds += time.thread_time() - started
        return posteriors

    def _take_ticks(self, stream: StreamCore, end: int) -> list[bytes]:
        """One unread tick, or a stretch of them up to `end` at most. Returns the posteriors that are still owed."""
        seed_length = self.lease.record.seed_length
        # Ticks that an earlier owner has answered need no answer, but the diagnostics need their scores.
        answered = stream.seq < self.published
        scored = stream.seq >= seed_length
        jobs = (self._renewal.refit_wanted, self._renewal.job_seq) if self._renewal else ()
        stop = min(seq for seq in (end, self.published, seed_length, *jobs) if seq and seq > stream.seq)
        records = list(itertools.islice(self._unread, stop - stream.seq))
        block = stream.run(records, NOTHING if answered else EVERYTHING, scored=scored) if len(records) > 1 else None
        if block is None:
            stream.advance(self._unread.popleft(), scored=scored)
            return [] if answered else [orjson.dumps(stream.describe())]
        for _ in range(block.ticks):
            self._unread.popleft()
        return [] if answered else block.json_texts()

    def maintain(self, neighbours: int) -> None:
        """The work that can wait until the slice's posteriors are out. `neighbours` counts the worker's streams."""
        if self._renewal is None:
            return
        if not self.loaded and (self._snapshot or self._plan.all_fixed or self._renewal.job_outcome):
            return
        if outcome := self._outcome:
            self._take_result(self._renewal, outcome)
        self._open_job_if_due()
        self._queue_job()
        most = _FEWEST_UNSAVED if self._unsaved_seconds * neighbours > _REPLAY_SECONDS else _MOST_UNSAVED
        if self.stream and self.stream.seq - self._saved_seq >= most:
            self.save()

    def save(self, outcome: FitOutcome | None = None) -> None:
        """Stores a snapshot if the stream has moved on, or if there is an `outcome` to close the open job with."""
        if self.stream and (outcome is not None or self.stream.seq > self._saved_seq):
            # Replay from an earlier snapshot would miss a fit's outcome, and a damaged one is no use to fall back on.
            twice = outcome is not None or self._fell_back
            self.lease.save(self.stream.seq, self.stream.snapshot(), outcome, bar=self.stream.bar or "", twice=twice)
            self._saved_seq = self.stream.seq
            self._unsaved_seconds = 0.0
            self._fell_back = False

    def _is_held(self, stream: StreamCore) -> bool:
        """Whether the next tick must wait for a job."""
        return bool(self._unread) and (stream.is_slow(self._unread[0]) or self._awaits_refit(stream))

    def _next_needs_job(self, stream: StreamCore) -> bool:
        """Whether the next tick is slow, with no refit to go before it."""
        return bool(self._unread) and stream.is_slow(self._unread[0]) and not self._awaits_refit(stream)

    def _awaits_refit(self, stream: StreamCore) -> bool:
        renewal = self._renewal
        if stream.seq < self.published:
            return False
        if renewal is None and (self.lease.record.fitting or self.lease.record.job):
            # The last owner's job may have ended, which the first renewal will show.
            return True
        if (self._lockstep or self._repeats_wish) and self._user_wants_refit(stream):
            return True
        has_steps_to_take = self._successor is not None and self._successor.steps.count < stream.steps.count
        is_ready = self._outcome is not None and not has_steps_to_take
        starts_here = self._is_revised and renewal is not None and renewal.job is None
        is_due = (self._lockstep or starts_here) and stream.refit_due
        return (is_ready or is_due) and stream.makes_step(self._unread[0])

    def _is_before_step(self, stream: StreamCore) -> bool:
        """The library runs a due refit at such a point."""
        return not stream.waits_for_step or (bool(self._unread) and stream.makes_step(self._unread[0]))

    def _user_wants_refit(self, stream: StreamCore) -> bool:
        """From the tick at which a user asked for one, until it is adopted."""
        renewal = self._renewal
        if renewal is None:
            return False
        return bool(renewal.job_forced) or (renewal.refit_wanted is not None and stream.seq >= renewal.refit_wanted)

    @property
    def _outcome(self) -> str | None:
        """That of the open job. After a recovery it waits until the stream is back where it was."""
        renewal = self._renewal
        if renewal is None or (self.stream and self.stream.seq < max(self.published, renewal.job_seq or 0)):
            return None
        return renewal.job_outcome

    @property
    def _is_catching_up(self) -> bool:
        return bool(self._successor and self.stream and self._successor.seq < self.stream.seq)

    def _open_job_if_due(self) -> None:
        renewal = self._renewal
        stream = self.stream
        if renewal is None or renewal.job_applies:
            return
        if stream is None:
            self._open_seed_if_due(renewal)
            return
        applies = self._next_needs_job(stream)
        # In the library, neither a slow tick nor a user's refit has a due refit run before it.
        gives_way = applies or (self._lockstep and not renewal.job_forced and self._user_wants_refit(stream))
        if gives_way and renewal.job is not None:
            self._renewal = renewal = self._drop_job(renewal)
        if applies or self._wants_refit(stream, renewal):
            number, forced = self.lease.open_job(stream.seq, stream.snapshot(), applies=applies)
            self._renewal = renewal._replace(job=number, job_seq=stream.seq, job_forced=forced, job_applies=applies)

    def _open_seed_if_due(self, renewal: Renewal) -> None:
        if renewal.job is None and renewal.last_seq >= renewal.seed_length:
            number, _ = self.lease.open_job(renewal.seed_length)
            self._renewal = renewal._replace(job=number, job_seq=renewal.seed_length)

    def _wants_refit(self, stream: StreamCore, renewal: Renewal) -> bool:
        if stream.seq < self.published:
            return False
        if renewal.job_seq is not None:
            return not renewal.job_started and stream.seq - renewal.job_seq >= _STALE_JOB_TICKS
        can_start = not self._is_revised or self._is_before_step(stream)
        return self._user_wants_refit(stream) or (can_start and stream.refit_due)

    def _queue_job(self) -> None:
        renewal = self._renewal
        if renewal and renewal.job is not None and not renewal.job_outcome and time.monotonic() >= self._next_queueing:
            is_awaited = self._lockstep or renewal.job_applies or self._repeats_wish
            kind: JobKind = "lockstep" if is_awaited else "refit"
            self.lease.queue_job(renewal.job, kind if self.stream else "seed")
            self._next_queueing = time.monotonic() + _REQUEUE_SECONDS

    def _take_result(self, renewal: Renewal, outcome: str) -> None:
        failure = self._read_result(outcome)
        if not (failure or self._successor):
            return
        if self.stream is None:
            self._take_seed(failure)
        elif renewal.job_applies:
            self._take_applied(self.stream, failure)
        else:
            self._take_refit(self.stream, renewal, failure)

    def _take_seed(self, failure: str | None) -> None:
        if self._successor is None:
            raise FitError(f"seeding failed: {failure}")
        self.published = self._successor.seq - 1
        self._adopt(self._successor)

    def _take_applied(self, live: StreamCore, failure: str | None) -> None:
        """The next turn publishes its posterior, as a later owner would from the snapshot."""
        self._unread.clear()
        if self._successor:
            self._adopt(self._successor, is_new_fit=self._successor.fit != live.fit)
        elif failure:
            (record,) = self.lease.read_ticks(live.seq + 1, live.seq + 1)
            live.pass_over(record, failure)
            self._close_job(FitOutcome(error=failure))

    def _take_refit(self, live: StreamCore, renewal: Renewal, failure: str | None) -> None:
        successor = self._successor
        if successor and not self._catch_up(successor, live):
            self._is_revised = True
            self._repeats_wish = bool(renewal.job_forced)
            self._renewal = self._drop_job(renewal)
        elif self._is_catching_up:
            return
        elif not (self._is_before_step(live) or self._user_wants_refit(live)):
            self._wait_for_step(live, renewal, failure)
        elif successor:
            successor.take_over(live)
            self._adopt(successor)
        elif failure:
            live.note_failed_refit(failure)
            self._close_job(FitOutcome(error=failure))

    def _read_result(self, outcome: str) -> str | None:
        """Makes it the successor, once its kernels are ready. Returns the reason if the job has left no fit."""
        if outcome == "error":
            return self.lease.read_fit_result().decode() or "no reason was given"
        try:
            self._successor = self._successor or self._read_fit()
        except SnapshotError as error:
            return str(error)
        return None

    def _catch_up(self, successor: StreamCore, live: StreamCore) -> bool:
        """Takes a stride towards the live stream. False if a bar that the fit saw has been revised."""
        # The successor always gains on the live population, however fast ticks come.
        stride = 2 * self._stepped + self._slice // _CATCH_UP_SHARE + 1
        records = self.lease.read_ticks(successor.seq + 1, min(successor.seq + stride, live.seq))
        return successor.catch_up(records, scored=False)

    def _wait_for_step(self, live: StreamCore, renewal: Renewal, failure: str | None) -> None:
        """A bar may have any number of ticks, so the result moves up now and then, which lets the log be trimmed."""
        successor = self._successor
        if not renewal.job_reported:
            self.lease.report_waiting_job(_outcome_of(successor) if successor else FitOutcome(error=failure or ""))
            self._renewal = renewal._replace(job_reported=1)
        elif live.seq - (renewal.job_seq or 0) >= _STALE_JOB_TICKS:
            self.lease.carry_job(live.seq, successor.snapshot() if successor else self.lease.read_fit_result())
            self._renewal = renewal._replace(job_seq=live.seq)

    def _adopt(self, successor: StreamCore, *, is_new_fit: bool = True) -> None:
        self.stream = successor
        self._close_job(_outcome_of(successor) if is_new_fit else FitOutcome())

    def _read_fit(self) -> StreamCore | None:
        """None while the kernels of the members that it has chosen are compiled."""
        stored = self.lease.read_fit_result()
        self.kernels = Kernels.needed_by(self._plan, stored)
        return restored(stored, self.lease.read_ticks) if self._compiler.has(self.kernels) else None

    def _close_job(self, outcome: FitOutcome) -> None:
        self.save(outcome)
        self._repeats_wish = False
        self._successor = None
        self._next_queueing = 0.0
        # The next refit may fall due before the next renewal.
        self._renewal = self._renewal and self._renewal.without_job()

    def _drop_job(self, renewal: Renewal) -> Renewal:
        """Returns the `renewal` as the store would now give it."""
        self.lease.drop_job()
        self._successor = None
        self._next_queueing = 0.0
        if renewal.job_forced and renewal.refit_wanted is None:
            renewal = renewal._replace(refit_wanted=renewal.job_seq)
        return renewal.without_job()


def _outcome_of(fitted: StreamCore) -> FitOutcome:
    report = fitted.fit and fitted.fit.model_dump() | {"skipped": fitted.skipped_refits}
    return FitOutcome(orjson.dumps(report).decode(), fitted.refit_error or "")
