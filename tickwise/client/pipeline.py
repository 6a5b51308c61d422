"""Ticks over one websocket, many in flight, each applied once and in order whatever breaks."""

import asyncio
import itertools
import time
from typing import Any, NamedTuple, Self

import orjson
from websockets.asyncio.client import ClientConnection

from tickwise.client.messages import TickAnswer, answer_of, awaits_a_worker, one_tick, warn_of_other_content
from tickwise.client.retries import PassingError, Patience, refusal
from tickwise.client.transport import Transport, receive, to_json
from tickwise.errors import InputError, ServiceError
from tickwise.schema.spec import check_stream_id
from tickwise.schema.tick import NO_TICK, merged

# The service stops reading at this many, and remembers ten times as many ids.
MOST_IN_FLIGHT = 1000


class _Flight(NamedTuple):
    message: bytes
    answer: asyncio.Future[TickAnswer]
    started: float


class AsyncPipeline:
    """Leaving its `async with` block waits for every answer."""

    def __init__(self, transport: Transport, in_flight: int) -> None:
        if not 1 <= in_flight <= MOST_IN_FLIGHT:
            raise InputError(f"in_flight: must be from 1 to {MOST_IN_FLIGHT:,}")
        self._transport = transport
        self._room = asyncio.Semaphore(in_flight)
        self._numbers = itertools.count()
        self._flights: dict[int, _Flight] = {}
        self._unsent: asyncio.Queue[int] = asyncio.Queue()
        self._wanted = asyncio.Event()
        self._landed = asyncio.Event()
        self._failure: Exception | None = None
        self._task: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, failure: object, *_: object) -> None:
        try:
            if self._flights and failure is None:
                await self._landed.wait()
        finally:
            self._end(ServiceError("the pipeline is closed", "closed"))
            if self._task:
                self._task.cancel()
                await asyncio.wait([self._task])

    async def send(self, stream: str, tick: Any = NO_TICK, /, **fields: Any) -> asyncio.Future[TickAnswer]:
        """Waits only for room. The future gives the tick's answer, or raises its refusal."""
        message = {"op": "tick", "stream": check_stream_id(stream), "tick": one_tick(merged(tick, fields))}
        await self._room.acquire()
        if self._failure:
            self._room.release()
            raise self._failure
        number = next(self._numbers)
        answer = asyncio.get_running_loop().create_future()
        self._flights[number] = _Flight(
            to_json(message | {"req_id": number, "in_order": True}), answer, time.monotonic()
        )
        self._unsent.put_nowait(number)
        self._landed.clear()
        self._wanted.set()
        self._task = self._task or asyncio.create_task(self._run())
        return answer

    async def _run(self) -> None:
        patience = self._transport.patience()
        try:
            while await self._wanted.wait():
                try:
                    async with self._transport.websocket() as socket:
                        await self._exchange(socket, patience)
                except PassingError as error:
                    if self._flights:
                        await patience.wait(error)
        except Exception as error:
            self._end(error)

    async def _exchange(self, socket: ClientConnection, patience: Patience) -> None:
        """A new connection starts again from the oldest tick that has no answer."""
        self._unsent = asyncio.Queue()
        for number in self._flights:
            self._unsent.put_nowait(number)
        loops = [asyncio.create_task(self._write(socket)), asyncio.create_task(self._read(socket, patience))]
        try:
            await asyncio.gather(*loops)
        finally:
            for loop in loops:
                loop.cancel()

    async def _write(self, socket: ClientConnection) -> None:
        while True:
            if flight := self._flights.get(await self._unsent.get()):
                await socket.send(flight.message, text=True)

    async def _read(self, socket: ClientConnection, patience: Patience) -> None:
        while True:
            message = await receive(socket)
            if (number := message.get("req_id")) not in self._flights:
                continue
            if message["type"] == "error":
                if isinstance(error := refusal(message), PassingError):
                    raise error
                self._land(number, error)
            elif (
                awaits_a_worker(message["data"]) and time.monotonic() < self._flights[number].started + patience.seconds
            ):
                self._unsent.put_nowait(number)
            else:
                self._land(number, self._outcome_of(self._flights[number], message))
            patience.reset()

    def _outcome_of(self, flight: _Flight, result: dict[str, Any]) -> TickAnswer | Warning:
        try:
            if "duplicate" in result:
                warn_of_other_content(orjson.loads(flight.message)["tick"]["id"], result["data"])
        except Warning as warning:
            # A filter has made it an error, which concerns this tick alone.
            return warning
        return answer_of(result["data"])

    def _land(self, number: int, outcome: TickAnswer | Exception) -> None:
        answer = self._flights.pop(number).answer
        if not answer.done():
            answer.set_exception(outcome) if isinstance(outcome, Exception) else answer.set_result(outcome)
        self._room.release()
        if not self._flights:
            self._wanted.clear()
            self._landed.set()

    def _end(self, failure: Exception) -> None:
        self._failure = self._failure or failure
        for number in list(self._flights):
            self._land(number, failure)
