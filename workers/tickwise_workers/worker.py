"""The filter worker: holds leases on its share of the streams, and steps each as its ticks are logged."""

import contextlib
import hashlib
import logging
import secrets
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from tickwise.errors import SnapshotError, TickwiseError
from tickwise.store.errors import LeaseLostError, StoreUnavailableError
from tickwise.store.formats import Event
from tickwise.store.lease import Lease
from tickwise.store.worker import CHANGED, WorkerStore
from tickwise_workers.compiler import Compiler
from tickwise_workers.questions import QUESTIONS, Answerer, reply
from tickwise_workers.runner import Runner

logger = logging.getLogger(__name__)

_ROUNDS_SECONDS = 0.5
# The longest that stepping, or claiming, may go on before the worker reads its notices and renews its leases.
_TURN_SECONDS = 0.05
_MOST_EVENTS = 1000


def serve_streams(url: str, stop: threading.Event, chore: Callable[[], None]) -> None:
    """Runs until `stop` is set, calling `chore` now and then."""
    compiler = Compiler()
    # A tick must not wait the default 5 ms for the answering thread to yield.
    sys.setswitchinterval(0.0002)
    name, answerer, outage = secrets.token_hex(6), Answerer(compiler), False
    while not stop.is_set():
        # After an outage the populations may be ahead of the store, so all are dropped and recovered from it.
        with contextlib.closing(WorkerStore(url, name)) as store:
            try:
                store.join()
                outage = False
                Worker(store, name, answerer, compiler, chore).run(stop)
            except StoreUnavailableError as error:
                if not (outage or stop.is_set()):
                    logger.warning("%s; the worker will keep trying", error)
                outage = True
                stop.wait(0.2)
    answerer.close()


def preferred_worker(stream_id: str, workers: Sequence[str]) -> str:
    """Rendezvous hashing: all workers agree, and one that comes or goes moves only its own share."""
    return max(workers, key=lambda worker: hashlib.blake2b(f"{worker} {stream_id}".encode(), digest_size=8).digest())


class Worker:
    def __init__(
        self, store: WorkerStore, name: str, answerer: Answerer, compiler: Compiler, chore: Callable[[], None]
    ) -> None:
        self._store, self._name, self._answerer, self._chore = store, name, answerer, chore
        self._compiler = compiler
        self._leases: dict[str, Lease] = {}
        self._runners: dict[str, Runner] = {}
        """A failed stream has a lease and no runner."""
        self._due: dict[str, None] = {}
        """The streams with work to do, in the order of their turns."""
        self._next_rounds = 0.0

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if time.monotonic() >= self._next_rounds:
                self._do_rounds()
            self._read_events(0 if self._due else max(self._next_rounds - time.monotonic(), 0))
            self._take_turns()
        for stream_id in list(self._leases):
            self._hand_over(stream_id)
        self._store.leave()

    def _do_rounds(self) -> None:
        self._chore()
        workers, stream_ids = self._store.check_in()
        self._look(list(self._leases))
        self._next_rounds, deadline = time.monotonic() + _ROUNDS_SECONDS, time.monotonic() + _TURN_SECONDS
        for stream_id in stream_ids:
            mine = len(workers) == 1 or preferred_worker(stream_id, workers) == self._name
            if mine != (stream_id in self._leases):
                (self._claim if mine else self._hand_over)(stream_id)
                if time.monotonic() > deadline:
                    self._next_rounds = time.monotonic() + _TURN_SECONDS
                    return

    def _claim(self, stream_id: str) -> None:
        try:
            lease = self._store.claim(stream_id)
        except SnapshotError:
            # A newer version stored it. Front ends say so to whoever asks for it.
            return
        if lease is not None:
            self._leases[stream_id] = lease
            if lease.record.status != "failed":
                with self._containing(stream_id):
                    self._runners[stream_id] = Runner(lease, self._compiler)

    def _hand_over(self, stream_id: str) -> None:
        if runner := self._runners.get(stream_id):
            with self._containing(stream_id):
                runner.save()
        self._drop(stream_id)

    def _drop(self, stream_id: str) -> None:
        self._runners.pop(stream_id, None)
        if lease := self._leases.pop(stream_id, None):
            self._store.release(lease)

    @contextlib.contextmanager
    def _containing(self, stream_id: str) -> Iterator[None]:
        """Keeps whatever goes wrong in one stream from the others."""
        try:
            yield
        except StoreUnavailableError:
            raise
        except LeaseLostError:
            self._drop(stream_id)
        except Exception as error:
            expected = isinstance(error, TickwiseError)
            logger.error("the stream %r failed: %s", stream_id, error, exc_info=not expected)
            self._runners.pop(stream_id, None)
            with contextlib.suppress(LeaseLostError):
                self._leases[stream_id].fail(str(error) if expected else f"internal error: {error!r}")

    def _look(self, stream_ids: Sequence[str]) -> None:
        """Renews the leases, which brings each stream's news."""
        heard = self._store.renew([self._leases[stream_id] for stream_id in stream_ids])
        for stream_id, news in zip(stream_ids, heard, strict=True):
            if news is None:
                self._drop(stream_id)
                # It may have been deleted and created again.
                self._next_rounds = 0.0
            elif runner := self._runners.get(stream_id):
                runner.hear(news)
                self._due[stream_id] = None

    def _read_events(self, wait: float) -> None:
        to_look_at: dict[str, None] = {}
        for count in range(_MOST_EVENTS):
            found = self._store.next_event(0 if count else wait)
            if found is None:
                break
            stream_id, event = found
            if event is CHANGED:
                self._next_rounds = 0.0
            elif stream_id is not None and not self._pass_on(stream_id, event):
                to_look_at[stream_id] = None
        self._look(list(to_look_at))

    def _pass_on(self, stream_id: str, event: Event) -> bool:
        """False if the event is only a reason to look at the store."""
        runner = self._runners.get(stream_id)
        if runner is None and stream_id in self._leases and event.kind in QUESTIONS:
            reply(self._leases[stream_id], event, "busy")
        if runner is None or event.kind == "look" or event.generation != runner.lease.record.generation:
            return False
        if event.kind == "ticks":
            runner.hear_ticks(int(event.words[0]), int(event.words[1]), event.items)
            self._due[stream_id] = None
            # Only the store knows whether a warming stream has enough bars.
            return runner.stream is not None
        if not runner.loaded:
            reply(runner.lease, event, "compiling")
            return False
        if event.kind == "ready":
            reply(runner.lease, event, "ok")
        elif runner.stream and runner.stream.seq >= runner.published:
            self._answerer.ask(runner.lease, runner.stream, runner.kernels, event)
        else:
            reply(runner.lease, event, "busy")
        return True

    def _take_turns(self) -> None:
        deadline, stepped = time.monotonic() + _TURN_SECONDS, dict[str, list[bytes]]()
        while self._due and time.monotonic() < deadline:
            stream_id = next(iter(self._due))
            del self._due[stream_id]
            if runner := self._runners.get(stream_id):
                with self._containing(stream_id):
                    stepped[stream_id] = runner.step()
        self._publish({stream_id: posteriors for stream_id, posteriors in stepped.items() if posteriors})
        for stream_id in stepped:
            if runner := self._runners.get(stream_id):
                with self._containing(stream_id):
                    runner.tidy()
                if runner.busy:
                    self._due[stream_id] = None

    def _publish(self, posteriors: dict[str, list[bytes]]) -> None:
        runners = [self._runners[stream_id] for stream_id in posteriors]
        batches = [(each.lease, each.published + 1, posteriors[each.lease.record.stream]) for each in runners]
        for runner, (lease, _, batch), stored in zip(runners, batches, self._store.publish(batches), strict=True):
            if stored:
                runner.published += len(batch)
            else:
                self._drop(lease.record.stream)
