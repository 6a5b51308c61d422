"""Workers that come, go, stall and die. How long it takes is measured in benchmarks/operations.py."""

import signal
import textwrap

import pytest

from tests.support.processes import PATIENT, Service, front_end, wait_until, worker
from tests.support.ticks import QUICK, anonymous, library_posteriors, timed_ticks
from tickwise.store.keys import stream_keys

TICKS = timed_ticks(1200)


def shares(service):
    return sorted(service.metric("tickwise_worker_streams").values())


def test_streams_spread_are_handed_over_and_are_taken_from_a_paused_or_dead_worker(store):
    with front_end(store, environment=PATIENT) as service, service.websocket(max_queue=None) as client:
        streams, sent = [service.create(f"s{index}", **QUICK) for index in range(24)], 0
        client.subscribe(*(stream.id for stream in streams))

        def send_one():
            nonlocal sent
            assert {stream.send(TICKS[sent])["seq"] for stream in streams} == {sent + 1}
            sent += 1

        def failovers():
            return sum(service.metric("tickwise_failovers_total").values())

        def spread():
            send_one()
            return len(found := shares(service)) == 2 and sum(found) == 24

        with worker(store) as first:
            send_one()
            with worker(store) as second:
                wait_until(spread)
                with first.paused():
                    send_one()
                    assert shares(service) == [24] and (taken := failovers())
                wait_until(spread)
                second.popen.terminate()
                wait_until(lambda: send_one() or second.popen.poll() == 0)
                # A hand-over waits for no lease to run out.
                assert failovers() == taken
            with worker(store):
                wait_until(spread)
                first.stop(signal.SIGKILL)
                send_one()
                assert failovers() > taken
        received, expected = client.posteriors(24 * sent), library_posteriors(TICKS[:sent], **QUICK)
        for stream in streams:
            assert anonymous(each for each in received if each["stream"] == stream.id) == expected


def flipped(data):
    return data[:-9] + bytes([data[-9] ^ 1]) + data[-8:]


def damage(store, key, change=flipped):
    store.client(key).set(key, change(store.client(key).get(key)))


def test_damaged_data_falls_back_or_fails_its_own_stream_and_ticks_wait_for_a_worker(store):
    lengths = {"sound": 600, "latest": 600, "missing": 600, "only": 20, "both": 600, "newer": 600, "log": 20}
    with front_end(store, environment={"TICKWISE_REPLY_TIMEOUT": "0.05"}) as service:
        streams = {name: service.stream(name) for name in lengths}
        for name, stream in streams.items():
            stream.put({"history": TICKS[: lengths[name]], **QUICK})
        for refused in (service.http.get("/readyz"), streams["only"].get("/forecast")):
            assert refused.json()["code"] == "no_worker"
        with worker(store):
            for name, stream in streams.items():
                stream.wait_for_posterior(lengths[name])
        keys = {name: stream_keys(name) for name in streams}
        for key in (keys["latest"].snapshot, keys["only"].snapshot, keys["both"].snapshot, keys["both"].previous):
            damage(store, key)
        store.client(keys["missing"].snapshot).delete(keys["missing"].snapshot)
        damage(store, keys["newer"].snapshot, lambda data: data[:8] + b"\3" + data[9:])
        for name, stream in streams.items():
            waiting = stream.post(TICKS[lengths[name]])
            assert (waiting.status_code, waiting.json()) == (
                202,
                {"stream": name, "seq": lengths[name] + 1, "status": "live"},
            )
        log, client = keys["log"].log, store.client(keys["log"].log)
        ((_, fields),) = client.xrange(log, 21)
        client.delete(log)
        client.xadd(log, {"t": fields[b"t"].replace(b".", b"1.")}, "21-0")

        with worker(store) as running:
            for name, words in {"both": "checksum", "newer": "format 3", "log": "checksum of tick 21"}.items():
                assert words in wait_until(lambda name=name: streams[name].info().get("reason"))
            health = streams["log"].get("/posterior").json()["health"]
            assert health["flags"][-1] == "failed" and "checksum of tick 21" in health["warnings"][-1]
            for name in ("sound", "latest", "missing", "only"):
                expected = library_posteriors(TICKS[: lengths[name] + 1], lengths[name], **QUICK)
                assert anonymous([streams[name].wait_for_posterior(lengths[name] + 1)]) == expected
            assert running.log.count("going back to tick") == 4
        # The damaged one is not kept to fall back on.
        assert len(set(store.client(keys["latest"].meta).mget(keys["latest"].previous, keys["latest"].snapshot))) == 1


@pytest.mark.long
def test_a_seed_whose_process_keeps_dying_fails_with_the_reason(store):
    with front_end(store) as service, worker(store) as running:
        stream, meta = service.stream("a"), stream_keys("a").meta
        stream.put({"model": "sv-t", "history": timed_ticks(20_000)})
        for attempt in (b"1", b"2", b"3"):
            wait_until(lambda attempt=attempt: store.client(meta).hget(meta, "job_attempts") == attempt)
            running.member("fitter").kill()
        assert "died 3 times" in wait_until(lambda: stream.info().get("reason"))
        assert service.create("b", model="hmm", history=TICKS[:300]).info()["status"] == "live"


@pytest.mark.long
def test_a_stream_that_kills_its_workers_fails_alone(store, tmp_path):
    # It stands for a crash in native code: the process ends on one price, with no exception to catch.
    code = """
        import os, sys
        if sys.orig_argv[-1] == "worker":
            from tickwise.engine.core import StreamCore
            def advance(self, record, usual=StreamCore.advance, **more):
                return os._exit(9) if record.value == 666 else usual(self, record, **more)
            StreamCore.advance = advance
    """
    (tmp_path / "sitecustomize.py").write_text(textwrap.dedent(code))
    with Service("--redis", store.url, environment=PATIENT | {"PYTHONPATH": str(tmp_path)}) as service:
        deadly, other = service.create("deadly", **QUICK), service.create("other", **QUICK)
        with service.websocket() as client:
            client.send(op="tick", stream="deadly", tick=666)
            wait_until(lambda: "ended with status 9" in service.log)
            client.send(op="tick", stream="other", tick=TICKS[0])
            assert "workers died" in wait_until(lambda: deadly.info().get("reason"))
        assert other.send(TICKS[1])["seq"] == 2
