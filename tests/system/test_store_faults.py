"""Stores that go away, fill up, or want a password and TLS."""

import resource
import signal
import subprocess

import psutil
import pytest

from tests.support.processes import PATIENT, Service, front_end, tickwise, wait_until
from tests.support.stores import Cluster, Server, Store, redis_binary
from tests.support.ticks import QUICK, anonymous, check_main_job, library_posteriors, timed_ticks, with_ids
from tickwise.store.connection.inspection import inspect_store
from tickwise.store.embedded import server_binary
from tickwise.store.keys import stream_keys

TICKS = with_ids(timed_ticks(2000))


def outcome(response):
    return response.status_code, response.json()["code"]


def resend(stream, ticks):
    return wait_until(lambda: (answer := stream.post(ticks)).status_code == 200 and answer.json())


def test_the_service_says_when_the_store_is_dead_frozen_or_full_and_recovers_with_no_gap(store):
    with Service("--redis", store.url, environment=PATIENT) as service, service.websocket() as client:
        stream, spare = service.create("a", **QUICK), service.create("spare")
        client.subscribe("a")
        answers = stream.send(TICKS[:10])

        store.kill()
        for refused in (stream.post(TICKS[10]), stream.get(), service.http.get("/readyz")):
            assert outcome(refused) == (503, "store_unavailable")
        assert service.answers("/healthz") and service.metric("tickwise_store_up") == {None: 0}
        store.start()
        answers += resend(stream, TICKS[10:20])

        with store.server_of(stream_keys("a").meta).process.paused():
            assert outcome(stream.post(TICKS[20:30])) == (503, "store_unavailable")
            wait_until(lambda: "a moment ago" in stream.get().json()["detail"])
        answers += resend(stream, TICKS[20:30])

        wait_until(lambda: spare.get().is_success and service.answers("/readyz"))
        store.configure("maxmemory", 1)
        for refused in (stream.post(TICKS[30]), service.stream("b").put({})):
            assert outcome(refused) == (503, "store_full") and "memory" in refused.json()["detail"]
        assert stream.get("/forecast").json()["seq"] == 30 and spare.delete().status_code == 204
        store.configure("maxmemory", 0)
        answers += stream.send(TICKS[30:40])
        assert client.posteriors(40) == answers
    assert anonymous(answers) == library_posteriors(TICKS[:40], **QUICK) and "Traceback" not in service.log


@pytest.mark.parametrize("sync", ["always", "everysec"])
def test_a_store_that_cannot_write_refuses_ticks_and_loses_none_that_it_acknowledged(tmp_path, sync):
    # With SIGXFSZ left ignored, a limit on file size makes writes fail as they do on a full disk.
    server = Server.on_port(server_binary(), tmp_path, {"appendfsync": sync}, restore_signals=False)
    with Store(server) as store, front_end(store, environment={"TICKWISE_REPLY_TIMEOUT": "0.001"}) as service:
        stream, process, acknowledged = service.create("a", **QUICK), psutil.Process(server.process.popen.pid), 0
        process.rlimit(resource.RLIMIT_FSIZE, (50_000, resource.RLIM_INFINITY))
        while (answer := stream.post(TICKS[acknowledged : acknowledged + 10])).is_success:
            acknowledged += 10
        assert acknowledged and outcome(answer) == (503, "store_unavailable" if sync == "always" else "store_full")
        if sync == "everysec":
            process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            wait_until(lambda: server.client.info("persistence")["aof_last_write_status"] == "ok")
        server.process.stop(signal.SIGKILL)
        server.start()
        assert wait_until(lambda: stream.info().get("seq")) == acknowledged


def test_settings_that_can_lose_data_are_named_for_every_server(store):
    assert inspect_store(store.url) == []
    for name, value in {"maxmemory-policy": "allkeys-lru", "appendfsync": "everysec", "appendonly": "no"}.items():
        store.configure(name, value)
        assert sum(f"{name} {value}" in warning for warning in inspect_store(store.url)) == len(store.servers)
    with front_end(store) as service:
        assert "WARNING" in service.log and "allkeys-lru" in service.log
    for server in store.servers:
        server.client.execute_command("ACL", "SETUSER", "default", "-config")
    assert "did not show its settings" in inspect_store(store.url)[0]


def secured(folder, clustered):
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", "-out", certificate]
    subprocess.run(
        [*request, "-keyout", key, "-addext", "subjectAltName=IP:127.0.0.1"], check=True, capture_output=True
    )
    files = {"tls-cert-file": certificate, "tls-key-file": key, "tls-ca-cert-file": certificate}
    settings = files | {"tls-auth-clients": "no", "tls-cluster": "yes", "requirepass": "hunter/@2"}
    making = {"settings": settings, "url": f"rediss://:hunter%2F%402@127.0.0.1:{{}}?ssl_ca_certs={certificate}"}
    return (
        Cluster(folder, redis_binary(), **making)
        if clustered
        else Store(Server.on_port(redis_binary(), folder, **making))
    )


@pytest.mark.parametrize("clustered", [False, pytest.param(True, marks=pytest.mark.long)])
def test_tls_and_a_password_work_and_the_password_reaches_no_log(tmp_path, clustered):
    with secured(tmp_path, clustered) as store:
        with Service(environment=PATIENT | {"TICKWISE_REDIS_URL": store.url}) as service:
            check_main_job(service)
            assert not any("hunter" in " ".join(each.cmdline()) for each in service.family())
            store.configure("requirepass", "changed")
            for server in store.servers:
                server.client.client_kill_filter(_type="normal", skipme=True)
            refused = wait_until(lambda: "password" in (text := service.stream("SPX").get().text) and text)
            wait_until(lambda: "keep trying" in service.log)
        wrong = tickwise("worker", "--redis", store.url, check=False)
        assert wrong.returncode == 2 and "password" in wrong.stderr
        assert "hunter" not in service.log + refused + wrong.stderr + tickwise("worker", store.url, check=False).stderr
