"""One connection to a server, on an event loop.

redis-py connects and logs in. After that, bytes go straight between the socket and hiredis: redis-py's own way wakes a
task for each reply and packs commands in Python, which would cost a tick more than the server does.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import hiredis
import redis
from redis._parsers import BaseParser

from tickwise.store.connection.calls import Words, packed
from tickwise.store.connection.url import BROKEN, TIMEOUT

_WATCH_SECONDS = 0.25


class AsyncConnection(asyncio.Protocol):
    """`hear` is given each reply, and `lose` the reason why there will be no more. It never connects twice."""

    def __init__(self, connection: Any, hear: Callable[[Any], None], lose: Callable[[Exception], None]) -> None:
        self._hear, self._lose, self.open = hear, lose, True
        self._reader = hiredis.Reader(redis.InvalidResponse, BaseParser.parse_error)
        self._transport: asyncio.Transport | None = None
        self._unsent = bytearray()
        self.task = asyncio.create_task(self._hold(connection))

    def send(self, commands: Sequence[Words]) -> None:
        if self._transport is None:
            self._unsent += packed(commands)
        elif not self._transport.is_closing():
            self._transport.write(packed(commands))

    def close(self, reason: Exception | None = None) -> None:
        """What has not yet been sent is dropped."""
        if self.open:
            self.open = False
            if self._transport:
                self._transport.abort()
            if self.task is not asyncio.current_task():
                self.task.cancel()
            self._lose(reason or redis.ConnectionError("the connection was closed"))

    async def _hold(self, connection: Any) -> None:
        try:
            await connection.connect()
            # redis-py has no public way to hand a connection over.
            transport = self._transport = connection._writer.transport
            if not transport.is_closing():
                transport.set_protocol(self)
                transport.write(bytes(self._unsent))
                self._unsent.clear()
                await asyncio.Future()
        except BROKEN as error:
            self.close(error)
        finally:
            self.close()
            await connection.disconnect(nowait=True)

    def data_received(self, data: bytes) -> None:
        self._reader.feed(data)
        try:
            while self.open and (reply := self._reader.gets()) is not False:
                # Such as LOADING or NOAUTH. Any other refusal leaves the connection sound.
                if isinstance(reply, redis.ConnectionError):
                    raise reply
                self._hear(reply)
        except BROKEN as error:
            self.close(error)

    def connection_lost(self, error: Exception | None) -> None:
        self.close(error if isinstance(error, BROKEN) else None)


class SharedConnection:
    """A line that many callers share, so that calls which gather share a write and a disk sync."""

    def __init__(self, connection: Any) -> None:
        self.line, self._loop = AsyncConnection(connection, self._hear, self._lose), asyncio.get_running_loop()
        self._waiting: deque[tuple[asyncio.Future[list[Any]], int]] = deque()
        self._replies: list[Any] = []
        self._watching, self._silent_seconds = False, 0.0

    def exchange(self, commands: Sequence[Words]) -> asyncio.Future[list[Any]]:
        self.line.send(commands)
        self._waiting.append((answer := self._loop.create_future(), len(commands)))
        if not self._watching:
            self._watch()
        return answer

    def _hear(self, reply: Any) -> None:
        self._replies.append(reply)
        self._silent_seconds = 0.0
        if len(self._replies) == self._waiting[0][1]:
            (answer, _), replies, self._replies = self._waiting.popleft(), self._replies, []
            if not answer.done():
                answer.set_result(replies)
            # The server has become a replica. Its name may point at the new primary by now.
            if isinstance(replies[0], redis.ReadOnlyError):
                self.line.close()

    def _lose(self, reason: Exception) -> None:
        while self._waiting:
            if not (answer := self._waiting.popleft()[0]).done():
                answer.set_exception(reason)

    def _watch(self) -> None:
        """Silence is counted in visits and not by the clock, so that a busy front end does not blame the store."""
        self._watching = bool(self._waiting)
        if self._silent_seconds >= TIMEOUT:
            self.line.close(TimeoutError())
        elif self._watching:
            self._silent_seconds += _WATCH_SECONDS
            self._loop.call_later(_WATCH_SECONDS, self._watch)
