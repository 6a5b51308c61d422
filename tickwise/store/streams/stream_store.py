"""The store as a front end uses it."""

import contextlib
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple

from tickwise.engine.plan import Plan
from tickwise.errors import FutureTickError, LateTickError, SnapshotError, TickwiseError, TooLargeError, check_format
from tickwise.schema.gate import late_tick
from tickwise.schema.posterior import Status
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND, format_time
from tickwise.store.connection.async_client import AsyncStoreClient
from tickwise.store.connection.calls import Call, command, service_script, stream_script
from tickwise.store.connection.routed_calls import checked
from tickwise.store.errors import (
    BacklogFullError,
    SpecConflictError,
    StoreFullError,
    UnknownStreamError,
)
from tickwise.store.formats import FORMAT, Event, StreamRecord, decode_entries, encode_tick
from tickwise.store.keys import SERVICE, stream_keys
from tickwise.store.limits import LONGEST_WARM_UP, StoreLimits
from tickwise.store.streams.contents import Contents, new_contents, write_contents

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


class Appended(NamedTuple):
    status: Status
    last_seq: int
    published: int
    seed_length: int
    reason: str | None
    outcomes: list[list[int] | Refusal]
    """For each batch, the seq of each tick. A repeated id has the seq that it got the first time."""


class StreamStore:
    def __init__(
        self, url: str, limits: StoreLimits | None = None, shortage: Callable[[], str | None] | None = None
    ) -> None:
        """`shortage` says why there is no room for more, where that is known without asking the store."""
        self.client, self._limits, self._shortage = AsyncStoreClient(url), limits or StoreLimits(), shortage

    async def close(self) -> None:
        await self.client.close()

    async def _run(self, script: str, stream_id: str, *arguments: Any) -> Any:
        return await self.client.run(stream_script(script, stream_keys(stream_id), *arguments))

    def _check_room(self) -> None:
        if self._shortage and (reason := self._shortage()):
            raise StoreFullError(reason)

    async def create(self, new: NewStream) -> tuple[StreamRecord, bool]:
        """The stream, and whether this call made it."""
        await self._check_times(new)
        record, created = await self.install(new.contents)
        if not created:
            _check_same(record, new.plan, same_history=record.fingerprint == new.contents.meta["fingerprint"])
        return record, created

    async def _check_times(self, new: NewStream) -> None:
        if "seconds" in new.contents.meta:
            latest = int((await self.client.run(Call(stream_keys(new.stream).meta, ("TIME",))))[0]) + _DAY
            if int(new.contents.meta["seconds"]) > latest:
                index = next(i for i, tick in enumerate(new.history) if tick.time and tick.time // SECOND > latest)
                raise FutureTickError(f"history[{index}]: {_future_tick(new.history[index])}")

    async def install(self, contents: Contents) -> tuple[StreamRecord, bool]:
        """Leaves a stream with the same id as it is."""
        stream_id = contents.meta["stream"]
        try:
            found = await self.record(stream_id), False
        except UnknownStreamError:
            self._check_room()
            # The index is in another slot, so no script can write both. Listing it before and after means that neither
            # a crash nor a racing delete hides a stream; workers clear away an entry with no stream behind it.
            if not await self.client.run(service_script("reserve", stream_id, self._limits.streams)):
                raise TooLargeError(
                    f"streams: there are {self._limits.streams:,} already; delete some, or raise TICKWISE_MAX_STREAMS"
                ) from None
            found = await write_contents(self.client, contents)
        await self.client.run(service_script("list", stream_id))
        return found

    async def delete(self, stream_id: str) -> None:
        # A newer version may have keys that this one would leave behind.
        if version := await self.client.run(command("HGET", stream_keys(stream_id).meta, "format")):
            check_format("the stream", int(version) if version.isdigit() else FORMAT, FORMAT)
        deleted = await self._run("delete", stream_id)
        if not deleted:
            raise UnknownStreamError(stream_id)
        await self.client.run(service_script("unlist", stream_id, *deleted))
        if await self.client.run(command("EXISTS", stream_keys(stream_id).meta)):
            await self.client.run(service_script("list", stream_id))

    async def stream_ids(self, after: str | None, limit: int) -> list[str]:
        start = f"({after}" if after else "-"
        found = await self.client.run(command("ZRANGE", SERVICE.streams, start, "+", "BYLEX", "LIMIT", 0, limit))
        return [stream_id.decode() for stream_id in found]

    async def record(self, stream_id: str) -> StreamRecord:
        return (await self.posteriors(stream_id, 0, 0))[0]

    async def records(self, stream_ids: Sequence[str]) -> list[StreamRecord]:
        """Without any that are gone, or that this version cannot read."""
        records = []
        for reply in await self.client.run_all([command("HGETALL", stream_keys(each).meta) for each in stream_ids]):
            with contextlib.suppress(SnapshotError):
                records.append(StreamRecord.decode(checked(reply)))
        return records

    async def posteriors(self, stream_id: str, after: int | None, limit: int) -> tuple[StreamRecord, dict[int, bytes]]:
        """The stream's record and its kept posteriors by seq, oldest first. With no `after`, only the latest."""
        meta, entries = await self._run("read", stream_id, limit, "" if after is None else after)
        if not meta:
            raise UnknownStreamError(stream_id)
        return StreamRecord.decode(meta), dict(decode_entries(entries))

    async def append(self, stream_id: str, generation: str, batches: Sequence[Sequence[Record]]) -> Appended:
        self._check_room()
        arguments: list[Any] = [generation, self._limits.ids, self._limits.backlog, LONGEST_WARM_UP]
        for batch in batches:
            arguments.append(len(batch))
            arguments.extend(chain.from_iterable(map(encode_tick, batch)))
        reply = await self._run("append", stream_id, *arguments)
        if reply is None:
            raise UnknownStreamError(stream_id)
        status, last_seq, published, seed_length, reason, outcomes = reply
        outcomes = list(map(self._outcome, outcomes, batches))
        return Appended(status.decode(), last_seq, published, seed_length, reason.decode() or None, outcomes)

    def _outcome(self, reply: list[Any], batch: Sequence[Record]) -> list[int] | Refusal:
        match reply:
            case [b"logged", seqs]:
                return seqs
            case [b"future", index]:
                return Refusal(FutureTickError(_future_tick(batch[index])), index)
            case [b"late", index, seconds, nanoseconds]:
                return Refusal(LateTickError(late_tick(batch[index].time, seconds * SECOND + nanoseconds)), index)
            case [b"warm-up"]:
                mend = "create the stream again with a history of bars, or a shorter warmup or interval"
                return Refusal(TooLargeError(f"the warm-up would take over {LONGEST_WARM_UP:,} ticks; {mend}"))
        most = self._limits.backlog
        return Refusal(BacklogFullError(f"over {most:,} ticks would be waiting for a worker; send these later"))

    async def lease_token(self, stream_id: str) -> bytes | None:
        """None if no lease is running."""
        return await self._run("holder", stream_id)

    async def want_refit(self, stream_id: str, generation: str) -> None:
        await self._run("want_refit", stream_id, generation)

    async def tell_worker(self, stream_id: str, event: Event) -> bool:
        """False if no worker is listening, as far as the stream's own server knows."""
        return bool(await self.client.run(command("SPUBLISH", stream_keys(stream_id).to_worker, event.encode())))

    async def count_workers(self) -> int:
        return await self.client.run(service_script("count_workers"))


def _check_same(record: StreamRecord, plan: Plan, same_history: bool) -> None:
    stored = type(plan.settings).model_validate(record.settings).model_dump()
    differing = [name for name, value in plan.settings.model_dump().items() if stored[name] != value]
    if not same_history:
        differing.append("history")
    if differing:
        raise SpecConflictError(
            f"the stream exists with another spec (it differs in {', '.join(differing)}); delete it, or use another id"
        )


def _future_tick(record: Record) -> str:
    return f"time: {format_time(record.time)} is more than a day ahead of the store's clock; check its year or unit"
