"""A whole stream, on its way into a store or out of one. It travels in pages, so that no call holds the store long."""

import secrets
from collections.abc import Sequence
from typing import NamedTuple

import orjson

from tickwise.engine.ingest.effects import take
from tickwise.engine.ingest.steps import Steps
from tickwise.engine.spec.plan import Plan
from tickwise.schema.admission import REMEMBERED_IDS
from tickwise.schema.tick import Record
from tickwise.schema.times import MILLISECOND, SECOND
from tickwise.store.connection.async_client import AsyncStoreClient
from tickwise.store.connection.calls import command
from tickwise.store.entries import fingerprint, id_entry, log_entry, seq_of_id_entry
from tickwise.store.errors import StoreUnavailableError, UnknownStreamError
from tickwise.store.formats import FORMAT, Entries, StreamRecord, decode_entries, decode_hash
from tickwise.store.keys import StreamKeys, stream_keys
from tickwise.store.scripts import stream as scripts
from tickwise.store.streams.log import PAGE, log_pages
from tickwise.store.streams.log_end import last_bar_of

_POSTERIORS_PAGE = 500
_PAGE_SIZES = {"log": PAGE, "ids": PAGE, "posteriors": _POSTERIORS_PAGE, "snapshots": 1}
_READ_ATTEMPTS = 5
# What belongs to a stream's present worker and fit job, and means nothing in another store.
_TRANSIENT_FIELDS = ("owner", "expires", "token", "job", "progress", "stall", "crashes")


class Contents(NamedTuple):
    meta: dict[str, str]
    log: Sequence[tuple[int, bytes]]
    ids: Sequence[tuple[str, str]]
    """Oldest first, each with its `id_entry`."""
    posteriors: Sequence[tuple[int, bytes]] = ()
    snapshots: Sequence[tuple[str, bytes]] = ()
    """Each with its key's name."""


def new_contents(stream_id: str, plan: Plan, history: Sequence[Record]) -> Contents:
    """Those of a stream `stream_id` that has the settings of `plan`, and no ticks but its `history`."""
    steps = Steps(plan)
    for record in history:
        take(steps, record)
    # This is the least that it can be. The append script raises it for each tick that makes no step.
    seed_length = len(history) + plan.steps_needed(steps.count)
    if seed_length == len(history):
        steps.note_seed()
    unfitted_status = "warming" if len(history) < seed_length else "seeding"
    meta = {
        "format": FORMAT,
        "stream": stream_id,
        "generation": secrets.token_hex(4),
        "settings": orjson.dumps(plan.settings.to_stored()).decode(),
        "fingerprint": fingerprint(history),
        "history_length": len(history),
        "seed_length": seed_length,
        "status": "live" if plan.all_fixed else unfitted_status,
        "last_seq": len(history),
        "published": max(seed_length - 1, 0),
        "on_late": plan.settings.on_late,
        "interval": (plan.interval or 0) // MILLISECOND,
        "keep": plan.settings.keep,
        "last_bar": last_bar_of(steps),
    }
    if steps.bar:
        meta["bar"] = steps.bar
    if times := [record.time for record in history if record.time is not None]:
        meta["seconds"], meta["nanoseconds"] = divmod(times[-1], SECOND)
    log = [(seq, log_entry(seq, record)) for seq, record in enumerate(history, 1)]
    ids = {record.id: id_entry(seq, record) for seq, record in enumerate(history, 1) if record.id is not None}
    latest_ids = _oldest_first(ids)[-REMEMBERED_IDS:]
    return Contents({name: str(value) for name, value in meta.items()}, log, latest_ids)


def _oldest_first(ids: dict[str, str]) -> list[tuple[str, str]]:
    return sorted(ids.items(), key=lambda pair: seq_of_id_entry(pair[1]))


async def write_contents(client: AsyncStoreClient, contents: Contents) -> tuple[StreamRecord, bool]:
    """The stream with that id, and whether this call made it. It is written as a draft, and appears all at once."""
    keys = stream_keys(contents.meta["stream"])
    draft_keys = stream_keys(contents.meta["stream"], draft=secrets.token_hex(8))
    for part, size in _PAGE_SIZES.items():
        items = getattr(contents, part)
        for start in range(0, len(items), size):
            await client.run(scripts.draft(draft_keys, part=part, page=list(items[start : start + size])))
    sizes = scripts.DraftSizes(**{part: len(getattr(contents, part)) for part in _PAGE_SIZES})
    install = scripts.install(keys, draft_keys, sizes=sizes, record=list(contents.meta.items()))
    outcome, stored = await client.run(install)
    if outcome == b"incomplete":
        raise StoreUnavailableError("the store lost part of the stream while it was being written; try again")
    return StreamRecord.decode(stored), outcome == b"installed"


async def read_contents(client: AsyncStoreClient, stream_id: str) -> Contents:
    """The stream as of one moment, while ticks go on."""
    for _ in range(_READ_ATTEMPTS):
        if contents := await _try_reading(client, stream_id):
            return contents
    raise StoreUnavailableError("the stream's log was trimmed faster than it could be read; slow its ticks")


async def _try_reading(client: AsyncStoreClient, stream_id: str) -> Contents | None:
    keys = stream_keys(stream_id)
    exported = await client.run(scripts.export(keys))
    if not exported.record:
        raise UnknownStreamError(stream_id)
    record = StreamRecord.decode(exported.record)
    log: Entries = []
    for page in log_pages(keys, record.last_seq - exported.log_length + 1, record.last_seq):
        log += await client.run(page)
    posteriors = await _read_posteriors(client, keys, record.published)
    generation = await client.run(command("HGET", keys.meta, "generation"))
    if len(log) < exported.log_length or generation != record.generation.encode():
        return None
    meta = decode_hash(exported.record)
    lasting = {name: value for name, value in meta.items() if not name.startswith(_TRANSIENT_FIELDS)}
    snapshots = [(name, data) for name in ("snapshot", "previous") if (data := getattr(exported, name))]
    return Contents(lasting, log, _oldest_first(decode_hash(exported.ids)), posteriors, snapshots)


async def _read_posteriors(client: AsyncStoreClient, keys: StreamKeys, last: int) -> Entries:
    """It reads the newest first, so that those trimmed in the meantime leave no hole."""
    found: Entries = []
    while last > 0:
        page = await client.run(command("XREVRANGE", keys.posteriors, last, "-", "COUNT", _POSTERIORS_PAGE))
        found += decode_entries(page)
        last = found[-1][0] - 1 if page else 0
    return found[::-1]
