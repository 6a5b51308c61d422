"""What `link.Link` does, for an event loop."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import redis
import redis.asyncio

from tickwise.store.calls import Call, Words
from tickwise.store.topology import Node, Topology
from tickwise.store.trip import Trip, checked
from tickwise.store.url import BROKEN, PROBE_TIMEOUT, TIMEOUT, async_options

_CONNECTIONS_PER_NODE = 32
_PATIENCE = 2.0


class AsyncLink:
    def __init__(self, url: str) -> None:
        self._options = async_options(url)
        self.topology = Topology(self._options.get("host", "localhost"))
        self._pools: dict[Node, Any] = {}
        self._places = defaultdict[Node, asyncio.Semaphore](lambda: asyncio.Semaphore(_CONNECTIONS_PER_NODE))
        """Waiting for a place is outside the time limit, so that a busy front end does not blame the store."""

    async def close(self) -> None:
        for pool in list(self._pools.values()):
            await pool.disconnect()

    async def run(self, call: Call) -> Any:
        return checked((await self.run_all([call]))[0])

    async def run_all(self, calls: Sequence[Call]) -> list[Any]:
        trip = Trip(self.topology, calls, _PATIENCE)
        while leg := trip.next_leg():
            visits = [self._visit(trip, node, commands) for node, commands in leg.items()]
            await (visits[0] if len(visits) == 1 else asyncio.gather(*visits))
            if trip.pause:
                await asyncio.sleep(trip.pause)
        return trip.replies

    def new_connection(self, node: Node) -> Any:
        options = self._options | node.options
        return options.pop("connection_class", redis.asyncio.Connection)(**options)

    async def _visit(self, trip: Trip, node: Node, commands: list[Words]) -> None:
        try:
            async with self._places[node]:
                if node.silent_since is not None:
                    await self._probe(node)
                async with asyncio.timeout(TIMEOUT):
                    replies = await self._exchange(node, commands)
        except BROKEN as error:
            if isinstance(error, TimeoutError | redis.TimeoutError):
                node.silent_since = time.monotonic()
            trip.lose(node, error)
        else:
            trip.hear(node, replies)

    async def _probe(self, node: Node) -> None:
        if node.resting:
            raise redis.ConnectionError("it was silent a moment ago")
        async with asyncio.timeout(PROBE_TIMEOUT):
            await self._exchange(node, [("PING",)])
        node.silent_since = None

    async def _exchange(self, node: Node, commands: list[Words]) -> list[Any]:
        if node not in self._pools:
            self._pools[node] = redis.asyncio.ConnectionPool(**self._options | node.options)
        connection = await self._pools[node].get_connection()
        try:
            await connection.send_packed_command(connection.pack_commands(commands))
            replies = [await read_reply(connection) for _ in commands]
            if isinstance(replies[0], redis.ReadOnlyError):
                await connection.disconnect(nowait=True)
            return replies
        finally:
            await self._pools[node].release(connection)


async def read_reply(connection: Any) -> Any:
    try:
        return await connection.read_response()
    except redis.ResponseError as error:
        return error
