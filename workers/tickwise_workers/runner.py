"""One stream in a worker: recovery, stepping, snapshots, and the adoption of fits.

Work comes in slices, so that no backlog or catch-up keeps the worker from its other streams or its leases.
"""

import contextlib
import time
from collections import deque

import orjson

from tickwise.engine.core import StreamCore
from tickwise.engine.spec.planning import make_plan
from tickwise.errors import FitError, ModelError, SnapshotError
from tickwise.precompile import Kernels
from tickwise.schema.tick import Record
from tickwise.store.formats import decode_tick
from tickwise.store.leases.lease import Lease
from tickwise.store.scripts.stream import FitOutcome, Renewal
from tickwise_workers.compiler import Compiler
from tickwise_workers.recovery import recover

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
        work = sum(each.columns * max(each.model.state_rows // 16, 1) for each in self._plan.members)
        self._slice = max(min(_SLICE_WORK // work, 64), 1)
        self._renewal: Renewal | None = None
        self._unread: deque[Record] = deque()
        self._successor: StreamCore | None = None
        """A job's result, while it catches up with the live stream."""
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
            self.stream = StreamCore.restore(self._snapshot)
        elif self._plan.all_fixed:
            self.stream = StreamCore.fitted(self._plan, self.lease.record.stream, self.lease.record.generation, [], 0)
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

    @property
    def busy(self) -> bool:
        stream = self.stream
        successor = self._successor
        return stream is not None and (self.published < stream.seq or stream.seq < self._last_seq or bool(successor))

    def step(self) -> list[bytes]:
        """Applies a slice of ticks. Returns the posteriors that follow `published`, which the caller must store."""
        # Workers keep dying with these ticks unanswered. The mark shows whether this stream is what kills them.
        suspect = self.published < self._suspect_until
        if suspect:
            self.lease.mark_stepping(True)
        posteriors = self._step()
        if suspect:
            self.lease.mark_stepping(False)
        return posteriors

    def _step(self) -> list[bytes]:
        self._load_if_compiled()
        stream = self.stream
        if stream is None:
            return []
        posteriors = [orjson.dumps(stream.describe())] if stream.seq > self.published else []
        if not self._unread and stream.seq < self._last_seq:
            self._unread.extend(self.lease.read_ticks(stream.seq + 1, min(stream.seq + _MOST_UNREAD, self._last_seq)))
        self._stepped = min(self._slice, len(self._unread))
        started = time.thread_time()
        for _ in range(self._stepped):
            # Ticks that an earlier owner has answered need no answer, but the diagnostics need their scores.
            answered = stream.seq < self.published
            stream.advance(self._unread.popleft(), scored=stream.seq >= self.lease.record.seed_length)
            if not answered:
                posteriors.append(orjson.dumps(stream.describe()))
        self._unsaved_seconds += time.thread_time() - started
        return posteriors

    def maintain(self, neighbours: int) -> None:
        """The work that can wait until the slice's posteriors are out. `neighbours` counts the worker's streams."""
        if self._renewal is None:
            return
        if not self.loaded and (self._snapshot or self._plan.all_fixed or self._renewal.job_outcome):
            return
        if self._renewal.job_outcome:
            self._take_fit(self._renewal.job_outcome)
        else:
            self._request_fit_if_due(self._renewal)
        most = _FEWEST_UNSAVED if self._unsaved_seconds * neighbours > _REPLAY_SECONDS else _MOST_UNSAVED
        if self.stream and self.stream.seq - self._saved_seq >= most:
            self.save()

    def save(self, outcome: FitOutcome | None = None) -> None:
        """Stores a snapshot if the stream has moved on, or if there is an `outcome` to close the open job with."""
        if self.stream and (outcome or self.stream.seq > self._saved_seq):
            window = 0 if self._plan.all_fixed or self._plan.interval else self._plan.window
            # Replay from an earlier snapshot would miss a fit's outcome, and a damaged one is no use to fall back on.
            twice = outcome is not None or self._fell_back
            self.lease.save(self.stream.seq, self.stream.snapshot(), window, outcome, twice=twice)
            self._saved_seq = self.stream.seq
            self._unsaved_seconds = 0.0
            self._fell_back = False

    def _request_fit_if_due(self, renewal: Renewal) -> None:
        stream = self.stream
        if self._wants_job(renewal):
            seq = stream.seq if stream else renewal.seed_length
            number = self.lease.open_job(seq, stream.snapshot() if stream else b"")
            renewal = renewal._replace(job=number, job_seq=seq)
            self._renewal = renewal
        if renewal.job is not None and time.monotonic() >= self._next_queueing:
            self.lease.queue_job(renewal.job, is_seed=stream is None)
            self._next_queueing = time.monotonic() + _REQUEUE_SECONDS

    def _wants_job(self, renewal: Renewal) -> bool:
        stream = self.stream
        if stream is None:
            return renewal.job is None and renewal.last_seq >= renewal.seed_length
        if renewal.job_seq is not None:
            return not renewal.job_started and stream.seq - renewal.job_seq >= _STALE_JOB_TICKS
        return stream.refit_due or (renewal.refit_wanted is not None and stream.seq >= renewal.refit_wanted)

    def _take_fit(self, outcome: str) -> None:
        if outcome == "error":
            self._take_failure(self.lease.read_fit_result().decode())
            return
        try:
            self._successor = self._successor or self._read_fit()
        except SnapshotError as error:
            self._take_failure(str(error))
            return
        if self._successor and self.stream:
            self._catch_up(self._successor, self.stream)
        elif self._successor:
            self.published = self._successor.seq - 1
            self._adopt(self._successor)

    def _catch_up(self, successor: StreamCore, live: StreamCore) -> None:
        # The successor always gains on the live population, however fast ticks come.
        stride = 2 * self._stepped + self._slice // _CATCH_UP_SHARE + 1
        last = min(successor.seq + stride, live.seq)
        if last > successor.seq:
            for record in self.lease.read_ticks(successor.seq + 1, last):
                successor.advance(record, scored=False)
        if successor.seq == live.seq:
            successor.take_over(live)
            self._adopt(successor)

    def _adopt(self, successor: StreamCore) -> None:
        self.stream = successor
        self._successor = None
        report = successor.fit and successor.fit.model_dump() | {"skipped": successor.skipped_refits}
        self._close_job(FitOutcome(orjson.dumps(report).decode(), successor.refit_error or ""))

    def _read_fit(self) -> StreamCore | None:
        """None while the kernels of the members that it has chosen are compiled."""
        stored = self.lease.read_fit_result()
        self.kernels = Kernels.needed_by(self._plan, stored)
        return StreamCore.restore(stored) if self._compiler.has(self.kernels) else None

    def _take_failure(self, reason: str) -> None:
        if self.stream is None:
            raise FitError(f"seeding failed: {reason}")
        self.stream.note_failed_refit(reason)
        self._close_job(FitOutcome(error=reason))

    def _close_job(self, outcome: FitOutcome) -> None:
        self.save(outcome)
        # What was heard is out of date now. No job is opened until the next renewal.
        self._next_queueing = 0.0
        self._renewal = None
