"""A release's processes and the new ones on one store, as during an upgrade."""

import pytest

from tests.support.processes import PATIENT, front_end, tickwise, wait_until, worker
from tests.support.ticks import QUICK, timed_ticks, with_ids
from tickwise.store.keys import stream_keys

pytestmark = pytest.mark.released

TICKS = with_ids(timed_ticks(320))
# With so short a memory, a snapshot in format 1 leaves most of the window to the log.
HMM = {"model": "hmm", "particles": 128, "smoothing_memory": 10, "history": TICKS[:300]}


def stored_format(store, stream_id):
    meta = stream_keys(stream_id).meta
    return int(store.client(meta).hget(meta, "format"))


def as_candle(tick):
    return tick | {"high": 1.01 * tick["price"], "low": 0.99 * tick["price"], "volume": 3}


def test_front_ends_and_then_workers_are_replaced_with_every_tick_answered(release, store):
    with front_end(store, environment=PATIENT) as new, release.worker(store) as old_worker:
        with release.front_end(store, PATIENT) as old:
            old.create("a", **HMM)
            stream = new.stream("a")
            assert new.answers("/readyz")
            assert stream.send(TICKS[300])["seq"] == 301
            # The released front end can read what the new one has logged and remembered.
            assert [each["seq"] for each in old.stream("a").send(TICKS[300:302])] == [301, 302]
        assert stream.get("/forecast").status_code == 200
        with worker(store) as new_worker:
            wait_until(lambda: new.http.get("/readyz").json()["workers"] == 2)
            assert stream.send(TICKS[302])["seq"] == 303
            assert stored_format(store, "a") == 1
            old_worker.stop()
            assert [each["seq"] for each in stream.send(TICKS[302:305])] == [303, 304, 305]
            assert stored_format(store, "a") == 2
            assert stream.put(HMM).status_code == 200
            held = stream.get("/ticks").json()
            assert [each["price"] for each in held] == [each["price"] for each in TICKS[:305]]
            assert stream.amend(7, {"price": TICKS[5]["price"]}).json()["corrects"] == 7
    assert not any("Traceback" in each.log for each in (old, new, old_worker, new_worker))


def test_released_processes_refuse_new_data_and_neither_harm_it_nor_hold_it_up(release, store, tmp_path):
    hasty = {"TICKWISE_REPLY_TIMEOUT": "0.5"}
    with front_end(store, environment=hasty) as new, release.front_end(store, PATIENT) as old:
        with release.worker(store) as old_worker:
            old.create("old", **QUICK).send(TICKS[0])
            old.create("witness", **QUICK)
            # Only a new worker can say what a stream holds, and asking does not take it from the released one.
            assert new.stream("old").get("/ticks").json()["code"] == "no_worker"
            assert stored_format(store, "old") == 1
            assert new.stream("old").post(as_candle(TICKS[1])).status_code == 202
            names = [f"new {number}" for number in range(8)]
            for name in names:
                assert new.stream(name).put(HMM).status_code == 201

            before = {key: dumped for key, dumped in store.dump().items() if "{old}" in key or "{new" in key}
            for stream in map(old.stream, ("old", names[0])):
                for refused in (stream.post(TICKS[2]), stream.get(), stream.put(HMM), stream.refit(), stream.delete()):
                    assert (refused.status_code, refused.json()["code"]) == (409, "unreadable_data")
            # By the end of this seed, the released worker and its fit job process have seen all that there is.
            old.create("later", **HMM)
            assert before == {key: dumped for key, dumped in store.dump().items() if key in before}

            with worker(store):
                assert new.stream("old").wait_for_posterior(2)["price"] == TICKS[1]["price"]
                for name in names:
                    new.stream(name).wait_for_posterior(300)
                assert old.stream("witness").send(TICKS[0])["seq"] == 1
        tickwise("export", "old", "-o", tmp_path / "old.gz", "--redis", store.url)
        with pytest.raises(AssertionError, match="format 2"):
            release.run("tickwise", "import", tmp_path / "old.gz", "--data-dir", tmp_path / "data")
    assert not any("Traceback" in each.log for each in (old, new, old_worker))
