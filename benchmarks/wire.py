"""Thin clients, so that most of what gets timed is the server."""

import http.client
import selectors
import socket
import time
from collections.abc import Iterable

import orjson
from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.uri import parse_uri

from benchmarks.common import require

_PATIENCE = 60


class Poster:
    def __init__(self, port: int, path: str) -> None:
        self._connection, self._path = http.client.HTTPConnection("127.0.0.1", port, timeout=_PATIENCE), path

    def send(self, body: bytes) -> None:
        self._connection.request("POST", self._path, body, {"Content-Type": "application/json"})

    def answer(self) -> bytes:
        response = self._connection.getresponse()
        body = response.read()
        require(response.status == 200, f"a POST got {response.status}: {body[:200]!r}")
        return body

    def time_each(self, bodies: Iterable[bytes], pause: float = 0.0) -> list[float]:
        seconds = []
        for body in bodies:
            started = time.perf_counter()
            self.send(body)
            self.answer()
            seconds.append(time.perf_counter() - started)
            if pause:
                time.sleep(pause)
        return seconds


class Line:
    """A websocket with no thread or event loop of its own."""

    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), _PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._protocol = ClientProtocol(parse_uri(f"ws://127.0.0.1:{port}/v1/ws"))
        self._protocol.send_request(self._protocol.connect())
        self._flush()
        self.messages_in(self.read())

    def read(self) -> bytes:
        data = self.socket.recv(2**17)
        require(data, "the server closed a websocket")
        return data

    def send(self, messages: Iterable[object]) -> None:
        for message in messages:
            self._protocol.send_text(orjson.dumps(message))
        self._flush()

    def messages_in(self, data: bytes) -> list[bytes]:
        """Without heartbeats. Pings are answered."""
        self._protocol.receive_data(data)
        self._flush()
        frames = (each for each in self._protocol.events_received() if isinstance(each, Frame))
        return [each.data for each in frames if each.opcode is Opcode.TEXT and b"heartbeat" not in each.data[:20]]

    def _flush(self) -> None:
        if data := b"".join(self._protocol.data_to_send()):
            self.socket.sendall(data)


class Lines:
    def __init__(self, port: int, count: int) -> None:
        self.all, self._selector = [Line(port) for _ in range(count)], selectors.DefaultSelector()
        for line in self.all:
            self._selector.register(line.socket, selectors.EVENT_READ, line)

    def readable(self) -> list[Line]:
        ready = self._selector.select(_PATIENCE)
        require(ready, "the server fell silent")
        return [key.data for key, _ in ready]

    def await_on_each(self, word: bytes) -> tuple[float, list[list[bytes]]]:
        """The time at which the last line had the word, and each one's messages, which are parsed only afterwards."""
        received, waiting = dict.fromkeys(self.all, b""), set(self.all)
        while waiting:
            for line in self.readable():
                received[line] += line.read()
                if word in received[line]:
                    waiting.discard(line)
        return time.perf_counter(), [line.messages_in(data) for line, data in received.items()]

    def close(self) -> None:
        self._selector.close()
        for line in self.all:
            line.socket.close()
