"""The files beside this one were written by format 1. They are never regenerated: later versions must open them."""

import base64
from pathlib import Path

import orjson
import pytest

from tests.support.processes import Service
from tickwise import Duplicate, Stream

HERE = Path(__file__).parent


def load_store(client, path):
    for key, typed in orjson.loads(path.read_bytes()).items():
        match typed:
            case {"hash": fields}:
                client.hset(key, mapping=fields)
            case {"string": encoded}:
                client.set(key, base64.b64decode(encoded))
            case {"list": items}:
                client.rpush(key, *items)
            case {"zset": members}:
                client.zadd(key, dict.fromkeys(members, 0))
            case {"stream": entries}:
                for entry_id, fields in entries.items():
                    client.xadd(key, fields, entry_id)


def test_a_store_in_format_1_opens_and_goes_on(store):
    load_store(store.client, HERE / "store-1.json")
    with Service("--redis", store.url, environment={"TICKWISE_REPLY_TIMEOUT": "60"}) as service:
        assert service.stream("warming").info()["ticks_needed"] == 247
        for stream in map(service.stream, ("BTC/USDT", "fixed")):
            # Ticks 39 and 40 were logged after the snapshot, and have not been answered.
            price = stream.wait_for_posterior(40)["price"]
            assert stream.send({"price": price, "id": "again"}) == {"stream": stream.id, "seq": 36, "duplicate": True}
            assert stream.send({"price": price})["return"] == 0
        assert service.stream("BTC/USDT").get("/posterior").json()["health"]["fit_seq"] == 30


def test_a_library_snapshot_in_format_1_opens_with_its_population_and_its_ticks():
    stream = Stream.restore((HERE / "stream-1.snapshot").read_bytes())
    assert (stream.name, stream.seq) == ("SPX", 40)
    for name, fitted in stream.fit.parameters.items():
        # The population is 32 draws from the fit that is stored with it.
        assert stream.posterior.parameters[name].mean == pytest.approx(fitted.mean, abs=4 * fitted.sd / 32**0.5)
    assert stream.update(100, id="again") == Duplicate(stream="SPX", seq=36)
    stream.refit()
    assert stream.fit.observations == 39


def test_a_jump_filter_on_bars_in_format_1_opens_and_goes_on():
    stream = Stream.restore((HERE / "jump-bars-1.snapshot").read_bytes())
    before = stream.posterior
    assert (before.seq, before.stepped, stream.fit.method) == (60, False, "rjmcmc")
    after = stream.update(before.price, time=1_500_003_600)
    assert after.stepped and after.state.value.mean == pytest.approx(after.price, rel=0.05)
