"""Reads the tick log."""

from tickwise.errors import SnapshotError
from tickwise.schema.tick import Record
from tickwise.store.connection.calls import command
from tickwise.store.connection.client import StoreClient
from tickwise.store.errors import LeaseLostError
from tickwise.store.formats import decode_entries, decode_tick
from tickwise.store.keys import StreamKeys

PAGE = 5000
"""The most entries in one call, so that the store is never held for long."""


def read_log(client: StoreClient, keys: StreamKeys, generation: str, first: int, last: int) -> list[Record]:
    records: list[Record] = []
    for start in range(first, last + 1, PAGE):
        entries = client.run(command("XRANGE", keys.log, start, min(start + PAGE - 1, last)))
        records += (decode_tick(seq, entry) for seq, entry in decode_entries(entries))
    if len(records) == last - first + 1:
        return records
    stored, last_seq = client.run(command("HMGET", keys.meta, "generation", "last_seq"))
    if stored != generation.encode() or int(last_seq) < last:
        raise LeaseLostError("the stream was deleted, or the store has lost its latest writes")
    raise SnapshotError(f"the log no longer holds ticks {first} to {last}")
