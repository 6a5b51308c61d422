"""One stream in a worker: recovery, stepping and snapshots. `stream_jobs` has its seed, refits and corrections.

Work comes in slices, so that no backlog or catch-up keeps the worker from its other streams or its leases.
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
from tickwise.errors import ModelError, SnapshotError
from tickwise.precompile import Kernels
from tickwise.schema.fields import EVERYTHING, NOTHING
from tickwise.schema.tick import Record
from tickwise.store.entries import decode_tick
from tickwise.store.leases.lease import Lease
from tickwise.store.scripts.stream import FitOutcome, Renewal
from tickwise_workers.compiler import Compiler
from tickwise_workers.recovery import recover, restored, steps_from_log
from tickwise_workers.stream_jobs import Position, StreamJobs

# Snapshots come as often as it takes, within these bounds, for all of a dead worker's streams to be replayed in time.
_FEWEST_UNSAVED = 25
_MOST_UNSAVED = 500
_REPLAY_SECONDS = 1.0
_MOST_UNREAD = 256
# A slice is this many particle steps: 32 ticks at the default size.
_SLICE_WORK = 32 * 4096
# Between live ticks a fit catches up in smaller slices, since a tick that arrives has to wait for one.
_CATCH_UP_SHARE = 8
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
        self._unread: deque[Record] = deque()
        self._jobs = StreamJobs(lease, self._load_result, lockstep=self._plan.settings.lockstep)
        self._stepped = 0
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
        changed = renewal != self._jobs.renewal
        self._jobs.renewal = renewal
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
        renewal = self._jobs.renewal
        if renewal and seq <= renewal.last_seq < renewal.seed_length:
            return functools.partial(steps_from_log, self.lease, self._plan, renewal.last_seq)
        return None

    @property
    def busy(self) -> bool:
        stream = self.stream
        if stream is None:
            return False
        can_step = stream.seq < self._last_seq and not self._jobs.holds(self._position_of(stream))
        return can_step or self.published < stream.seq or self._jobs.is_catching_up(stream)

    def _position_of(self, stream: StreamCore) -> Position:
        return Position(stream, self._unread[0] if self._unread else None, stream.seq < self.published)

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
            self._jobs.open_if_due(self._position_of(self.stream))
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
        while self._unread and stream.seq - first < self._slice and not self._jobs.holds(self._position_of(stream)):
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
        renewal = self._jobs.renewal
        jobs = (renewal.refit_wanted, renewal.job_seq) if renewal else ()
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
        renewal = self._jobs.renewal
        if renewal is None or (not self.loaded and (self._snapshot or self._plan.all_fixed or renewal.job_outcome)):
            return
        self._take_result()
        if self.stream:
            self._jobs.open_if_due(self._position_of(self.stream))
        else:
            self._jobs.open_seed_if_due()
        self._jobs.queue(is_seed=self.stream is None)
        most = _FEWEST_UNSAVED if self._unsaved_seconds * neighbours > _REPLAY_SECONDS else _MOST_UNSAVED
        if self.stream and self.stream.seq - self._saved_seq >= most:
            self.save()

    def _take_result(self) -> None:
        """After a seed or a slow entry, the next turn publishes the posterior, as a later owner would."""
        live = self.stream
        seq = live.seq if live else 0
        # A refit's result always gains on the live stream, however fast ticks come.
        stride = 2 * self._stepped + self._slice // _CATCH_UP_SHARE + 1
        ending = self._jobs.take_result(self._position_of(live), stride) if live else self._jobs.take_seed()
        if ending is None:
            return
        self.stream = ending.stream
        if self.stream.seq > seq:
            self.published = self.stream.seq - 1
            self._unread.clear()
        self.save(ending.outcome)
        self._jobs.note_closed()

    def _load_result(self, stored: bytes) -> StreamCore | None:
        """None while the kernels of the members that it has chosen are compiled."""
        self.kernels = Kernels.needed_by(self._plan, stored)
        return restored(stored, self.lease.read_ticks) if self._compiler.has(self.kernels) else None

    def save(self, outcome: FitOutcome | None = None) -> None:
        """Stores a snapshot if the stream has moved on, or if there is an `outcome` to close the open job with."""
        if self.stream and (outcome is not None or self.stream.seq > self._saved_seq):
            # Replay from an earlier snapshot would miss a fit's outcome, and a damaged one is no use to fall back on.
            twice = outcome is not None or self._fell_back
            self.lease.save(self.stream.seq, self.stream.snapshot(), outcome, bar=self.stream.bar or "", twice=twice)
            self._saved_seq = self.stream.seq
            self._unsaved_seconds = 0.0
            self._fell_back = False
