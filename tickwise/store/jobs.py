"""The queues of seeds and refits: a Redis Stream with a consumer group for each kind of job."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from tickwise.schema.tick import Record
from tickwise.store.connection.calls import Call, command
from tickwise.store.connection.client import StoreClient
from tickwise.store.connection.routed_calls import checked
from tickwise.store.errors import LeaseLostError, StoreUnavailableError
from tickwise.store.formats import FlatHash, JobId, JobKind, StreamRecord, decode_hash
from tickwise.store.keys import SERVICE, stream_keys
from tickwise.store.limits import ABANDONED_MILLISECONDS
from tickwise.store.scripts import service as service_scripts
from tickwise.store.scripts import stream as scripts
from tickwise.store.streams.log import read_log

# Every process reads under one name. An entry's idle time says whether its reader lives, and no dead names pile up.
_GROUP = _CONSUMER = "fitters"
_QUEUES: dict[JobKind, str] = {"lockstep": SERVICE.lockstep_refits, "seed": SERVICE.seeds, "refit": SERVICE.refits}
_KINDS = {queue: kind for kind, queue in _QUEUES.items()}

_Entry = tuple[str, bytes, FlatHash]
"""A queue, the id of an entry in it, and that entry's fields."""


class Job(NamedTuple):
    queue: str
    entry: bytes
    id: JobId
    attempt: int
    seq: int
    """The last tick to fit."""
    record: StreamRecord

    @property
    def kind(self) -> JobKind:
        return _KINDS[self.queue]


class JobQueue:
    def __init__(self, url: str) -> None:
        self._client = StoreClient(url)
        self._has_groups = False

    def count_urgent(self) -> int:
        """How many seeds and lockstep refits wait for a process."""
        found = self._client.run_all([service_scripts.list_waiting("seed"), service_scripts.list_waiting("lockstep")])
        return sum(len(checked(each)) for each in found)

    def take(self, wait: float, kinds: Sequence[JobKind] = tuple(_QUEUES)) -> Job | None:
        """Starts the oldest job of the first of these `kinds` that has any.

        None if there is none within `wait` seconds, or if it was no longer wanted.
        """
        try:
            if not self._has_groups:
                self._client.run(service_scripts.make_groups())
                self._has_groups = True
            found = self._next_entry([_QUEUES[kind] for kind in kinds], wait)
        except StoreUnavailableError:
            # It may come back empty.
            self._has_groups = False
            raise
        return found and self._start(*found)

    def _next_entry(self, queues: Sequence[str], wait: float) -> _Entry | None:
        for queue in queues:
            if found := self._take_abandoned(queue) or self._read_new([queue]):
                return found
        # Should two queues answer at once, the second entry lies idle and is taken up as abandoned.
        return self._read_new(queues, "BLOCK", int(wait * 1000)) if wait else None

    def _take_abandoned(self, queue: str) -> _Entry | None:
        """XAUTOCLAIM looks at only ten entries for each that it is asked for, so its cursor must be followed."""
        cursor = b"0"
        while cursor != b"0-0":
            call = command("XAUTOCLAIM", queue, _GROUP, _CONSUMER, ABANDONED_MILLISECONDS, cursor, "COUNT", 1)
            cursor, entries, _ = self._client.run(call)
            for entry, fields in entries:
                return queue, entry, fields
        return None

    def _read_new(self, queues: Sequence[str], *options: Any) -> _Entry | None:
        only_new = [">"] * len(queues)
        words = ("XREADGROUP", "GROUP", _GROUP, _CONSUMER, "COUNT", 1, *options, "STREAMS", *queues, *only_new)
        reply: Any = self._client.run(Call(queues[0], words))
        for queue, [(entry, fields)] in reply or ():
            return queue.decode(), entry, fields
        return None

    def _start(self, queue: str, entry: bytes, flat: FlatHash) -> Job | None:
        fields = decode_hash(flat)
        job_id = JobId(fields["stream"], fields["generation"], int(fields["job"]))
        started = self._client.run(scripts.start_job(stream_keys(job_id.stream), job=job_id))
        if started is None:
            self._client.run(service_scripts.dequeue(job=job_id))
            return None
        return Job(queue, entry, job_id, started.attempt, started.seq, StreamRecord.decode(started.record))

    def read_ticks(self, job: Job, first: int, last: int) -> list[Record]:
        """Those from seq `first` to `last` of the stream of `job`."""
        return read_log(self._client, job.record, first, last)

    def read_snapshot(self, job: Job) -> bytes:
        """The stream that the worker left for the refit `job`."""
        snapshot = self._client.run(command("GET", stream_keys(job.id.stream).fit_result))
        if not self._update(job):
            raise LeaseLostError("the job was done elsewhere, or the stream was deleted")
        return snapshot or b""

    def report(self, job: Job, progress: float) -> bool:
        """Notes the `progress` of `job`, from 0 to 1, and that its process lives. False if it is no longer wanted."""
        self._set_idle(job, 0)
        return self._update(job, round(progress, 3))

    def hand_back(self, job: Job) -> None:
        """Lets another process take `job` at once, without counting this attempt against it."""
        self._update(job, handed_back=True)
        self._set_idle(job, ABANDONED_MILLISECONDS)

    def finish(self, job: Job, outcome: Literal["fit", "error"], result: bytes) -> None:
        """Ends `job`. The `result` is a snapshot if the `outcome` is `fit`, and the reason if it is `error`."""
        self._client.run(scripts.finish_job(stream_keys(job.id.stream), job=job.id, outcome=outcome, result=result))
        self._client.run(service_scripts.dequeue(job=job.id))

    def _update(self, job: Job, progress: float = 0, *, handed_back: bool = False) -> bool:
        keys = stream_keys(job.id.stream)
        return self._client.run(scripts.update_job(keys, job=job.id, progress=progress, handed_back=handed_back))

    def _set_idle(self, job: Job, milliseconds: int) -> None:
        self._client.run(command("XCLAIM", job.queue, _GROUP, _CONSUMER, 0, job.entry, "IDLE", milliseconds, "JUSTID"))
