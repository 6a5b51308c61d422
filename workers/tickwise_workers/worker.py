"""The filter worker: holds leases on its share of the streams, and steps each as its ticks are logged."""

import contextlib
import secrets
import sys
import threading
import time
from collections.abc import Callable
from itertools import islice

from tickwise.precompile import Kernels
from tickwise.store.errors import StoreUnavailableError
from tickwise.store.events import SUBSCRIBED, Event
from tickwise.store.leases.worker_store import WorkerStore
from tickwise_workers.compiler import Compiler
from tickwise_workers.held_streams import HeldStreams
from tickwise_workers.placement import Placement
from tickwise_workers.questions import ABOUT_STEPS, QUESTIONS, Answerer, reply

_CHECK_IN_SECONDS = 0.25
# The longest that stepping may go on before the worker reads its notices and renews its leases.
_TURN_SECONDS = 0.05
_MOVES_AT_ONCE = 32
# After an outage every lease has run out. The other workers get this long to renew theirs.
_SETTLING_SECONDS = 0.75


def serve_streams(url: str, stop: threading.Event, chore: Callable[[], None]) -> None:
    """Runs until `stop` is set, calling `chore` now and then."""
    compiler = Compiler()
    # A tick must not wait the default 5 ms for the answering thread to yield.
    sys.setswitchinterval(0.0002)
    with contextlib.closing(WorkerStore(url, secrets.token_hex(6))) as store:
        worker = Worker(store, compiler, chore)
        while not stop.is_set():
            worker.work()
        worker.leave()


class Worker:
    def __init__(self, store: WorkerStore, compiler: Compiler, chore: Callable[[], None]) -> None:
        self._store = store
        self._compiler = compiler
        self._chore = chore
        self._held = HeldStreams(store, compiler)
        self._placement = Placement(store.name)
        self._answerer = Answerer(compiler)
        self._moves: dict[str, None] = {}
        """The streams that may need claiming or handing over."""
        self._next_check_in = self._settled_at = 0.0

    def work(self) -> None:
        if time.monotonic() >= self._next_check_in:
            self._check_in()
        self._make_moves()
        idle = min(self._next_check_in, self._held.next_renewal) - time.monotonic()
        self._serve(0 if self._moves or self._held.due else max(idle, 0))

    def leave(self) -> None:
        """Goes on serving each stream until the moment that it is handed over."""
        self._store.leave()
        while self._held.leases:
            self._held.hand_over(list(islice(self._held.leases, _MOVES_AT_ONCE)))
            self._serve(0)
        self._answerer.close()

    def _serve(self, wait: float) -> None:
        self._held.renew_due()
        self._read_events(wait)
        self._take_turns()

    def _check_in(self) -> None:
        self._chore()
        try:
            offers, stream_ids = self._store.check_in(list(map(list, self._compiler.ready)))
        except StoreUnavailableError as error:
            self._store.note_outage(error)
            self._settled_at = time.monotonic() + _SETTLING_SECONDS
        else:
            workers = {name: {Kernels(*each) for each in offer} for name, offer in offers.items()}
            # With every other worker's kernels loaded, this one can take over any stream at once.
            self._compiler.has(list(set[Kernels]().union(*workers.values())))
            self._placement.update(workers, stream_ids)
        if time.monotonic() >= self._settled_at:
            self._moves |= dict.fromkeys(self._placement.mine ^ self._held.leases.keys())
        self._next_check_in = time.monotonic() + _CHECK_IN_SECONDS

    def _make_moves(self) -> None:
        if batch := list(islice(self._moves, _MOVES_AT_ONCE)):
            for stream_id in batch:
                del self._moves[stream_id]
            mine = self._placement.mine
            leases = self._held.leases
            self._held.hand_over([each for each in batch if each in leases and each not in mine and self._may_go(each)])
            self._held.claim([each for each in batch if each in mine and each not in leases])

    def _may_go(self, stream_id: str) -> bool:
        runner = self._held.runners.get(stream_id)
        return runner is None or not runner.loaded or self._placement.is_awaited(stream_id, runner.kernels)

    def _read_events(self, wait: float) -> None:
        to_renew: dict[str, None] = {}
        for stream_id, event in self._store.events(wait):
            if event.kind == "free":
                for each in map(bytes.decode, event.items):
                    self._placement.add(each)
                    self._moves[each] = None
            elif stream_id is None:
                self._next_check_in = 0.0
            elif not self._pass_on(stream_id, event):
                to_renew[stream_id] = None
        if to_renew:
            self._held.renew(list(to_renew))

    def _pass_on(self, stream_id: str, event: Event) -> bool:
        """False if the event is only a reason to look at the store."""
        runner = self._held.runners.get(stream_id)
        if runner is None and event.kind in QUESTIONS:
            reply(self._held.leases[stream_id], event, "busy")
        if runner is None or event is SUBSCRIBED or event.kind == "look":
            return False
        if event.generation != runner.lease.record.generation:
            return False
        if event.kind == "ticks":
            runner.hear_ticks(int(event.words[0]), int(event.words[1]), event.items)
            self._held.due[stream_id] = None
            # Only the store knows whether a warming stream has enough bars.
            return runner.stream is not None
        if event.kind in ABOUT_STEPS:
            self._answerer.ask_about_steps(runner, event)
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
        held = self._held
        deadline = time.monotonic() + _TURN_SECONDS
        stepped = dict[str, list[bytes]]()
        while held.due and time.monotonic() < deadline:
            stream_id = next(iter(held.due))
            del held.due[stream_id]
            if runner := held.runners.get(stream_id):
                with held.containing(stream_id):
                    stepped[stream_id] = runner.step()
        self._publish(stepped)
        for stream_id in stepped:
            if runner := held.runners.get(stream_id):
                with held.containing(stream_id):
                    runner.maintain(len(held.runners))
                if runner.busy:
                    held.due[stream_id] = None

    def _publish(self, stepped: dict[str, list[bytes]]) -> None:
        runners = self._held.runners
        fresh = {stream_id: posteriors for stream_id, posteriors in stepped.items() if posteriors}
        batches = [(runners[each].lease, runners[each].published + 1, fresh[each]) for each in fresh]
        for stream_id, stored in zip(fresh, self._store.publish(batches), strict=True):
            if stored:
                runners[stream_id].published += len(fresh[stream_id])
            else:
                self._held.drop(stream_id)
