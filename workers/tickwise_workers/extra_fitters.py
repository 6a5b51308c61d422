"""Starts more fit job processes while seeds or lockstep refits wait and cores are spare. Each ends once it is idle."""

import contextlib
import threading
import time
from collections.abc import Callable

from tickwise.store.errors import StoreUnavailableError
from tickwise_workers.processes import Child

_LOOK_SECONDS = 0.5
# A new process is counted on for a waiting job for this long, which is ample for it to load its code and take one.
_START_SECONDS = 5.0


class ExtraFitters:
    def __init__(
        self, most: int, start: Callable[[], Child], count_waiting: Callable[[], int], count_spare: Callable[[], int]
    ) -> None:
        """
        Args:
            most: how many may run at once.
            start: starts one.
            count_waiting: gives the number of jobs that they could take.
            count_spare: gives the number of cores that were idle since it was last called.
        """
        self._most = most
        self._start = start
        self._count_waiting = count_waiting
        self._count_spare = count_spare
        self._started: dict[Child, float] = {}
        self._waited = 0

    def serve(self, stop: threading.Event) -> None:
        """Until `stop` is set. Then each hands back its job."""
        while not stop.wait(_LOOK_SECONDS):
            with contextlib.suppress(StoreUnavailableError):
                self.look()
        for child in self._started:
            child.ask_to_stop()
        for child in self._started:
            child.stop()

    def look(self) -> None:
        self._forget_ended()
        spare = self._count_spare()
        waiting = self._count_waiting()
        # A queue that empties between two looks is done sooner than a process could start.
        lasting = min(waiting, self._waited)
        self._waited = waiting
        starting = sum(time.monotonic() - started < _START_SECONDS for started in self._started.values())
        # With no memory or process id to spare, the jobs wait for the processes that there are.
        with contextlib.suppress(OSError):
            for _ in range(min(lasting - starting, spare, self._most - len(self._started))):
                self._started[self._start()] = time.monotonic()

    def _forget_ended(self) -> None:
        for child in [each for each in self._started if not each.running]:
            child.stop()
            del self._started[child]
