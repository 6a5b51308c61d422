"""One stream as a front end sees it: ticks on their way to the log, and events on their way back."""

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from tickwise.errors import TickwiseError
from tickwise.schema.posterior import Duplicate, Pending
from tickwise.store.connection.routed_channels import SUBSCRIBED
from tickwise.store.errors import BacklogFullError, StoreUnavailableError, UnknownStreamError
from tickwise.store.formats import Event, StreamRecord
from tickwise.store.streams.stream_store import Appended, Refusal, StreamStore
from tickwise_service.api.metrics import LATENCY, TICKS
from tickwise_service.api.problems import OutOfOrderError
from tickwise_service.api.proxies.questions import WorkerQuestions
from tickwise_service.api.requests import LONGEST_BATCH, Batch

_PAGE = 1000


class TickOrder:
    """Shared by ticks that must not overtake each other. Once the store has turned one away, it refuses the rest."""

    broken = False

    def note(self, error: BaseException) -> None:
        self.broken |= isinstance(error, StoreUnavailableError | BacklogFullError)


class Submission:
    """The posteriors that one request is waiting for."""

    def __init__(self, batch: Batch, last_only: bool, order: TickOrder | None) -> None:
        self.order = order
        self.batch, self.last_only, self.started = batch, last_only, time.monotonic()
        self.logged: asyncio.Future[Appended] = asyncio.get_running_loop().create_future()
        self.seqs: list[int] = []
        self.found: dict[int, bytes] = {}
        self.missing: set[int] = set()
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


def _keeps_order(reply: Submission) -> bool:
    if reply.order and reply.order.broken:
        reply.refuse(
            OutOfOrderError("an earlier tick was turned away; connect again, and send them all again in order")
        )
        return False
    return True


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
        self.stream, self.generation, self.input = record.stream, record.generation, record.settings["input"]
        self.subscribers: set[Callable[[Event], None]] = set()
        self.ended = False
        self._store, self._timeout = store, reply_timeout
        self._unsent: list[Submission] = []
        self._sender: asyncio.Task[None] | None = None
        self._waiting: defaultdict[int, list[Submission]] = defaultdict(list)
        self._early: dict[int, bytes] = {}
        """Posteriors heard while an append is in flight: a worker can be quicker than the append's own reply."""
        self.questions = WorkerQuestions(store, self.stream, self.generation, reply_timeout)
        self._catching_up: asyncio.Task[None] | None = None
        self._latest = record.published
        self._used = time.monotonic()

    def idle_for(self, seconds: float) -> bool:
        working = self.subscribers or self._sender or self._waiting or self.questions.waiting
        return not working and time.monotonic() - self._used > seconds

    def touch(self) -> None:
        self._used = time.monotonic()

    def end(self) -> None:
        """For when the stream is known to be deleted, without waiting for the store's event."""
        if not self.ended:
            self.hear(Event("deleted", self.generation, [], []))

    def hear(self, event: Event) -> None:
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
            for replies in self._waiting.values():
                for reply in replies:
                    reply.complete.set()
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
        for reply in self._waiting.pop(seq, ()):
            reply.deliver(seq, posterior)

    def submit(self, batch: Batch, *, last_only: bool = False, order: TickOrder | None = None) -> Submission:
        """Batches are logged in the order of these calls. All that gather during one append share the next."""
        reply = Submission(batch, last_only, order)
        self._unsent.append(reply)
        self._sender = self._sender or asyncio.create_task(self._send_all())
        return reply

    async def _send_all(self) -> None:
        try:
            while self._unsent:
                count, ticks = 0, 0
                while count < len(self._unsent) and ticks < LONGEST_BATCH:
                    count, ticks = count + 1, ticks + len(self._unsent[count].batch.records)
                replies, self._unsent = self._unsent[:count], self._unsent[count:]
                if replies := list(filter(_keeps_order, replies)):
                    await self._send(replies)
                self._early.clear()
        finally:
            self._sender = None

    async def _send(self, replies: list[Submission]) -> None:
        try:
            appended = await self._store.append(self.stream, self.generation, [each.batch.records for each in replies])
        except Exception as error:
            if isinstance(error, UnknownStreamError):
                self.end()
            for reply in replies:
                reply.refuse(error)
            return
        for reply, outcome in zip(replies, appended.outcomes, strict=True):
            if not reply.logged.done():
                self._note_outcome(reply, outcome, appended)

    def _note_outcome(self, reply: Submission, outcome: list[int] | Refusal, appended: Appended) -> None:
        if isinstance(outcome, Refusal):
            place = "" if outcome.tick_index is None else reply.batch.place(outcome.tick_index)
            reply.refuse(type(outcome.error)(f"{place}{outcome.error}"))
            return
        TICKS.inc(len(outcome))
        reply.seqs = outcome[-1:] if reply.last_only else outcome
        reply.found = {seq: self._early[seq] for seq in reply.seqs if seq in self._early}
        if appended.status == "live":
            reply.missing = {seq for seq in reply.seqs if seq > appended.published} - reply.found.keys()
            for seq in reply.missing:
                self._waiting[seq].append(reply)
        reply.logged.set_result(appended)

    async def answer(self, reply: Submission) -> Answered:
        """Raises if the batch was refused. Once it is logged, only the stream's deletion raises."""
        appended = await reply.logged
        if appended.status == "live":
            await self._wait_for_worker(reply)
            LATENCY.observe(time.monotonic() - reply.started)
            if bodies := await self._collect(reply, appended):
                return Answered(bodies)
        needed = appended.seed_length - appended.last_seq if appended.status == "warming" else None
        pending = Pending(
            stream=self.stream, seq=reply.seqs[-1], status=appended.status, ticks_needed=needed, reason=appended.reason
        )
        return Answered([pending.model_dump_json().encode()], pending=True)

    async def _wait_for_worker(self, reply: Submission) -> None:
        """Waits for as long as the worker is making its way towards these ticks."""
        try:
            while reply.missing and not self.ended:
                before = self._latest
                try:
                    async with asyncio.timeout(self._timeout):
                        await reply.complete.wait()
                except TimeoutError:
                    if self._latest == before or self._latest >= max(reply.missing, default=0):
                        return
        finally:
            for seq in reply.missing & self._waiting.keys():
                self._waiting[seq].remove(reply)
                if not self._waiting[seq]:
                    del self._waiting[seq]

    async def _collect(self, reply: Submission, appended: Appended) -> list[bytes] | None:
        """Repeated ids, and posteriors whose event was lost, come from the store. None if some are still to come."""
        absent = sorted(set(reply.seqs) - reply.found.keys())
        while absent:
            try:
                record, kept = await self._store.posteriors(
                    self.stream, absent[0] - 1, min(absent[-1] - absent[0] + 1, _PAGE)
                )
            except StoreUnavailableError:
                return None
            if record.generation != self.generation:
                raise UnknownStreamError(self.stream)
            reply.found |= kept
            absent = [seq for seq in absent if seq > max(kept)] if kept else []
        if any(seq > appended.published and seq not in reply.found for seq in reply.seqs):
            return None
        return [
            reply.found.get(seq) or Duplicate(stream=self.stream, seq=seq).model_dump_json().encode()
            for seq in reply.seqs
        ]
