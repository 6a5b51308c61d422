"""Writers and correctors that retry, and subscribers that resume. Each moves on when its front end fails."""

import contextlib
import itertools
import random
import threading
import time
from urllib.parse import quote

import httpx
import orjson
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from tests.support.processes import Socket

BROKEN = (OSError, httpx.TransportError, WebSocketException)


class Client(threading.Thread):
    def __init__(self, ports, seed):
        super().__init__(daemon=True)
        self.random, self.stopping, self.faults = random.Random(seed), threading.Event(), []
        self._ports = itertools.cycle(self.random.sample(ports, len(ports)))

    def run(self):
        while not self.done:
            with contextlib.suppress(*BROKEN):
                self.converse(next(self._ports))
            time.sleep(0.05)

    def websocket(self, port):
        return connect(f"ws://127.0.0.1:{port}/v1/ws", proxy=None, open_timeout=2, close_timeout=0, max_queue=None)


class Writer(Client):
    def __init__(self, ports, seed, stream_id, by_websocket, revises):
        super().__init__(ports, seed)
        self.stream_id, self._by_websocket, self._seed = stream_id, by_websocket, seed
        self._http, self._unsent = httpx.Client(timeout=3, trust_env=False), []
        self._revises, self._time = revises, int(time.time() * 1000)
        self.acknowledged = []
        """Each tick with its answer, in the order sent."""

    @property
    def done(self):
        return self.stopping.is_set() and not self._unsent

    def _batch(self):
        if not self._unsent:
            keeps_time = self._revises and self.random.random() < 0.5
            time.sleep(0 if keeps_time else 0.03)
            first, count = len(self.acknowledged), 1 if self._by_websocket else self.random.choice([1, 1, 2, 8])
            self._unsent = [self._tick(first + index, keeps_time) for index in range(count)]
        return self._unsent

    def _tick(self, number, keeps_time):
        """One that keeps the time revises its bar, unless the other writer has begun the next, which makes it late."""
        if not keeps_time:
            self._time = max(int(time.time() * 1000), self._time + 1)
        tick = {"id": f"{self._seed}-{number}", "time": self._time, "price": self.random.gauss(100, 1)}
        return tick | {"closed": False} if self.random.random() < 0.2 else tick

    def converse(self, port):
        with self.websocket(port) if self._by_websocket else contextlib.nullcontext() as connection:
            while not self.done:
                answers = self._send_message(connection) if connection else self._post(port)
                if answers is None:
                    return
                self.acknowledged += zip(self._unsent, answers, strict=True)
                self._unsent = []

    def _post(self, port):
        url = f"http://127.0.0.1:{port}/v1/streams/{quote(self.stream_id, safe='')}/ticks"
        response = self._http.post(url, json=self._batch())
        if response.status_code == 202:
            # It is logged, all at once, and gives only the last tick's seq.
            last = response.json()
            return [last | {"seq": last["seq"] - back} for back in reversed(range(len(self._unsent)))]
        if response.status_code not in (200, 503):
            self.faults.append(f"a writer got {response.status_code}: {response.text}")
        return response.json() if response.is_success else None

    def _send_message(self, connection):
        Socket(connection).send(op="tick", stream=self.stream_id, tick=self._batch()[0])
        while (reply := orjson.loads(connection.recv(timeout=3)))["type"] == "heartbeat":
            pass
        if reply["type"] != "result" and reply["code"] != "store_unavailable":
            self.faults.append(f"a writer got {reply}")
        return [reply["data"]] if reply["type"] == "result" else None


class Corrector(Client):
    """Amends or retracts one of a writer's ticks now and then, and none twice."""

    def __init__(self, ports, seed, writer):
        super().__init__(ports, seed)
        self._writer, self._http, self._seq = writer, httpx.Client(timeout=3, trust_env=False), None
        self.sent = {}
        """By the tick's seq, its amendment, or None for a retraction."""
        self.answers = {}

    @property
    def done(self):
        return self.stopping.is_set() and self._seq is None

    def _choose(self):
        """A bar that a later one has followed, so that no revision can come between two tries."""
        recent = self._writer.acknowledged[-40:]
        seqs = {
            answer["seq"]
            for tick, answer in recent
            if answer.get("price") == tick["price"] and "revises" not in answer and tick["time"] < recent[-1][0]["time"]
        }
        if seqs := sorted(seqs - self.sent.keys()):
            self._seq = self.random.choice(seqs)
            self.sent[self._seq] = None if len(self.sent) % 2 else {"price": self.random.gauss(100, 1)}

    def converse(self, port):
        if self._seq is None:
            self.stopping.wait(self.random.uniform(0.5, 3) if self.sent else 0)
            self._choose()
            return
        url = f"http://127.0.0.1:{port}/v1/streams/{quote(self._writer.stream_id, safe='')}/ticks/{self._seq}"
        amendment = self.sent[self._seq]
        response = self._http.put(url, json=amendment) if amendment else self._http.delete(url)
        if response.is_success:
            self.answers[self._seq] = response.json()
        elif response.status_code != 503:
            self.faults.append(f"a corrector got {response.status_code}: {response.text}")
        if response.status_code != 503:
            self._seq = None


class Subscriber(Client):
    def __init__(self, ports, seed, stream_ids, after):
        super().__init__(ports, seed)
        self.received, self._after = {each: [] for each in stream_ids}, after
        self.hang_up = threading.Event()

    @property
    def done(self):
        return self.stopping.is_set()

    def converse(self, port):
        after = {each: seen[-1]["seq"] if seen else self._after for each, seen in self.received.items()}
        with self.websocket(port) as connection:
            Socket(connection).send(op="subscribe", streams=list(after), after=after)
            while not (self.done or self.hang_up.is_set()):
                # It stays through silences, so that the service itself must fill any gap that a fault leaves.
                with contextlib.suppress(TimeoutError):
                    if not self._take(orjson.loads(connection.recv(timeout=0.2))):
                        return
            self.hang_up.clear()

    def _take(self, message):
        if message["type"] == "posterior":
            self.received[message["data"]["stream"]].append(message["data"])
        elif message["type"] not in ("subscribed", "heartbeat") and message.get("code") != "store_unavailable":
            self.faults.append(f"a subscriber got {message}")
        return message["type"] != "error"
