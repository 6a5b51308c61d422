"""Finds the state that a stream resumes from."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from tickwise.engine.core import StreamCore
from tickwise.engine.ingest.effects import take
from tickwise.engine.ingest.steps import Steps
from tickwise.engine.snapshot import unpack
from tickwise.engine.spec.plan import Plan
from tickwise.errors import NewerFormatError, SnapshotError
from tickwise.schema.tick import Record
from tickwise.store.leases.lease import Lease
from tickwise.store.streams.log import PAGE

logger = logging.getLogger(__name__)


class Recovered(NamedTuple):
    snapshot: bytes | None
    """None if the stream starts from its first tick."""
    fell_back: bool = False


def recover(lease: Lease) -> Recovered:
    record = lease.record
    if record.snapshot_seq is None:
        return Recovered(None)
    try:
        return Recovered(_checked(lease.read_snapshot()))
    except NewerFormatError:
        raise
    except SnapshotError as error:
        logger.warning("%r: %s; going back to tick %d", record.stream, error, record.previous_seq)
    return Recovered(_checked(lease.read_snapshot(previous=True)) if record.previous_seq else None, fell_back=True)


def restored(snapshot: bytes, read_ticks: Callable[[int, int], list[Record]]) -> StreamCore:
    """A snapshot in format 1 lacks its window of ticks, which `read_ticks` gives from the first seq to the last."""
    stream = StreamCore.restore(snapshot)
    if missing := stream.missing_ticks:
        stream.fill(read_ticks(missing[0], missing[-1]))
    return stream


def steps_from_log(lease: Lease, plan: Plan, last: int) -> Steps:
    """Those of a warming stream, up to tick `last`. No worker keeps them, since the seed reads the log itself."""
    steps = Steps(plan)
    for first in range(1, last + 1, PAGE):
        for record in lease.read_ticks(first, min(first + PAGE - 1, last)):
            take(steps, record)
    return steps


def _checked(snapshot: bytes | None) -> bytes:
    if snapshot is None:
        raise SnapshotError("the snapshot is missing")
    unpack(snapshot)
    return snapshot
