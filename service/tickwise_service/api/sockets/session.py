"""The websocket at /v1/ws: subscriptions, and ticks with many in flight."""

import asyncio
import contextlib
import functools
from dataclasses import dataclass
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic import Field, StrictBool, StrictInt

from tickwise.errors import InputError, TickwiseError, TooLargeError
from tickwise.schema.spec import check_stream_id
from tickwise.schema.tick import read_tick
from tickwise.schema.validation import StrictModel, parse, shown
from tickwise_service.api.access import Access, ApiKeys
from tickwise_service.api.context import proxies_of, store_of
from tickwise_service.api.json_text import read_json
from tickwise_service.api.metrics import REFUSALS, WEBSOCKETS
from tickwise_service.api.proxies.stream import StreamProxy, Submission, TickOrder
from tickwise_service.api.requests import Batch
from tickwise_service.api.sockets.send_queue import TRY_AGAIN_LATER, SendQueue
from tickwise_service.api.sockets.subscription import SocketSubscription

router = APIRouter()

_HEARTBEAT_SECONDS = 10.0
_MOST_SUBSCRIPTIONS = 10_000
# With this many messages unanswered, the service stops reading until the client reads some answers.
_MOST_IN_FLIGHT = 1024
_LONGEST_REQUEST_ID = 256
_POLICY_VIOLATION = 1008


class Unsubscribe(StrictModel):
    streams: Annotated[list[str], Field(min_length=1, max_length=_MOST_SUBSCRIPTIONS)]


class Subscribe(Unsubscribe):
    after: dict[str, Annotated[StrictInt, Field(ge=0, lt=2**63)]] | None = None
    conflate: StrictBool = False


class SendTick(StrictModel):
    stream: str
    tick: Any
    in_order: StrictBool = False


@dataclass
class SocketCount:
    most: int
    open: int = 0


@router.websocket("/v1/ws")
async def serve_websocket(socket: WebSocket) -> None:
    sockets: SocketCount = socket.app.state.sockets
    await socket.accept()
    if sockets.open >= sockets.most:
        await socket.close(TRY_AGAIN_LATER, f"this front end has its limit of {sockets.most:,} websockets")
        return
    sockets.open += 1
    try:
        with WEBSOCKETS.track_inprogress():
            await SocketSession(socket).run()
    finally:
        sockets.open -= 1


class SocketSession:
    def __init__(self, socket: WebSocket) -> None:
        self._socket = socket
        self._store = store_of(socket)
        self._proxies = proxies_of(socket)
        self._queue = SendQueue(socket)
        self._keys: ApiKeys = socket.app.state.keys
        self._access: Access = socket.scope["access"]
        self._subscriptions: dict[str, SocketSubscription] = {}
        self._results: set[asyncio.Task[None]] = set()
        self._order = TickOrder()
        self._in_flight = asyncio.Semaphore(_MOST_IN_FLIGHT)

    async def run(self) -> None:
        loops = [
            asyncio.create_task(loop) for loop in (self._read(), self._queue.write_forever(), self._send_heartbeats())
        ]
        try:
            ended, _ = await asyncio.wait(loops, return_when=asyncio.FIRST_COMPLETED)
            # Starlette raises RuntimeError for a send that races with the client's close.
            with contextlib.suppress(WebSocketDisconnect, RuntimeError):
                await asyncio.gather(*ended)
        finally:
            for subscription in self._subscriptions.values():
                subscription.close()
            for task in (*loops, *self._results):
                task.cancel()

    async def _send_heartbeats(self) -> None:
        while True:
            await asyncio.sleep(_HEARTBEAT_SECONDS)
            if self._access is Access.NONE:
                self._queue.put(functools.partial(self._queue.close, _POLICY_VIOLATION, "no known key was sent"))
            else:
                self._queue.put_message({"type": "heartbeat"})

    async def _read(self) -> None:
        while (frame := await self._socket.receive())["type"] == "websocket.receive":
            await self._in_flight.acquire()
            request_id = None
            try:
                text = frame.get("bytes") or (frame.get("text") or "").encode()
                message = read_json(text, most_ticks=1)
                if not isinstance(message, dict):
                    raise InputError(f"a message must be a JSON object with an op; got {shown(message)}")
                request_id = _checked_request_id(message.pop("req_id", None))
                await self._handle(message.pop("op", None), message, request_id)
            except TickwiseError as error:
                self._refuse(error, request_id)

    async def _handle(self, op: object, message: dict[str, Any], request_id: object) -> None:
        if op == "auth":
            self._authenticate(message, request_id)
            return
        self._access.require(Access.WRITE if op == "tick" else Access.READ)
        if op == "tick":
            await self._take_tick(parse(SendTick, message), request_id)
        elif op == "subscribe":
            await self._subscribe(parse(Subscribe, message), request_id)
        elif op == "unsubscribe":
            self._unsubscribe(parse(Unsubscribe, message), request_id)
        else:
            raise InputError(f"op: must be subscribe, unsubscribe, tick or auth; got {shown(op)}")

    def _authenticate(self, message: dict[str, Any], request_id: object) -> None:
        # It is checked by hand, since the usual messages would quote the key.
        if message.keys() != {"key"} or not isinstance(message["key"], str):
            raise InputError('auth: must be {"op": "auth", "key": "..."}')
        self._access = self._keys.access_of(message["key"])
        self._reply(orjson.dumps({"type": "authenticated", "req_id": request_id, "access": self._access.name.lower()}))

    def _reply(self, message: bytes) -> None:
        self._queue.put(functools.partial(self._send_reply, message))

    async def _send_reply(self, message: bytes) -> None:
        """Each message from the client gets exactly one reply, after which it is no longer in flight."""
        await self._queue.send(message)
        self._in_flight.release()

    def _refuse(self, error: TickwiseError, request_id: object) -> None:
        REFUSALS.labels(error.code).inc()
        self._reply(orjson.dumps({"type": "error", "code": error.code, "req_id": request_id, "detail": str(error)}))

    async def _take_tick(self, message: SendTick, request_id: object) -> None:
        order = self._order if message.in_order else None
        try:
            proxy = await self._proxies.get(check_stream_id(message.stream))
        except TickwiseError as error:
            if order:
                order.note(error)
            raise
        submission = proxy.submit(Batch([read_tick(message.tick, proxy.input)], single=True), order=order)
        task = asyncio.create_task(self._send_result(proxy, submission, request_id))
        self._results.add(task)
        task.add_done_callback(self._results.discard)

    async def _send_result(self, proxy: StreamProxy, submission: Submission, request_id: object) -> None:
        try:
            (body,), _ = await proxy.answer(submission)
        except TickwiseError as error:
            self._refuse(error, request_id)
        else:
            duplicate = b',"duplicate":"differs"' if submission.differs else b""
            self._reply(b'{"type":"result","req_id":%b%b,"data":%b}' % (orjson.dumps(request_id), duplicate, body))

    async def _subscribe(self, message: Subscribe, request_id: object) -> None:
        stream_ids = [check_stream_id(name) for name in dict.fromkeys(message.streams)]
        after = message.after or {}
        if stray := after.keys() - set(stream_ids):
            raise InputError(f"after: names {shown(min(stray))}, which is not in streams")
        if len(self._subscriptions.keys() | set(stream_ids)) > _MOST_SUBSCRIPTIONS:
            raise TooLargeError(f"streams: one connection may subscribe to at most {_MOST_SUBSCRIPTIONS:,}")
        proxies = [await self._proxies.get(stream_id) for stream_id in stream_ids]
        # The subscriptions hear events from now on, queued behind the start, which reads the store later. So every
        # posterior is in one or the other.
        fresh = [SocketSubscription(self._store, proxy, self._queue, message.conflate) for proxy in proxies]
        for subscription in fresh:
            self._drop(subscription.proxy.stream)
            self._subscriptions[subscription.proxy.stream] = subscription
        begun = asyncio.Event()
        self._queue.put(functools.partial(self._start, fresh, after, request_id, begun))
        # A tick sent right after this message must not become "the latest" before the store is read.
        await begun.wait()

    async def _start(
        self, fresh: list[SocketSubscription], after: dict[str, int], request_id: object, begun: asyncio.Event
    ) -> None:
        try:
            records = [await self._store.record(subscription.proxy.stream) for subscription in fresh]
        except TickwiseError as error:
            for subscription in fresh:
                self._drop(subscription.proxy.stream)
            self._refuse(error, request_id)
            return
        finally:
            begun.set()
        streams = {
            each.stream: {"generation": each.generation, "status": each.status, "seq": each.last_seq}
            for each in records
        }
        await self._send_reply(orjson.dumps({"type": "subscribed", "req_id": request_id, "streams": streams}))
        for subscription, record in zip(fresh, records, strict=True):
            await subscription.start(record, after.get(record.stream))

    def _unsubscribe(self, message: Unsubscribe, request_id: object) -> None:
        stream_ids = [check_stream_id(stream_id) for stream_id in message.streams]
        for stream_id in stream_ids:
            self._drop(stream_id)
        self._reply(orjson.dumps({"type": "unsubscribed", "req_id": request_id, "streams": stream_ids}))

    def _drop(self, stream_id: str) -> None:
        if subscription := self._subscriptions.pop(stream_id, None):
            subscription.close()


def _checked_request_id(request_id: object) -> object:
    with contextlib.suppress(TypeError):
        if len(orjson.dumps(request_id)) <= _LONGEST_REQUEST_ID:
            return request_id
    raise InputError(f"req_id: must be a number or a short string; got {shown(request_id)}")
