"""Blocking calls to a server or a cluster, over redis-py's connections.

Its cluster client is not used. That sleeps inside a call while a slot moves, which would stall a worker's other
streams, and waits on one node's subscriptions at a time, which would add to every tick.
"""

import contextlib
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Self

import redis

from tickwise.store.connection.calls import Call, Words, packed
from tickwise.store.connection.routed_calls import RoutedCalls, checked
from tickwise.store.connection.topology import Node, Topology
from tickwise.store.connection.url import BROKEN, PROBE_TIMEOUT, blocking_options
from tickwise.store.errors import StoreUnavailableError


class StoreClient:
    """Threads may share one."""

    def __init__(self, url: str, patience: float = 2.0) -> None:
        self._options, self._patience = blocking_options(url), patience
        self.topology = Topology(self._options.get("host", "localhost"))
        self._idle = defaultdict[Node, list[Any]](list)
        """Connections that no thread is using. redis-py's pool would add its locks and metrics to every tick."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for idle in list(self._idle.values()):
            for connection in list(idle):
                connection.disconnect()

    def run(self, call: Call) -> Any:
        return checked(self.run_all([call])[0])

    def run_all(self, calls: Sequence[Call]) -> list[Any]:
        """Calls to one server share a round trip, and so a disk sync. One that fails has its error as its reply."""
        routed = RoutedCalls(self.topology, calls, self._patience)
        while leg := routed.next_leg():
            connections = {node: self._send(routed, node, commands) for node, commands in leg.items()}
            for node, connection in connections.items():
                if connection:
                    self._receive(routed, node, connection, len(leg[node]))
            if routed.pause:
                time.sleep(routed.pause)
        return routed.replies

    def new_connection(self, node: Node, **options: Any) -> Any:
        options = self._options | node.options | options
        return options.pop("connection_class", redis.Connection)(**options)

    def _send(self, routed: RoutedCalls, node: Node, commands: list[Words]) -> Any:
        try:
            if node.silent_since is not None:
                self._probe(node)
            connection = self._idle_connection(node) or self.new_connection(node)
            connection.send_packed_command([packed(commands)])
            return connection
        except BROKEN as error:
            _lose(routed, node, error)
            return None

    def _idle_connection(self, node: Node) -> Any:
        """None if there is none, or if the server has closed it meanwhile."""
        with contextlib.suppress(IndexError, *BROKEN):
            connection = self._idle[node].pop()
            if not connection.can_read():
                return connection
            connection.disconnect()
        return None

    def _receive(self, routed: RoutedCalls, node: Node, connection: Any, count: int) -> None:
        try:
            routed.hear(node, replies := [read_reply(connection) for _ in range(count)])
            # The server has become a replica. Its name may point at the new primary by now.
            if isinstance(replies[0], redis.ReadOnlyError):
                connection.disconnect()
            else:
                self._idle[node].append(connection)
        except BROKEN as error:
            _lose(routed, node, error)
            connection.disconnect()

    def _probe(self, node: Node) -> None:
        if node.resting:
            raise redis.ConnectionError("it was silent a moment ago")
        connection = self.new_connection(node, socket_timeout=PROBE_TIMEOUT, socket_connect_timeout=PROBE_TIMEOUT)
        try:
            connection.send_command("PING")
            read_reply(connection)
            node.silent_since = None
        finally:
            connection.disconnect()


def _lose(routed: RoutedCalls, node: Node, error: Exception) -> None:
    if isinstance(error, redis.TimeoutError):
        node.silent_since = time.monotonic()
    routed.lose(node, error)


def read_reply(connection: Any) -> Any:
    """A refusal is returned, since it leaves the connection sound."""
    try:
        return connection.read_response()
    except redis.ResponseError as error:
        return error


def is_reachable(url: str) -> bool:
    with StoreClient(url) as client:
        return not isinstance(client.run_all([Call("", ("PING",))])[0], StoreUnavailableError)
