"""A front end's subscriptions, for every stream that it is serving: one connection to each server."""

import asyncio
import contextlib
import functools
from collections.abc import Callable
from typing import Any

from tickwise.store.connection.async_client import AsyncStoreClient
from tickwise.store.connection.async_connection import AsyncConnection
from tickwise.store.connection.routed_channels import SUBSCRIBED, RoutedChannels
from tickwise.store.connection.topology import Node
from tickwise.store.connection.url import TIMEOUT
from tickwise.store.errors import StoreUnavailableError
from tickwise.store.formats import Event
from tickwise.store.keys import stream_keys


class AsyncSubscriber:
    """After a break, during which events may have been lost, a handler is given `SUBSCRIBED`."""

    def __init__(self, client: AsyncStoreClient) -> None:
        self._client, self._channels = client, RoutedChannels(client.topology)
        self._lines: dict[Node, AsyncConnection] = {}
        self._handlers: dict[bytes, Callable[[Event], None]] = {}
        self._confirmations: dict[bytes, asyncio.Event] = {}
        self._changed = asyncio.Event()
        self._keeper = asyncio.create_task(self._keep_forever())

    async def close(self) -> None:
        tasks = [self._keeper, *(line.task for line in self._lines.values())]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)

    async def listen(self, stream_id: str, handler: Callable[[Event], None]) -> None:
        """Returns once the store has confirmed, so that no later event can be missed."""
        channel = _channel(stream_id)
        if channel not in self._handlers:
            self._confirmations[channel] = asyncio.Event()
            self._channels.want(channel)
            self._changed.set()
        self._handlers[channel] = handler
        try:
            if confirmation := self._confirmations.get(channel):
                await asyncio.wait_for(confirmation.wait(), TIMEOUT)
        except TimeoutError:
            raise StoreUnavailableError("the store did not confirm a subscription") from None

    def forget(self, stream_id: str) -> None:
        channel = _channel(stream_id)
        self._confirmations.pop(channel, None)
        self._handlers.pop(channel, None)
        self._channels.forget(channel)

    async def _keep_forever(self) -> None:
        while True:
            self._changed.clear()
            for node in self._channels.silent:
                self._lines[node].close()
            for node, commands in self._channels.to_send().items():
                if node not in self._lines:
                    hear, lose = functools.partial(self._hear, node), functools.partial(self._lose, node)
                    self._lines[node] = AsyncConnection(self._client.new_connection(node), hear, lose)
                self._lines[node].send(commands)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._channels.idle_seconds):
                    await self._changed.wait()

    def _hear(self, node: Node, reply: Any) -> None:
        heard = self._channels.hear(node, reply)
        if heard is None:
            self._changed.set()
        elif heard[1] is SUBSCRIBED and heard[0] in self._confirmations:
            self._confirmations.pop(heard[0]).set()
        else:
            self._handlers[heard[0]](heard[1])

    def _lose(self, node: Node, _: Exception) -> None:
        self._channels.lose(node)
        self._changed.set()
        del self._lines[node]


def _channel(stream_id: str) -> bytes:
    return stream_keys(stream_id).to_front_ends.encode()
