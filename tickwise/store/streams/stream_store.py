"""The store as a front end uses it."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from tickwise.engine.spec.plan import Plan
from tickwise.errors import FutureTickError, LateTickError, SnapshotError, TickwiseError, TooLargeError, check_format
from tickwise.schema.admission import late_tick
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND, format_time
from tickwise.store.connection.async_client import AsyncStoreClient
from tickwise.store.connection.calls import Call, command
from tickwise.store.connection.routed_calls import checked
from tickwise.store.entries import encode_tick, fingerprint
from tickwise.store.errors import (
    BacklogFullError,
    SpecConflictError,
    StoreFullError,
    StoreUnavailableError,
    UnknownStreamError,
)
from tickwise.store.events import Event
from tickwise.store.formats import FORMAT, JobId, StreamRecord
from tickwise.store.keys import FORMAT_1_WORKERS, SERVICE, stream_keys
from tickwise.store.limits import LONGEST_WARM_UP, StoreLimits
from tickwise.store.scripts import service as service_scripts
from tickwise.store.scripts import stream as scripts
from tickwise.store.streams.contents import Contents, new_contents, write_contents

# Small pages let ticks through between them.
_GAUGES_PAGE = 50
_DAY = 86_400


class NewStream(NamedTuple):
    """A stream ready to be stored. Making one is slow for a long history, so it is apart from the call."""

    stream: str
    plan: Plan
    history: Sequence[Record]
    contents: Contents

    @classmethod
    def of(cls, stream_id: str, plan: Plan, history: Sequence[Record]) -> "NewStream":
        return cls(stream_id, plan, history, new_contents(stream_id, plan, history))


class Refusal(NamedTuple):
    error: TickwiseError
    tick_index: int | None = None


class Logged(NamedTuple):
    seqs: list[int]
    """Of each tick. A repeated id has the seq that it got the first time."""
    differs: bool = False
    """True if any repeated id came with other content."""


class Appended(NamedTuple):
    state: scripts.LogState
    outcomes: list[Logged | Refusal]
    """One for each batch."""


class StreamStore:
    """A method that takes a `stream_id` and needs the stream raises UnknownStreamError if there is none."""

    def __init__(
        self, url: str, limits: StoreLimits | None = None, shortage: Callable[[], str | None] | None = None
    ) -> None:
        """
        Args:
            url: that of any node.
            limits: how much the store takes.
            shortage: says why there is no room for more, where that is known without asking the store.
        """
        self.client = AsyncStoreClient(url)
        self._limits = limits or StoreLimits()
        self._shortage = shortage

    async def close(self) -> None:
        await self.client.close()

    def _check_room(self) -> None:
        if self._shortage and (reason := self._shortage()):
            raise StoreFullError(reason)

    async def create(self, new: NewStream) -> tuple[StreamRecord, bool]:
        """Stores `new`, unless it is there with the same spec. Returns its record, and whether this call made it."""
        await self._check_times(new)
        record, created = await self.install(new.contents)
        if not created:
            await asyncio.to_thread(_check_same, record, new)
        return record, created

    async def _check_times(self, new: NewStream) -> None:
        if "seconds" not in new.contents.meta:
            return
        now: list[bytes] = await self.client.run(Call(stream_keys(new.stream).meta, ("TIME",)))
        latest = int(now[0]) + _DAY
        if int(new.contents.meta["seconds"]) > latest:
            index = next(i for i, tick in enumerate(new.history) if tick.time and tick.time // SECOND > latest)
            raise FutureTickError(f"history[{index}]: {_future_tick(new.history[index])}")

    async def install(self, contents: Contents) -> tuple[StreamRecord, bool]:
        """Stores `contents`, unless a stream has that id. Returns the record, and whether this call made it."""
        stream_id = contents.meta["stream"]
        most = self._limits.streams
        try:
            found = await self.record(stream_id), False
        except UnknownStreamError:
            self._check_room()
            # The index is in another slot, so no script can write both. Listing it before and after means that neither
            # a crash nor a racing delete hides a stream; workers clear away an entry with no stream behind it.
            if not await self.client.run(service_scripts.reserve(stream=stream_id, most_streams=most)):
                mend = "delete some, or raise TICKWISE_MAX_STREAMS"
                raise TooLargeError(f"streams: there are {most:,} already; {mend}") from None
            found = await write_contents(self.client, contents)
        await self.client.run(service_scripts.add_to_index(stream=stream_id))
        return found

    async def delete(self, stream_id: str) -> None:
        """Deletes the stream `stream_id`, and any job that it has queued."""
        keys = stream_keys(stream_id)
        # A newer version may have keys that this one would leave behind.
        version = await self.client.run(command("HGET", keys.meta, "format"))
        if version and version.isdigit():
            check_format("the stream", int(version), FORMAT)
        deleted = await self.client.run(scripts.delete(keys))
        if deleted is None:
            raise UnknownStreamError(stream_id)
        await self.client.run(service_scripts.remove_from_index(stream=stream_id))
        if await self.client.run(command("EXISTS", keys.meta)):
            await self.client.run(service_scripts.add_to_index(stream=stream_id))
        generation, job_number = deleted
        if job_number is not None:
            await self.client.run(service_scripts.dequeue(job=JobId(stream_id, generation, job_number)))

    async def stream_ids(self, after: str | None, limit: int) -> list[str]:
        """Up to `limit` of them, in order, from the first or from the one that follows `after`."""
        start = f"({after}" if after else "-"
        found = await self.client.run(command("ZRANGE", SERVICE.streams, start, "+", "BYLEX", "LIMIT", 0, limit))
        return [stream_id.decode() for stream_id in found]

    async def record(self, stream_id: str) -> StreamRecord:
        """That of the stream `stream_id`."""
        record, _ = await self.posteriors(stream_id, after=0, limit=0)
        return record

    async def records(self, stream_ids: Sequence[str]) -> list[StreamRecord]:
        """Those of `stream_ids`, without any that are gone, or that this version cannot read."""
        records = []
        for reply in await self.client.run_all([command("HGETALL", stream_keys(each).meta) for each in stream_ids]):
            with contextlib.suppress(SnapshotError):
                records.append(StreamRecord.decode(checked(reply)))
        return records

    async def seed_places(self, records: Sequence[StreamRecord]) -> dict[str, int]:
        """By stream, the place of each queued seed among the `records`. 1 is the next to start."""
        queued = {
            JobId(each.stream, each.generation, each.job)
            for each in records
            if each.status == "seeding" and each.job is not None and not each.job_started
        }
        try:
            waiting = await self.client.run(service_scripts.list_waiting("seed")) if queued else []
        except StoreUnavailableError:
            # The queue may be on another node than the streams, which can be described without it.
            return {}
        return {job.stream: place for place, job in enumerate(waiting, 1) if job in queued}

    async def posteriors(self, stream_id: str, after: int | None, limit: int) -> tuple[StreamRecord, dict[int, bytes]]:
        """The record of `stream_id`, and by seq up to `limit` kept posteriors that follow `after`, oldest first.

        With no `after`, there is only the latest.
        """
        read = scripts.read(stream_keys(stream_id), latest=after is None, after=after or 0, limit=limit)
        meta, entries = await self.client.run(read)
        if not meta:
            raise UnknownStreamError(stream_id)
        return StreamRecord.decode(meta), dict(entries)

    async def append(self, stream_id: str, generation: str, batches: Sequence[Sequence[Record]]) -> Appended:
        """Logs each of the `batches` whole or not at all, if the stream `stream_id` still has this `generation`."""
        self._check_room()
        append = scripts.append(
            stream_keys(stream_id),
            generation=generation,
            batches=[list(map(encode_tick, batch)) for batch in batches],
            remembered_ids=self._limits.ids,
            largest_backlog=self._limits.backlog,
            longest_warm_up=LONGEST_WARM_UP,
        )
        reply = await self.client.run(append)
        if reply is None:
            raise UnknownStreamError(stream_id)
        state, verdicts = reply
        return Appended(state, list(map(self._outcome, verdicts, batches)))

    def _outcome(self, verdict: scripts.BatchVerdict, batch: Sequence[Record]) -> Logged | Refusal:
        index = verdict.tick_index
        match verdict.kind:
            case b"logged":
                return Logged(verdict.seqs, verdict.differs)
            case b"future":
                return Refusal(FutureTickError(_future_tick(batch[index])), index)
            case b"late":
                seconds, nanoseconds = verdict.latest_time
                message = late_tick(batch[index].time or 0, seconds * SECOND + nanoseconds)
                return Refusal(LateTickError(message), index)
            case b"warm-up":
                mend = "create the stream again with a history of bars, or a shorter warmup or interval"
                return Refusal(TooLargeError(f"the warm-up would take over {LONGEST_WARM_UP:,} ticks; {mend}"))
        return Refusal(self._backlog_full())

    def _backlog_full(self) -> BacklogFullError:
        return BacklogFullError(f"over {self._limits.backlog:,} ticks would be waiting for a worker; send these later")

    async def correct(
        self, record: StreamRecord, correction: Record, checked: scripts.CheckedCorrection
    ) -> scripts.LogState | None:
        """Logs the `correction` as the last entry of the stream of `record`. None if it must be `checked` again."""
        self._check_room()
        correct = scripts.correct(
            stream_keys(record.stream),
            generation=record.generation,
            tick=encode_tick(correction),
            checked=checked,
            largest_backlog=self._limits.backlog,
        )
        reply = await self.client.run(correct)
        if reply is None:
            raise UnknownStreamError(record.stream)
        outcome, state = reply
        if outcome == b"future":
            raise FutureTickError(_future_tick(correction))
        if outcome == b"backlog":
            raise self._backlog_full()
        return state if outcome == b"logged" else None

    async def lease_token(self, stream_id: str) -> int | None:
        """None if no lease on `stream_id` is running."""
        return await self.client.run(scripts.holder(stream_keys(stream_id)))

    async def want_refit(self, stream_id: str, generation: str) -> None:
        """Asks the worker of `stream_id` for a refit, if the stream still has this `generation`."""
        await self.client.run(scripts.want_refit(stream_keys(stream_id), generation=generation))

    async def tell_worker(self, stream_id: str, event: Event) -> bool:
        """Sends `event` to the worker of `stream_id`. False if none is listening, as far as its own server knows."""
        return bool(await self.client.run(command("SPUBLISH", stream_keys(stream_id).to_worker, event.encode())))

    async def count_workers(self) -> int:
        return await self.client.run(service_scripts.count_workers((FORMAT_1_WORKERS,)))

    async def gauges(self) -> list[scripts.Gauges]:
        """Those of every stream, but for any on a node that is away. They hold even with no worker running."""
        found: list[scripts.Gauges] = []
        after = None
        while stream_ids := await self.stream_ids(after, _GAUGES_PAGE):
            results = await self.client.run_all([scripts.gauges(stream_keys(each)) for each in stream_ids])
            found += [each for each in results if isinstance(each, scripts.Gauges)]
            after = stream_ids[-1]
        return found


def _check_same(record: StreamRecord, new: NewStream) -> None:
    settings = new.plan.settings
    stored = type(settings).model_validate(record.settings).model_dump()
    differing = [name for name, value in settings.model_dump().items() if stored[name] != value]
    if "bar" in differing and _has_bar(record, settings.bar):
        differing.remove("bar")
    if not _has_history(record, new):
        differing.append("history")
    if differing:
        raise SpecConflictError(
            f"the stream exists with another spec (it differs in {', '.join(differing)}); delete it, or use another id"
        )


def _has_bar(record: StreamRecord, bar: str | None) -> bool:
    """A spec may spell out the bar that was inferred, and one from before there were bars leaves it out."""
    return record.first_format == 1 if bar is None else bar == record.bar


def _has_history(record: StreamRecord, new: NewStream) -> bool:
    if record.first_format > 1:
        return record.fingerprint == new.contents.meta["fingerprint"]
    # The file or frame that gave only its closes then may give candles now.
    return record.fingerprint == fingerprint([tick._replace(extras={}, closed=None) for tick in new.history])


def _future_tick(record: Record) -> str:
    return f"time: {format_time(record.time)} is more than a day ahead of the store's clock; check its year or unit"
