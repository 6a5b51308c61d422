import math

from tests.support.processes import Service, json_lines, wait_until
from tests.support.ticks import QUICK, timed_ticks


def test_metrics_follow_ticks_refusals_and_refits_and_a_stream_s_id_stays_text(service):
    name, ticks = 'metrics"} 1 \\ {a="', timed_ticks(310)
    counts = ("tickwise_ticks_total", "tickwise_tick_latency_seconds_count")
    stream, before = (
        service.create(name, model="hmm", history=ticks[:300]),
        [service.metric(each)[None] for each in counts],
    )
    last, refusals = stream.send(ticks[300:], reply="last"), service.metric("tickwise_refusals_total")
    assert [service.metric(each)[None] for each in counts] == [before[0] + 10, before[1] + 1]
    assert service.metric("tickwise_effective_sample_size")[name] == last["health"]["ess"]
    stream.post(ticks[0])
    assert service.metric("tickwise_refusals_total")["late_tick"] == refusals.get("late_tick", 0) + 1
    assert [service.metric(f"tickwise_{each}")[name] for each in ("backlog_ticks", "refits_total")] == [0, 0]
    stream.refit()
    wait_until(lambda: service.metric("tickwise_refits_total")[name] == 1)
    service.create("metrics warming")
    assert math.isnan(service.metric("tickwise_effective_sample_size")["metrics warming"])


def test_every_process_logs_json_and_ticks_stop_before_the_disk_is_full(tmp_path):
    with Service("--data-dir", tmp_path, "--log-format", "json") as service:
        service.create("a", **QUICK).send({"price": 100})
        service.create("two\u2603", model="hmm", history=timed_ticks(300))
        wait_until(lambda: "fitted" in service.log)
    lines = json_lines(service.log)
    assert all(line.keys() == {"time", "level", "logger", "message", "pid"} for line in lines)
    assert len({line["pid"] for line in lines}) == 2 and any("two\u2603" in line["message"] for line in lines)

    full = {"TICKWISE_DISK_RESERVE_MIB": str(2**40)}
    with Service("--data-dir", tmp_path, "--workers", 0, ready="/healthz", environment=full) as service:
        for refused in (service.stream("a").post({"price": 100}), service.stream("b").put({})):
            assert (refused.status_code, refused.json()["code"]) == (503, "store_full")
        assert service.stream("a").info()["seq"] == 1 and service.stream("a").delete().status_code == 204
