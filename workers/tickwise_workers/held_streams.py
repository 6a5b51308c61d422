"""The streams that a worker holds, and their leases."""

import contextlib
import logging
import time
from collections.abc import Iterator, Sequence
from itertools import takewhile

from tickwise.errors import TickwiseError
from tickwise.store.errors import LeaseLostError, StoreUnavailableError
from tickwise.store.leases.lease import LEASE_SECONDS, Lease
from tickwise.store.leases.worker_store import WorkerStore
from tickwise_workers.compiler import Compiler
from tickwise_workers.runner import Runner

logger = logging.getLogger(__name__)

_RENEWAL_SECONDS = LEASE_SECONDS / 4
# Leases that fall due this close together are renewed in one round trip.
_RENEWAL_SPAN = 0.02


class HeldStreams:
    def __init__(self, store: WorkerStore, compiler: Compiler) -> None:
        self._store = store
        self._compiler = compiler
        self.leases: dict[str, Lease] = {}
        self.runners: dict[str, Runner] = {}
        """A failed stream has a lease and no runner."""
        self.due: dict[str, None] = {}
        """The streams with work to do, in the order of their turns."""
        self._renew_at: dict[str, float] = {}
        """When each lease is next renewed, soonest first."""

    @property
    def next_renewal(self) -> float:
        return next(iter(self._renew_at.values()), float("inf"))

    def claim(self, stream_ids: Sequence[str]) -> None:
        """Takes those of `stream_ids` that are free."""
        for lease in self._store.claim(stream_ids):
            stream_id = lease.record.stream
            self.leases[stream_id], self._renew_at[stream_id] = lease, time.monotonic() + _RENEWAL_SECONDS
            if lease.record.status != "failed":
                with self.containing(stream_id):
                    self.runners[stream_id] = Runner(lease, self._compiler)
                    self.due[stream_id] = None

    def hand_over(self, stream_ids: Sequence[str]) -> None:
        """Saves each of `stream_ids`, and frees it for another worker."""
        leases = [self.leases[stream_id] for stream_id in stream_ids]
        for stream_id in stream_ids:
            if runner := self.runners.get(stream_id):
                with self.containing(stream_id):
                    runner.save()
            self.drop(stream_id)
        self._store.release(leases)

    def drop(self, stream_id: str) -> None:
        """Forgets `stream_id`. If it still belongs here, the next check-in claims it again from the store."""
        self.runners.pop(stream_id, None)
        self._renew_at.pop(stream_id, None)
        if lease := self.leases.pop(stream_id, None):
            self._store.forget(lease)

    @contextlib.contextmanager
    def containing(self, stream_id: str) -> Iterator[None]:
        """Keeps whatever goes wrong in `stream_id` from the other streams."""
        try:
            yield
        except StoreUnavailableError as error:
            # Its population may be ahead of the store now.
            self._store.note_outage(error)
            self.drop(stream_id)
        except LeaseLostError:
            self.drop(stream_id)
        except Exception as error:
            self._fail(stream_id, error)

    def _fail(self, stream_id: str, error: Exception) -> None:
        expected = isinstance(error, TickwiseError)
        logger.error("the stream %r failed: %s", stream_id, error, exc_info=not expected)
        self.runners.pop(stream_id, None)
        try:
            self.leases[stream_id].fail(str(error) if expected else f"internal error: {error!r}")
        except (LeaseLostError, StoreUnavailableError):
            self.drop(stream_id)

    def renew_due(self) -> None:
        now = time.monotonic()
        if now >= self.next_renewal:
            soon = takewhile(lambda each: self._renew_at[each] < now + _RENEWAL_SPAN, self._renew_at)
            self.renew(list(soon))

    def renew(self, stream_ids: Sequence[str]) -> None:
        """Renews the leases on `stream_ids`, which also tells their runners what has changed in the store."""
        for stream_id in stream_ids:
            del self._renew_at[stream_id]
            self._renew_at[stream_id] = time.monotonic() + _RENEWAL_SECONDS
        leases = [self.leases[stream_id] for stream_id in stream_ids]
        for stream_id, renewal in self._store.renew(leases).items():
            runner = self.runners.get(stream_id)
            if renewal is None or (runner and runner.is_contradicted_by(renewal)):
                self.drop(stream_id)
            elif runner and runner.hear(renewal):
                self.due[stream_id] = None
