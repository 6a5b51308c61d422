"""A front end's one connection for the events of every stream that it is serving."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from typing import Any

from tickwise.store.connection import connect_async, reaching_store
from tickwise.store.errors import StoreUnavailableError
from tickwise.store.formats import Event
from tickwise.store.keys import stream_keys

logger = logging.getLogger(__name__)

RECONNECTED = Event("reconnected", "", [], [])
"""Given to every handler after a break, during which events may have been lost."""
_CONFIRM_TIMEOUT = 5.0
_RETRY_DELAY = 0.2


class Listener:
    def __init__(self, url: str) -> None:
        self._client = connect_async(url, timeout=None)
        self._pubsub: Any = None
        self._handlers: dict[bytes, Callable[[Event], None]] = {}
        self._confirmations: dict[bytes, asyncio.Event] = {}
        self._reader = asyncio.create_task(self._read_forever())

    async def close(self) -> None:
        self._reader.cancel()
        await asyncio.wait([self._reader])
        await self._client.aclose()

    async def listen(self, stream_id: str, handler: Callable[[Event], None]) -> None:
        """Returns once the store has confirmed, so that no later event can be missed."""
        channel = _channel(stream_id)
        known = channel in self._handlers
        self._handlers[channel] = handler
        if not known:
            self._confirmations[channel] = asyncio.Event()
            await self._send("ssubscribe", channel)
        try:
            if confirmation := self._confirmations.get(channel):
                await asyncio.wait_for(confirmation.wait(), _CONFIRM_TIMEOUT)
        except TimeoutError:
            raise StoreUnavailableError("the store did not confirm a subscription") from None

    async def forget(self, stream_id: str) -> None:
        channel = _channel(stream_id)
        self._confirmations.pop(channel, None)
        if self._handlers.pop(channel, None):
            await self._send("sunsubscribe", channel)

    async def _send(self, command: str, channel: bytes) -> None:
        # A failure needs no handling here: the reader meets it too, and then subscribes to all that is wanted.
        if self._pubsub is not None:
            with contextlib.suppress(StoreUnavailableError), reaching_store():
                await getattr(self._pubsub, command)(channel)

    async def _read_forever(self) -> None:
        while True:
            pubsub = self._client.pubsub()
            try:
                with reaching_store():
                    await self._read(pubsub)
            except StoreUnavailableError as error:
                logger.debug("listening again after: %s", error)
            finally:
                self._pubsub = None
                with contextlib.suppress(StoreUnavailableError), reaching_store():
                    await pubsub.aclose()
            await asyncio.sleep(_RETRY_DELAY)

    async def _read(self, pubsub: Any) -> None:
        await pubsub.connect()
        self._pubsub = pubsub
        for channel in list(self._handlers):
            await pubsub.ssubscribe(channel)
        while True:
            message = await pubsub.get_message(timeout=None)
            if message and (handler := self._handlers.get(message["channel"])):
                self._deliver(message, handler)

    def _deliver(self, message: dict[str, Any], handler: Callable[[Event], None]) -> None:
        if message["type"] == "smessage":
            handler(Event.decode(message["data"]))
        elif message["type"] == "ssubscribe":
            if confirmation := self._confirmations.pop(message["channel"], None):
                confirmation.set()
            else:
                handler(RECONNECTED)


def _channel(stream_id: str) -> bytes:
    return stream_keys(stream_id).to_front_ends.encode()
