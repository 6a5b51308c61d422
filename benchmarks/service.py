"""The service, with default settings, beside bare FastAPI and beside `Stream`. The sides take turns."""

import contextlib
import itertools
import resource
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import orjson
import redis

from benchmarks.common import on_cores, require, serving, sp500_closes, spread
from benchmarks.filters import seconds_a_tick
from benchmarks.wire import Lines, Poster
from tests.support.processes import Service, free_port
from tickwise import Stream
from tickwise.store.embedded import EmbeddedStore

_PRICES = sp500_closes()
_HISTORY, _ROUNDS, _POSTS = 500, 15, 200
# Refits are left out, since `Stream` would do them inline and the service in the background.
SPEC = {"model": "hmm", "history": _PRICES[:_HISTORY], "refit_every": 0}
_SUBSCRIBERS, _SOCKETS, _IN_FLIGHT = 1000, 4, 4


def later_prices() -> Iterator[float]:
    """Forth and back through the rest of the series, for ever."""
    return itertools.cycle(_PRICES[_HISTORY:] + _PRICES[-2:_HISTORY:-1])


def _bodies() -> Iterator[bytes]:
    return (orjson.dumps({"price": price}) for price in later_prices())


def _bare_server() -> Service:
    port = free_port()
    return Service(command=[sys.executable, Path(__file__).parent / "peers/bare_server.py", port], port=port)


def post() -> None:
    with tempfile.TemporaryDirectory() as folder, Service("--data-dir", folder) as service, _bare_server() as bare:
        ours, echo = Poster(service.port, f"{service.create('s', **SPEC).path}/ticks"), Poster(bare.port, "/echo")
        store, bodies, medians = redis.Redis.from_url(EmbeddedStore(Path(folder)).url, protocol=2), _bodies(), []
        require(store.config_get("appendfsync") == {"appendfsync": "always"}, "the store does not sync each write")
        for _ in range(_ROUNDS + 1):
            times = [each.time_each(itertools.islice(bodies, _POSTS)) for each in (echo, ours)]
            store.config_set("appendfsync", "no")
            times.append(ours.time_each(itertools.islice(bodies, _POSTS)))
            store.config_set("appendfsync", "always")
            medians.append(np.median(times, axis=1) * 1000)
    echoed, synced, unsynced = np.transpose(medians[1:])
    print(f"median POST to posterior over a bare echo: {spread(synced / echoed)}")
    print(f"  {spread(synced)} ms against {spread(echoed)} ms")
    print(f"  the disk sync's share: {spread(100 * (1 - unsynced / synced), 0)}%; with no sync, {spread(unsynced)} ms")


def post_while_seeding() -> None:
    """A round's POSTs count only if the other stream was still seeding after them."""
    with serving() as service:
        ours, bodies, found = Poster(service.port, f"{service.create('s', **SPEC).path}/ticks"), _bodies(), []
        service.create("compiled", model="sv-t", history=_PRICES[:300])
        for seed in range(7):
            quiet, during, other = ours.time_each(itertools.islice(bodies, 1000)), [], service.stream(f"other{seed}")
            other.put({"model": "sv-t", "history": _PRICES[:5000], "seed": seed}).raise_for_status()
            while (times := ours.time_each(itertools.islice(bodies, 100))) and other.info()["status"] == "seeding":
                during += times
            found.append([np.median(quiet), np.quantile(quiet, 0.99), *np.quantile(during, [0.5, 0.99]), len(during)])
    quiet, quiet_tail, median, tail, counts = np.transpose(found)
    print(f"99th percentile while another stream seeds, over the median with none: {spread(tail / quiet)}")
    print(f"  {spread(tail * 1000)} ms over {counts.sum():,.0f} POSTs, whose own median is {spread(median * 1000)} ms")
    print(
        f"  with none, the median is {spread(quiet * 1000)} ms and the 99th percentile {spread(quiet_tail * 1000)} ms"
    )


class Pipeline:
    """Keeps a few ticks of each stream in flight, over a few websockets."""

    def __init__(self, port: int, streams: Sequence[str]) -> None:
        self._port, self._streams = port, streams
        self._prices = {stream: later_prices() for stream in streams}
        self.latest: dict[str, bytes] = {}

    def ticks_a_second(self, ticks_each: int) -> float:
        # Between runs nobody would answer the service's pings, so each has sockets of its own.
        with contextlib.closing(Lines(self._port, min(_SOCKETS, len(self._streams)))) as lines:
            return self._run(lines, ticks_each)

    def _run(self, lines: Lines, ticks_each: int) -> float:
        started = time.perf_counter()
        unsent, unanswered = dict.fromkeys(self._streams, ticks_each), ticks_each * len(self._streams)
        for index, line in enumerate(lines.all):
            line.send(self._ticks(list(self._streams[index :: len(lines.all)]) * _IN_FLIGHT, unsent))
        while unanswered:
            for line in lines.readable():
                answered = list(map(self._note, line.messages_in(line.read())))
                unanswered -= len(answered)
                line.send(self._ticks(answered, unsent))
        return ticks_each * len(self._streams) / (time.perf_counter() - started)

    def _ticks(self, streams: Sequence[str], unsent: dict[str, int]) -> Iterator[object]:
        for stream in streams:
            if unsent[stream]:
                unsent[stream] -= 1
                yield {"op": "tick", "stream": stream, "tick": {"price": next(self._prices[stream])}, "req_id": stream}

    def _note(self, message: bytes) -> str:
        require(message.startswith(b'{"type":"result"') and b'"forecast"' in message, f"a tick got {message[:200]!r}")
        stream = message.split(b'"', 8)[7].decode()
        self.latest[stream] = message
        return stream


def throughput() -> None:
    """The load generator shares the cores. `Stream` runs the first stream's ticks, and must end on its posterior."""
    with serving() as service:
        pipeline = Pipeline(service.port, [service.create(f"s{index}", **SPEC).id for index in range(100)])
        alone, prices, rates = Stream(**SPEC), later_prices(), []
        for _ in range(_ROUNDS + 1):
            ticks = list(itertools.islice(prices, 60))
            with on_cores(1):
                seconds = np.mean([seconds_a_tick(Stream.restore(alone.snapshot()), ticks) for _ in range(40)])
            seconds_a_tick(alone, ticks)
            rates.append((pipeline.ticks_a_second(len(ticks)), 1 / seconds))
    served = orjson.loads(pipeline.latest["s0"])["data"]["forecast"]
    require(served == alone.posterior.model_dump()["forecast"], "the service and Stream have different forecasts")
    ours, theirs = np.transpose(rates[1:])
    print(f"ticks a second through the service over 100 streams, over Stream's on one core: {spread(ours / theirs)}")
    print(f"  {spread(ours, 0)} against {spread(theirs, 0)}")


def broadcast() -> None:
    """From the POST until the last subscriber has the posterior. The bare server is handed the finished message."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 4 * _SUBSCRIBERS), hard))
    with serving() as service, _bare_server() as bare, contextlib.ExitStack() as stack:
        ours, theirs = (
            Poster(service.port, f"{service.create('s', **SPEC).path}/ticks"),
            Poster(bare.port, "/broadcast"),
        )
        our_lines, their_lines = (stack.enter_context(_subscribed(each.port)) for each in (service, bare))
        pairs = []
        for seq, body in enumerate(itertools.islice(_bodies(), 101), _HISTORY + 1):
            seconds, message = _deliver(ours, body, our_lines, seq)
            pairs.append((seconds, _deliver(theirs, message, their_lines, seq)[0]))
    mine, bares = np.transpose(pairs[1:]) * 1000
    ratios = np.median((mine / bares).reshape(10, -1), axis=1)
    print(f"last of {_SUBSCRIBERS:,} deliveries over a bare broadcast: {spread(ratios)}")
    print(f"  {spread(mine, 1)} ms against {spread(bares, 1)} ms")


def _subscribed(port: int) -> contextlib.closing[Lines]:
    lines = Lines(port, _SUBSCRIBERS)
    for line in lines.all:
        line.send([{"op": "subscribe", "streams": ["s"]}])
    lines.await_on_each(b"subscribed")
    return contextlib.closing(lines)


def _deliver(poster: Poster, body: bytes, lines: Lines, seq: int) -> tuple[float, bytes]:
    started = time.perf_counter()
    poster.send(body)
    ended, messages = lines.await_on_each(b'"seq":%d,' % seq)
    poster.answer()
    require(len({bytes(each[-1]) for each in messages}) == 1, "the subscribers got different messages")
    return ended - started, bytes(messages[0][-1])
