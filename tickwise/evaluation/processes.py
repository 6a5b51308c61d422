"""Runs independent tasks in several processes, with one progress for them all.

The caller's process is one of them, so it works while the others, its helpers, are still starting. A helper is a fresh
interpreter that runs this module. It is no fork, which the threads of a notebook would not survive, and it does not
import the caller's script, which therefore needs no `__main__` guard. cloudpickle carries what that script defined.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, Pipe
from typing import Any, Generic, NamedTuple, TypeVar

import cloudpickle

from tickwise.engine.spec.registry import MODELS
from tickwise.errors import InputError, TickwiseError
from tickwise.models.user.adapter import UserModel
from tickwise.offline.interfaces import Progress

Result = TypeVar("Result")

_REPORT_SECONDS = 0.1


class Task(NamedTuple, Generic[Result]):
    label: str | None
    """What its errors start with."""
    model: str
    """The name of the model that it runs, which a helper may have to be taught."""
    work: Callable[[Progress], Result]


class _HelperFailed(BaseException):
    """Ends the caller's own task from within its `progress`. The engine would take an Exception for a failed fit."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_tasks(tasks: Sequence[Task[Result]], jobs: int, progress: Progress | None) -> list[Result]:
    """The results, in order, from at most `jobs` processes. The first error ends them all, and none outlives the call.

    `progress` is called on the caller's thread.
    """
    pool = _ProcessPool(tasks, progress)
    with contextlib.ExitStack() as stack:
        first = pool.take()
        for _ in range(min(jobs, len(tasks)) - 1):
            stack.enter_context(pool.helper())
        with contextlib.suppress(_HelperFailed):
            pool.work_from(first)
        return pool.results()


@contextlib.contextmanager
def naming(label: str | None) -> Iterator[None]:
    """Says in an error which task it belongs to."""
    try:
        yield
    except Exception as error:
        if label is not None and isinstance(error, TickwiseError):
            error.args = (f"{label}: {error}",)
        elif label is not None:
            error.add_note(f"while running {label}")
        raise


class _ProcessPool(Generic[Result]):
    """Each process takes the next task as it comes free. A thread of the caller's speaks for each helper."""

    def __init__(self, tasks: Sequence[Task[Result]], progress: Progress | None) -> None:
        self._tasks = tasks
        self._progress = progress
        self._waiting = deque(range(len(tasks)))
        self._shares = [0.0] * len(tasks)
        self._results: dict[int, Result] = {}
        self._errors: list[BaseException] = []
        """The helpers', in the order in which they came."""
        self._threads: list[threading.Thread] = []

    def take(self) -> int | None:
        try:
            return self._waiting.popleft()
        except IndexError:
            return None

    def results(self) -> list[Result]:
        if self._errors:
            raise self._errors[0]
        return [self._results[place] for place in range(len(self._tasks))]

    def work_from(self, place: int | None) -> None:
        """Does the caller's part, and waits for the helpers'."""
        self._run_from(place, lambda task, report: task.work(report), self._report)
        for thread in self._threads:
            while thread.is_alive():
                self._report()
                thread.join(_REPORT_SECONDS)
        self._report()

    @contextlib.contextmanager
    def helper(self) -> Iterator[None]:
        with contextlib.closing(_Helper()) as helper:
            thread = threading.Thread(target=self._speak_for, args=(helper, self.take()), daemon=True)
            thread.start()
            self._threads.append(thread)
            try:
                yield
            finally:
                helper.kill()
                thread.join()

    def _speak_for(self, helper: "_Helper", place: int | None) -> None:
        try:
            self._run_from(place, helper.run, lambda: None)
        except BaseException as error:
            self._errors.append(error)

    def _run_from(
        self, place: int | None, run: Callable[[Task[Result], Progress], Result], changed: Callable[[], None]
    ) -> None:
        while place is not None:
            report = self._reporter(place, changed)
            with naming(self._tasks[place].label):
                self._results[place] = run(self._tasks[place], report)
            report(1.0)
            place = self.take()

    def _reporter(self, place: int, changed: Callable[[], None]) -> Progress:
        def report(share: float) -> None:
            self._shares[place] = max(self._shares[place], share)
            changed()

        return report

    def _report(self) -> None:
        if self._errors:
            raise _HelperFailed
        if self._progress:
            self._progress(sum(self._shares) / len(self._shares))


class _Helper:
    def __init__(self) -> None:
        self._connection, theirs = Pipe()
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)  # noqa: PTH100
        with theirs:
            # A process group of its own keeps Ctrl-C from it, so that the caller alone handles that.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": paths},
                pass_fds=[theirs.fileno()],
                process_group=0,
            )

    def run(self, task: Task[Result], progress: Progress) -> Result:
        kind, value = self._exchange(_packed(task))
        while kind == "share":
            progress(value)
            kind, value = self._exchange(None)
        if kind == "error":
            raise value
        return value

    def _exchange(self, request: bytes | None) -> tuple[str, Any]:
        try:
            if request is not None:
                self._connection.send_bytes(request)
            return self._connection.recv()
        except (EOFError, OSError):
            status = self._process.wait()
            raise TickwiseError(f"its process ended with status {status}, perhaps for want of memory") from None

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        self._connection.close()
        if self._process.stdin:
            self._process.stdin.close()


def _packed(task: Task[Any]) -> bytes:
    model = MODELS[task.model]
    own_models = {task.model: model.definition} if issubclass(model, UserModel) else {}
    with _crossing():
        return cloudpickle.dumps((own_models, task.work))


def _unpacked(request: bytes) -> Callable[[Progress], Any]:
    with _crossing():
        own_models, work = pickle.loads(request)
    for name, definition in own_models.items():
        MODELS.add(name, definition)
    return work


@contextlib.contextmanager
def _crossing() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InputError(f"jobs: the model cannot be copied to another process, so use one job: {error!r}") from error


def _serve(connection: Connection) -> None:
    """A helper's whole life. It lasts until the helper is killed, or its caller is gone."""
    threading.Thread(target=_end_with_caller, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            connection.send_bytes(cloudpickle.dumps(_outcome(connection.recv_bytes(), connection)))


def _end_with_caller() -> None:
    """Standard input is a pipe that only the caller holds, so it closes however the caller ends."""
    os.read(0, 1)
    os._exit(1)


def _outcome(request: bytes, connection: Connection) -> tuple[str, Any]:
    due = 0.0

    def report(share: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _REPORT_SECONDS
            connection.send(("share", share))

    try:
        return "result", _unpacked(request)(report)
    except TickwiseError as error:
        return "error", error
    except Exception as error:
        # A traceback cannot be pickled.
        error.add_note(traceback.format_exc())
        return "error", error


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
