"""How long ticks wait when a worker or the store goes away."""

import asyncio
import random
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.common import spread
from benchmarks.load import Load
from tests.support.processes import PATIENT, Service, front_end, wait_until, worker
from tests.support.stores import Store, make_store
from tickwise.engine.spec.planning import make_plan
from tickwise.simulation import true_parameters

_TICKS_A_SECOND, _REPEATS = 100, 3


def _longest_wait(store: Store, service: Service, stream_ids: list[str], how: signal.Signals) -> float:
    """A second worker joins, takes its share and is ended, while ticks flow. Then every stream is sent a tick."""
    with worker(store) as victim:
        load = Load(service.port, stream_ids, _TICKS_A_SECOND)

        def watch() -> None:
            wait_until(lambda: len(service.metric("tickwise_worker_streams")) == 2)
            time.sleep(2)
            for stream_id in stream_ids:
                # So that each has something to replay, and they are at all stages between snapshots.
                service.stream(stream_id).send([100] * random.Random(stream_id).randint(1, 80), reply="last")
            load.latencies.clear()
            started = time.monotonic()
            victim.popen.send_signal(how)
            with ThreadPoolExecutor(16) as pool:
                list(pool.map(lambda stream_id: service.stream(stream_id).send({"price": 100}), stream_ids))
            waits.append(time.monotonic() - started)
            wait_until(lambda: victim.popen.poll() is not None)

        waits: list[float] = []
        asyncio.run(load.run(0, watch))
    return waits[0] if how == signal.SIGKILL else max(load.latencies)


def failover() -> None:
    print("| streams | after kill -9, until all have answered | the longest wait of a tick after SIGTERM |")
    for model, count in (("hmm", 10), ("hmm", 200), ("auto", 40)):
        spec = {"model": model, "fixed": true_parameters(make_plan({"model": model}))}
        with (
            tempfile.TemporaryDirectory() as folder,
            make_store(Path(folder)) as store,
            front_end(store, environment=PATIENT) as service,
            worker(store),
        ):
            wait_until(lambda: service.answers("/readyz"))
            stream_ids = [service.create(f"s{index}", **spec).id for index in range(count)]
            cells = [
                spread([_longest_wait(store, service, stream_ids, how) for _ in range(_REPEATS)])
                for how in (signal.SIGKILL, signal.SIGTERM)
            ]
            print(f"| {count} of `{model}` | {cells[0]} s | {cells[1]} s |", flush=True)


def outage() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        make_store(Path(folder)) as store,
        Service("--redis", store.url) as service,
    ):
        stream = service.create("a", model="hmm", fixed=true_parameters(make_plan({"model": "hmm"})))

        def seconds_until(status: int) -> str:
            started = time.monotonic()
            wait_until(lambda: stream.post({"price": 100}).status_code == status)
            return f"{time.monotonic() - started:.3f} s"

        seconds_until(200)
        store.kill()
        print("killed: 503 after", seconds_until(503))
        store.start()
        print("started again: a posterior after", seconds_until(200))
        with store.servers[0].process.paused():
            print("frozen: 503 after", seconds_until(503), "and the next after", seconds_until(503))
        print("thawed: a posterior after", seconds_until(200))
