"""One websocket's subscription to one stream: every posterior once and in order, from events or from the store."""

import asyncio
import functools

import orjson

from tickwise.errors import SnapshotError
from tickwise.store.errors import StoreUnavailableError, UnknownStreamError
from tickwise.store.events import SUBSCRIBED, Event
from tickwise.store.formats import StreamRecord
from tickwise.store.streams.stream_store import StreamStore
from tickwise_service.api.proxies.stream import StreamProxy
from tickwise_service.api.sockets.send_queue import SendQueue

_PAGE = 200
_RETRY_SECONDS = 0.2
_POSTERIOR = b'{"type":"posterior","data":%b}'


@functools.lru_cache(1)
def _shared_message(posterior: bytes) -> str:
    return (_POSTERIOR % posterior).decode()


class SocketSubscription:
    """`hear` never waits. The coroutines run in the queue's writer, one at a time, so the cursor needs no lock."""

    def __init__(self, store: StreamStore, proxy: StreamProxy, queue: SendQueue, conflate: bool) -> None:
        """Hears `proxy` from now on, and writes to `queue`. With `conflate`, a slow reader gets only the newest."""
        self.proxy = proxy
        self._store = store
        self._queue = queue
        self._conflate = conflate
        self._cursor = 0
        """The last seq that needs no sending."""
        self._newest: tuple[int, bytes] | None = None
        self._open = True
        self._status = ""
        proxy.subscribers.add(self.hear)

    def close(self) -> None:
        self._open = False
        self.proxy.subscribers.discard(self.hear)

    def hear(self, event: Event) -> None:
        if not self._open:
            return
        if event.kind == "posteriors" and self._can_send_now(event):
            self._cursor += 1
            self._queue.send_now(_shared_message(event.items[0]))
        elif event.kind == "posteriors" and self._conflate:
            if self._newest is None:
                self._queue.put(self._send_newest)
            self._newest = int(event.words[0]) + len(event.items) - 1, event.items[-1]
        elif event.kind == "posteriors":
            action = functools.partial(self._send_from, int(event.words[0]), event.items)
            self._queue.put(action, sum(map(len, event.items)))
        elif event is SUBSCRIBED:
            self._queue.put(self._recover)
        elif event.kind == "status":
            self._tell_status(event.words[0], int(event.words[1]), event.items[0].decode())
        elif event.kind == "deleted":
            self.proxy.subscribers.discard(self.hear)
            self._tell("status", status="deleted")

    def _can_send_now(self, event: Event) -> bool:
        return self._queue.idle and len(event.items) == 1 and int(event.words[0]) == self._cursor + 1

    def _message(self, kind: str, **fields: object) -> dict[str, object]:
        return {"type": kind, "stream": self.proxy.stream, "generation": self.proxy.generation, **fields}

    def _tell(self, kind: str, **fields: object) -> None:
        self._queue.put_message(self._message(kind, **fields))

    def _tell_status(self, status: str, seq: int, reason: str | None) -> None:
        self._status = status
        self._tell("status", status=status, seq=seq, **({"reason": reason} if reason else {}))

    async def start(self, record: StreamRecord, after: int | None) -> None:
        """Sends what `record` shows to be published after the seq `after`, or else only the latest."""
        self._status = record.status
        self._cursor = max(record.published - 1, 0) if after is None else after
        await self._fill_to(record.published)

    async def _recover(self) -> None:
        if found := await self._read(0):
            record, _ = found
            await self._fill_to(record.published)
            if record.status != self._status:
                self._tell_status(record.status, record.last_seq, record.reason)

    async def _send_newest(self) -> None:
        newest = self._newest
        self._newest = None
        if newest:
            await self._send(*newest)

    async def _send_from(self, first: int, posteriors: list[bytes]) -> None:
        await self._fill_to(first - 1)
        for seq, posterior in enumerate(posteriors, first):
            await self._send(seq, posterior)

    async def _send(self, seq: int, posterior: bytes) -> None:
        if self._open and seq > self._cursor:
            self._cursor = seq
            await self._queue.send(_POSTERIOR % posterior)

    async def _fill_to(self, last: int) -> None:
        """Sends from the store what events have not brought."""
        if self._conflate:
            self._cursor = max(self._cursor, last - 1)
        while self._cursor < last and (found := await self._read(min(last - self._cursor, _PAGE))):
            record, posteriors = found
            kept = {seq: posterior for seq, posterior in posteriors.items() if seq <= last}
            # A history has no posteriors but its last tick's, so starting before that is no gap.
            self._cursor = max(self._cursor, record.first_posterior - 1)
            lost_to = min(kept, default=last + 1) - 1
            if lost_to > self._cursor and not self._conflate:
                gap = self._message("gap", **{"from": self._cursor + 1, "to": lost_to})
                await self._queue.send(orjson.dumps(gap))
            self._cursor = max(self._cursor, lost_to)
            for seq, posterior in kept.items():
                await self._send(seq, posterior)

    async def _read(self, limit: int) -> tuple[StreamRecord, dict[int, bytes]] | None:
        """Waits out a store that is away. None if the subscription or its stream has ended."""
        while self._open and not (self.proxy.ended or self._queue.overflowed):
            try:
                record, posteriors = await self._store.posteriors(self.proxy.stream, self._cursor, limit)
                if record.generation == self.proxy.generation:
                    return record, posteriors
                self.proxy.end()
            except StoreUnavailableError:
                await asyncio.sleep(_RETRY_SECONDS)
            except (UnknownStreamError, SnapshotError):
                self.proxy.end()
        return None
