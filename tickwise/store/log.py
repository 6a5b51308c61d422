"""Reads the tick log."""

from typing import Any

from tickwise.errors import SnapshotError
from tickwise.schema.tick import Record
from tickwise.store.connection import reaching_store
from tickwise.store.errors import LeaseLostError
from tickwise.store.formats import decode_tick
from tickwise.store.keys import StreamKeys

_PAGE = 5000


def read_log(client: Any, keys: StreamKeys, generation: str, first: int, last: int) -> list[Record]:
    """Ticks `first` to `last`, in pages so that the store is never held for long."""
    records: list[Record] = []
    with reaching_store():
        for start in range(first, last + 1, _PAGE):
            entries = client.xrange(keys.log, start, min(start + _PAGE - 1, last))
            records += (decode_tick(fields[b"t"]) for _, fields in entries)
        if len(records) == last - first + 1:
            return records
        if client.hget(keys.meta, "generation") != generation.encode():
            raise LeaseLostError("the stream was deleted")
    raise SnapshotError(f"the log no longer holds ticks {first} to {last}")
