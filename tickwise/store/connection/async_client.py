"""What `client.StoreClient` does, for an event loop."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

import redis
import redis.asyncio

from tickwise.store.connection.async_connection import SharedConnection
from tickwise.store.connection.calls import Call, Words
from tickwise.store.connection.routed_calls import RoutedCalls, checked
from tickwise.store.connection.topology import Node, Topology
from tickwise.store.connection.url import BROKEN, PROBE_TIMEOUT, async_options

_PATIENCE = 2.0


class AsyncStoreClient:
    """It has one connection to each server, so no call may block there."""

    def __init__(self, url: str) -> None:
        self._options = async_options(url)
        self.topology = Topology(self._options.get("host", "localhost"))
        self._pipelines: dict[Node, SharedConnection] = {}

    async def close(self) -> None:
        for pipeline in list(self._pipelines.values()):
            pipeline.line.close()
            await asyncio.wait([pipeline.line.task])

    async def run(self, call: Call) -> Any:
        return checked((await self.run_all([call]))[0])

    async def run_all(self, calls: Sequence[Call]) -> list[Any]:
        routed = RoutedCalls(self.topology, calls, _PATIENCE)
        while leg := routed.next_leg():
            visits = [self._visit(routed, node, commands) for node, commands in leg.items()]
            await (visits[0] if len(visits) == 1 else asyncio.gather(*visits))
            if routed.pause:
                await asyncio.sleep(routed.pause)
        return routed.replies

    def new_connection(self, node: Node) -> Any:
        options = self._options | node.options
        return options.pop("connection_class", redis.asyncio.Connection)(**options)

    async def _visit(self, routed: RoutedCalls, node: Node, commands: list[Words]) -> None:
        try:
            if node.silent_since is not None:
                await self._probe(node)
            replies = await self._pipeline(node).exchange(commands)
        except BROKEN as error:
            if isinstance(error, TimeoutError | redis.TimeoutError):
                node.silent_since = time.monotonic()
            routed.lose(node, error)
        else:
            routed.hear(node, replies)

    async def _probe(self, node: Node) -> None:
        if node.resting:
            raise redis.ConnectionError("it was silent a moment ago")
        pipeline = self._pipeline(node)
        try:
            await asyncio.wait_for(pipeline.exchange([("PING",)]), PROBE_TIMEOUT)
        except TimeoutError as error:
            pipeline.line.close(error)
            raise
        node.silent_since = None

    def _pipeline(self, node: Node) -> SharedConnection:
        if node not in self._pipelines or not self._pipelines[node].line.open:
            self._pipelines[node] = SharedConnection(self.new_connection(node))
        return self._pipelines[node]
