"""A worker's hold on one stream. Every write is checked in the store against the lease's fencing token."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from tickwise.schema.tick import Record
from tickwise.store.connection import Scripts, reaching_store
from tickwise.store.errors import LeaseLostError
from tickwise.store.formats import Event, StreamRecord
from tickwise.store.jobs import enqueue
from tickwise.store.keys import stream_keys
from tickwise.store.log import read_log

LEASE_SECONDS = 3.0


class News(NamedTuple):
    """What can change under a worker."""

    last_seq: int
    seed_length: int
    refit_wanted: int | None
    """The last tick at the time of a user's wish for a refit."""
    job_open: bool
    job_outcome: str | None
    """`fit` or `error` once the open job has ended."""

    @classmethod
    def decode(
        cls, last_seq: bytes, seed_length: bytes, wish: bytes | None, job: bytes | None, outcome: bytes | None
    ) -> "News":
        return cls(
            int(last_seq),
            int(seed_length),
            int(wish) if wish else None,
            job is not None,
            outcome.decode() if outcome else None,
        )


class Lease:
    def __init__(self, client: Any, scripts: Scripts, record: StreamRecord, token: int) -> None:
        self.record, self.keys, self.token = record, stream_keys(record.stream), token
        self._client, self._scripts = client, scripts

    def call(self, script: str, *arguments: Any, pipeline: Any = None) -> Any:
        with reaching_store():
            return self._scripts[script](self.keys, [self.record.generation, self.token, *arguments], pipeline)

    def _write(self, script: str, *arguments: Any) -> Any:
        reply = self.call(script, *arguments)
        if reply is None:
            raise LeaseLostError(f"the lease on {self.record.stream!r} has passed to another worker")
        return reply

    def read_ticks(self, first: int, last: int) -> list[Record]:
        return read_log(self._client, self.keys, self.record.generation, first, last)

    def read_snapshot(self) -> bytes | None:
        with reaching_store():
            return self._client.get(self.keys.snapshot)

    def read_fit_result(self) -> bytes:
        with reaching_store():
            result = self._client.get(self.keys.fit_result)
        if result is None:
            raise LeaseLostError("the fit was taken up elsewhere, or the stream was deleted")
        return result

    def save(self, seq: int, snapshot: bytes, window: int, outcome: Sequence[str] = ()) -> None:
        """`outcome` closes the open job: the fit's report as JSON, and why a refit was not adopted, if so."""
        self._write("save", seq, snapshot, window, *outcome)

    def fail(self, reason: str) -> None:
        self._write("fail", reason)

    def request_fit(self, seq: int, *, is_seed: bool, snapshot: bytes = b"") -> None:
        """Queues the open job, after opening one up to `seq` if there is none. Queueing one twice is harmless."""
        enqueue(self._client, self.record, int(self._write("open_job", seq, snapshot)), is_seed=is_seed)

    def tell_front_ends(self, event: Event) -> None:
        with reaching_store():
            self._client.spublish(self.keys.to_front_ends, event.encode())
