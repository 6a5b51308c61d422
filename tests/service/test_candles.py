"""Candles by each of the service's doors."""

import pandas as pd
import pytest

from tests.support.ticks import anonymous, library_posteriors, timed_ticks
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
