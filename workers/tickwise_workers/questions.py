"""Answers slow questions about a stream, such as a long forecast, on a thread beside the tick loop."""

import contextlib
import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import orjson

from tickwise.engine.core import StreamCore
from tickwise.errors import InputError
from tickwise.precompile import Kernels
from tickwise.store.errors import StoreUnavailableError
from tickwise.store.events import Event
from tickwise.store.leases.lease import Lease
from tickwise_workers.compiler import Compiler

logger = logging.getLogger(__name__)

_MOST_WAITING = 32


def _listed(key: str, work: Callable[..., Any]) -> Callable[..., Any]:
    return lambda stream, **arguments: {key: [each.model_dump() for each in work(stream, **arguments)]}


_WORK: dict[str, Callable[..., Any]] = {
    "forecast": _listed("steps", StreamCore.forecast),
    "smoothed": _listed("states", StreamCore.smoothed),
    "diagnostics": lambda stream: stream.diagnostics().model_dump(),
}
QUESTIONS = ("ready", *_WORK)


class Answerer:
    """A question is `<kind> <generation> <id>` with its arguments.

    The `answer` adds `ok`, `busy`, `compiling`, `refused` or `error`.
    """

    def __init__(self, compiler: Compiler) -> None:
        self._compiler = compiler
        self._thread = ThreadPoolExecutor(1)
        self._places = threading.Semaphore(_MOST_WAITING)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def ask(self, lease: Lease, stream: StreamCore, kernels: list[Kernels], question: Event) -> None:
        """Answers `question` through `lease`, about `stream` as it is now. That needs the stream's `kernels`."""
        if not self._compiler.has([each._replace(smoothing=question.kind == "smoothed") for each in kernels]):
            reply(lease, question, "compiling")
        elif self._places.acquire(blocking=False):
            self._thread.submit(self._answer, lease, stream.frozen(), question)
        else:
            reply(lease, question, "busy")

    def _answer(self, lease: Lease, stream: StreamCore, question: Event) -> None:
        try:
            found = _WORK[question.kind](stream, **orjson.loads(question.items[0]))
            reply(lease, question, "ok", orjson.dumps({"stream": stream.name, "seq": stream.seq} | found))
        except InputError as error:
            reply(lease, question, "refused", str(error).encode())
        except Exception:
            logger.exception("the question %r about %r failed", question.kind, stream.name)
            reply(lease, question, "error")
        finally:
            self._places.release()


def reply(lease: Lease, question: Event, outcome: str, body: bytes = b"") -> None:
    with contextlib.suppress(StoreUnavailableError):
        lease.tell_front_ends(Event("answer", question.generation, [question.words[0], outcome], [body]))
