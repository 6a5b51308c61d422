"""A few figures of every stream, for monitoring. They come from the store, so they hold with no worker running."""

from typing import NamedTuple

from tickwise.store.connection.calls import stream_script
from tickwise.store.keys import stream_keys
from tickwise.store.streams.stream_store import StreamStore

# Small pages let ticks through between them.
_PAGE = 50


class Gauges(NamedTuple):
    stream: str
    status: str
    worker: str
    """Empty if no lease is running."""
    backlog: float
    ess: float
    """NaN before the first posterior."""
    refits: float
    failed_refits: float
    skipped_refits: float
    failovers: float


async def read_gauges(store: StreamStore) -> list[Gauges]:
    """Without the streams on any node that is away."""
    found, after = [], None
    while stream_ids := await store.stream_ids(after, _PAGE):
        replies = await store.client.run_all([stream_script("gauges", stream_keys(each)) for each in stream_ids])
        for stream_id, reply in zip(stream_ids, replies, strict=True):
            if isinstance(reply, list):
                found.append(Gauges(stream_id, reply[0].decode(), reply[1].decode(), *map(float, reply[2:])))
        after = stream_ids[-1]
    return found
