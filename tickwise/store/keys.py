"""The names of keys and channels. Those that one script touches share a hash tag."""

import functools
from typing import NamedTuple
from urllib.parse import quote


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


SERVICE = ServiceKeys(*(f"tickwise:{{service}}:{name}" for name in ServiceKeys._fields))


@functools.lru_cache(4096)
def stream_keys(stream_id: str, draft: str = "") -> StreamKeys:
    """A draft is a stream that is still being written."""
    # Percent-encoding keeps a user's braces, colons and wildcards from meaning anything to Redis.
    prefix = f"tickwise:stream:{{{quote(stream_id, safe='')}}}:"
    if draft:
        prefix += f"draft:{draft}:"
    return StreamKeys(*(prefix + name for name in StreamKeys._fields))
