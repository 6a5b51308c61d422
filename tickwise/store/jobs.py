"""The queue of seeds and refits: two Redis Streams with a consumer group, seeds first."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from tickwise.schema.tick import Record
from tickwise.store.connection.calls import Call, command, service_script, stream_script
from tickwise.store.connection.client import StoreClient
from tickwise.store.errors import LeaseLostError, StoreUnavailableError
from tickwise.store.formats import StreamRecord, decode_hash
from tickwise.store.keys import SERVICE, stream_keys
from tickwise.store.streams.log import read_log

# Every process reads under one name. An entry's idle time says whether its reader lives, and no dead names pile up.
_GROUP = _CONSUMER = "fitters"
_QUEUES = (SERVICE.seeds, SERVICE.refits)
_ABANDONED_MILLISECONDS = 5000

Entry = tuple[str, bytes, list[bytes]]


class Job(NamedTuple):
    queue: str
    entry: bytes
    number: int
    attempt: int
    seq: int
    """The last tick to fit."""
    record: StreamRecord

    @property
    def is_seed(self) -> bool:
        return self.queue == SERVICE.seeds


class JobQueue:
    def __init__(self, url: str) -> None:
        self._client, self._has_groups = StoreClient(url), False

    def take(self, wait: float, *, refits: bool = True) -> Job | None:
        """Starts the most urgent job. None if there is none within `wait` seconds, or if it was no longer wanted."""
        try:
            self._has_groups = self._has_groups or bool(self._client.run(service_script("make_groups")))
            found = self._next_entry(_QUEUES if refits else _QUEUES[:1], wait)
        except StoreUnavailableError:
            # It may come back empty.
            self._has_groups = False
            raise
        return found and self._start(*found)

    def _next_entry(self, queues: Sequence[str], wait: float) -> Entry | None:
        for queue in queues:
            if found := self._take_abandoned(queue) or self._read_new([queue]):
                return found
        # Should both queues answer at once, the second entry lies idle and is taken up as abandoned.
        return self._read_new(queues, "BLOCK", int(wait * 1000)) if wait else None

    def _take_abandoned(self, queue: str) -> Entry | None:
        """XAUTOCLAIM looks at only ten entries for each that it is asked for, so its cursor must be followed."""
        cursor = b"0"
        while cursor != b"0-0":
            call = command("XAUTOCLAIM", queue, _GROUP, _CONSUMER, _ABANDONED_MILLISECONDS, cursor, "COUNT", 1)
            cursor, entries, _ = self._client.run(call)
            for entry, fields in entries:
                return queue, entry, fields
        return None

    def _read_new(self, queues: Sequence[str], *options: Any) -> Entry | None:
        words = ("XREADGROUP", "GROUP", _GROUP, _CONSUMER, "COUNT", 1, *options, "STREAMS", *queues, *">" * len(queues))
        for queue, [(entry, fields)] in self._client.run(Call(queues[0], words)) or ():
            return queue.decode(), entry, fields
        return None

    def _start(self, queue: str, entry: bytes, flat: list[bytes]) -> Job | None:
        fields = decode_hash(flat)
        stream_id, generation, number = fields["stream"], fields["generation"], int(fields["job"])
        reply = self._client.run(stream_script("start_job", stream_keys(stream_id), generation, number))
        if reply is None:
            self._client.run(service_script("dequeue", stream_id, generation, number))
            return None
        return Job(queue, entry, number, reply[0], int(reply[1]), StreamRecord.decode(reply[2]))

    def read_ticks(self, job: Job, first: int, last: int) -> list[Record]:
        return read_log(self._client, stream_keys(job.record.stream), job.record.generation, first, last)

    def read_snapshot(self, job: Job) -> bytes:
        """The stream that the worker left for a refit."""
        snapshot = self._client.run(command("GET", stream_keys(job.record.stream).fit_result))
        if not self._run("update_job", job, 0, 0):
            raise LeaseLostError("the job was done elsewhere, or the stream was deleted")
        return snapshot or b""

    def report(self, job: Job, progress: float) -> bool:
        """Also shows that the job's process lives. False if the job is no longer wanted."""
        self._set_idle(job, 0)
        return bool(self._run("update_job", job, round(progress, 3), 0))

    def hand_back(self, job: Job) -> None:
        """Lets another process take the job at once, without counting this attempt against it."""
        self._run("update_job", job, 0, 1)
        self._set_idle(job, _ABANDONED_MILLISECONDS)

    def finish(self, job: Job, outcome: str, result: bytes) -> None:
        """The outcome is `fit`, with a snapshot, or `error`, with the reason."""
        self._run("finish_job", job, outcome, result)
        self._client.run(service_script("dequeue", job.record.stream, job.record.generation, job.number))

    def _run(self, script: str, job: Job, *arguments: Any) -> Any:
        keys = stream_keys(job.record.stream)
        return self._client.run(stream_script(script, keys, job.record.generation, job.number, *arguments))

    def _set_idle(self, job: Job, milliseconds: int) -> None:
        self._client.run(command("XCLAIM", job.queue, _GROUP, _CONSUMER, 0, job.entry, "IDLE", milliseconds, "JUSTID"))
