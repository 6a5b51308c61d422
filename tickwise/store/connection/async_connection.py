"""One connection to a server, on an event loop, with many commands in flight."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import redis

from tickwise.store.connection.calls import Words, packed
from tickwise.store.connection.url import BROKEN, TIMEOUT

_WATCH_SECONDS = 0.25


class AsyncConnection:
    """It never connects twice, so that no command is sent on another socket than those before it."""

    def __init__(self, connection: Any, on_reply: Callable[[Any], None], on_loss: Callable[[Exception], None]) -> None:
        """
        Args:
            connection: one of redis-py's, not yet open.
            on_reply: is given each reply. A refusal that leaves the connection sound comes as its error.
            on_loss: is given, once, the reason why there will be no more.
        """
        self.open = True
        self._connection = connection
        self._on_reply = on_reply
        self._on_loss = on_loss
        self._unsent = asyncio.Queue[bytes]()
        self._tasks = [asyncio.create_task(self._run(self._write))]

    def send(self, commands: Sequence[Words]) -> None:
        """Queues the `commands`, and never waits."""
        self._unsent.put_nowait(packed(commands))

    def close(self, reason: Exception | None = None) -> None:
        """Drops what is still queued. `on_loss` is given the `reason`."""
        if self.open:
            self.open = False
            for task in self._tasks:
                if task is not asyncio.current_task():
                    task.cancel()
            self._on_loss(reason or redis.ConnectionError("the connection was closed"))

    async def wait_closed(self) -> None:
        await asyncio.wait(self._tasks)

    async def _run(self, loop: Callable[[], Awaitable[None]]) -> None:
        try:
            await loop()
        except BROKEN as error:
            self.close(error)
        finally:
            self.close()
            await self._connection.disconnect(nowait=True)

    async def _write(self) -> None:
        await self._connection.connect()
        self._tasks.append(asyncio.create_task(self._run(self._read)))
        while self.open:
            await self._connection.send_packed_command(await self._unsent.get())

    async def _read(self) -> None:
        while self.open:
            try:
                # Were redis-py to disconnect by itself, the next write would connect again.
                reply = await self._connection.read_response(disconnect_on_error=False)
            except redis.ResponseError as refusal:
                reply = refusal
            self._on_reply(reply)


class SharedConnection(AsyncConnection):
    """Matches replies to their callers, so that calls which gather share a disk sync."""

    def __init__(self, connection: Any) -> None:
        super().__init__(connection, self._hear, self._fail_all)
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[tuple[asyncio.Future[list[Any]], int]] = deque()
        """Each caller's future, and how many replies it needs."""
        self._replies: list[Any] = []
        self._watching = False
        self._silent_seconds = 0.0

    def exchange(self, commands: Sequence[Words]) -> asyncio.Future[list[Any]]:
        """A reply for each of the `commands`, or else the reason why the connection was lost."""
        self.send(commands)
        answer = self._loop.create_future()
        self._waiting.append((answer, len(commands)))
        if not self._watching:
            self._watch()
        return answer

    def _hear(self, reply: Any) -> None:
        self._replies.append(reply)
        self._silent_seconds = 0.0
        answer, count = self._waiting[0]
        if len(self._replies) == count:
            self._waiting.popleft()
            if not answer.done():
                answer.set_result(self._replies)
            # The server has become a replica. Its name may point at the new primary by now.
            if isinstance(self._replies[0], redis.ReadOnlyError):
                self.close()
            self._replies = []

    def _fail_all(self, reason: Exception) -> None:
        for answer, _ in self._waiting:
            if not answer.done():
                answer.set_exception(reason)
        self._waiting.clear()

    def _watch(self) -> None:
        """Silence is counted in visits and not by the clock, so that a busy front end does not blame the store."""
        self._watching = bool(self._waiting)
        if self._silent_seconds >= TIMEOUT:
            self.close(TimeoutError())
        elif self._watching:
            self._silent_seconds += _WATCH_SECONDS
            self._loop.call_later(_WATCH_SECONDS, self._watch)
