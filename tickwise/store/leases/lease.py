"""A worker's hold on one stream."""

from tickwise.schema.tick import Record
from tickwise.store.connection.calls import Call, Result, command
from tickwise.store.connection.client import StoreClient
from tickwise.store.errors import LeaseLostError
from tickwise.store.events import Event
from tickwise.store.formats import JobId, JobKind, StreamRecord
from tickwise.store.keys import stream_keys
from tickwise.store.scripts import service as service_scripts
from tickwise.store.scripts import stream as scripts
from tickwise.store.streams.log import read_log

LEASE_SECONDS = 2.5


class Lease:
    """Each write to the stream raises LeaseLostError if that has changed hands."""

    def __init__(self, client: StoreClient, record: StreamRecord) -> None:
        """`record` is the stream's as of the claim."""
        self._client = client
        self.record = record
        self.keys = stream_keys(record.stream)
        self.fence = scripts.Fence(record.generation, record.token)

    def _write(self, call: Call[Result | None]) -> Result:
        result = self._client.run(call)
        if not result:
            raise LeaseLostError(f"the lease on {self.record.stream!r} has passed to another worker")
        return result

    def read_ticks(self, first: int, last: int) -> list[Record]:
        """Those from seq `first` to `last`."""
        return read_log(self._client, self.record, first, last)

    def read_snapshot(self, *, previous: bool = False) -> bytes | None:
        """The latest, or the `previous` one."""
        return self._client.run(command("GET", self.keys.previous if previous else self.keys.snapshot))

    def read_fit_result(self) -> bytes:
        return self._client.run(command("GET", self.keys.fit_result)) or b""

    def save(
        self,
        seq: int,
        snapshot: bytes,
        outcome: scripts.FitOutcome | None = None,
        *,
        bar: str = "",
        twice: bool = False,
    ) -> None:
        """Stores a snapshot, and trims the log.

        Args:
            seq: the last tick in the snapshot.
            snapshot: the stream's state.
            outcome: closes the open job.
            bar: the stream's, once it has been inferred.
            twice: also stores it in place of the snapshot before, which is otherwise kept to fall back on.
        """
        save = scripts.save(
            self.keys,
            lease=self.fence,
            seq=seq,
            data=snapshot,
            bar=bar,
            window=self.record.logged_window,
            twice=twice,
            closes_job=outcome is not None,
            outcome=outcome or scripts.FitOutcome(),
        )
        self._write(save)

    def fail(self, reason: str) -> None:
        """Marks the stream as failed. Users are shown the `reason`."""
        self._write(scripts.fail(self.keys, lease=self.fence, reason=reason))

    def mark_stepping(self, inside: bool) -> None:
        """If the worker dies while it is `inside` the stream, that counts against the stream."""
        self._write(scripts.mark(self.keys, lease=self.fence, inside=inside))

    def open_job(self, seq: int, snapshot: bytes = b"", *, applies: bool = False) -> tuple[int, bool]:
        """The number of the open job, and whether a user asked for it.

        Unless that had started, it fits up to `seq`, for a refit from `snapshot`. A job that `applies` takes the entry
        after `seq` instead.
        """
        return self._write(scripts.open_job(self.keys, lease=self.fence, seq=seq, data=snapshot, applies=applies))

    def drop_job(self) -> None:
        """Closes the open job, whose result would be of no use."""
        self._write(scripts.drop_job(self.keys, lease=self.fence))

    def report_waiting_job(self, outcome: scripts.FitOutcome) -> None:
        """Shows users the `outcome` of the open job, which waits for the stream's next step."""
        self._write(scripts.report_waiting_job(self.keys, lease=self.fence, outcome=outcome))

    def carry_job(self, seq: int, result: bytes) -> None:
        """Replaces the `result` of the open job, which has ended, with one at tick `seq`."""
        self._write(scripts.carry_job(self.keys, lease=self.fence, seq=seq, result=result))

    def queue_job(self, number: int, kind: JobKind) -> None:
        """Queues the job with this `number` among those of its `kind`, unless it is queued."""
        job = JobId(self.record.stream, self.record.generation, number)
        self._client.run(service_scripts.enqueue(job=job, kind=kind))

    def tell_front_ends(self, event: Event) -> None:
        """Sends `event` to those that are serving the stream."""
        self._client.run(command("SPUBLISH", self.keys.to_front_ends, event.encode()))
