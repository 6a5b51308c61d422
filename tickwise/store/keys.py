"""The names of keys and channels. Those that one script touches share a hash tag."""

import functools
from typing import NamedTuple
from urllib.parse import quote

from tickwise.store.formats import FORMAT


class ServiceKeys(NamedTuple):
    """In the order that `scripts/lua/service/prelude.lua` names them. No tick ever touches one."""

    streams: str
    streams_version: str
    workers: str
    seeds: str
    refits: str
    lockstep_refits: str
    queued: str
    to_workers: str


class StreamKeys(NamedTuple):
    """In the order that `scripts/lua/stream/prelude.lua` names them."""

    meta: str
    log: str
    posteriors: str
    ids: str
    id_order: str
    snapshot: str
    previous: str
    fit_result: str
    to_worker: str
    to_front_ends: str


_SERVICE_PREFIX = "tickwise:{service}:"
_OF_EVERY_FORMAT = ("streams", "streams_version", "to_workers")

SERVICE = ServiceKeys(
    *(_SERVICE_PREFIX + (name if name in _OF_EVERY_FORMAT else f"{name}:{FORMAT}") for name in ServiceKeys._fields)
)
"""Each format has its own roster and queues, or an earlier version would be given streams and jobs that it refuses."""
FORMAT_1_WORKERS = _SERVICE_PREFIX + "workers"


@functools.lru_cache(4096)
def stream_keys(stream_id: str, draft: str = "") -> StreamKeys:
    """A draft is a stream that is still being written."""
    # Percent-encoding keeps a user's braces, colons and wildcards from meaning anything to Redis.
    prefix = f"tickwise:stream:{{{quote(stream_id, safe='')}}}:"
    if draft:
        prefix += f"draft:{draft}:"
    return StreamKeys(*(prefix + name for name in StreamKeys._fields))
