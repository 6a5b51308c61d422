"""What is waiting to be written to one websocket. A single writer keeps the order, and nobody else ever waits."""

import asyncio
import functools
import types
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Generator
from typing import Any

import orjson
from fastapi import WebSocket

Action = Callable[[], Awaitable[None]]

_LARGEST_BACKLOG = 16 * 2**20
TRY_AGAIN_LATER = 1013


class SendQueue:
    def __init__(self, socket: WebSocket) -> None:
        self._socket = socket
        self._actions: deque[tuple[Action, int]] = deque()
        self._size = 0
        self._filled = asyncio.Event()
        self.overflowed = False
        self.idle = False
        """True if nothing is queued or being sent."""

    def put(self, action: Action, size: int = 256) -> None:
        """Queues an `action` that sends. `size` is about how many bytes it holds on to."""
        if self.overflowed:
            return
        self._actions.append((action, size))
        self._size = self._size + size
        self.idle = False
        if self._size > _LARGEST_BACKLOG:
            self.overflowed = True
            self._actions.clear()
        self._filled.set()

    def put_message(self, message: dict[str, Any]) -> None:
        """Queues a `message`, to be sent as JSON."""
        self.put(lambda: self.send(orjson.dumps(message)))

    def send_now(self, text: str) -> None:
        """Sends `text` while it is idle, without waking the writer: waking a thousand takes as long as their writes."""
        sending = self._socket.send_text(text)
        try:
            awaited = sending.send(None)
        except StopIteration:
            return
        except Exception as error:
            self.put(functools.partial(_raise, error))
        else:
            self.put(functools.partial(_resume, sending, awaited), len(text))

    async def send(self, message: bytes) -> None:
        """Sends a `message` of JSON. It is for actions alone to call."""
        await self._socket.send_text(message.decode())

    async def close(self, code: int, reason: str) -> None:
        """Closes the socket with this `code` and `reason`. It is for actions alone to call."""
        await self._socket.close(code, reason)

    async def write_forever(self) -> None:
        """Returns only after closing a socket whose reader fell too far behind."""
        while not self.overflowed:
            if self._actions:
                action, size = self._actions.popleft()
                self._size -= size
                await action()
            else:
                self.idle = True
                self._filled.clear()
                await self._filled.wait()
        await self._socket.close(TRY_AGAIN_LATER, "too far behind; connect again and subscribe with after")


async def _raise(error: Exception) -> None:
    raise error


@types.coroutine
def _resume(started: Coroutine[Any, Any, None], awaited: object) -> Generator[Any, Any, None]:
    """Goes on with a coroutine that was started outside any task, and has stopped to wait."""
    try:
        yield awaited
        yield from started.__await__()
    finally:
        started.close()
