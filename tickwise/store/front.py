"""The store as a front end uses it."""

import hashlib
import secrets
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import orjson

from tickwise.engine.plan import Plan
from tickwise.engine.steps import Steps
from tickwise.errors import FutureTickError, LateTickError, TickwiseError
from tickwise.schema.gate import REMEMBERED_IDS, late_tick
from tickwise.schema.posterior import Status
from tickwise.schema.tick import Record
from tickwise.schema.times import MILLISECOND, SECOND, format_time
from tickwise.store import keys
from tickwise.store.connection import Scripts, connect_async, reaching_store
from tickwise.store.errors import BacklogFullError, SpecConflictError, UnknownStreamError
from tickwise.store.formats import FORMAT, Event, StreamRecord, encode_tick

LARGEST_BACKLOG = 100_000


class NewStream(NamedTuple):
    """A stream ready to be stored. Making one is slow for a long history, so it is apart from the call."""

    stream: str
    plan: Plan
    history: Sequence[Record]
    arguments: list[Any]

    @classmethod
    def of(cls, stream_id: str, plan: Plan, history: Sequence[Record]) -> "NewStream":
        settings = orjson.dumps(plan.settings.model_dump())
        ticks = list(chain.from_iterable(map(encode_tick, history)))
        steps = Steps(plan, keep=False)
        steps.take_all(history)
        # With an interval this is the least that it can be. The append script raises it for each tick inside a bar.
        seed_length = len(history) + plan.steps_needed(steps.count)
        meta = {
            "format": FORMAT,
            "stream": stream_id,
            "generation": secrets.token_hex(4),
            "settings": settings,
            "history_length": len(history),
            "seed_length": seed_length,
            "status": "live" if plan.all_fixed else "warming" if len(history) < seed_length else "seeding",
            "last_seq": len(history),
            "published": max(seed_length - 1, 0),
            "on_late": plan.settings.on_late,
            "interval": (plan.interval or 0) // MILLISECOND,
            "keep": plan.settings.keep,
        }
        times = [record.time for record in history if record.time is not None]
        if times:
            meta["seconds"], meta["nanoseconds"] = divmod(times[-1], SECOND)
        fingerprint = hashlib.sha256(orjson.dumps(ticks)).hexdigest()
        head = [fingerprint, REMEMBERED_IDS, meta.get("seconds", ""), 2 * len(meta)]
        return cls(stream_id, plan, history, [*head, *chain.from_iterable(meta.items()), *ticks])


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


class FrontStore:
    def __init__(self, url: str) -> None:
        self._client = connect_async(url)
        self._scripts = Scripts(self._client)

    async def close(self) -> None:
        await self._client.aclose()

    async def _run(self, script: str, stream_id: str, arguments: Sequence[Any] = ()) -> Any:
        with reaching_store():
            return await self._scripts[script](keys.stream_keys(stream_id), arguments)

    async def create(self, new: NewStream) -> tuple[StreamRecord, bool]:
        """The stream, and whether this call made it."""
        # The index is in another slot, so no script can write both. Listing it before and after means that neither a
        # crash nor a racing delete hides a stream; workers clear away an entry with no stream behind it.
        await self._list(new.stream)
        outcome, detail = await self._run("create", new.stream, new.arguments)
        if outcome == b"future":
            await self._unlist(new.stream)
            index = next(i for i, tick in enumerate(new.history) if tick.time and tick.time // SECOND > detail)
            raise FutureTickError(f"history[{index}]: {_future_tick(new.history[index])}")
        record = StreamRecord.decode(detail)
        if outcome != b"created":
            _check_same(record, new.plan, same_history=outcome == b"same")
        await self._list(new.stream)
        with reaching_store():
            await self._client.publish(keys.CHANGES_CHANNEL, "")
        return record, outcome == b"created"

    async def delete(self, stream_id: str) -> None:
        if not await self._run("delete", stream_id):
            raise UnknownStreamError(stream_id)
        await self._unlist(stream_id)

    async def _list(self, stream_id: str) -> None:
        with reaching_store():
            await self._client.zadd(keys.STREAM_INDEX, {stream_id: 0})

    async def _unlist(self, stream_id: str) -> None:
        with reaching_store():
            await self._client.zrem(keys.STREAM_INDEX, stream_id)
            if await self._client.exists(keys.stream_keys(stream_id).meta):
                await self._list(stream_id)

    async def stream_ids(self, after: str | None, limit: int) -> list[str]:
        with reaching_store():
            found = await self._client.zrangebylex(keys.STREAM_INDEX, f"({after}" if after else "-", "+", 0, limit)
        return [stream_id.decode() for stream_id in found]

    async def record(self, stream_id: str) -> StreamRecord:
        return (await self.posteriors(stream_id, 0, 0))[0]

    async def posteriors(self, stream_id: str, after: int | None, limit: int) -> tuple[StreamRecord, dict[int, bytes]]:
        """The stream's record and its kept posteriors by seq, oldest first. With no `after`, only the latest."""
        meta, entries = await self._run("read", stream_id, [limit, "" if after is None else after])
        if not meta:
            raise UnknownStreamError(stream_id)
        return StreamRecord.decode(meta), {int(entry_id.split(b"-")[0]): fields[1] for entry_id, fields in entries}

    async def append(self, stream_id: str, generation: str, batches: Sequence[Sequence[Record]]) -> Appended:
        arguments: list[Any] = [generation, REMEMBERED_IDS, LARGEST_BACKLOG]
        for batch in batches:
            arguments.append(len(batch))
            arguments.extend(chain.from_iterable(map(encode_tick, batch)))
        reply = await self._run("append", stream_id, arguments)
        if reply is None:
            raise UnknownStreamError(stream_id)
        status, last_seq, published, seed_length, reason, outcomes = reply
        return Appended(
            status.decode(),
            last_seq,
            published,
            seed_length,
            reason.decode() or None,
            list(map(_outcome, outcomes, batches)),
        )

    async def want_refit(self, stream_id: str, generation: str) -> None:
        await self._run("want_refit", stream_id, [generation])

    async def tell_worker(self, stream_id: str, event: Event) -> bool:
        """False if no worker is listening."""
        with reaching_store():
            return bool(await self._client.spublish(keys.stream_keys(stream_id).to_worker, event.encode()))

    async def count_workers(self) -> int:
        with reaching_store():
            seconds, microseconds = await self._client.time()
            return await self._client.zcount(keys.WORKERS, seconds + microseconds / 1e6, "+inf")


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


def _outcome(reply: list[Any], batch: Sequence[Record]) -> list[int] | Refusal:
    match reply:
        case [b"logged", seqs]:
            return seqs
        case [b"future", index]:
            return Refusal(FutureTickError(_future_tick(batch[index])), index)
        case [b"late", index, seconds, nanoseconds]:
            return Refusal(LateTickError(late_tick(batch[index].time, seconds * SECOND + nanoseconds)), index)
    return Refusal(BacklogFullError(f"over {LARGEST_BACKLOG:,} ticks would be waiting for a worker; send these later"))
