"""The store as a filter worker uses it. A call that covers many streams fails only for those whose server is away."""

import logging
import time
from collections.abc import Sequence
from typing import Any

import orjson

from tickwise.errors import SnapshotError
from tickwise.store.connection.calls import Call, Result, command
from tickwise.store.connection.client import StoreClient
from tickwise.store.connection.subscriber import Subscriber
from tickwise.store.errors import StoreUnavailableError
from tickwise.store.events import Event
from tickwise.store.formats import FlatHash, StreamRecord
from tickwise.store.keys import SERVICE, stream_keys
from tickwise.store.leases.lease import LEASE_SECONDS, Lease
from tickwise.store.scripts import service as service_scripts
from tickwise.store.scripts import stream as scripts

logger = logging.getLogger(__name__)

_LEASE_MILLISECONDS = int(LEASE_SECONDS * 1000)
_WARNING_SECONDS = 30.0
# An id with no stream behind it stays in the index for this long, since a front end may still be writing the stream.
_MISSING_SECONDS = 60.0


class WorkerStore:
    def __init__(self, url: str, name: str) -> None:
        """`url` is that of any node, and `name` the worker's own."""
        # It never waits for a slot that is moving, because its other streams would wait too.
        self.name = name
        self._client = StoreClient(url, patience=0)
        self._subscriber = Subscriber(self._client)
        self._subscriber.channels.want(SERVICE.to_workers.encode())
        self._streams_by_channel: dict[bytes, str] = {}
        self._missing_since: dict[str, float] = {}
        self._streams_version: bytes | None = None
        self._next_warning = 0.0

    def close(self) -> None:
        self._subscriber.close()
        self._client.close()

    def note_outage(self, error: StoreUnavailableError) -> None:
        """Logs `error`, unless one was logged a short while ago."""
        if time.monotonic() >= self._next_warning:
            logger.warning("%s; the worker will keep trying", error)
            self._next_warning = time.monotonic() + _WARNING_SECONDS

    def _run_all(self, calls: Sequence[Call[Result]]) -> list[Result | StoreUnavailableError]:
        replies = self._client.run_all(calls)
        for reply in replies:
            if isinstance(reply, StoreUnavailableError):
                self.note_outage(reply)
        return replies

    def check_in(self, offer: Any) -> tuple[dict[str, Any], list[str] | None]:
        """Says that this worker is alive, with an `offer` that the others get through JSON.

        Returns each living worker's offer, and the streams' ids if they have changed.
        """
        offered = orjson.dumps(offer)
        call = service_scripts.check_in(worker=self.name, alive_milliseconds=_LEASE_MILLISECONDS, offer=offered)
        roster = self._client.run(call)
        stream_ids = None
        if roster.streams_version != self._streams_version:
            stream_ids = [each.decode() for each in self._client.run(command("ZRANGE", SERVICE.streams, 0, -1))]
            self._streams_version = roster.streams_version
            self._missing_since = {each: self._missing_since[each] for each in self._missing_since.keys() & stream_ids}
        return {name: orjson.loads(theirs) for name, theirs in roster.workers}, stream_ids

    def leave(self) -> None:
        self._run_all([service_scripts.leave(worker=self.name)])

    def claim(self, stream_ids: Sequence[str]) -> list[Lease]:
        """Leases on `stream_ids`, but for those that are held, gone, out of reach, or unreadable to this version."""
        calls = [
            scripts.claim(stream_keys(each), worker=self.name, lease_milliseconds=_LEASE_MILLISECONDS)
            for each in stream_ids
        ]
        leases = []
        for stream_id, reply in zip(stream_ids, self._run_all(calls), strict=True):
            if reply == b"gone":
                self._note_missing(stream_id)
            elif isinstance(reply, list) and (lease := self._hold(reply)):
                leases.append(lease)
        return leases

    def _hold(self, meta: FlatHash) -> Lease | None:
        try:
            lease = Lease(self._client, StreamRecord.decode(meta))
        except SnapshotError:
            # Front ends say what is wrong with it to whoever asks.
            return None
        self._missing_since.pop(lease.record.stream, None)
        self._streams_by_channel[lease.keys.to_worker.encode()] = lease.record.stream
        self._subscriber.channels.want(lease.keys.to_worker.encode())
        return lease

    def _note_missing(self, stream_id: str) -> None:
        since = self._missing_since.setdefault(stream_id, time.monotonic())
        if time.monotonic() - since > _MISSING_SECONDS:
            self._run_all([service_scripts.remove_from_index(stream=stream_id)])
            if self._run_all([command("EXISTS", stream_keys(stream_id).meta)]) != [0]:
                self._run_all([service_scripts.add_to_index(stream=stream_id)])

    def forget(self, lease: Lease) -> None:
        """Stops listening to the stream of `lease`."""
        self._streams_by_channel.pop(lease.keys.to_worker.encode(), None)
        self._subscriber.channels.forget(lease.keys.to_worker.encode())

    def release(self, leases: Sequence[Lease]) -> None:
        """Ends the `leases` and tells the other workers, so that the next owners need not wait to check in."""
        if leases:
            notice = Event("free", "", [], [lease.record.stream.encode() for lease in leases])
            self._run_all([scripts.release(lease.keys, lease=lease.fence) for lease in leases])
            self._run_all([command("SPUBLISH", SERVICE.to_workers, notice.encode())])

    def renew(self, leases: Sequence[Lease]) -> dict[str, scripts.Renewal | None]:
        """By stream, with None for any of the `leases` that is lost. Those that are out of reach are left out."""
        calls = [scripts.renew(each.keys, lease=each.fence, lease_milliseconds=_LEASE_MILLISECONDS) for each in leases]
        return {
            lease.record.stream: result
            for lease, result in zip(leases, self._run_all(calls), strict=True)
            if not isinstance(result, StoreUnavailableError)
        }

    def publish(self, batches: Sequence[tuple[Lease, int, list[bytes]]]) -> list[bool]:
        """Whether each of the `batches` is known to be stored. One is a lease, the first seq and the posteriors."""
        calls = [
            scripts.publish(lease.keys, lease=lease.fence, first_seq=first, bodies=posteriors)
            for lease, first, posteriors in batches
        ]
        return [result is True for result in self._run_all(calls)]

    def events(self, wait: float) -> list[tuple[str | None, Event]]:
        """Waits up to `wait` seconds for some. Each has its stream, which is None for those to all workers."""
        return [(self._streams_by_channel.get(channel), event) for channel, event in self._subscriber.read(wait)]
