"""The queue of seeds and refits: two Redis Streams with a consumer group, seeds first."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import redis

from tickwise.schema.tick import Record
from tickwise.store import keys
from tickwise.store.connection import Scripts, connect, reaching_store
from tickwise.store.errors import LeaseLostError
from tickwise.store.formats import StreamRecord
from tickwise.store.log import read_log

# Every process reads under one name. An entry's idle time says whether its reader lives, and no dead names pile up.
_GROUP = _CONSUMER = "fitters"
_QUEUES = (keys.SEED_QUEUE, keys.REFIT_QUEUE)
_ABANDONED_MILLISECONDS = 5000

Entry = tuple[str, bytes, dict[bytes, bytes]]


def enqueue(client: Any, record: StreamRecord, number: int, *, is_seed: bool) -> None:
    entry = {"stream": record.stream, "generation": record.generation, "job": number}
    with reaching_store():
        client.xadd(keys.SEED_QUEUE if is_seed else keys.REFIT_QUEUE, entry)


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
        return self.queue == keys.SEED_QUEUE


class JobQueue:
    def __init__(self, url: str) -> None:
        self._client = connect(url)
        self._scripts = Scripts(self._client)

    def take(self, wait: float, *, refits: bool = True) -> Job | None:
        """Starts the most urgent job. None if there is none within `wait` seconds, or if it was no longer wanted."""
        with reaching_store():
            try:
                found = self._next_entry(_QUEUES if refits else _QUEUES[:1], wait)
            except redis.ResponseError as error:
                if "NOGROUP" not in str(error):
                    raise
                self._create_groups()
                return None
            return found and self._start(*found)

    def _create_groups(self) -> None:
        for queue in _QUEUES:
            try:
                self._client.xgroup_create(queue, _GROUP, id=0, mkstream=True)
            except redis.ResponseError as error:
                if "BUSYGROUP" not in str(error):
                    raise

    def _next_entry(self, queues: Sequence[str], wait: float) -> Entry | None:
        for queue in queues:
            for entry, fields in self._client.xautoclaim(queue, _GROUP, _CONSUMER, _ABANDONED_MILLISECONDS, count=1)[1]:
                return queue, entry, fields
            if fresh := self._read_new([queue]):
                return fresh
        # Should both queues answer at once, the second entry lies idle and is taken up as abandoned.
        return self._read_new(queues, int(wait * 1000)) if wait else None

    def _read_new(self, queues: Sequence[str], block: int | None = None) -> Entry | None:
        for queue, [(entry, fields)] in self._client.xreadgroup(
            _GROUP, _CONSUMER, dict.fromkeys(queues, ">"), 1, block
        ):
            return queue.decode(), entry, fields
        return None

    def _start(self, queue: str, entry: bytes, fields: dict[bytes, bytes]) -> Job | None:
        names = keys.stream_keys(fields[b"stream"].decode())
        reply = self._scripts["start_job"](names, [fields[b"generation"], fields[b"job"], entry])
        if reply is None:
            self._remove(queue, entry)
            return None
        return Job(queue, entry, int(fields[b"job"]), reply[0], int(reply[1]), StreamRecord.decode(reply[2]))

    def read_ticks(self, job: Job, first: int, last: int) -> list[Record]:
        return read_log(self._client, keys.stream_keys(job.record.stream), job.record.generation, first, last)

    def read_snapshot(self, job: Job) -> bytes:
        """The stream that the worker left for a refit."""
        with reaching_store():
            snapshot = self._client.get(keys.stream_keys(job.record.stream).fit_result)
        if snapshot is None:
            raise LeaseLostError("the stream was deleted")
        return snapshot

    def report(self, job: Job, progress: float) -> bool:
        """Also shows that the job's process lives. False if the job is no longer wanted."""
        self._set_idle(job, 0)
        return bool(self._run("update_job", job, round(progress, 3), 0))

    def hand_back(self, job: Job) -> None:
        """Lets another process take the job at once, without counting this attempt against it."""
        self._run("update_job", job, 0, -1)
        self._set_idle(job, _ABANDONED_MILLISECONDS)

    def finish(self, job: Job, outcome: str, result: bytes) -> None:
        """The outcome is `fit`, with a snapshot, or `error`, with the reason."""
        self._run("finish_job", job, outcome, result)
        self._remove(job.queue, job.entry)

    def _run(self, script: str, job: Job, *arguments: Any) -> Any:
        with reaching_store():
            names = keys.stream_keys(job.record.stream)
            return self._scripts[script](names, [job.record.generation, job.number, *arguments])

    def _set_idle(self, job: Job, milliseconds: int) -> None:
        with reaching_store():
            self._client.xclaim(job.queue, _GROUP, _CONSUMER, 0, [job.entry], idle=milliseconds, justid=True)

    def _remove(self, queue: str, entry: bytes) -> None:
        with reaching_store():
            self._client.pipeline().xack(queue, _GROUP, entry).xdel(queue, entry).execute()
