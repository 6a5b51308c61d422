import contextlib
import socket
import time

import orjson
import psutil
import pytest
from websockets.exceptions import ConnectionClosedError

from tests.support.processes import wait_until
from tests.support.ticks import QUICK, anonymous, library_posteriors, timed_ticks

TICKS = timed_ticks(3000)


def seqs(posteriors):
    return [each["seq"] for each in posteriors]


def test_a_subscriber_gets_the_latest_and_then_every_posterior(service, name):
    stream = service.create(name, **QUICK)
    earlier = stream.send(TICKS[:5])
    with service.websocket() as client:
        assert client.subscribe(name)["streams"] == {
            name: {"generation": earlier[0]["generation"], "status": "live", "seq": 5}
        }
        later = stream.send(TICKS[5:200])
        assert client.posteriors(196) == earlier[-1:] + later
        client.send(op="unsubscribe", streams=[name], req_id="bye")
        assert client.receive() == {"type": "unsubscribed", "req_id": "bye", "streams": [name]}
        stream.send(TICKS[200])
        client.send(op="tick", stream=name, tick=TICKS[201])
        assert client.receive()["type"] == "result"


def test_resuming_while_ticks_flow_has_no_gap_and_no_repeat(service, name):
    stream = service.create(name, keep=5000, **QUICK)
    stream.send(TICKS[:700], reply="last")
    with service.websocket(max_queue=None) as writer, service.websocket() as client:
        for tick in TICKS[700:1500]:
            writer.send(op="tick", stream=name, tick=tick)
            if tick is TICKS[900]:
                client.send(op="subscribe", streams=[name], after={name: 120})
        assert client.receive()["type"] == "subscribed"
        assert seqs(client.posteriors(1380)) == list(range(121, 1501))


def test_posteriors_that_are_no_longer_kept_are_announced_as_a_gap(service, name):
    stream = service.create(name, keep=10, **QUICK)
    generation = stream.send(TICKS[:50], reply="last")["generation"]
    with service.websocket() as client:
        client.subscribe(name, after={name: 5})
        assert client.receive() == {"type": "gap", "stream": name, "generation": generation, "from": 6, "to": 40}
        stream.send(TICKS[50:150], reply="last")
        assert seqs(client.posteriors(110)) == list(range(41, 151))


def test_many_ticks_in_flight_are_applied_in_order_and_a_bad_one_fails_alone(service, name):
    service.create(name, **QUICK)
    with service.websocket(max_queue=None) as client:
        for index, tick in enumerate(TICKS):
            client.send(op="tick", stream=name, tick=tick, req_id=index)
            if index == 1500:
                client.send(op="tick", stream=name, tick=TICKS[0], req_id="late")
        answers = {message["req_id"]: message for message in (client.receive() for _ in range(3001))}
    assert (answers["late"]["type"], answers["late"]["code"]) == ("error", "late_tick")
    assert anonymous(answers[index]["data"] for index in range(3000)) == library_posteriors(TICKS, **QUICK)


def test_status_messages_follow_a_stream_from_warming_to_deleted(service, name):
    stream = service.create(name, model="hmm", warmup=100)
    with service.websocket() as client:
        client.subscribe(name, after={name: 0})
        client.send(op="tick", stream=name, tick=TICKS[0], req_id=1)
        assert client.receive()["data"] == {"stream": name, "seq": 1, "status": "warming", "ticks_needed": 99}
        stream.post(TICKS[1:102])
        assert [client.receive()["status"] for _ in range(2)] == ["seeding", "live"]
        assert seqs(client.posteriors(3)) == [100, 101, 102]
        stream.delete()
        assert client.receive()["status"] == "deleted"


@pytest.mark.parametrize(
    ("message", "code", "word"),
    [
        ("{", "malformed_json", "JSON"),
        ("[]", "invalid_value", "object"),
        ('{"op": "dance", "req_id": 7}', "invalid_value", "op"),
        ('{"op": "subscribe", "streams": "SPX", "req_id": 7}', "invalid_value", "streams"),
        ('{"op": "subscribe", "streams": ["absent"], "req_id": 7}', "unknown_stream", "absent"),
        ('{"op": "subscribe", "streams": ["a"], "after": {"b": 1}, "req_id": 7}', "invalid_value", "after"),
        ('{"op": "tick", "stream": "absent", "tick": 1, "req_id": 7}', "unknown_stream", "absent"),
        ('{"op": "tick", "stream": "NAME", "tick": {"price": NaN}, "req_id": 7}', "invalid_value", "price"),
    ],
)
def test_a_bad_message_gets_an_error_and_the_socket_lives_on(service, message, code, word):
    service.stream("NAME").put(QUICK)
    with service.websocket() as client:
        client.connection.send(message)
        error = client.receive()
        assert (error["type"], error["code"], error["req_id"]) == ("error", code, 7 if "7" in message else None)
        assert word in error["detail"]
        client.subscribe("NAME")


def stalled(service):
    """A client that soon stops taking bytes off the wire."""
    raw = socket.socket()
    raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    raw.connect(("127.0.0.1", service.port))
    return service.websocket(sock=raw, max_queue=1, ping_interval=None)


def test_a_subscriber_that_stops_reading_is_closed_or_conflated_and_the_others_notice_nothing(service, name):
    # Many quantiles make each posterior large, so that the buffers fill quickly.
    stream = service.create(name, quantiles=[level / 100 for level in range(1, 100)], **QUICK)
    with stalled(service) as slow, stalled(service) as conflated, service.websocket(max_queue=None) as quick:
        slow.subscribe(name)
        conflated.subscribe(name, conflate=True)
        quick.subscribe(name)
        for _ in range(10):
            stream.send([100, 101] * 250, reply="last")
        assert seqs(quick.posteriors(5000)) == list(range(1, 5001))

        newest = []
        while newest[-1:] != [5000]:
            newest += seqs(conflated.posteriors(1))
        assert newest == sorted(set(newest)) and len(newest) < 2500

        received = []
        with pytest.raises(ConnectionClosedError, match=r"1013.*too far behind"):
            while True:
                received += seqs(slow.posteriors(1))
        assert received == list(range(1, len(received) + 1)) and len(received) < 2500


def test_two_hundred_subscribers_leave_no_connection_or_task_behind(service, name):
    stream, server = service.create(name, **QUICK), psutil.Process(service.popen.pid)
    stream.send(TICKS[0])
    before, tasks = len(server.net_connections("tcp")), service.metric("tickwise_tasks")[None]
    with contextlib.ExitStack() as stack:
        for client in [stack.enter_context(service.websocket()) for _ in range(200)]:
            client.subscribe(name)
            assert seqs(client.posteriors(1)) == [1]
        assert len(server.net_connections("tcp")) >= 200
        assert service.metric("tickwise_tasks")[None] >= tasks + 200
    wait_until(lambda: len(server.net_connections("tcp")) <= before, 20)
    wait_until(lambda: service.metric("tickwise_tasks")[None] <= tasks, 20)


@pytest.mark.long
def test_an_idle_socket_gets_heartbeats_and_an_idle_stream_still_answers(service, name):
    stream = service.create(name, **QUICK)
    stream.send(TICKS[0])
    with service.websocket() as client:
        assert orjson.loads(client.connection.recv(timeout=30)) == {"type": "heartbeat"}
    time.sleep(5)
    assert stream.send(TICKS[1])["seq"] == 2
