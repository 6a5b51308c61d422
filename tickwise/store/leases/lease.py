"""A worker's hold on one stream. Every write is checked in the store against the lease's fencing token."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from tickwise.schema.tick import Record
from tickwise.store.connection.calls import Call, command, service_script, stream_script
from tickwise.store.connection.client import StoreClient
from tickwise.store.errors import LeaseLostError
from tickwise.store.formats import Event, StreamRecord
from tickwise.store.keys import stream_keys
from tickwise.store.streams.log import read_log

LEASE_SECONDS = 2.5


class Renewal(NamedTuple):
    """What can change under a worker."""

    last_seq: int
    published: int
    seed_length: int
    refit_wanted: int | None
    """The last tick at the time of a user's wish for a refit."""
    job: int | None
    """The number of the open job."""
    job_seq: int | None
    job_started: int | None
    job_outcome: str | None
    """`fit` or `error` once the open job has ended."""

    @classmethod
    def decode(cls, reply: list[Any]) -> "Renewal":
        *numbers, outcome = reply
        return cls._make([*(number and int(number) for number in numbers), outcome and outcome.decode()])


class Lease:
    def __init__(self, client: StoreClient, record: StreamRecord) -> None:
        self._client, self.record, self.keys = client, record, stream_keys(record.stream)

    def call(self, script: str, *arguments: Any) -> Call:
        return stream_script(script, self.keys, self.record.generation, self.record.token, *arguments)

    def _write(self, script: str, *arguments: Any) -> Any:
        reply = self._client.run(self.call(script, *arguments))
        if reply is None:
            raise LeaseLostError(f"the lease on {self.record.stream!r} has passed to another worker")
        return reply

    def read_ticks(self, first: int, last: int) -> list[Record]:
        return read_log(self._client, self.keys, self.record.generation, first, last)

    def read_snapshot(self, *, previous: bool = False) -> bytes | None:
        return self._client.run(command("GET", self.keys.previous if previous else self.keys.snapshot))

    def read_fit_result(self) -> bytes:
        return self._client.run(command("GET", self.keys.fit_result)) or b""

    def save(self, seq: int, snapshot: bytes, window: int, outcome: Sequence[str] = (), *, twice: bool = False) -> None:
        """`outcome` closes the open job: the fit's report as JSON, and why a refit was not adopted, if so.

        The snapshot before is kept to fall back on, unless this one is stored `twice` in its place.
        """
        self._write("save", seq, snapshot, window, int(twice), *outcome)

    def fail(self, reason: str) -> None:
        self._write("fail", reason)

    def mark_stepping(self, inside: bool) -> None:
        self._write("mark", int(inside))

    def open_job(self, seq: int, snapshot: bytes = b"") -> int:
        """The number of the open job, which fits up to `seq` unless it had started already."""
        return int(self._write("open_job", seq, snapshot))

    def queue_job(self, number: int, *, is_seed: bool) -> None:
        """Does nothing if it is in the queue."""
        self._client.run(service_script("enqueue", self.record.stream, self.record.generation, number, int(is_seed)))

    def tell_front_ends(self, event: Event) -> None:
        self._client.run(command("SPUBLISH", self.keys.to_front_ends, event.encode()))
