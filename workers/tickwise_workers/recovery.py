"""Finds the snapshot that a stream resumes from."""

import logging
from typing import NamedTuple

from tickwise.engine.snapshot import unpack
from tickwise.errors import NewerFormatError, SnapshotError
from tickwise.store.leases.lease import Lease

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


def _checked(snapshot: bytes | None) -> bytes:
    if snapshot is None:
        raise SnapshotError("the snapshot is missing")
    unpack(snapshot)
    return snapshot
