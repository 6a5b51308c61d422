"""Puts questions, such as a long forecast, to a stream's worker."""

import asyncio
import secrets
import time

from tickwise.errors import InputError, TickwiseError
from tickwise.schema.corrections import UnknownTickError
from tickwise.store.events import Event
from tickwise.store.streams.stream_store import StreamStore
from tickwise_service.api.problems import NoWorkerError

SLOW_SECONDS = 50.0
"""How long a request waits behind a seed or a correction. Two such waits are within a client's time-out."""
_ANSWER_SECONDS = 60.0
_COMPILE_SECONDS = 300.0
_RETRY_SECONDS = 0.1
_LOOK_SECONDS = 1.0


class WorkerQuestions:
    def __init__(self, store: StreamStore, stream_id: str, generation: str, timeout: float) -> None:
        self._store = store
        self._stream = stream_id
        self._generation = generation
        self._timeout = timeout
        self.waiting: dict[str, asyncio.Future[Event | None]] = {}

    def hear(self, answer: Event) -> None:
        """Takes a worker's `answer`, which may be to another front end's question."""
        future = self.waiting.get(answer.words[0])
        if future and not future.done():
            future.set_result(answer)

    def give_up_waiting(self) -> None:
        """For when answers may have been lost."""
        for future in self.waiting.values():
            if not future.done():
                future.set_result(None)

    async def ask(self, kind: str, arguments: bytes) -> bytes:
        """The answer to a question of this `kind`, whose `arguments` are a JSON object.

        It asks again and again while the worker is starting up, compiling, busy, or behind the tick that it is about.
        """
        name = secrets.token_hex(8)
        started = time.monotonic()
        deadline = started + self._timeout
        try:
            while time.monotonic() < deadline:
                answer = await self._ask_once(name, Event(kind, self._generation, [name], [arguments]))
                match answer:
                    case Event(words=[_, "ok"], items=[body, *_]):
                        return body
                    case Event(words=[_, "refused", *code], items=[reason, *_]):
                        raise (UnknownTickError if code == [UnknownTickError.code] else InputError)(reason.decode())
                    case Event(words=[_, "error"]):
                        raise TickwiseError("the worker could not answer; its log has the details")
                    case Event(words=[_, "compiling"]):
                        deadline = min(time.monotonic() + self._timeout, started + _COMPILE_SECONDS)
                    case Event(words=[_, "behind"]):
                        deadline = min(time.monotonic() + self._timeout, started + SLOW_SECONDS)
                await asyncio.sleep(_RETRY_SECONDS)
        finally:
            self.waiting.pop(name, None)
        raise NoWorkerError("no worker was free to answer; try again shortly")

    async def _ask_once(self, name: str, question: Event) -> Event | None:
        """Waits for as long as the worker that heard it holds the stream."""
        answer = asyncio.get_running_loop().create_future()
        self.waiting[name] = answer
        heard = await self._store.tell_worker(self._stream, question)
        token = None
        deadline = time.monotonic() + _ANSWER_SECONDS
        while True:
            await asyncio.wait([answer], timeout=_LOOK_SECONDS if heard else _RETRY_SECONDS)
            if answer.done():
                return answer.result()
            holder = await self._store.lease_token(self._stream)
            if not heard or holder is None or token not in (None, holder) or time.monotonic() > deadline:
                return None
            token = holder
