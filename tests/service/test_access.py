import asyncio

import httpx
import pytest
from starlette.responses import Response
from websockets.exceptions import ConnectionClosedError, InvalidStatus

from tests.support.processes import PATIENT, Service, bearer, tickwise
from tests.support.ticks import QUICK, as_csv, timed_ticks
from tickwise import InputError
from tickwise_service.api.access import AccessCheck, ApiKeys
from tickwise_service.settings import load_settings

KEYS = {"TICKWISE_API_KEYS": "write-one, write-two", "TICKWISE_READ_KEYS": "read-one"}
FRIEND = "https://app.example.com"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    flags = (
        "--data-dir",
        tmp_path_factory.mktemp("a"),
        "--allowed-hosts",
        "Ticks.example.com",
        "--allowed-origins",
        FRIEND,
    )
    with Service(*flags, environment=KEYS | PATIENT, key="write-one") as service:
        service.create("a", **QUICK).send({"price": 100})
        service.anonymous = httpx.Client(base_url=service.url, timeout=service.http.timeout, trust_env=False)
        yield service
    assert not any(word in service.log for word in ("write-one", "read-one", "wrong", "Traceback"))


def test_every_route_but_the_open_ones_needs_a_key_and_a_read_key_changes_nothing(guarded):
    paths, open_paths = guarded.anonymous.get("/openapi.json").json()["paths"], {"/healthz", "/readyz"}
    assert open_paths < paths.keys()
    for path, operations in paths.items():
        for method, operation in operations.items():
            answers = {
                key: guarded.anonymous.request(method, path.replace("{id}", "a"), headers=bearer(key))
                for key in (None, "wrong", "write-on", "read-one")
            }
            statuses = [answer.status_code for answer in answers.values()]
            assert statuses == ([200] * 4 if path in open_paths else [401] * 3 + [200 if method == "get" else 403])
            assert ("security" in operation) == ("www-authenticate" in answers[None].headers)
    assert guarded.stream("a").info()["seq"] == 1
    assert guarded.anonymous.put("/v1/streams/b", headers={"Authorization": "bearer  write-two"}).status_code == 201


def test_a_websocket_takes_its_key_in_a_header_or_a_message(guarded):
    guarded.create("c", **QUICK)
    with guarded.websocket() as client:
        steps = [
            ({"op": "subscribe", "streams": ["c"]}, "code", "unauthorized"),
            ({"op": "tick", "stream": "c", "tick": 1}, "code", "unauthorized"),
            ({"op": "auth", "key": "wrong"}, "code", "unauthorized"),
            ({"op": "auth", "key": "read-one"}, "access", "read"),
            ({"op": "tick", "stream": "c", "tick": 1}, "code", "read_only"),
            ({"op": "auth", "key": "write-two"}, "access", "write"),
            ({"op": "tick", "stream": "c", "tick": 1}, "type", "result"),
        ]
        for message, field, expected in steps:
            client.send(**message)
            assert client.receive()[field] == expected
    with guarded.websocket(additional_headers=bearer("read-one")) as client:
        assert client.subscribe("c")["streams"]["c"]["seq"] == 1
    with pytest.raises(InvalidStatus, match="401"), guarded.websocket(additional_headers=bearer("wrong")):
        pass


@pytest.mark.long
def test_a_websocket_that_sends_no_key_is_closed(guarded):
    with guarded.websocket() as client, pytest.raises(ConnectionClosedError, match="1008"):
        client.receive()


def test_feed_sends_its_key(guarded, tmp_path):
    (tmp_path / "a.csv").write_text(as_csv(timed_ticks(3)))
    guarded.create("fed", **QUICK)
    command = "feed", tmp_path / "a.csv", "--stream", "fed", "--url", guarded.url
    assert "TICKWISE_API_KEY" in tickwise(*command, check=False).stderr
    assert len(tickwise(*command, "--api-key", "write-one").stdout.splitlines()) == 3


def test_an_allowed_page_passes_its_preflight_and_can_read_the_answer(guarded):
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    for origin, allowed in ((FRIEND, FRIEND), ("https://other.example.com", None)):
        preflight = guarded.anonymous.options("/v1/streams/a/ticks", headers={"Origin": origin} | asking)
        answer = guarded.http.get("/v1/streams/a", headers={"Origin": origin, "Host": "ticks.example.com:443"})
        assert preflight.is_success == answer.is_success == bool(allowed)
        assert answer.headers.get("access-control-allow-origin") == allowed


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "rebound.example.com:8000"}, "forbidden_host"),
        ({"Host": "localhost.example.com"}, "forbidden_host"),
        ({"Host": "rebound.example.com", "Origin": "http://rebound.example.com"}, "forbidden_host"),
        ({"Host": "[::1"}, "forbidden_host"),
        ({"Origin": "https://other.example.com"}, "forbidden_origin"),
        ({"Origin": "http://127.0.0.1:1"}, "forbidden_origin"),
        ({"Origin": "null"}, "forbidden_origin"),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"}, "forbidden_origin"),
        ({"Host": "LOCALHOST:8000", "Origin": "http://localhost:8000"}, None),
        ({"Host": "[::1]:8000"}, None),
    ],
)
def test_a_web_page_cannot_reach_a_service_with_no_keys(service, name, headers, code):
    stream = service.create(name, **QUICK)
    answer = service.http.post(f"{stream.path}/ticks", content="100", headers=headers | {"Content-Type": "text/plain"})
    assert (answer.json().get("code"), stream.info()["seq"]) == (code, 0 if code else 1)


def test_a_web_page_cannot_open_a_websocket_unless_the_service_served_it(service):
    with pytest.raises(InvalidStatus, match="403"), service.websocket(origin="https://other.example.com"):
        pass
    with service.websocket(origin=service.url) as client:
        client.send(op="auth", key="none is needed")
        assert client.receive()["access"] == "write"


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        ({"api_keys": "k"}, 200),
        ({"api_keys": "k", "allowed_hosts": "other"}, 403),
        ({"allow_unauthenticated": True}, 403),
    ],
)
def test_beyond_loopback_only_a_service_with_keys_answers_to_any_name(flags, status):
    settings = load_settings(**flags)
    transport = httpx.ASGITransport(AccessCheck(Response(), settings, ApiKeys(settings), on_loopback=False))
    request = httpx.AsyncClient(transport=transport).get("http://api.example.com/v1/streams", headers=bearer("k"))
    assert asyncio.run(request).status_code == status


def test_a_bad_key_is_refused_without_being_quoted(monkeypatch):
    monkeypatch.setenv("TICKWISE_READ_KEYS", "hunter two")
    with pytest.raises(InputError, match="TICKWISE_READ_KEYS") as refusal:
        load_settings()
    assert "hunter" not in str(refusal.value)
