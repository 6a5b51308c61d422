"""The scripts, against a real server, with the test playing the front end and the workers."""

import asyncio

import pytest
from redis.crc import key_slot

from tests.support.ticks import QUICK
from tickwise import LateTickError, SnapshotError
from tickwise.engine.plan import make_plan
from tickwise.schema.tick import Record
from tickwise.store import front, keys
from tickwise.store.errors import BacklogFullError, LeaseLostError
from tickwise.store.front import FrontStore, NewStream
from tickwise.store.jobs import JobQueue
from tickwise.store.worker import WorkerStore


class Front:
    def __init__(self, url):
        self.url = url

    def call(self, method, *arguments):
        async def run():
            store = FrontStore(self.url)
            try:
                return await getattr(store, method)(*arguments)
            finally:
                await store.close()

        return asyncio.run(run())

    def create(self, stream_id, history=(), **spec):
        return self.call("create", NewStream.of(stream_id, make_plan(spec), history))[0]

    def append(self, record, *batches):
        return self.call("append", record.stream, record.generation, batches).outcomes


@pytest.fixture
def front_end(store):
    return Front(store.url)


def expire_lease(store, stream_id):
    store.client.hset(keys.stream_keys(stream_id).meta, "expires", 0)


def test_a_worker_whose_lease_has_passed_on_can_write_nothing(store, front_end):
    front_end.append(front_end.create("a", **QUICK), [Record(1.0), Record(2.0)])
    first, second = WorkerStore(store.url, "first"), WorkerStore(store.url, "second")
    old = first.claim("a")
    assert second.claim("a") is None
    expire_lease(store, "a")
    new = second.claim("a")
    before = {key: store.client.dump(key) for key in store.client.scan_iter()}

    assert first.publish([(old, 1, [b"stale"])]) == [False]
    assert first.renew([old]) == [None]
    for write in (lambda: old.save(1, b"stale", 0), lambda: old.fail("no"), lambda: old.request_fit(1, is_seed=True)):
        with pytest.raises(LeaseLostError):
            write()
    first.release(old)
    assert {key: store.client.dump(key) for key in store.client.scan_iter()} == before
    assert second.publish([(new, 1, [b"fresh"])]) == [True]


def test_a_lease_on_a_deleted_stream_does_not_carry_over_to_its_namesake(store, front_end):
    worker = WorkerStore(store.url, "worker")
    front_end.create("a", **QUICK)
    old = worker.claim("a")
    front_end.call("delete", "a")
    front_end.create("a", **QUICK)
    assert worker.claim("a").token == old.token
    assert worker.publish([(old, 1, [b"stale"])]) == [False]


def test_posteriors_are_stored_only_in_order_and_only_the_newest_are_kept(store, front_end):
    front_end.create("a", keep=2, **QUICK)
    worker = WorkerStore(store.url, "worker")
    lease = worker.claim("a")
    assert worker.publish([(lease, 1, [b"1", b"2", b"3"]), (lease, 3, [b"x"]), (lease, 5, [b"x"])]) == [
        True,
        False,
        False,
    ]
    assert front_end.call("posteriors", "a", 0, 10)[1] == {2: b"2", 3: b"3"}


def test_batches_in_one_call_stand_or_fall_alone_and_times_keep_their_nanoseconds(store, front_end):
    record, time = front_end.create("a", **QUICK), 1_600_000_000_000_000_001
    first, refused, last = front_end.append(
        record,
        [Record(1.0, time)],
        [Record(2.0, time + 5, id="x"), Record(3.0, time - 1)],
        [Record(4.0, time, True, "x")],
    )
    assert (first, last) == ([1], [2])
    assert isinstance(refused.error, LateTickError) and refused.tick_index == 1
    assert WorkerStore(store.url, "w").claim("a").read_ticks(1, 2) == [Record(1.0, time), Record(4.0, time, True)]


def test_just_the_last_ten_thousand_ids_are_remembered(store, front_end):
    record = front_end.create("a", [Record(1.0, id=str(index)) for index in range(10_001)], **QUICK)
    assert front_end.append(record, [Record(1.0, id="1"), Record(1.0, id="0")]) == [[2, 10_002]]
    assert store.client.hlen(keys.stream_keys("a").ids) == 10_000


def test_a_full_backlog_refuses_new_ticks_but_not_retries(front_end, monkeypatch):
    monkeypatch.setattr(front, "LARGEST_BACKLOG", 3)
    ticks = [Record(1.0, id=id) for id in "abc"]
    logged, refused, retried = front_end.append(front_end.create("a", **QUICK), ticks, [Record(1.0)], ticks)
    assert logged == retried == [1, 2, 3]
    assert isinstance(refused.error, BacklogFullError)


def test_the_log_is_trimmed_but_never_past_what_a_snapshot_or_an_open_job_needs(store, front_end):
    front_end.create("a", [Record(1.0)] * 1000)
    lease = WorkerStore(store.url, "worker").claim("a")
    lease.request_fit(600, is_seed=False)
    lease.save(900, b"snapshot", 100)
    assert len(lease.read_ticks(501, 1000)) == 500
    lease.save(900, b"snapshot", 100, ("fit", "{}"))
    assert store.client.xlen(lease.keys.log) == 200
    with pytest.raises(SnapshotError, match="no longer holds"):
        lease.read_ticks(800, 900)


def test_seeds_go_before_refits_and_a_job_queued_twice_runs_once(store, front_end):
    worker, queue = WorkerStore(store.url, "worker"), JobQueue(store.url)
    for stream_id, is_seed in (("old", False), ("new", True)):
        front_end.create(stream_id, [Record(1.0)] * 300)
        lease = worker.claim(stream_id)
        lease.request_fit(300, is_seed=is_seed)
        lease.request_fit(300, is_seed=is_seed)
    jobs = [job for _ in range(6) if (job := queue.take(0.01))]
    assert [job.record.stream for job in jobs] == ["new", "old"]
    queue.hand_back(jobs[0])
    again = queue.take(0.01)
    assert (again.entry, again.attempt) == (jobs[0].entry, 1)
    for job in (again, jobs[1]):
        queue.finish(job, "error", b"reason")
    assert store.client.xlen(keys.SEED_QUEUE) == store.client.xlen(keys.REFIT_QUEUE) == 0


def test_a_stream_in_a_newer_format_is_refused_by_its_number(store, front_end):
    front_end.create("a", **QUICK)
    store.client.hset(keys.stream_keys("a").meta, "format", 2)
    with pytest.raises(SnapshotError, match="format 2"):
        front_end.call("record", "a")


@pytest.mark.parametrize("stream_id", ["a", "a{b}*", "}{", "{}"])
def test_a_stream_s_keys_share_one_cluster_slot(stream_id):
    assert len({key_slot(key.encode()) for key in keys.stream_keys(stream_id)}) == 1
