"""Puts questions, such as a long forecast, to a stream's worker."""

import asyncio
import secrets
import time

from tickwise.errors import InputError, TickwiseError
from tickwise.store.formats import Event
from tickwise.store.streams.stream_store import StreamStore
from tickwise_service.api.problems import NoWorkerError

_ANSWER_SECONDS, _COMPILE_SECONDS = 60.0, 300.0
_RETRY_SECONDS, _LOOK_SECONDS = 0.1, 1.0


class WorkerQuestions:
    def __init__(self, store: StreamStore, stream_id: str, generation: str, timeout: float) -> None:
        self._store, self._stream, self._generation, self._timeout = store, stream_id, generation, timeout
        self.waiting: dict[str, asyncio.Future[Event | None]] = {}

    def hear(self, answer: Event) -> None:
        if (future := self.waiting.get(answer.words[0])) and not future.done():
            future.set_result(answer)

    def give_up_waiting(self) -> None:
        """For when answers may have been lost."""
        for future in self.waiting.values():
            if not future.done():
                future.set_result(None)

    async def ask(self, kind: str, arguments: bytes) -> bytes:
        """Again and again while the worker is starting up, compiling or busy."""
        name, started = secrets.token_hex(8), time.monotonic()
        deadline = started + self._timeout
        try:
            while time.monotonic() < deadline:
                answer = await self._ask_once(name, Event(kind, self._generation, [name], [arguments]))
                match answer and answer.words[1], answer and answer.items[0]:
                    case "ok", bytes(body):
                        return body
                    case "refused", bytes(reason):
                        raise InputError(reason.decode())
                    case "error", _:
                        raise TickwiseError("the worker could not answer; its log has the details")
                    case "compiling", _:
                        deadline = min(time.monotonic() + self._timeout, started + _COMPILE_SECONDS)
                await asyncio.sleep(_RETRY_SECONDS)
        finally:
            self.waiting.pop(name, None)
        raise NoWorkerError("no worker was free to answer; try again shortly")

    async def _ask_once(self, name: str, question: Event) -> Event | None:
        """Waits for as long as the worker that heard it holds the stream."""
        answer = self.waiting[name] = asyncio.get_running_loop().create_future()
        heard, token = await self._store.tell_worker(self._stream, question), None
        deadline = time.monotonic() + _ANSWER_SECONDS
        while not (await asyncio.wait([answer], timeout=_LOOK_SECONDS if heard else _RETRY_SECONDS))[0]:
            holder = await self._store.lease_token(self._stream)
            if not heard or holder is None or token not in (None, holder) or time.monotonic() > deadline:
                return None
            token = holder
        return answer.result()
