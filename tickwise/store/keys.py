"""The names of keys and channels. A stream's share a hash tag, so that one script may touch them all."""

from typing import NamedTuple
from urllib.parse import quote

STREAM_INDEX = "tickwise:streams"
WORKERS = "tickwise:workers"
CHANGES_CHANNEL = "tickwise:changes"
"""Tells workers that a stream or a worker came or went. No tick ever touches it."""
SEED_QUEUE = "tickwise:{jobs}:seeds"
REFIT_QUEUE = "tickwise:{jobs}:refits"


class StreamKeys(NamedTuple):
    """In the order that `lua/prelude.lua` names them."""

    meta: str
    log: str
    posteriors: str
    ids: str
    id_order: str
    snapshot: str
    fit_result: str
    to_worker: str
    to_front_ends: str


def stream_keys(stream_id: str) -> StreamKeys:
    # Percent-encoding keeps a user's braces, colons and wildcards from meaning anything to Redis.
    prefix = f"tickwise:stream:{{{quote(stream_id, safe='')}}}:"
    return StreamKeys(*(prefix + name for name in StreamKeys._fields))
