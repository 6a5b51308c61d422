"""Keeps each wanted channel subscribed at the server that holds it. It does no I/O."""

import time
from collections import defaultdict
from typing import Any

import redis
from redis.crc import key_slot

from tickwise.store.connection.calls import Words
from tickwise.store.connection.topology import Node, Topology
from tickwise.store.events import SUBSCRIBED, Event

_RETRY_SECONDS = 0.2
_REDIRECT_SECONDS = 0.02
_PING_SECONDS = 1.0
_MOST_UNANSWERED = 4


class RoutedChannels:
    """A subscriber sends what `to_send` gives, passes each reply to `hear`, and reports a break with `lose`."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._version = topology.version
        self._placed: dict[bytes, Node] = {}
        self._unplaced: set[bytes] = set()
        self._unconfirmed = defaultdict[Node, dict[bytes, None]](dict)
        self._outgoing = defaultdict[Node, list[Words]](list)
        self._pings: dict[Node, int] = {}
        """Those not yet answered, for each node with a connection."""
        self._next_placing = self._next_ping = 0.0

    def want(self, channel: bytes) -> None:
        """Keeps `channel` subscribed from now on."""
        if channel not in self._placed:
            self._unplaced.add(channel)

    def forget(self, channel: bytes) -> None:
        """Stops wanting `channel`."""
        self._unplaced.discard(channel)
        if node := self._placed.pop(channel, None):
            self._outgoing[node].append(("SUNSUBSCRIBE", channel))

    @property
    def idle_seconds(self) -> float:
        """Until `to_send` may have more."""
        due = min(self._next_ping, self._next_placing) if self._unplaced else self._next_ping
        return max(due - time.monotonic(), 0.0)

    @property
    def silent(self) -> list[Node]:
        """Their connections must be closed. A host that has gone sends no word of it."""
        return [node for node, count in self._pings.items() if count > _MOST_UNANSWERED]

    def to_send(self) -> dict[Node, list[Words]]:
        now = time.monotonic()
        if now >= self._next_ping:
            self._next_ping = now + _PING_SECONDS
            self._ping()
            self._follow_slots()
        while self._unplaced and now >= self._next_placing:
            self._place(self._unplaced.pop())
        outgoing = self._outgoing
        self._outgoing = defaultdict(list)
        return outgoing

    def hear(self, node: Node, reply: Any) -> tuple[bytes, Event] | None:
        """The channel and the event, if this `reply` of `node` is one.

        It raises any refusal but a redirection. The caller must treat that as a broken connection.
        """
        self._pings[node] = 0
        match reply:
            case [b"smessage", channel, message] if channel in self._placed:
                return channel, Event.decode(message)
            case [b"ssubscribe", channel, _]:
                self._unconfirmed[node].pop(channel, None)
                return (channel, SUBSCRIBED) if self._placed.get(channel) is node else None
            case [b"sunsubscribe", channel, _]:
                # A server sends this unasked when the channel's slot has left it.
                self._evict(node, channel)
            case redis.exceptions.MovedError():
                self._redirect(node, reply)
            case redis.RedisError():
                raise reply
        return None

    def lose(self, node: Node) -> None:
        """The connection to `node` broke, so its channels are subscribed again."""
        self._topology.doubt(node)
        for table in (self._pings, self._unconfirmed, self._outgoing):
            table.pop(node, None)
        for channel in list(self._placed):
            self._evict(node, channel)
        self._next_placing = time.monotonic() + _RETRY_SECONDS

    def _ping(self) -> None:
        for node in self._pings:
            self._pings[node] += 1
            self._outgoing[node].append(("PING",))

    def _follow_slots(self) -> None:
        """A primary that has become a replica keeps its subscribers, and may not tell them when a slot leaves."""
        if self._version != self._topology.version:
            self._version = self._topology.version
            for channel, node in list(self._placed.items()):
                if self._topology.owner_of(channel) not in (node, None):
                    self.forget(channel)
                    self.want(channel)

    def _place(self, channel: bytes) -> None:
        node = self._placed[channel] = self._topology.node_for(channel)
        self._unconfirmed[node][channel] = None
        self._pings.setdefault(node, 0)
        # One at a time, because a cluster refuses a command whose channels are in several slots.
        self._outgoing[node].append(("SSUBSCRIBE", channel))

    def _redirect(self, node: Node, moved: redis.exceptions.MovedError) -> None:
        self._topology.follow(node, moved)
        self._next_placing = time.monotonic() + _REDIRECT_SECONDS
        for channel in self._unconfirmed[node]:
            if key_slot(channel) == moved.slot_id:
                del self._unconfirmed[node][channel]
                self._evict(node, channel)
                return

    def _evict(self, node: Node, channel: bytes) -> None:
        if self._placed.get(channel) is node:
            del self._placed[channel]
            self._unplaced.add(channel)
