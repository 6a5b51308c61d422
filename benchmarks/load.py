"""Steady ticks for many streams over one websocket, and subscribers that check what they are sent."""

import asyncio
import itertools
import random
import time
from collections.abc import Callable, Sequence

import orjson
from websockets.asyncio.client import ClientConnection, connect

_MOST_IN_FLIGHT = 1000


class Load:
    def __init__(self, port: int, stream_ids: Sequence[str], ticks_a_second: float) -> None:
        self._url, self._stream_ids, self._rate = f"ws://127.0.0.1:{port}/v1/ws", stream_ids, ticks_a_second
        self._sent_at: dict[int, float] = {}
        self.latencies: list[float] = []
        self.delivered = 0

    async def run(self, subscribers: int, watcher: Callable[[], None]) -> None:
        """Until `watcher`, which runs on a thread, returns. Raises if a tick is refused or a posterior is missed."""
        async with connect(self._url, proxy=None, max_queue=None) as socket, asyncio.TaskGroup() as group:
            tasks = [group.create_task(self._subscribe(each)) for each in self._stream_ids[:subscribers]]
            tasks += [group.create_task(self._send(socket)), group.create_task(self._receive(socket))]
            await asyncio.to_thread(watcher)
            for task in tasks:
                task.cancel()

    async def _send(self, socket: ClientConnection) -> None:
        started, generator = time.monotonic(), random.Random(0)
        for number, stream_id in enumerate(itertools.cycle(self._stream_ids)):
            while time.monotonic() < started + number / self._rate or len(self._sent_at) >= _MOST_IN_FLIGHT:
                await asyncio.sleep(0.002)
            tick, self._sent_at[number] = {"price": generator.gauss(100, 0.7), "id": number}, time.monotonic()
            await socket.send(orjson.dumps({"op": "tick", "stream": stream_id, "tick": tick, "req_id": number}))

    async def _receive(self, socket: ClientConnection) -> None:
        async for text in socket:
            message = orjson.loads(text)
            if message["type"] == "result":
                self.latencies.append(time.monotonic() - self._sent_at.pop(message["req_id"]))
            elif message["type"] != "heartbeat":
                raise RuntimeError(f"a tick got {message}")

    async def _subscribe(self, stream_id: str) -> None:
        async with connect(self._url, proxy=None, open_timeout=60) as socket:
            await socket.send(orjson.dumps({"op": "subscribe", "streams": [stream_id]}))
            seq = None
            async for text in socket:
                message = orjson.loads(text)
                if message["type"] == "posterior" and seq in (None, message["data"]["seq"] - 1):
                    seq, self.delivered = message["data"]["seq"], self.delivered + 1
                elif message["type"] not in ("subscribed", "heartbeat"):
                    raise RuntimeError(f"after {seq}, a subscriber got {text[:200]}")
