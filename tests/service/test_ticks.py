import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from tests.support.ticks import QUICK, anonymous, as_csv, library_posteriors, timed_ticks
from tickwise import Stream

TICKS = timed_ticks(1300)


def test_ticks_give_the_same_posteriors_singly_in_one_batch_as_csv_or_mixed_with_another_stream_s(service, name):
    spec = {"model": "hmm", "particles": 256, "refit_every": 0}
    singly, batch, csv = (service.create(f"{name}{index}", history=TICKS[:300], keep=5, **spec) for index in range(3))
    other, expected = service.create(name, **QUICK), library_posteriors(TICKS, 300, **spec)
    answers = []
    for tick in TICKS[300:]:
        other.send(tick)
        answers.append(singly.send(tick))
    assert anonymous(answers) == expected
    assert anonymous(batch.send(TICKS[300:])) == expected
    assert anonymous(csv.post_text(as_csv(TICKS[300:]), "text/csv; charset=utf-8").json()) == expected


def test_every_reading_route_agrees_with_the_answer_to_the_tick(service, name):
    stream = service.create(name, history=TICKS[:10], keep=20, **QUICK)
    assert stream.get("/posterior").json()["seq"] == 10
    last = stream.send(TICKS[10:50], reply="last")
    latest = stream.get("/posterior")
    assert (latest.json(), latest.headers["Tickwise-Last-Seq"]) == (last, "50")
    assert stream.get("/state").json() == {"last_seq": 50} | {
        key: last[key] for key in ("stream", "seq", "time", "status", "state")
    }
    assert [each["seq"] for each in stream.get("/posteriors").json()] == list(range(31, 51))
    assert [each["seq"] for each in stream.get("/posteriors", after=40, limit=3).json()] == [41, 42, 43]
    assert stream.get("/posteriors", after=50).json() == []
    steps = stream.get("/forecast", steps=5).json()["steps"]
    assert steps[0] == last["forecast"]
    assert steps == [each.model_dump() for each in Stream(history=TICKS[:50], **QUICK).forecast(5)]
    for route, query in (
        ("/posteriors", {"limit": 1001}),
        ("/forecast", {"steps": 0}),
        ("/posteriors", {"after": "x"}),
    ):
        refused = stream.get(route, **query)
        assert refused.status_code == 422 and refused.json()["detail"].startswith(next(iter(query)))


@pytest.mark.parametrize("price", ["NaN", '"NaN"', "1e999", "true", "null", "0", "-36.98"])
def test_a_bad_price_is_refused_and_changes_nothing(service, name, price):
    stream = service.create(name, **QUICK)
    for body, place in ((f'{{"price": {price}}}', "price"), (f'[1, {{"price": {price}}}]', "ticks[1]: price")):
        refused = stream.post_text(body)
        assert (refused.status_code, refused.json()["code"]) == (422, "invalid_value")
        assert refused.json()["detail"].startswith(place)
        assert ("input: level" in refused.json()["detail"]) == (price in ("0", "-36.98"))
    assert stream.info()["seq"] == 0


@pytest.mark.parametrize(
    "body", [b"", b"{", b"[]", b"\xff\xfe\x00", b"[" * 100_000, b'{"\\ud800": 1}', b"time,price\n1,2"], ids=len
)
def test_a_body_that_is_not_ticks_is_refused(service, name, body):
    assert service.create(name, **QUICK).post_text(body).status_code == 422


def test_too_much_at_once_is_refused(service, name):
    stream = service.create(name, **QUICK)
    assert stream.post([1] * 50_001).json()["code"] == "too_large"
    assert stream.post_text(b" " * (32 * 2**20 + 1)).status_code == 413


def test_a_repeated_id_is_applied_once_and_twin_trades_twice(service, name):
    stream = service.create(name, keep=5, **QUICK)
    answers = [stream.send({"price": 100 + index, "id": id}) for index, id in enumerate([1, 2, 2, 5, 4])]
    assert [each["seq"] for each in answers] == [1, 2, 2, 3, 4] and answers[1] == answers[2]
    twin = {"price": 100, "time": time.time() + 60}
    mixed = stream.send([twin, twin, {"price": 1, "id": 1}, {"price": 1, "id": 5}, *[twin | {"id": "new"}] * 2])
    assert [each["seq"] for each in mixed] == [5, 6, 1, 3, 7, 7] and mixed[3] == answers[3]
    assert mixed[2] == stream.send({"price": 1, "id": 1}) == {"stream": name, "seq": 1, "duplicate": True}


def test_late_and_future_ticks_are_refused_with_their_whole_batch(service, name):
    stream = service.create(name, history=TICKS[:10], **QUICK)
    late = stream.post([TICKS[10], TICKS[11], TICKS[3]])
    assert (late.status_code, late.json()["code"]) == (409, "late_tick") and "ticks[2]: time" in late.json()["detail"]
    assert "line 3: time" in stream.post_text(as_csv([TICKS[10], TICKS[3]]), "text/csv").json()["detail"]
    future = stream.post({"time": "2099-01-01", "price": 100})
    assert (future.status_code, future.json()["code"]) == (422, "future_tick")
    assert stream.send(TICKS[10])["seq"] == 11


def test_a_tick_without_a_time_takes_the_clock_and_a_late_one_can_be_accepted(service, name):
    stream, before = service.create(name, on_late="accept", **QUICK), time.time()
    stamped = stream.send({"bid": 99, "ask": 101})
    assert before - 1 < pd.Timestamp(stamped["time"]).timestamp() < time.time() + 1 and stamped["price"] == 100
    assert stream.send(TICKS[0])["time"] == stamped["time"]
    ahead = stream.send({"price": 100, "time": int(before) + 3600})
    assert stream.send({"price": 100})["time"] == ahead["time"]


def test_writers_at_once_each_get_their_own_tick_s_posterior(service, name):
    stream, prices = service.create(name, **QUICK), [100 + index / 1000 for index in range(400)]
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda price: stream.send({"price": price}), prices))
    assert [each["price"] for each in answers] == prices
    assert sorted(answers, key=lambda each: each["seq"]) == stream.get("/posteriors").json()
    assert stream.info()["seq"] == 400


def test_returns_and_levels_pass_through_the_service_as_through_the_library(service, name):
    for kind, values in (("return", [None, 0.01, None, -0.02]), ("level", [0.01, -0.01, 0, 0.02])):
        ticks = [tick | {"price": value} for tick, value in zip(TICKS, values, strict=False)]
        ticks[2]["rebase"] = kind == "level"
        answers = service.create(name + kind, input=kind, **QUICK).send(ticks)
        assert anonymous(answers) == library_posteriors(ticks, input=kind, **QUICK)
