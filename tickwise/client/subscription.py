"""A subscription that reconnects, and resumes after the last posterior that it gave."""

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

from websockets.asyncio.client import ClientConnection
from websockets.exceptions import WebSocketException

from tickwise.client.retries import PassingError, logger, refusal
from tickwise.client.transport import Transport, path_of, receive, to_json
from tickwise.errors import ServiceError
from tickwise.schema.posterior import Posterior
from tickwise.schema.spec import check_stream_id

OnGap = Callable[[str, int, int], object]
"""Given the stream, and the first and last seq that are no longer kept."""


def _log_gap(stream: str, first: int, last: int) -> None:
    logger.warning("posteriors %d to %d of %r are no longer kept; raise the stream's keep", first, last, stream)


class AsyncSubscription:
    """It ends when all its streams have been deleted, and raises if one fails."""

    def __init__(
        self,
        transport: Transport,
        streams: str | Iterable[str],
        after: Mapping[str, int] | int | None,
        conflate: bool,
        on_gap: OnGap | None,
    ) -> None:
        self._transport = transport
        self._conflate = conflate
        self._on_gap = on_gap or _log_gap
        names = [streams] if isinstance(streams, str) else streams
        self._generations: dict[str, str | None] = dict.fromkeys(map(check_stream_id, names))
        self._after = dict.fromkeys(self._generations, after) if isinstance(after, int) else dict(after or {})
        self._fallback: dict[str, int] = {}
        """Where to resume a stream that was to start at its latest posterior, and has given none yet."""
        self._patience = transport.patience()
        self._connection = contextlib.AsyncExitStack()
        self._socket: ClientConnection | None = None

    async def __aenter__(self) -> Self:
        await self._connected()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._generations.clear()
        await self._disconnect()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Posterior:
        while self._generations and (socket := await self._connected()):
            try:
                message = await receive(socket)
            except (OSError, WebSocketException) as error:
                await self._disconnect()
                if self._generations:
                    await self._patience.wait(error)
            else:
                self._patience.reset()
                if posterior := self._take(message):
                    return posterior
        await self.close()
        raise StopAsyncIteration

    async def _disconnect(self) -> None:
        self._socket = None
        await self._connection.aclose()

    async def _connected(self) -> ClientConnection | None:
        while self._socket is None and self._generations:
            try:
                async with contextlib.AsyncExitStack() as stack:
                    socket = await stack.enter_async_context(self._transport.websocket())
                    if await self._subscribe(socket):
                        self._socket, self._connection = socket, stack.pop_all()
            except PassingError as error:
                await self._patience.wait(error)
        return self._socket

    async def _subscribe(self, socket: ClientConnection) -> bool:
        """False if the streams have changed while it was away, and it must ask again."""
        request = {
            "streams": list(self._generations),
            "after": self._fallback | self._after,
            "conflate": self._conflate,
        }
        await socket.send(to_json({"op": "subscribe"} | request), text=True)
        while (reply := await receive(socket))["type"] not in ("subscribed", "error"):
            pass
        if reply["type"] == "error" and reply["code"] == "unknown_stream" and any(self._generations.values()):
            await self._drop_deleted()
            return False
        if reply["type"] == "error":
            raise refusal(reply)
        # Once it has worked, a bot is better served by waiting for any length of time than by an error.
        self._patience.seconds = math.inf
        return all([await self._note_start(name, found) for name, found in reply["streams"].items()])

    async def _note_start(self, name: str, found: dict[str, Any]) -> bool:
        known = self._generations[name]
        self._generations[name] = found["generation"]
        if found["status"] == "failed":
            raise _failed(name, (await self._transport.request("GET", path_of(name))).get("reason"))
        self._fallback.setdefault(name, max(found["seq"] - 1, 0))
        if known in (None, found["generation"]):
            return True
        logger.warning("the stream %r was created anew, so its posteriors start again", name)
        self._after[name] = 0
        return False

    async def _drop_deleted(self) -> None:
        for name in list(self._generations):
            try:
                await self._transport.request("GET", path_of(name))
            except ServiceError as error:
                if error.code == "unknown_stream":
                    self._drop(name)
                elif error.code == "unavailable":
                    raise PassingError(error) from None
                else:
                    raise

    def _drop(self, name: str) -> None:
        logger.warning("the stream %r was deleted", name)
        for each in (self._generations, self._after, self._fallback):
            each.pop(name, None)

    def _take(self, message: dict[str, Any]) -> Posterior | None:
        match message:
            case {"type": "posterior", "data": data}:
                self._after[data["stream"]] = data["seq"]
                return Posterior.model_validate(data)
            case {"type": "gap", "stream": name, "from": first, "to": last}:
                self._after[name] = last
                self._on_gap(name, first, last)
            case {"type": "status", "stream": name, "status": "deleted"}:
                self._drop(name)
            case {"type": "status", "stream": name, "status": "failed"}:
                raise _failed(name, message.get("reason"))
        return None


def _failed(name: str, reason: str | None) -> ServiceError:
    return ServiceError(f"the stream {name!r} has failed: {reason}", "stream_failed")
