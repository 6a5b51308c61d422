"""A whole stream, on its way into a store or out of one. It travels in pages, so that no call holds the store long."""

import secrets
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import orjson

from tickwise.engine.plan import Plan
from tickwise.engine.steps import Steps
from tickwise.schema.gate import REMEMBERED_IDS
from tickwise.schema.tick import Record
from tickwise.schema.times import MILLISECOND, SECOND
from tickwise.store.connection.async_client import AsyncStoreClient
from tickwise.store.connection.calls import command, stream_script
from tickwise.store.errors import StoreUnavailableError, UnknownStreamError
from tickwise.store.formats import FORMAT, StreamRecord, decode_entries, decode_hash, fingerprint, log_entry
from tickwise.store.keys import StreamKeys, stream_keys
from tickwise.store.streams.log import PAGE

_POSTERIORS_PAGE = 500
_READ_ATTEMPTS = 5
# What belongs to a stream's present worker and fit job, and means nothing in another store.
_PASSING = ("owner", "expires", "token", "job", "progress", "stall", "crashes")


class Contents(NamedTuple):
    meta: dict[str, str]
    log: Sequence[tuple[int, bytes]]
    ids: Sequence[tuple[str, int]]
    """Oldest first, each with its seq."""
    posteriors: Sequence[tuple[int, bytes]] = ()
    snapshots: Sequence[tuple[str, bytes]] = ()
    """Each with its key's name."""


def new_contents(stream_id: str, plan: Plan, history: Sequence[Record]) -> Contents:
    steps = Steps(plan, keep=False)
    steps.take_all(history)
    # With an interval this is the least that it can be. The append script raises it for each tick inside a bar.
    seed_length = len(history) + plan.steps_needed(steps.count)
    meta = {
        "format": FORMAT,
        "stream": stream_id,
        "generation": secrets.token_hex(4),
        "settings": orjson.dumps(plan.settings.model_dump()).decode(),
        "fingerprint": fingerprint(history),
        "history_length": len(history),
        "seed_length": seed_length,
        "status": "live" if plan.all_fixed else "warming" if len(history) < seed_length else "seeding",
        "last_seq": len(history),
        "published": max(seed_length - 1, 0),
        "on_late": plan.settings.on_late,
        "interval": (plan.interval or 0) // MILLISECOND,
        "keep": plan.settings.keep,
    }
    if times := [record.time for record in history if record.time is not None]:
        meta["seconds"], meta["nanoseconds"] = divmod(times[-1], SECOND)
    log = [(seq, log_entry(seq, record)) for seq, record in enumerate(history, 1)]
    ids = {record.id: seq for seq, record in enumerate(history, 1) if record.id is not None}
    latest_ids = sorted(ids.items(), key=lambda pair: pair[1])[-REMEMBERED_IDS:]
    return Contents({name: str(value) for name, value in meta.items()}, log, latest_ids)


async def write_contents(client: AsyncStoreClient, contents: Contents) -> tuple[StreamRecord, bool]:
    """The stream with that id, and whether this call made it. It is written as a draft, and appears all at once."""
    stream_id = contents.meta["stream"]
    draft = stream_keys(stream_id, secrets.token_hex(8))
    for part, page in _pages(contents):
        await client.run(stream_script("draft", draft, part, *chain.from_iterable(page)))
    sizes = map(len, (contents.log, contents.posteriors, contents.ids, contents.snapshots))
    meta = chain.from_iterable(contents.meta.items())
    outcome, stored = await client.run(stream_script("install", (*stream_keys(stream_id), *draft), *sizes, *meta))
    if outcome == b"incomplete":
        raise StoreUnavailableError("the store lost part of the stream while it was being written; try again")
    return StreamRecord.decode(stored), outcome == b"installed"


def _pages(contents: Contents) -> Iterator[tuple[str, Sequence[Any]]]:
    for part, size in {"log": PAGE, "ids": PAGE, "posteriors": _POSTERIORS_PAGE, "snapshots": 1}.items():
        items = getattr(contents, part)
        yield from ((part, items[start : start + size]) for start in range(0, len(items), size))


async def read_contents(client: AsyncStoreClient, stream_id: str) -> Contents:
    """The stream as of one moment, while ticks go on."""
    for _ in range(_READ_ATTEMPTS):
        if contents := await _try_reading(client, stream_id):
            return contents
    raise StoreUnavailableError("the stream's log was trimmed faster than it could be read; slow its ticks")


async def _try_reading(client: AsyncStoreClient, stream_id: str) -> Contents | None:
    keys = stream_keys(stream_id)
    meta, ids, length, latest, previous = await client.run(stream_script("export", keys))
    if not meta:
        raise UnknownStreamError(stream_id)
    record, log = StreamRecord.decode(meta), list[tuple[int, bytes]]()
    for start in range(record.last_seq - length + 1, record.last_seq + 1, PAGE):
        log += decode_entries(
            await client.run(command("XRANGE", keys.log, start, min(start + PAGE - 1, record.last_seq)))
        )
    posteriors = await _read_posteriors(client, keys, record.published)
    if len(log) < length or await client.run(command("HGET", keys.meta, "generation")) != record.generation.encode():
        return None
    return Contents(
        {name: value for name, value in decode_hash(meta).items() if not name.startswith(_PASSING)},
        log,
        sorted(((name, int(seq)) for name, seq in decode_hash(ids).items()), key=lambda pair: pair[1]),
        posteriors,
        [(name, data) for name, data in (("snapshot", latest), ("previous", previous)) if data],
    )


async def _read_posteriors(client: AsyncStoreClient, keys: StreamKeys, last: int) -> list[tuple[int, bytes]]:
    """Newest first, so that those trimmed in the meantime leave no hole."""
    found: list[tuple[int, bytes]] = []
    while last > 0 and (
        page := await client.run(command("XREVRANGE", keys.posteriors, last, "-", "COUNT", _POSTERIORS_PAGE))
    ):
        found += decode_entries(page)
        last = found[-1][0] - 1
    return found[::-1]
