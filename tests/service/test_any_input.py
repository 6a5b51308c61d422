"""Generated requests and messages. None may get a 500, or an answer outside the schema."""

import json

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.support.processes import Service
from tests.support.strategies import ATOMS, JSON
from tests.support.ticks import QUICK, timed_ticks
from tickwise.schema.tick import Tick

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
NAMES = st.sampled_from(["live", "warming", "absent"])
TICKS = st.dictionaries(st.sampled_from(list(Tick.model_fields)), ATOMS | st.floats(1, 2), max_size=3)
MESSAGES = st.fixed_dictionaries(
    {"op": st.sampled_from(["tick", "subscribe", "unsubscribe", "auth"]) | JSON},
    optional={"streams": st.lists(NAMES) | JSON, "after": st.dictionaries(NAMES, ATOMS) | JSON, "key": JSON},
) | st.fixed_dictionaries({"op": st.just("tick"), "stream": NAMES | JSON, "tick": TICKS | JSON})
REPLIES = {"result", "subscribed", "unsubscribed", "authenticated"}
REFUSALS = {"invalid_value", "malformed_json", "unknown_stream", "future_tick", "late_tick"}


@pytest.fixture(scope="module")
def own_service(tmp_path_factory):
    """Its own, because generated specs leave streams behind."""
    with Service("--data-dir", tmp_path_factory.mktemp("a"), environment={"TICKWISE_REPLY_TIMEOUT": "30"}) as service:
        yield service
    assert "Traceback" not in service.log


def ensure_streams(service):
    service.stream("live").put({"history": timed_ticks(20), "on_late": "accept", **QUICK}, wait=True)
    service.stream("warming").put({"model": "hmm", "warmup": 250_000})


@pytest.mark.parametrize("examples", [12, pytest.param(250, marks=[pytest.mark.long, pytest.mark.timeout(1800)])])
def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(own_service, examples):
    schema, seen = schemathesis.openapi.from_url(f"{own_service.url}/openapi.json"), set()
    for operation in (result.ok() for result in schema.get_all_operations()):
        ensure_streams(own_service)
        modes = schemathesis.GenerationMode
        cases = operation.as_strategy(generation_mode=modes.POSITIVE)
        if operation.body or operation.query:
            cases |= operation.as_strategy(generation_mode=modes.NEGATIVE)

        @settings(max_examples=examples, suppress_health_check=list(HealthCheck))
        @given(cases, st.sampled_from(["live", "warming", None]))
        def check(case, stream_id):
            if stream_id and case.method != "PUT" and "id" in (case.path_parameters or {}):
                case.path_parameters["id"] = stream_id
            response = case.call(timeout=200)
            seen.add(response.status_code)
            case.validate_response(response, checks=CHECKS)

        check()
    assert {200, 201, 202, 404, 422} <= seen


def test_any_websocket_message_gets_one_reply_and_the_socket_lives_on(own_service):
    ensure_streams(own_service)
    with own_service.websocket() as client:

        @settings(max_examples=300, suppress_health_check=list(HealthCheck))
        @given(st.one_of(MESSAGES.map(json.dumps), JSON.map(json.dumps), st.text(), st.binary()))
        def check(message):
            client.connection.send(message)
            while (reply := client.receive())["type"] in ("posterior", "gap", "status"):
                pass
            assert reply["type"] in REPLIES or reply["code"] in REFUSALS

        check()
