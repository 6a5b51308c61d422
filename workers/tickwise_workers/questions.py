"""Answers slow questions about a stream, such as a long forecast, on a thread beside the tick loop."""

import contextlib
import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import orjson

from tickwise.engine.core import StreamCore
from tickwise.engine.ingest.corrections import read_back
from tickwise.engine.ingest.steps import Steps
from tickwise.errors import InputError
from tickwise.precompile import Kernels
from tickwise.store.entries import decode_tick
from tickwise.store.errors import LeaseLostError, StoreUnavailableError
from tickwise.store.events import Event
from tickwise.store.leases.lease import Lease
from tickwise.store.streams.log_end import check_correction
from tickwise_workers.compiler import Compiler
from tickwise_workers.runner import Runner

logger = logging.getLogger(__name__)

_MOST_WAITING = 32


def _listed(key: str, work: Callable[..., Any]) -> Callable[..., Any]:
    return lambda stream, **arguments: {key: [each.model_dump() for each in work(stream, **arguments)]}


def _held(steps: Steps, after: int, limit: int) -> list[dict[str, Any]]:
    return [tick.model_dump() for tick in read_back(steps, after, limit)]


def _check(steps: Steps, entry: str) -> dict[str, Any] | None:
    checked = check_correction(steps, decode_tick(0, entry.encode()))
    return checked._asdict() if checked else None


_ABOUT_MODELS: dict[str, Callable[..., Any]] = {
    "forecast": _listed("steps", StreamCore.forecast),
    "smoothed": _listed("states", StreamCore.smoothed),
    "diagnostics": lambda stream: stream.diagnostics().model_dump(),
}
ABOUT_STEPS: dict[str, Callable[..., Any]] = {"held": _held, "check": _check}
"""Each also has the argument `seq`, a tick that the worker must have taken first."""
QUESTIONS = ("ready", *_ABOUT_MODELS, *ABOUT_STEPS)


class Answerer:
    """A question is `<kind> <generation> <id>` with its arguments.

    The `answer` adds `ok`, `busy`, `compiling`, `behind`, `error`, or `refused` and the error's code.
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
            return
        frozen = stream.frozen()
        identity = {"stream": stream.name, "seq": stream.seq}
        arguments = orjson.loads(question.items[0])
        self._submit(lease, question, lambda: identity | _ABOUT_MODELS[question.kind](frozen, **arguments))

    def ask_about_steps(self, runner: Runner, question: Event) -> None:
        """Answers a `question` that needs no model, and so can be put to a warming stream too."""
        arguments = orjson.loads(question.items[0])
        if get_steps := runner.steps_after(arguments.pop("seq")):
            self._submit(runner.lease, question, lambda: ABOUT_STEPS[question.kind](get_steps(), **arguments))
        else:
            reply(runner.lease, question, "behind")

    def _submit(self, lease: Lease, question: Event, work: Callable[[], Any]) -> None:
        if self._places.acquire(blocking=False):
            self._thread.submit(self._answer, lease, question, work)
        else:
            reply(lease, question, "busy")

    def _answer(self, lease: Lease, question: Event, work: Callable[[], Any]) -> None:
        try:
            reply(lease, question, "ok", orjson.dumps(work()))
        except InputError as error:
            reply(lease, question, f"refused {error.code}", str(error).encode())
        except (LeaseLostError, StoreUnavailableError):
            reply(lease, question, "busy")
        except Exception:
            logger.exception("the question %r about %r failed", question.kind, lease.record.stream)
            reply(lease, question, "error")
        finally:
            self._places.release()


def reply(lease: Lease, question: Event, outcome: str, body: bytes = b"") -> None:
    with contextlib.suppress(StoreUnavailableError):
        lease.tell_front_ends(Event("answer", question.generation, [question.words[0], outcome], [body]))
