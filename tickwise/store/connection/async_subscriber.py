"""A front end's subscriptions, for every stream that it is serving: one connection to each server."""

import asyncio
import contextlib
import functools
from collections.abc import Callable
from typing import Any

from tickwise.store.connection.async_client import AsyncStoreClient
from tickwise.store.connection.async_connection import AsyncConnection
from tickwise.store.connection.routed_channels import RoutedChannels
from tickwise.store.connection.topology import Node
from tickwise.store.connection.url import TIMEOUT
from tickwise.store.errors import StoreUnavailableError
from tickwise.store.events import SUBSCRIBED, Event


class AsyncSubscriber:
    def __init__(self, client: AsyncStoreClient) -> None:
        self._client = client
        self._channels = RoutedChannels(client.topology)
        self._connections: dict[Node, AsyncConnection] = {}
        self._handlers: dict[bytes, Callable[[Event], None]] = {}
        self._confirmations: dict[bytes, asyncio.Event] = {}
        self._changed = asyncio.Event()
        self._sender = asyncio.create_task(self._send_forever())

    async def close(self) -> None:
        self._sender.cancel()
        await asyncio.wait([self._sender])
        for connection in list(self._connections.values()):
            connection.close()
            await connection.wait_closed()

    async def listen(self, channel: bytes, handler: Callable[[Event], None]) -> None:
        """Gives each event on `channel` to `handler`, and `SUBSCRIBED` after a break that may have lost some.

        Returns once the store has confirmed, so that no later event can be missed.
        """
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

    def forget(self, channel: bytes) -> None:
        """Stops listening to `channel`."""
        self._confirmations.pop(channel, None)
        self._handlers.pop(channel, None)
        self._channels.forget(channel)

    async def _send_forever(self) -> None:
        while True:
            self._changed.clear()
            for node in self._channels.silent:
                self._connections[node].close()
            for node, commands in self._channels.to_send().items():
                if node not in self._connections:
                    on_reply = functools.partial(self._hear, node)
                    on_loss = functools.partial(self._lose, node)
                    self._connections[node] = AsyncConnection(self._client.new_connection(node), on_reply, on_loss)
                self._connections[node].send(commands)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._channels.idle_seconds):
                    await self._changed.wait()

    def _hear(self, node: Node, reply: Any) -> None:
        match self._channels.hear(node, reply):
            case channel, event if event is SUBSCRIBED and channel in self._confirmations:
                self._confirmations.pop(channel).set()
            case channel, event:
                self._handlers[channel](event)
            case None:
                self._changed.set()

    def _lose(self, node: Node, _: Exception) -> None:
        self._channels.lose(node)
        self._changed.set()
        del self._connections[node]
