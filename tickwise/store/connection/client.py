"""Blocking calls to a server or a cluster."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Self

import redis

from tickwise.store.connection.calls import Call, Result, Words, packed
from tickwise.store.connection.routed_calls import RoutedCalls, checked
from tickwise.store.connection.topology import Node, Topology
from tickwise.store.connection.url import BROKEN, PATIENCE, PROBE_TIMEOUT, blocking_options
from tickwise.store.errors import StoreUnavailableError


class StoreClient:
    """Threads may share one."""

    def __init__(self, url: str, patience: float = PATIENCE) -> None:
        """`url` is that of any node, and `patience` the seconds for which a call waits for a slot that is moving."""
        self._options = blocking_options(url)
        self._patience = patience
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

    def run(self, call: Call[Result]) -> Result:
        """Raises StoreUnavailableError if `call` fails."""
        return checked(self.run_all([call])[0])

    def run_all(self, calls: Sequence[Call[Result]]) -> list[Result | StoreUnavailableError]:
        """Those of the `calls` that go to one server share a round trip, and so a disk sync. Each fails alone."""
        routed = RoutedCalls(self.topology, calls, self._patience)
        while commands := routed.next_round():
            connections = {node: self._send(routed, node, commands[node]) for node in commands}
            for node, connection in connections.items():
                if connection:
                    self._receive(routed, node, connection, len(commands[node]))
            if routed.pause:
                time.sleep(routed.pause)
        return routed.results

    def new_connection(self, node: Node, **options: Any) -> Any:
        """One of redis-py's to `node`, not yet open. `options` win over the URL's."""
        options = self._options | node.options | options
        return options.pop("connection_class", redis.Connection)(**options)

    def _send(self, routed: RoutedCalls, node: Node, commands: list[Words]) -> Any:
        try:
            if node.needs_probe():
                self._probe(node)
            connection = self._idle_connection(node) or self.new_connection(node)
            connection.send_packed_command([packed(commands)])
            return connection
        except BROKEN as error:
            routed.lose(node, error)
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
            replies = [read_reply(connection) for _ in range(count)]
            routed.hear(node, replies)
            # The server has become a replica. Its name may point at the new primary by now.
            if isinstance(replies[0], redis.ReadOnlyError):
                connection.disconnect()
            else:
                self._idle[node].append(connection)
        except BROKEN as error:
            routed.lose(node, error)
            connection.disconnect()

    def _probe(self, node: Node) -> None:
        connection = self.new_connection(node, socket_timeout=PROBE_TIMEOUT, socket_connect_timeout=PROBE_TIMEOUT)
        try:
            connection.send_command("PING")
            read_reply(connection)
            node.silent_since = None
        finally:
            connection.disconnect()


def read_reply(connection: Any) -> Any:
    """A refusal is returned, since it leaves the connection sound."""
    try:
        return connection.read_response()
    except redis.ResponseError as error:
        return error
