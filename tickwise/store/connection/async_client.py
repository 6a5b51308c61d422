"""Calls to a server or a cluster, on an event loop."""

import asyncio
from collections.abc import Sequence
from typing import Any

import redis.asyncio

from tickwise.store.connection.async_connection import SharedConnection
from tickwise.store.connection.calls import PING, Call, Result, Words
from tickwise.store.connection.routed_calls import RoutedCalls, checked
from tickwise.store.connection.topology import Node, Topology
from tickwise.store.connection.url import BROKEN, PATIENCE, PROBE_TIMEOUT, async_options
from tickwise.store.errors import StoreUnavailableError


class AsyncStoreClient:
    """It has one connection to each server, so no call may block there."""

    def __init__(self, url: str) -> None:
        """`url` is that of any node."""
        self._options = async_options(url)
        self.topology = Topology(self._options.get("host", "localhost"))
        self._connections: dict[Node, SharedConnection] = {}

    async def close(self) -> None:
        for connection in list(self._connections.values()):
            connection.close()
            await connection.wait_closed()

    async def run(self, call: Call[Result]) -> Result:
        """Raises StoreUnavailableError if `call` fails."""
        return checked((await self.run_all([call]))[0])

    async def run_all(self, calls: Sequence[Call[Result]]) -> list[Result | StoreUnavailableError]:
        """Those of the `calls` that go to one server share a round trip, and so a disk sync. Each fails alone."""
        routed = RoutedCalls(self.topology, calls, PATIENCE)
        while commands := routed.next_round():
            exchanges = [self._exchange(routed, node, commands[node]) for node in commands]
            # `gather` would make a task, which the usual single exchange can do without.
            await (exchanges[0] if len(exchanges) == 1 else asyncio.gather(*exchanges))
            if routed.pause:
                await asyncio.sleep(routed.pause)
        return routed.results

    def new_connection(self, node: Node) -> Any:
        """One of redis-py's to `node`, not yet open."""
        options = self._options | node.options
        return options.pop("connection_class", redis.asyncio.Connection)(**options)

    async def _exchange(self, routed: RoutedCalls, node: Node, commands: list[Words]) -> None:
        try:
            if node.needs_probe():
                await self._probe(node)
            replies = await self._connection_to(node).exchange(commands)
        except BROKEN as error:
            routed.lose(node, error)
        else:
            routed.hear(node, replies)

    async def _probe(self, node: Node) -> None:
        connection = self._connection_to(node)
        try:
            await asyncio.wait_for(connection.exchange([PING.words]), PROBE_TIMEOUT)
        except TimeoutError as error:
            connection.close(error)
            raise
        node.silent_since = None

    def _connection_to(self, node: Node) -> SharedConnection:
        if node not in self._connections or not self._connections[node].open:
            self._connections[node] = SharedConnection(self.new_connection(node))
        return self._connections[node]
