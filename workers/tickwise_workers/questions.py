"""Answers slow questions about a stream, such as a long forecast, on a thread beside the tick loop."""

import contextlib
import logging
import threading
from concurrent.futures import ThreadPoolExecutor

import orjson

from tickwise.store.errors import StoreUnavailableError
from tickwise.store.formats import Event
from tickwise.store.lease import Lease
from tickwise.stream import Stream

logger = logging.getLogger(__name__)

_MOST_WAITING = 32


class Answerer:
    """A question is `forecast <generation> <id>` with its arguments. The `answer` adds `ok`, `busy` or `error`."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._places = threading.Semaphore(_MOST_WAITING)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def ask(self, lease: Lease, stream: Stream, question: Event) -> None:
        if self._places.acquire(blocking=False):
            self._thread.submit(self._answer, lease, stream.frozen(), question)
        else:
            reply(lease, question, "busy")

    def _answer(self, lease: Lease, stream: Stream, question: Event) -> None:
        try:
            steps = [forecast.model_dump() for forecast in stream.forecast(**orjson.loads(question.items[0]))]
            reply(lease, question, "ok", orjson.dumps({"stream": stream.name, "seq": stream.seq, "steps": steps}))
        except Exception:
            logger.exception("the forecast for %r failed", stream.name)
            reply(lease, question, "error")
        finally:
            self._places.release()


def reply(lease: Lease, question: Event, outcome: str, body: bytes = b"") -> None:
    with contextlib.suppress(StoreUnavailableError):
        lease.tell_front_ends(Event("answer", question.generation, [question.words[0], outcome], [body]))
