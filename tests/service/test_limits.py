import json
import socket
import tracemalloc

import pytest
from hypothesis import given
from websockets.exceptions import ConnectionClosedError

from tests.support.processes import front_end
from tests.support.strategies import JSON
from tests.support.ticks import QUICK
from tickwise import InputError
from tickwise_service.api.json_text import DEEPEST, read_json
from tickwise_service.api.requests import LARGEST_BODY, read_batch, read_file_batch


@pytest.mark.parametrize(
    ("unit", "content_type"),
    [(b"[],", ""), (b"1.5,", ""), (b"[", ""), (b'{"a":', ""), (b",", "text/csv"), (b"1\n", "text/csv")],
)
def test_a_body_of_countless_small_values_is_refused_before_they_are_built(unit, content_type):
    body = b"[" + unit * (LARGEST_BODY // len(unit))
    tracemalloc.start()
    with pytest.raises(InputError, match=r"at most|over|nested|the limit"):
        read_file_batch(body, {}, "price") if content_type else read_batch(body, "price")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * len(body)


def depth_of(value):
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    return 0 if inner is None else 1 + max(map(depth_of, inner), default=0)


@given(JSON)
def test_nesting_is_measured_exactly_whatever_the_strings_hold(value):
    value = [value, '[[[\\"{{', "\\", '"]]']
    for _ in range(DEEPEST - depth_of(value)):
        value = [value]
    assert depth_of(read_json(json.dumps(value).encode(), 1)) == DEEPEST
    with pytest.raises(InputError, match="nested"):
        read_json(json.dumps([value]).encode(), 1)


def test_the_largest_batch_with_every_field_is_read():
    tick = {"time": 1, "price": 1, "value": None, "bid": 1, "ask": 1, "id": "[,{" * 40, "rebase": False}
    assert len(read_batch(json.dumps([tick] * 50_000).encode(), "price").records) == 50_000


def test_a_body_that_is_declared_too_large_is_refused_before_it_is_sent(service):
    with socket.create_connection(("127.0.0.1", service.port), timeout=30) as raw:
        raw.sendall(b"PUT /v1/streams/a HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999999999\r\n\r\n")
        assert raw.recv(12) == b"HTTP/1.1 413"


def test_a_body_of_unknown_length_is_refused_once_it_is_too_large(service):
    assert service.http.put("/v1/streams/a", content=(b" " * 2**20 for _ in range(34))).status_code == 413


@pytest.mark.parametrize(
    ("spec", "word"),
    [
        ({"history": [1] * 250_001}, "250,000"),
        ({"particles": 262_145}, "particles"),
        ({"model": "hsmm", "options": {"regimes": 99}}, "regimes"),
        ({"model": "sv", "algorithm": "smc2", "particles": 262_144, "options": {"state_particles": 1024}}, "particles"),
        ({"model": "hmm", "options": {"regimes": 7}}, "regimes"),
        ({"keep": 100_001}, "keep"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_spec_past_a_limit_is_refused(service, name, spec, word):
    refused = service.stream(name).put(spec)
    assert refused.status_code in (413, 422) and word in refused.json()["detail"]


def test_a_message_or_a_subscription_past_its_limit_is_refused(service):
    with service.websocket() as client:
        client.send(op="subscribe", streams=list(map(str, range(10_001))))
        assert "10000" in client.receive()["detail"]
        with pytest.raises(ConnectionClosedError, match="1009"):
            client.connection.send(" " * (2**20 + 1))
            client.receive()


def test_the_limits_on_streams_backlog_ids_and_websockets_are_settings(store):
    limits = {"MAX_STREAMS": 2, "MAX_BACKLOG": 3, "MAX_WEBSOCKETS": 1, "REMEMBERED_IDS": 2, "REPLY_TIMEOUT": 0.01}
    with front_end(store, environment={f"TICKWISE_{name}": str(value) for name, value in limits.items()}) as service:
        stream, other = service.create("a", **QUICK), service.create("b")
        assert service.stream("c").put({}).json()["code"] == "too_large" and other.put({}).status_code == 200
        other.delete()
        service.create("c")

        assert stream.post([{"price": 1, "id": id} for id in "xyz"]).json()["seq"] == 3
        assert stream.post({"price": 1, "id": "y"}).json()["seq"] == 2
        refused = stream.post({"price": 1, "id": "x"})
        assert (refused.status_code, refused.headers["Retry-After"], stream.info()["seq"]) == (429, "1", 3)
        assert service.metric("tickwise_backlog_ticks")["a"] == 3

        with service.websocket() as first:
            first.subscribe("a")
            with service.websocket() as second, pytest.raises(ConnectionClosedError, match=r"1013.*limit"):
                second.receive()
