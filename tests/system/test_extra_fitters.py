"""Seeds on spare cores."""

import os
import threading
import time

import pytest

from tests.support.processes import front_end, wait_until, worker
from tests.support.ticks import anonymous, timed_ticks
from tickwise import Stream
from tickwise.store.jobs import JobQueue
from tickwise_workers import spare_cores
from tickwise_workers.extra_fitters import ExtraFitters
from tickwise_workers.launch import FitLimits, spawn

TICKS = timed_ticks(300)


class Pretended:
    running = True

    def stop(self):
        pass


@pytest.mark.parametrize(
    ("most", "waiting", "spare", "expected"), [(7, 50, 3, [0, 3, 6, 7]), (7, 2, 8, [0, 2, 2, 2]), (7, 50, 0, [0] * 4)]
)
def test_no_more_start_than_there_are_lasting_jobs_spare_cores_and_room_for(most, waiting, spare, expected):
    started, counts = [], []
    extras = ExtraFitters(most, lambda: started.append(Pretended()) or started[-1], lambda: waiting, lambda: spare)
    for _ in expected:
        extras.look()
        counts.append(len(started))
    assert counts == expected


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="only Linux tells idle time")
def test_spare_cores_are_the_idle_time_of_those_that_the_process_may_use(tmp_path, monkeypatch):
    times = tmp_path / "stat"
    monkeypatch.setattr(spare_cores, "_TIMES", times)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})

    def write(*busy_and_idle):
        times.write_text(
            "".join(f"cpu{n} {busy} 0 0 {idle} 0 0 0 0 0 0\n" for n, (busy, idle) in enumerate(busy_and_idle))
        )

    write(*[(0, 0)] * 4)
    cores = spare_cores.SpareCores()
    write((100, 0), (10, 90), (20, 80), (0, 100))
    assert cores.count() == 2
    write((200, 0), (110, 90), (90, 110), (0, 200))
    assert cores.count() == 0


@pytest.mark.long
def test_queued_seeds_report_their_places_and_extra_processes_do_them_and_then_end(store):
    children, stop = [], threading.Event()

    def start():
        children.append(spawn("extra-fitter", store.url, FitLimits(0.5, 3)))
        return children[-1]

    overseer = threading.Thread(
        target=ExtraFitters(2, start, JobQueue(store.url).count_urgent, lambda: 8).serve, args=[stop]
    )
    with front_end(store) as service, worker(store, TICKWISE_MAX_FIT_PROCESSES="1") as running:
        service.create("first", model="hmm", history=TICKS)
        fitter, streams = running.member("fitter"), [service.stream(name) for name in "abc"]
        fitter.suspend()
        try:
            # A read that the suspended process had under way would be handed the first seed.
            time.sleep(1)
            for place, stream in enumerate(streams, 1):
                stream.put({"model": "hmm", "history": TICKS})
                assert wait_until(lambda stream=stream: stream.info()["fit"]["place"]) == place
            listed = service.http.get("/v1/streams").json()["streams"]
            assert [each["fit"]["place"] for each in listed] == [1, 2, 3, None]
            overseer.start()
            seeded = [stream.wait_for_posterior(300) for stream in streams]
            assert len(children) == 2
            wait_until(lambda: not any(child.running for child in children))
        finally:
            stop.set()
            fitter.resume()
    overseer.join()
    assert anonymous(seeded) == anonymous([Stream("hmm", history=TICKS).posterior.model_dump()] * 3)
