"""One stream as a front end sees it: ticks on their way to the log, and events on their way back."""

import asyncio
import contextlib
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

from tickwise.errors import TickwiseError
from tickwise.schema.posterior import Duplicate, Pending
from tickwise.store.errors import BacklogFullError, StoreUnavailableError, UnknownStreamError
from tickwise.store.events import SUBSCRIBED, Event
from tickwise.store.formats import StreamRecord
from tickwise.store.keys import stream_keys
from tickwise.store.scripts.stream import LogState
from tickwise.store.streams.stream_store import Logged, Refusal, StreamStore
from tickwise_service.api.metrics import LATENCY, TICKS
from tickwise_service.api.problems import OutOfOrderError
from tickwise_service.api.proxies.questions import SLOW_SECONDS, WorkerQuestions
from tickwise_service.api.requests import LONGEST_BATCH, Batch

_PAGE = 1000


class TickOrder:
    """Shared by ticks that must not overtake each other. Once the store has turned one away, it refuses the rest."""

    broken = False

    def note(self, error: BaseException) -> None:
        """Takes the `error` that one of the ticks met."""
        self.broken |= isinstance(error, StoreUnavailableError | BacklogFullError)


class Submission:
    """One request's batch, and the posteriors that the request is waiting for."""

    def __init__(self, batch: Batch, last_only: bool, order: TickOrder | None) -> None:
        self.batch = batch
        self.last_only = last_only
        self.order = order
        self.started = time.monotonic()
        self.logged: asyncio.Future[LogState] = asyncio.get_running_loop().create_future()
        self.seqs: list[int] = []
        """Those whose posteriors are wanted."""
        self.differs = False
        """True if a tick repeated an id with other content."""
        self.found: dict[int, bytes] = {}
        self.missing: set[int] = set()
        """Those that a worker has yet to publish."""
        self.complete = asyncio.Event()

    def refuse(self, error: Exception) -> None:
        if self.order:
            self.order.note(error)
        if not self.logged.done():
            self.logged.set_exception(error)

    def deliver(self, seq: int, posterior: bytes) -> None:
        self.found[seq] = posterior
        self.missing.discard(seq)
        if not self.missing:
            self.complete.set()


def _tell(subscribers: list[Callable[[Event], None]], event: Event) -> None:
    for subscriber in subscribers:
        subscriber(event)


class Answered(NamedTuple):
    bodies: list[bytes]
    pending: bool = False
    """If so, the one body says that the ticks are logged and have no posterior yet."""


class StreamProxy:
    """Belongs to one generation of its stream."""

    def __init__(self, store: StreamStore, record: StreamRecord, reply_timeout: float) -> None:
        self.stream = record.stream
        self.generation = record.generation
        self.input = record.settings["input"]
        self.channel = stream_keys(record.stream).to_front_ends.encode()
        self.subscribers: set[Callable[[Event], None]] = set()
        self.ended = False
        self._store = store
        self._timeout = reply_timeout
        self._unsent: deque[Submission] = deque()
        self._sender: asyncio.Task[None] | None = None
        self._waiting: defaultdict[int, list[Submission]] = defaultdict(list)
        self._early: dict[int, bytes] = {}
        """Posteriors heard while an append is in flight: a worker can be quicker than the append's own reply."""
        self.questions = WorkerQuestions(store, self.stream, self.generation, reply_timeout)
        self._catching_up: asyncio.Task[None] | None = None
        self._latest = record.published
        self._used = time.monotonic()

    def idle_for(self, seconds: float) -> bool:
        """Whether it has no work, and was last touched over `seconds` ago."""
        working = self.subscribers or self._sender or self._waiting or self.questions.waiting
        return not working and time.monotonic() - self._used > seconds

    def touch(self) -> None:
        self._used = time.monotonic()

    def end(self) -> None:
        """For when the stream is known to be deleted, without waiting for the store's event."""
        self.hear(Event("deleted", self.generation, [], []))

    def hear(self, event: Event) -> None:
        """Takes an `event` from the stream's channel, which other generations share."""
        if self.ended or not (event is SUBSCRIBED or event.generation == self.generation):
            return
        if event.kind == "posteriors":
            for seq, posterior in enumerate(event.items, int(event.words[0])):
                self._deliver(seq, posterior)
        elif event.kind == "answer":
            self.questions.hear(event)
            return
        elif event is SUBSCRIBED:
            self.questions.give_up_waiting()
            self._catching_up = asyncio.create_task(self._catch_up())
        elif event.kind == "deleted":
            self.ended = True
            for submissions in self._waiting.values():
                for submission in submissions:
                    submission.complete.set()
        if self.subscribers:
            # The requests that this event has answered go first.
            asyncio.get_running_loop().call_soon(_tell, list(self.subscribers), event)

    async def _catch_up(self) -> None:
        """Reads the posteriors whose events were lost, so that their requests need not wait out the timeout."""
        if self._sender:
            await asyncio.wait([self._sender], timeout=self._timeout)
        with contextlib.suppress(TickwiseError):
            while self._waiting:
                record, kept = await self._store.posteriors(self.stream, min(self._waiting) - 1, _PAGE)
                if record.generation != self.generation or not kept.keys() & self._waiting.keys():
                    return
                for seq, posterior in kept.items():
                    self._deliver(seq, posterior)

    def _deliver(self, seq: int, posterior: bytes) -> None:
        self._latest = max(self._latest, seq)
        if self._sender:
            self._early[seq] = posterior
        for submission in self._waiting.pop(seq, ()):
            submission.deliver(seq, posterior)

    def submit(self, batch: Batch, *, last_only: bool = False, order: TickOrder | None = None) -> Submission:
        """Batches are logged in the order of these calls. All that gather during one append share the next.

        Args:
            batch: the ticks, which are logged whole or not at all.
            last_only: whether only the last one's posterior is wanted.
            order: is shared with the batches that this one must not overtake.
        """
        submission = Submission(batch, last_only, order)
        self._unsent.append(submission)
        self._sender = self._sender or asyncio.create_task(self._send_all())
        return submission

    async def _send_all(self) -> None:
        try:
            while self._unsent:
                if submissions := self._take_unsent():
                    await self._send(submissions)
                self._early.clear()
        finally:
            self._sender = None

    def _take_unsent(self) -> list[Submission]:
        """As many as fill one append. Any that would overtake a tick that was turned away is refused."""
        taken = []
        ticks = 0
        while self._unsent and ticks < LONGEST_BATCH:
            submission = self._unsent.popleft()
            ticks += len(submission.batch.records)
            if submission.order and submission.order.broken:
                mend = "connect again, and send them all again in order"
                submission.refuse(OutOfOrderError(f"an earlier tick was turned away; {mend}"))
            else:
                taken.append(submission)
        return taken

    async def _send(self, submissions: list[Submission]) -> None:
        batches = [each.batch.records for each in submissions]
        try:
            appended = await self._store.append(self.stream, self.generation, batches)
        except Exception as error:
            if isinstance(error, UnknownStreamError):
                self.end()
            for submission in submissions:
                submission.refuse(error)
            return
        for submission, outcome in zip(submissions, appended.outcomes, strict=True):
            if not submission.logged.done():
                self._note_outcome(submission, outcome, appended.state)

    def _note_outcome(self, submission: Submission, outcome: Logged | Refusal, state: LogState) -> None:
        if isinstance(outcome, Refusal):
            place = "" if outcome.tick_index is None else submission.batch.place(outcome.tick_index)
            submission.refuse(type(outcome.error)(f"{place}{outcome.error}"))
            return
        TICKS.inc(len(outcome.seqs))
        submission.seqs = outcome.seqs[-1:] if submission.last_only else outcome.seqs
        submission.differs = outcome.differs
        submission.found = {seq: self._early[seq] for seq in submission.seqs if seq in self._early}
        if state.status == "live":
            submission.missing = {seq for seq in submission.seqs if seq > state.published} - submission.found.keys()
            for seq in submission.missing:
                self._waiting[seq].append(submission)
        submission.logged.set_result(state)

    async def answer(self, submission: Submission) -> Answered:
        """Raises if `submission` was refused. Once it is logged, only the stream's deletion raises."""
        state = await submission.logged
        if state.status == "live":
            await self._wait_for_worker(submission)
            LATENCY.observe(time.monotonic() - submission.started)
            if bodies := await self._collect(submission, state):
                return Answered(bodies)
        needed = state.seed_length - state.last_seq if state.status == "warming" else None
        pending = Pending(
            stream=self.stream, seq=submission.seqs[-1], status=state.status, ticks_needed=needed, reason=state.reason
        )
        return Answered([pending.model_dump_json().encode()], pending=True)

    async def _wait_for_worker(self, submission: Submission) -> None:
        """Waits for as long as the worker is making its way towards these ticks."""
        try:
            while submission.missing and not self.ended:
                before = self._latest
                try:
                    async with asyncio.timeout(self._timeout):
                        await submission.complete.wait()
                except TimeoutError:
                    is_nearer = before < self._latest < max(submission.missing, default=0)
                    if not (is_nearer or await self._is_being_applied(submission)):
                        return
        finally:
            for seq in submission.missing & self._waiting.keys():
                self._waiting[seq].remove(submission)
                if not self._waiting[seq]:
                    del self._waiting[seq]

    async def _is_being_applied(self, submission: Submission) -> bool:
        """Whether a job is at work on one of these very ticks, such as a revision of the seed's last bar."""
        if time.monotonic() - submission.started < SLOW_SECONDS:
            with contextlib.suppress(TickwiseError):
                record = await self._store.record(self.stream)
                if record.job_applies and record.published + 1 in submission.missing:
                    return await self._store.lease_token(self.stream) is not None
        return False

    async def _collect(self, submission: Submission, state: LogState) -> list[bytes] | None:
        """Repeated ids, and posteriors whose event was lost, come from the store. None if some are still to come."""
        absent = sorted(set(submission.seqs) - submission.found.keys())
        while absent:
            limit = min(absent[-1] - absent[0] + 1, _PAGE)
            try:
                record, kept = await self._store.posteriors(self.stream, absent[0] - 1, limit)
            except StoreUnavailableError:
                return None
            if record.generation != self.generation:
                raise UnknownStreamError(self.stream)
            submission.found |= kept
            absent = [seq for seq in absent if seq > max(kept)] if kept else []
        if any(seq > state.published and seq not in submission.found for seq in submission.seqs):
            return None
        return [
            submission.found.get(seq) or Duplicate(stream=self.stream, seq=seq).model_dump_json().encode()
            for seq in submission.seqs
        ]
