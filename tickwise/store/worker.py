"""The store as a filter worker uses it. Calls that cover many streams share one round trip, and so one disk sync."""

from collections.abc import Sequence
from typing import Any

from tickwise.store import keys
from tickwise.store.connection import Scripts, connect, reaching_store
from tickwise.store.formats import Event, StreamRecord
from tickwise.store.lease import LEASE_SECONDS, Lease, News

_LEASE_MILLISECONDS = int(LEASE_SECONDS * 1000)
CHANGED = Event("changed", "", [], [])
"""A stream or a worker came or went."""
_LOOK = Event("look", "", [], [])


class WorkerStore:
    def __init__(self, url: str, name: str) -> None:
        self._name, self._client = name, connect(url)
        self._scripts, self._pubsub = Scripts(self._client), self._client.pubsub()
        self._streams_by_channel: dict[bytes, str] = {}

    def close(self) -> None:
        self._pubsub.close()
        self._client.close()

    def join(self) -> None:
        with reaching_store():
            self._pubsub.subscribe(keys.CHANGES_CHANNEL)

    def leave(self) -> None:
        with reaching_store():
            self._client.zrem(keys.WORKERS, self._name)
            self._client.publish(keys.CHANGES_CHANNEL, "")

    def check_in(self) -> tuple[list[str], list[str]]:
        """Says that this worker is alive. Returns the living workers, and the ids of all the streams."""
        with reaching_store():
            seconds, microseconds = self._client.time()
            now, pipeline = seconds + microseconds / 1e6, self._client.pipeline(transaction=False)
            pipeline.zadd(keys.WORKERS, {self._name: now + LEASE_SECONDS}).zremrangebyscore(keys.WORKERS, "-inf", now)
            *_, workers, streams = pipeline.zrange(keys.WORKERS, 0, -1).zrange(keys.STREAM_INDEX, 0, -1).execute()
        return [name.decode() for name in workers], [name.decode() for name in streams]

    def claim(self, stream_id: str) -> Lease | None:
        """None if another worker's lease is still running, or the stream is gone."""
        names = keys.stream_keys(stream_id)
        with reaching_store():
            outcome, *details = self._scripts["claim"](names, [self._name, _LEASE_MILLISECONDS])
            if outcome == b"gone":
                self._client.zrem(keys.STREAM_INDEX, stream_id)
                if self._client.exists(names.meta):
                    self._client.zadd(keys.STREAM_INDEX, {stream_id: 0})
            if outcome != b"claimed":
                return None
            lease = Lease(self._client, self._scripts, StreamRecord.decode(details[1]), details[0])
            self._streams_by_channel[names.to_worker.encode()] = stream_id
            self._pubsub.ssubscribe(names.to_worker)
        return lease

    def release(self, lease: Lease) -> None:
        self._streams_by_channel.pop(lease.keys.to_worker.encode(), None)
        with reaching_store():
            self._pubsub.sunsubscribe(lease.keys.to_worker)
        lease.call("release")

    def renew(self, leases: Sequence[Lease]) -> list[News | None]:
        """None for a lease that is lost."""
        replies = self._call_each("renew", [(lease, [_LEASE_MILLISECONDS]) for lease in leases])
        return [reply and News.decode(*reply) for reply in replies]

    def publish(self, batches: Sequence[tuple[Lease, int, Sequence[bytes]]]) -> list[bool]:
        """Each batch is a lease, the first seq and the posteriors. False for a lease that is lost."""
        calls = [(lease, [first, *posteriors]) for lease, first, posteriors in batches]
        return [bool(reply) for reply in self._call_each("publish", calls)]

    def _call_each(self, script: str, calls: Sequence[tuple[Lease, list[Any]]]) -> list[Any]:
        # A pipeline first asks whether its scripts are loaded, which would double a lone call's round trips.
        if len(calls) <= 1:
            return [lease.call(script, *arguments) for lease, arguments in calls]
        pipeline = self._client.pipeline(transaction=False)
        for lease, arguments in calls:
            lease.call(script, *arguments, pipeline=pipeline)
        with reaching_store():
            return pipeline.execute()

    def next_event(self, timeout: float) -> tuple[str | None, Event] | None:
        """The next event and its stream, which is None for events of no stream held here. None if there is none yet."""
        with reaching_store():
            message = self._pubsub.get_message(timeout=timeout)
        if message is None:
            return None
        if message["type"] == "message":
            return None, CHANGED
        # Notices sent before a subscription took hold are lost, so its confirmation calls for a look at the store.
        event = Event.decode(message["data"]) if message["type"] == "smessage" else _LOOK
        return self._streams_by_channel.get(message["channel"]), event
