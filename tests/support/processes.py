"""Real servers for tests: each is a child of the test run, on loopback, and is ended by its own id."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import quote

import httpx
import orjson
import psutil
from prometheus_client.parser import text_string_to_metric_families
from websockets.sync.client import connect

from tests.support.commands import run_command

ROOT = Path(__file__).parents[2]
PATIENT = {"TICKWISE_REPLY_TIMEOUT": "60"}
TICKWISE = [str(Path(sys.executable).with_name("tickwise"))]


def clean_environment():
    # `make test ARGS=...` would hand its flags on to any make that a test runs.
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("TICKWISE_", "MAKE", "ARGS"))}
    return kept | {name: os.environ[name] for name in ("TICKWISE_CACHE_DIR",) if name in os.environ}


def tickwise(*arguments, check=True):
    command = [*TICKWISE, *map(str, arguments)]
    done = run_command(command, clean_environment())
    assert not check or done.returncode == 0, done.stderr
    return done


def json_lines(text):
    return [orjson.loads(line) for line in text.splitlines()]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        time.sleep(0.05)
    return result


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def bearer(key):
    return {"Authorization": f"Bearer {key}"} if key else {}


class Process:
    def __init__(self, command, environment=None, **options):
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        environment = clean_environment() | (environment or {})
        self.popen = subprocess.Popen(
            list(map(str, command)), stdout=self._log, stderr=self._log, env=environment, **options
        )

    @property
    def log(self):
        return os.pread(self._log.fileno(), 2**20, 0).decode()

    def family(self):
        return psutil.Process(self.popen.pid).children(recursive=True)

    def member(self, word):
        """The descendant whose command line ends with this word."""
        return wait_until(
            lambda: [each for each in self.family() if is_running(each) and each.cmdline()[-1:] == [word]]
        )[0]

    @contextlib.contextmanager
    def paused(self):
        self.popen.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.popen.send_signal(signal.SIGCONT)

    def stop(self, how=signal.SIGTERM):
        family = self.family() if self.popen.poll() is None else []
        self.popen.send_signal(how)
        status = self.popen.wait(60)
        wait_until(lambda: not any(map(is_running, family)), 20)
        return status

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.stop()
        if failure:
            print(self.log)


class Service(Process):
    def __init__(self, *arguments, command=None, port=None, ready="/readyz", key=None, **options):
        port = port or free_port()
        super().__init__(command or [*TICKWISE, "serve", "--port", port, *arguments], **options)
        self.key = key
        self.port, self.url = port, f"http://127.0.0.1:{port}"
        self.http = httpx.Client(base_url=self.url, timeout=200, trust_env=False, headers=bearer(key))
        try:
            wait_until(lambda: self.answers(ready))
        except BaseException:
            self.stop()
            raise

    def answers(self, route):
        assert self.popen.poll() is None, self.log
        with contextlib.suppress(httpx.TransportError):
            return self.http.get(route).status_code == 200
        return False

    def metric(self, name):
        """Its values, by their one label or else by None."""
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = (each for family in families for each in family.samples if each.name == name)
        return {next(iter(each.labels.values()), None): each.value for each in samples}

    def stream(self, stream_id):
        return StreamRoutes(self.http, stream_id)

    def create(self, stream_id, **spec):
        stream = self.stream(stream_id)
        response = stream.put(spec, wait=True)
        assert response.status_code == 201, response.text
        return stream

    @contextlib.contextmanager
    def websocket(self, **options):
        with connect(f"ws://127.0.0.1:{self.port}/v1/ws", proxy=None, **options) as connection:
            yield Socket(connection)


def front_end(store, *arguments, **options):
    return Service("--redis", store.url, "--workers", 0, *arguments, ready="/healthz", **options)


def worker(store, **environment):
    return Process([*TICKWISE, "worker"], {"TICKWISE_REDIS_URL": store.url} | environment)


class StreamRoutes:
    def __init__(self, http, stream_id):
        self.http, self.id, self.path = http, stream_id, f"/v1/streams/{quote(stream_id, safe='')}"

    def put(self, spec, **query):
        return self.http.put(self.path, json=spec, params=query)

    def get(self, route="", **query):
        return self.http.get(self.path + route, params=query)

    def info(self):
        return self.get().json()

    def post(self, ticks, **query):
        return self.http.post(f"{self.path}/ticks", json=ticks, params=query)

    def post_text(self, text, content_type="application/json"):
        return self.http.post(f"{self.path}/ticks", content=text, headers={"content-type": content_type})

    def send(self, ticks, **query):
        response = self.post(ticks, **query)
        assert response.status_code == 200, response.text
        return response.json()

    def amend(self, seq, tick):
        return self.http.put(f"{self.path}/ticks/{seq}", json=tick)

    def retract(self, seq):
        return self.http.delete(f"{self.path}/ticks/{seq}")

    def refit(self):
        return self.http.post(f"{self.path}/refit")

    def delete(self):
        return self.http.delete(self.path)

    def wait_for_posterior(self, seq):
        return wait_until(lambda: (found := self.get("/posteriors", after=seq - 1, limit=1).json()) and found[0])


class Socket:
    def __init__(self, connection):
        self.connection = connection

    def send(self, **message):
        self.connection.send(orjson.dumps(message).decode())

    def receive(self):
        while (message := orjson.loads(self.connection.recv(timeout=120)))["type"] == "heartbeat":
            pass
        return message

    def subscribe(self, *streams, **options):
        self.send(op="subscribe", streams=streams, **options)
        message = self.receive()
        assert message["type"] == "subscribed", message
        return message

    def posteriors(self, count):
        messages = [self.receive() for _ in range(count)]
        assert {message["type"] for message in messages} == {"posterior"}, messages
        return [message["data"] for message in messages]
