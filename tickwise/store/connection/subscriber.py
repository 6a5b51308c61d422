"""A worker's subscriptions: a connection to each server, all waited on at once."""

import select
from typing import Any

import redis

from tickwise.store.connection.calls import Words, packed
from tickwise.store.connection.client import StoreClient, read_reply
from tickwise.store.connection.routed_channels import RoutedChannels
from tickwise.store.connection.topology import Node
from tickwise.store.connection.url import BROKEN
from tickwise.store.events import Event

_MOST_AT_ONCE = 1000


class Subscriber:
    """Tell its `channels` which are wanted, and then `read`."""

    def __init__(self, client: StoreClient) -> None:
        self._client = client
        self.channels = RoutedChannels(client.topology)
        self._connections: dict[Node, Any] = {}

    def close(self) -> None:
        for node in list(self._connections):
            self._lose(node)

    def read(self, wait: float) -> list[tuple[bytes, Event]]:
        """The events that are there, or the first to come within `wait` seconds, each with its channel."""
        for node in self.channels.silent:
            self._lose(node)
        for node, commands in self.channels.to_send().items():
            self._send(node, commands)
        events = self._drain()
        if events or not wait:
            return events
        poll = select.poll()
        for connection in self._connections.values():
            # redis-py has no public way to wait on several connections.
            poll.register(connection._sock, select.POLLIN)
        poll.poll(1000 * min(wait, self.channels.idle_seconds))
        return self._drain()

    def _send(self, node: Node, commands: list[Words]) -> None:
        try:
            if node.silent_since is not None:
                raise redis.TimeoutError
            if node not in self._connections:
                self._connections[node] = self._client.new_connection(node)
            self._connections[node].send_packed_command([packed(commands)])
        except BROKEN:
            self._lose(node)

    def _drain(self) -> list[tuple[bytes, Event]]:
        events = []
        for node, connection in list(self._connections.items()):
            try:
                for _ in range(_MOST_AT_ONCE):
                    if not connection.can_read(0):
                        break
                    if heard := self.channels.hear(node, read_reply(connection)):
                        events.append(heard)
            except BROKEN:
                self._lose(node)
        return events

    def _lose(self, node: Node) -> None:
        self.channels.lose(node)
        if connection := self._connections.pop(node, None):
            connection.disconnect()
