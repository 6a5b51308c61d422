"""One stream in a worker: recovery, stepping, snapshots, and the adoption of fits.

Work comes in slices, so that no backlog or catch-up keeps the worker from its other streams or its leases.
"""

from collections import deque

import orjson

from tickwise.engine.plan import make_plan
from tickwise.engine.warm_up import Kernels
from tickwise.errors import FitError
from tickwise.schema.tick import Record
from tickwise.store.formats import decode_tick
from tickwise.store.lease import Lease, News
from tickwise.stream import Stream
from tickwise_workers.compiler import Compiler

_SNAPSHOT_EVERY = 500
_MOST_UNREAD = 256
# A slice is this many particle steps: 32 ticks at the default size.
_SLICE_WORK = 32 * 4096
# Between live ticks a fit catches up in smaller slices, since a tick that arrives has to wait for one.
_CATCH_UP_SHARE = 8


class Runner:
    def __init__(self, lease: Lease, compiler: Compiler) -> None:
        self.lease, record = lease, lease.record
        self.published, self._last_seq = record.published, record.last_seq
        self._plan = make_plan(record.settings)
        work = sum(each.columns * max(each.model.state_rows // 16, 1) for each in self._plan.members)
        self._slice = max(min(_SLICE_WORK // work, 64), 1)
        self._news: News | None = None
        self._unread: deque[Record] = deque()
        self._newcomer: Stream | None = None
        self._job_queued = False
        self._stepped = 0
        self._snapshot, self._saved_seq = lease.read_snapshot(), 0
        self._compiler, self.kernels = compiler, Kernels.needed_by(self._plan, self._snapshot)
        self.stream: Stream | None = None
        self.loaded = False
        """False until the model's kernels are ready. Until then the stream can only ask for its seed."""
        self._load_if_compiled()

    def _load_if_compiled(self) -> None:
        if self.loaded or not self._compiler.has(self.kernels):
            return
        if self._snapshot:
            self.stream = Stream.restore(self._snapshot)
        elif self._plan.all_fixed:
            self.stream = Stream.fitted(self._plan, self.lease.record.stream, self.lease.record.generation, [], 0)
        self._snapshot, self._saved_seq, self.loaded = None, self.stream.seq if self.stream else 0, True

    def hear(self, news: News) -> None:
        self._news, self._last_seq = news, max(self._last_seq, news.last_seq)

    def hear_ticks(self, first: int, last: int, entries: list[bytes]) -> None:
        """The entries only save a read. Whatever is not taken here comes from the log."""
        self._last_seq = max(self._last_seq, last)
        if self.stream and first == self.stream.seq + len(self._unread) + 1 and len(self._unread) < _MOST_UNREAD:
            self._unread.extend(map(decode_tick, entries))

    @property
    def busy(self) -> bool:
        stream, newcomer = self.stream, self._newcomer
        return stream is not None and (self.published < stream.seq or stream.seq < self._last_seq or bool(newcomer))

    def step(self) -> list[bytes]:
        """Applies a slice of ticks. Returns the posteriors that follow `published`, which the caller must store."""
        self._load_if_compiled()
        stream = self.stream
        if stream is None:
            return []
        posteriors = [orjson.dumps(stream.describe())] if stream.seq > self.published else []
        if not self._unread and stream.seq < self._last_seq:
            self._unread.extend(self.lease.read_ticks(stream.seq + 1, min(stream.seq + _MOST_UNREAD, self._last_seq)))
        self._stepped = min(self._slice, len(self._unread))
        for _ in range(self._stepped):
            # Ticks that an earlier owner has answered need no answer, but the diagnostics need their scores.
            answered = stream.seq < self.published
            stream.advance(self._unread.popleft(), scored=stream.seq >= self.lease.record.seed_length)
            if not answered:
                posteriors.append(orjson.dumps(stream.describe()))
        return posteriors

    def tidy(self) -> None:
        """The work that can wait until the slice's posteriors are out."""
        if self._news is None:
            return
        if not self.loaded and (self._snapshot or self._plan.all_fixed or self._news.job_outcome):
            return
        if self._news.job_outcome:
            self._take_fit(self._news.job_outcome)
        elif not self._job_queued:
            self._request_fit_if_due(self._news)
        if self.stream and self.stream.seq - self._saved_seq >= _SNAPSHOT_EVERY:
            self.save()

    def save(self, *outcome: str) -> None:
        if self.stream and (outcome or self.stream.seq > self._saved_seq):
            window = 0 if self._plan.all_fixed or self._plan.interval else self._plan.window
            self.lease.save(self.stream.seq, self.stream.snapshot(), window, outcome)
            self._saved_seq = self.stream.seq

    def _request_fit_if_due(self, news: News) -> None:
        stream = self.stream
        if stream is None:
            if news.last_seq < news.seed_length:
                return
            self.lease.request_fit(news.seed_length, is_seed=True)
        # An open job is queued again, in case its last owner died between opening and queueing it.
        elif stream.refit_due or news.job_open or (news.refit_wanted is not None and stream.seq >= news.refit_wanted):
            self.lease.request_fit(stream.seq, is_seed=False, snapshot=stream.snapshot())
        else:
            return
        self._job_queued = True

    def _take_fit(self, outcome: str) -> None:
        if outcome == "error":
            self._take_failure(self.lease.read_fit_result().decode())
            return
        newcomer = self._newcomer = self._newcomer or self._read_fit()
        if newcomer is None:
            return
        if self.stream:
            # The newcomer always gains on the live population, however fast ticks come.
            last = min(newcomer.seq + 2 * self._stepped + self._slice // _CATCH_UP_SHARE + 1, self.stream.seq)
            for record in self.lease.read_ticks(newcomer.seq + 1, last) if last > newcomer.seq else ():
                newcomer.advance(record, scored=False)
        else:
            self.published = newcomer.seq - 1
        if self.stream is None or newcomer.seq == self.stream.seq:
            if self.stream:
                newcomer.succeed(self.stream)
            self.stream, self._newcomer = newcomer, None
            report = newcomer.fit and newcomer.fit.model_dump() | {"skipped": newcomer.skipped_refits}
            self._close_job(orjson.dumps(report).decode(), newcomer.refit_error or "")

    def _read_fit(self) -> Stream | None:
        """None while the kernels of the members that it has chosen are compiled."""
        stored = self.lease.read_fit_result()
        self.kernels = Kernels.needed_by(self._plan, stored)
        return Stream.restore(stored) if self._compiler.has(self.kernels) else None

    def _take_failure(self, reason: str) -> None:
        if self.stream is None:
            raise FitError(f"seeding failed: {reason}")
        self.stream.note_failed_refit(reason)
        self._close_job("", reason)

    def _close_job(self, *outcome: str) -> None:
        self.save(*outcome)
        # What was heard is out of date now. No job is opened until the next renewal brings fresh news.
        self._job_queued, self._news = False, None
