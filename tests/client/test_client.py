import asyncio
import inspect
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pandas as pd
import pytest

from tests.support.processes import PATIENT, Service, free_port, front_end, wait_until, worker
from tests.support.ticks import QUICK, anonymous, library_posteriors, timed_ticks
from tickwise import AsyncClient, Client, InputError, LateTickError, Pending, ServiceError, Stream, to_frame
from tickwise.client.messages import info_of

TICKS = timed_ticks(400)


def dumped(posteriors):
    return anonymous(each.model_dump() for each in posteriors)


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


def test_importing_the_client_loads_neither_numba_nor_the_service_s_libraries():
    script = "import sys; from tickwise import Client, AsyncClient; Client(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "httpx" in loaded and not {"numba", "scipy", "pandas", "redis", "fastapi"} & set(loaded)


def with_unknown_keys(document):
    """In every object with fixed keys. The others are keyed by names or levels, or may have a model's own keys."""
    if isinstance(document, list):
        return list(map(with_unknown_keys, document))
    if not isinstance(document, dict):
        return document
    fixed_keys = {"seq", "model", "family", "running", "mean", "ess", "statistic", "observations"} & document.keys()
    later = {"later": 1, "status": "live"} if fixed_keys else {}
    return later | {key: with_unknown_keys(value) for key, value in document.items()}


def test_keys_that_a_later_service_adds_are_ignored_and_an_earlier_one_need_give_no_settings(client, name, monkeypatch):
    priors = {"sigma_0": {"family": "uniform", "low": 0.001, "high": 0.01}}
    client.create(name, "hmm", history=TICKS[:300], priors=priors, particles=64)
    methods = (client.info, client.posterior, client.posteriors, client.forecast, client.smoothed, client.diagnostics)
    expected, transport = [method(name) for method in methods], client._client._transport
    read = transport._read
    monkeypatch.setattr(transport, "_read", lambda *answer: with_unknown_keys(read(*answer)))
    assert [method(name) for method in methods] == expected
    info = expected[0].model_dump()
    earlier = info_of(expected[0].model_dump(exclude={"settings"}))
    assert earlier.model_dump() == info | {"settings": info["settings"] | {"bar": None}}


def test_the_two_clients_have_the_same_methods():
    def methods(kind):
        return {name: list(inspect.signature(each).parameters) for name, each in vars(kind).items() if name[0] != "_"}

    assert methods(Client) == methods(AsyncClient)


def test_every_way_of_sending_gives_the_library_s_posteriors(client, name):
    name, series = f"{name}/..", pd.Series({pd.Timestamp(each["time"], unit="s"): each["price"] for each in TICKS})
    assert client.create(name, "hmm", history=series[:300], refit_every=0).status == "live"
    with client.subscribe([name]) as subscription:
        answers = [client.send(name, TICKS[300]), client.send(name, TICKS[301]["price"], time=TICKS[301]["time"])]
        answers += client.send_batch(name, series[302:320]) + client.send_many(name, series[320:390])
        with client.pipeline(in_flight=4) as pipeline:
            futures = [pipeline.send(name, tick) for tick in TICKS[390:]]
        answers += [future.result() for future in futures]
        assert list(islice(subscription, 101))[1:] == answers == client.posteriors(name, after=300)
    stream = Stream("hmm", history=series[:300], refit_every=0)
    frame = stream.update_many(series[300:])
    assert frame.index.equals(series.index[300:])
    assert to_frame(answers)["forecast.return.sd"].tolist() == frame["forecast.return.sd"].tolist()
    assert (client.posterior(name), client.forecast(name, 2)) == (answers[-1], stream.forecast(2))
    assert (client.smoothed(name, 5), client.diagnostics(name).coverage) == (
        stream.smoothed(5),
        stream.diagnostics().coverage,
    )
    assert client.info(name) in client.streams()


def test_refusals_are_typed_and_change_nothing(client, name):
    client.create(name, "hmm")
    assert client.send(name, 1, time=5) == Pending(stream=name, seq=1, status="warming", ticks_needed=249)
    for error, tick in ((LateTickError, {"price": 1, "time": 4}), (InputError, -1), (InputError, float("nan"))):
        for send in (client.send, lambda name, tick: client.send_many(name, [tick])):
            with pytest.raises(error):
                send(name, tick)
    calls = {
        "spec_conflict": lambda: client.create(name, "sv"),
        "unknown_stream": lambda: client.subscribe("nobody"),
        "not_live": lambda: client.forecast(name),
        "unavailable": lambda: Client(f"http://127.0.0.1:{free_port()}", retry_for=0.2).send_many(name, [1]),
    }
    for code, call in calls.items():
        with pytest.raises(ServiceError) as caught:
            call()
        assert caught.value.code == code
    assert (client.posterior(name), client.info(name).seq) == (None, 1)


def test_the_async_client_reports_a_gap_and_ends_when_its_stream_is_deleted(service, name):
    async def run():
        async with AsyncClient(service.url) as client:
            await client.create(name, keep=3, **QUICK)
            await client.send_many(name, TICKS[:10])
            async for posterior in client.subscribe([name], after={name: 2}, on_gap=lambda *gap: seen.append(gap)):
                seen.append(posterior.seq)
                if posterior.seq == 10:
                    await client.delete(name)

    seen = []
    asyncio.run(run())
    assert seen == [(name, 3, 7), 8, 9, 10]


def test_it_sends_and_subscribes_across_a_kill_of_the_service_with_no_lost_or_doubled_tick(place):
    options, restarted = {"port": free_port(), "environment": PATIENT}, threading.Event()
    ticks = [{"price": each["price"]} for each in timed_ticks(3000)]

    def send_singly():
        sent = []
        while not restarted.is_set():
            sent.append(client.send("one by one", ticks[len(sent) % 3000]))
        return [*sent, client.send("one by one", 100)]

    with Service(*place, **options) as first, Client(first.url) as client, ThreadPoolExecutor(3) as pool:
        for name in ("many", "one by one"):
            client.create(name, keep=100_000, **QUICK)
        subscription = client.subscribe(["many"])
        jobs = pool.submit(client.send_many, "many", ticks), pool.submit(send_singly)
        # Each read waits for a turn of the client's loop, in which hundreds of ticks can be answered.
        seen = list(islice(subscription, 3))
        first.stop(signal.SIGKILL)
        assert not jobs[0].done()
        with Service(*place, **options):
            restarted.set()
            seen += islice(subscription, 2997)
            many, singly = (job.result() for job in jobs)
            assert seen == many and [each.price for each in many] == [each["price"] for each in ticks]
            assert [each.seq for each in many] == list(range(1, client.info("many").seq + 1))
            assert [each.seq for each in singly] == list(range(1, client.info("one by one").seq + 1))


@pytest.mark.long
def test_ticks_in_flight_keep_their_order_when_a_full_backlog_turns_some_away(store):
    with (
        front_end(store, environment={"TICKWISE_MAX_BACKLOG": "20"}) as service,
        worker(store),
        Client(service.url) as client,
    ):
        wait_until(lambda: service.answers("/readyz"))
        client.create("a", **QUICK)
        assert dumped(client.send_many("a", TICKS[:150])) == library_posteriors(TICKS[:150], **QUICK)
        assert service.metric("tickwise_refusals_total")["backlog_full"]
