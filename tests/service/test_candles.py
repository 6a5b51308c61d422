"""Candles by each of the service's doors."""

import json

import pandas as pd
import pytest

from tests.support.processes import tickwise
from tests.support.ticks import QUICK, anonymous, as_csv, library_posteriors, timed_ticks
from tickwise import Client
from tickwise.engine.spec.planning import make_plan
from tickwise.schema.extras import ROW
from tickwise.simulation import true_parameters

MODEL = {"model": "two-factor-candles", "particles": 64}
SPEC = MODEL | {"fixed": true_parameters(make_plan(MODEL))}
ROWS = [
    [1000 * tick["time"], tick["price"], tick["price"] + row % 3, str(tick["price"] - 1), tick["price"], row or None]
    for row, tick in enumerate(timed_ticks(12))
]


def test_rows_and_frames_give_the_library_s_posteriors_by_http_websocket_and_client(service, name):
    expected = library_posteriors(ROWS, 3, **SPEC)
    assert expected != library_posteriors(timed_ticks(12), 3, **SPEC)
    found = service.create(name, history=ROWS[:3], **SPEC).send(ROWS[3:6])
    with service.websocket() as socket:
        socket.send(op="tick", stream=name, tick=ROWS[6])
        found.append(socket.receive()["data"])
    frame = pd.DataFrame(ROWS, columns=[each.title() for each in ROW])
    with Client(service.url) as client:
        assert client.create(name, history=frame[:3], **SPEC).seq == 7
        found += [each.model_dump() for each in client.send_batch(name, frame[7:11])]
        found.append(client.send(name, ROWS[11]).model_dump())
    assert anonymous(found) == expected


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ([1797742980000, 34260.7, 34850, 34200, 34673.9, 3658.8], "[[…]]"),
        ([ROWS[0], [*ROWS[1][:5], -1]], "ticks[1]: volume: must not be negative"),
        ({"close": 100, "low": 0}, "low: must be positive"),
    ],
)
def test_a_malformed_candle_is_refused_and_changes_nothing(service, name, body, words):
    stream = service.create(name, **SPEC)
    refused = stream.post(body)
    assert refused.status_code == 422 and words in refused.json()["detail"]
    assert stream.info()["seq"] == 0


def test_feed_revises_the_bar_that_an_earlier_export_ended_on(service, name, tmp_path):
    ticks = [{"time": 1600000000 + 3600 * hour, "price": 100 + hour % 3} for hour in range(12)]
    file = tmp_path / "export.csv"
    for rows in ([*ticks[:9], ticks[9] | {"price": 104}], ticks, ticks):
        file.write_text(as_csv(rows))
        tickwise("feed", file, "--stream", name, "--url", service.url, "--spec", json.dumps(QUICK | {"bar": "1h"}))
    stream = service.stream(name)
    assert [each["price"] for each in stream.get("/ticks").json()] == [each["price"] for each in ticks]
    assert stream.info()["seq"] == 13


def test_a_forming_candle_with_a_wrong_date_is_retracted(service, name):
    stream = service.create(name, **QUICK, bar="1h")
    stream.send({"time": "2020-01-01T00:00:00Z", "price": 100})
    stream.send({"time": "2025-01-01T01:00:00Z", "price": 101, "closed": False})
    assert [stream.retract(2).json()["seq"] for _ in range(2)] == [3, 3]
    assert stream.send({"time": "2020-01-01T01:00:00Z", "price": 101})["return"] == pytest.approx(0.01, rel=0.01)
