"""Reads the tick log."""

from collections.abc import Iterator

from tickwise.errors import SnapshotError
from tickwise.schema.tick import Record
from tickwise.store.connection.calls import Call, command
from tickwise.store.connection.client import StoreClient
from tickwise.store.entries import decode_tick
from tickwise.store.errors import LeaseLostError
from tickwise.store.formats import Entries, StreamRecord, decode_entries
from tickwise.store.keys import StreamKeys, stream_keys

PAGE = 5000
"""The most entries in one call, so that the store is never held for long."""


def log_pages(keys: StreamKeys, first: int, last: int) -> Iterator[Call[Entries]]:
    """The calls that read the entries from seq `first` to `last`, of the stream with these `keys`."""
    for start in range(first, last + 1, PAGE):
        yield Call(keys.log, ("XRANGE", keys.log, start, min(start + PAGE - 1, last)), decode_entries)


def read_log(client: StoreClient, record: StreamRecord, first: int, last: int) -> list[Record]:
    """The ticks from seq `first` to `last` of the stream that `record` describes. Raises unless all are there."""
    keys = stream_keys(record.stream)
    ticks = [decode_tick(seq, entry) for page in log_pages(keys, first, last) for seq, entry in client.run(page)]
    if len(ticks) == last - first + 1:
        return ticks
    generation, last_seq = client.run(command("HMGET", keys.meta, "generation", "last_seq"))
    if generation != record.generation.encode() or int(last_seq) < last:
        raise LeaseLostError("the stream was deleted, or the store has lost its latest writes")
    raise SnapshotError(f"the log no longer holds ticks {first} to {last}")
