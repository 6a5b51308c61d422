"""Child processes that never outlive their parent.

A child's standard input is a pipe that only its parent holds. However the parent ends, even by SIGKILL, the pipe
closes and the child stops. Closing it is also how a parent asks a child to stop.
"""

import atexit
import contextlib
import gc
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence

logger = logging.getLogger(__name__)

_ALLOCATIONS_PER_COLLECTION = 20_000
_GRACE_SECONDS = 4.0
_RESTART_DELAY = 1.0


class Child:
    def __init__(
        self, name: str, module: Sequence[str], environment: Mapping[str, str] = {}, share: Sequence[int] = ()
    ) -> None:
        """
        Args:
            name: what log lines call it.
            module: what follows `python -m`.
            environment: is added to this process's own. Secrets go here, since any user can read a command line.
            share: the open files that it inherits.
        """
        self._name = name
        self._module = module
        self._environment = environment
        self._share = share
        self._start()

    def _start(self) -> None:
        # A process group of its own keeps Ctrl-C from the child, so that the parent can stop things in order.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", *self._module],
            stdin=subprocess.PIPE,
            env={**os.environ, **self._environment},
            pass_fds=self._share,
            process_group=0,
        )
        self._started = time.monotonic()

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def restart_if_dead(self) -> None:
        if not self.running and time.monotonic() - self._started > _RESTART_DELAY:
            logger.warning("the %s ended with status %s; starting another", self._name, self._process.returncode)
            self.stop()
            self._start()

    def wait(self) -> int:
        """For a child that ends by itself. Returns its status."""
        status = self._process.wait()
        self.ask_to_stop()
        return status

    def ask_to_stop(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()

    def stop(self, patience: float = 2 * _GRACE_SECONDS) -> None:
        """Asks it to stop, and kills it after `patience` seconds."""
        self.ask_to_stop()
        try:
            self._process.wait(patience)
        except subprocess.TimeoutExpired:
            logger.warning("the %s did not stop when asked", self._name)
        if self._process.returncode != 0:
            # What it started is in its process group, and must not run beside a replacement.
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


def collect_garbage_seldom() -> None:
    """Collections find little among all that numba loads, and took a third of a second to start and half to exit."""
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)


def stop_signal(*, watch_parent: bool, force: bool = True) -> threading.Event:
    """An event that is set on SIGINT or SIGTERM, and for a `Child` when its parent lets go.

    With `force`, a process that is still there a few seconds later, perhaps inside the compiler, is ended.
    """
    stop = threading.Event()

    def end_soon() -> None:
        stop.set()
        if force:
            timer = threading.Timer(_GRACE_SECONDS, os._exit, [0])
            timer.daemon = True
            timer.start()

    def wait_for_parent() -> None:
        os.read(0, 1)
        end_soon()

    for number in (signal.SIGINT, signal.SIGTERM):
        # On a thread, because a handler that set the event itself could interrupt a holder of the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=end_soon, daemon=True).start())
    if watch_parent:
        threading.Thread(target=wait_for_parent, daemon=True).start()
    return stop
