"""The scripts, against a real server, with the test playing the front end and the workers."""

import asyncio

import pytest
from redis.crc import key_slot

from tests.support.ticks import QUICK
from tickwise import LateTickError, SnapshotError
from tickwise.engine.spec.planning import make_plan
from tickwise.errors import TooLargeError
from tickwise.schema.tick import Record
from tickwise.store import keys
from tickwise.store.errors import BacklogFullError, LeaseLostError, UnknownStreamError
from tickwise.store.jobs import JobQueue
from tickwise.store.leases.worker_store import WorkerStore
from tickwise.store.limits import StoreLimits
from tickwise.store.scripts.stream import FitOutcome
from tickwise.store.streams import stream_store
from tickwise.store.streams.stream_store import NewStream, StreamStore


class Front:
    def __init__(self, url, limits=None):
        self.url, self.limits = url, limits

    def call(self, method, *arguments):
        async def run():
            store = StreamStore(self.url, self.limits)
            try:
                return await getattr(store, method)(*arguments)
            finally:
                await store.close()

        return asyncio.run(run())

    def create(self, stream_id, history=(), **spec):
        return self.call("create", NewStream.of(stream_id, make_plan(spec), history))[0]

    def append(self, record, *batches):
        """For each batch, its seqs or its refusal."""
        outcomes = self.call("append", record.stream, record.generation, batches).outcomes
        return [getattr(outcome, "seqs", outcome) for outcome in outcomes]


@pytest.fixture
def front_end(store):
    return Front(store.url)


def set_meta(store, stream_id, **fields):
    key = keys.stream_keys(stream_id).meta
    store.client(key).hset(key, mapping=fields)


def claim(store, stream_id, name="worker"):
    return next(iter(WorkerStore(store.url, name).claim([stream_id])), None)


def request_fit(lease, seq, kind):
    number, _ = lease.open_job(seq, b"" if kind == "seed" else b"snapshot")
    lease.queue_job(number, kind)


def test_a_worker_whose_lease_has_passed_on_can_write_nothing(store, front_end):
    front_end.append(front_end.create("a", **QUICK), [Record(1.0), Record(2.0)])
    first, second = WorkerStore(store.url, "first"), WorkerStore(store.url, "second")
    (old,) = first.claim(["a"])
    assert second.claim(["a"]) == []
    set_meta(store, "a", expires=0)
    (new,) = second.claim(["a"])
    before = store.dump()

    assert first.publish([(old, 1, [b"stale"])]) == [False]
    assert first.renew([old]) == {"a": None}
    for write, *arguments in (
        (old.save, 1, b"stale"),
        (old.drop_job,),
        (old.report_waiting_job, FitOutcome("{}")),
        (old.fail, "no"),
        (old.open_job, 1),
        (old.carry_job, 1, b""),
        (old.mark_stepping, True),
    ):
        with pytest.raises(LeaseLostError):
            write(*arguments)
    first.release([old])
    assert store.dump() == before
    assert second.publish([(new, 1, [b"fresh"])]) == [True]


def test_a_lease_on_a_deleted_stream_does_not_carry_over_to_its_namesake(store, front_end):
    front_end.create("a", **QUICK)
    old = claim(store, "a")
    front_end.call("delete", "a")
    front_end.append(front_end.create("a", **QUICK), [Record(1.0)])
    set_meta(store, "a", token=old.record.token)
    assert WorkerStore(store.url, "worker").publish([(old, 1, [b"stale"])]) == [False]


def test_posteriors_are_stored_only_in_order_and_for_logged_ticks_and_only_the_newest_are_kept(store, front_end):
    front_end.append(front_end.create("a", keep=2, **QUICK), [Record(1.0)] * 5)
    lease, worker = claim(store, "a"), WorkerStore(store.url, "worker")
    batches = [(lease, 1, [b"1", b"2", b"3"]), (lease, 3, [b"x"]), (lease, 5, [b"x"]), (lease, 4, [b"x"] * 3)]
    assert worker.publish(batches) == [True, False, False, False]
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
    assert claim(store, "a").read_ticks(1, 2) == [Record(1.0, time), Record(4.0, time, True)]


def test_just_the_last_ten_thousand_ids_are_remembered(store, front_end):
    record = front_end.create("a", [Record(1.0, id=str(index)) for index in range(10_001)], **QUICK)
    assert front_end.append(record, [Record(1.0, id="1"), Record(1.0, id="0")]) == [[2, 10_002]]
    assert store.client(keys.stream_keys("a").ids).hlen(keys.stream_keys("a").ids) == 10_000


def test_a_full_backlog_refuses_new_ticks_but_not_retries(store):
    front_end, ticks = Front(store.url, StoreLimits(backlog=3)), [Record(1.0, id=id) for id in "abc"]
    logged, refused, retried = front_end.append(front_end.create("a", **QUICK), ticks, [Record(1.0)], ticks)
    assert logged == retried == [1, 2, 3]
    assert isinstance(refused.error, BacklogFullError)


def test_a_warm_up_of_bars_cannot_fill_the_log_for_ever(front_end, monkeypatch):
    monkeypatch.setattr(stream_store, "LONGEST_WARM_UP", 3)
    logged, refused = front_end.append(front_end.create("a", interval="1d"), [Record(1.0, 0)] * 3, [Record(1.0, 0)])
    assert logged == [1, 2, 3] and isinstance(refused.error, TooLargeError)


@pytest.mark.parametrize(("first_format", "window"), [(1, 100), (2, 0)])
def test_the_log_is_trimmed_but_never_past_what_either_snapshot_or_an_open_job_needs(
    store, front_end, first_format, window
):
    """A snapshot in format 1 leaves its window to the log."""
    front_end.create("a", [Record(1.0)] * 1000, window=100)
    set_meta(store, "a", format=first_format)
    lease = claim(store, "a")

    def first_kept():
        return 1001 - store.client(lease.keys.log).xlen(lease.keys.log)

    lease.save(400, b"first")
    assert first_kept() == 1
    lease.open_job(600, b"snapshot")
    lease.save(700, b"second")
    assert (first_kept(), lease.read_snapshot(previous=True)) == (401 - window, b"first")
    lease.save(800, b"third")
    assert first_kept() == 601 - window
    # The job has not started, so it moves up.
    lease.open_job(850, b"snapshot")
    lease.save(860, b"fourth")
    assert first_kept() == 801 - window
    lease.save(900, b"adopted", FitOutcome("{}"), twice=True)
    assert (first_kept(), lease.read_snapshot(previous=True)) == (901 - window, b"adopted")
    with pytest.raises(SnapshotError, match="no longer holds"):
        lease.read_ticks(800, 900)


def test_lockstep_refits_and_seeds_go_before_refits_and_a_job_queued_twice_runs_once(store, front_end):
    queue = JobQueue(store.url)
    for stream_id, kind in (("old", "refit"), ("new", "seed"), ("held", "lockstep")):
        front_end.create(stream_id, [Record(1.0)] * 300)
        lease = claim(store, stream_id)
        request_fit(lease, 300, kind)
        request_fit(lease, 300, kind)
    jobs = [job for _ in range(6) if (job := queue.take(0.01))]
    assert [job.record.stream for job in jobs] == ["held", "new", "old"]
    queue.hand_back(jobs[0])
    again = queue.take(0.01)
    assert (again.entry, again.attempt) == (jobs[0].entry, 1)
    for job in (again, *jobs[1:]):
        queue.finish(job, "error", b"reason")
    client = store.client(keys.SERVICE.seeds)
    assert client.xlen(keys.SERVICE.seeds) == client.xlen(keys.SERVICE.refits) == client.hlen(keys.SERVICE.queued) == 0


def test_a_queued_seed_s_place_counts_only_the_seeds_that_wait_before_it(store, front_end):
    for stream_id in "abcd":
        front_end.create(stream_id, [Record(1.0)] * 300)
        request_fit(claim(store, stream_id), 300, "seed")

    def places():
        return front_end.call("seed_places", front_end.call("records", "abcd"))

    assert places() == {"a": 1, "b": 2, "c": 3, "d": 4}
    queue = JobQueue(store.url)
    job = queue.take(0)
    front_end.call("delete", "c")
    assert places() == {"b": 1, "d": 2} and queue.count_urgent() == 2
    queue.hand_back(job)
    assert places() == {"a": 1, "b": 2, "d": 3}


def test_an_abandoned_job_is_found_behind_many_running_ones(store, front_end):
    queue, jobs = JobQueue(store.url), []
    for stream_id in "abcdefghijklm":
        front_end.create(stream_id, [Record(1.0)] * 300)
        request_fit(claim(store, stream_id), 300, "seed")
        jobs.append(queue.take(0))
    for job in jobs:
        queue.report(job, 0.5)
    queue.hand_back(jobs[-1])
    assert queue.take(0).entry == jobs[-1].entry


def test_a_stream_in_a_newer_format_is_refused_by_its_number_and_left_alone(store, front_end):
    record = front_end.create("a", **QUICK)
    front_end.create("b", **QUICK)
    set_meta(store, "a", format=3)
    before = store.dump()
    for method in ("record", "delete"):
        with pytest.raises(SnapshotError, match="format 3"):
            front_end.call(method, "a")
    with pytest.raises(UnknownStreamError):
        front_end.append(record, [Record(1.0)])
    assert claim(store, "a") is None and store.dump() == before
    assert [each.stream for each in front_end.call("records", ["a", "b"])] == ["b"]


def test_a_long_history_is_written_in_pages_and_leaves_no_draft(store, front_end):
    history = [Record(1.0 + seq, seq, id=str(seq)) for seq in range(12_000)]
    front_end.create("a", history)
    assert claim(store, "a").read_ticks(1, 12_000) == [record._replace(id=None) for record in history]
    names = store.keys()
    assert not store.keys("*draft*") and {store.client(name).ttl(name) for name in names} == {-1}


@pytest.mark.parametrize("stream_id", ["a", "a{b}*", "}{", "{}"])
def test_a_stream_s_keys_share_one_cluster_slot(stream_id):
    assert len({key_slot(key.encode()) for key in keys.stream_keys(stream_id)}) == 1
