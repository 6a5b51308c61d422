"""The store as a filter worker uses it. A call that covers many streams fails only for those whose server is away."""

import logging
import time
from collections.abc import Sequence
from typing import Any

import orjson

from tickwise.errors import SnapshotError
from tickwise.store.connection.calls import Call, command, service_script, stream_script
from tickwise.store.connection.client import StoreClient
from tickwise.store.connection.subscriber import Subscriber
from tickwise.store.errors import StoreUnavailableError
from tickwise.store.formats import Event, StreamRecord
from tickwise.store.keys import SERVICE, stream_keys
from tickwise.store.leases.lease import LEASE_SECONDS, Lease, Renewal

logger = logging.getLogger(__name__)

_LEASE_MILLISECONDS = int(LEASE_SECONDS * 1000)
_WARNING_SECONDS = 30.0
# An id with no stream behind it stays in the index for this long, since a front end may still be writing the stream.
_MISSING_SECONDS = 60.0


class WorkerStore:
    def __init__(self, url: str, name: str) -> None:
        # It never waits for a slot that is moving, because its other streams would wait too.
        self.name, self._client = name, StoreClient(url, patience=0)
        self._subscriber = Subscriber(self._client)
        self._subscriber.channels.want(SERVICE.to_workers.encode())
        self._streams_by_channel: dict[bytes, str] = {}
        self._missing_since: dict[str, float] = {}
        self._version, self._next_warning = None, 0.0

    def close(self) -> None:
        self._subscriber.close()
        self._client.close()

    def note_outage(self, error: StoreUnavailableError) -> None:
        if time.monotonic() >= self._next_warning:
            logger.warning("%s; the worker will keep trying", error)
            self._next_warning = time.monotonic() + _WARNING_SECONDS

    def _run_all(self, calls: Sequence[Call]) -> list[Any]:
        replies = self._client.run_all(calls)
        for reply in replies:
            if isinstance(reply, StoreUnavailableError):
                self.note_outage(reply)
        return replies

    def check_in(self, offer: Any) -> tuple[dict[str, Any], list[str] | None]:
        """Says that this worker is alive. Returns each living one's offer, and the streams' ids if they changed."""
        call = service_script("check_in", self.name, _LEASE_MILLISECONDS, orjson.dumps(offer))
        (version, workers), stream_ids = self._client.run(call), None
        if version != self._version:
            stream_ids = [each.decode() for each in self._client.run(command("ZRANGE", SERVICE.streams, 0, -1))]
            self._version = version
            self._missing_since = {each: self._missing_since[each] for each in self._missing_since.keys() & stream_ids}
        return {name.decode(): orjson.loads(offered) for name, offered in workers}, stream_ids

    def leave(self) -> None:
        self._run_all([service_script("leave", self.name)])

    def claim(self, stream_ids: Sequence[str]) -> list[Lease]:
        """Without those that another worker holds, that are gone or out of reach, or that this version cannot read."""
        calls = [stream_script("claim", stream_keys(each), self.name, _LEASE_MILLISECONDS) for each in stream_ids]
        leases = []
        for stream_id, reply in zip(stream_ids, self._run_all(calls), strict=True):
            if reply == b"gone":
                self._note_missing(stream_id)
            elif isinstance(reply, list) and (lease := self._hold(reply)):
                leases.append(lease)
        return leases

    def _hold(self, meta: list[bytes]) -> Lease | None:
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
        if time.monotonic() - self._missing_since.setdefault(stream_id, time.monotonic()) > _MISSING_SECONDS:
            self._run_all([service_script("unlist", stream_id)])
            if self._run_all([command("EXISTS", stream_keys(stream_id).meta)]) != [0]:
                self._run_all([service_script("list", stream_id)])

    def forget(self, lease: Lease) -> None:
        self._streams_by_channel.pop(lease.keys.to_worker.encode(), None)
        self._subscriber.channels.forget(lease.keys.to_worker.encode())

    def release(self, leases: Sequence[Lease]) -> None:
        """Tells the other workers, so that the next owners need not wait for their rounds."""
        if leases:
            notice = Event("free", "", [], [lease.record.stream.encode() for lease in leases])
            self._run_all([lease.call("release") for lease in leases])
            self._run_all([command("SPUBLISH", SERVICE.to_workers, notice.encode())])

    def renew(self, leases: Sequence[Lease]) -> dict[str, Renewal | None]:
        """None for a lease that is lost. Those that are out of reach are left out."""
        replies = self._run_all([lease.call("renew", _LEASE_MILLISECONDS) for lease in leases])
        return {
            lease.record.stream: reply and Renewal.decode(reply)
            for lease, reply in zip(leases, replies, strict=True)
            if not isinstance(reply, StoreUnavailableError)
        }

    def publish(self, batches: Sequence[tuple[Lease, int, Sequence[bytes]]]) -> list[bool]:
        """Each batch is a lease, the first seq and the posteriors. False if it is not known to be stored."""
        calls = [lease.call("publish", first, *posteriors) for lease, first, posteriors in batches]
        return [reply == 1 for reply in self._run_all(calls)]

    def events(self, wait: float) -> list[tuple[str | None, Event]]:
        """Each with its stream, which is None for those to all workers."""
        return [(self._streams_by_channel.get(channel), event) for channel, event in self._subscriber.read(wait)]
