"""The files beside this one are never written again: every later version must open them."""

import base64
import contextlib
import gzip
from pathlib import Path

import orjson
import pytest

from tests.support.processes import PATIENT, Service, tickwise
from tickwise import Duplicate, Stream
from tickwise.engine.spec.registry import BUILT_IN
from tickwise.store.formats import FORMAT
from tickwise.store.keys import stream_keys

HERE = Path(__file__).parent


def read_store(version):
    return orjson.loads(gzip.decompress((HERE / f"store-{version}.json.gz").read_bytes()))


def load(store, keys):
    for key, typed in keys.items():
        client = store.client(key)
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


def check_going_on(stream, stored, job_seq=None):
    """Ticks 63 and 64 were logged and not answered. Two ticks move a population of 32 by little.

    A refit that was open at `job_seq` is adopted before them if it has ended by the time that the stream is loaded.
    """
    after = stream.wait_for_posterior(64)
    assert after["generation"] == stored["generation"]
    assert after["health"]["fit_seq"] in (stored["health"]["fit_seq"], job_seq)
    assert after["parameters"].keys() == stored["parameters"].keys()
    for name, before in stored["parameters"].items():
        assert after["parameters"][name]["mean"] == pytest.approx(before["mean"], abs=3 * before["sd"] + 1e-6), name
    assert stream.send({"price": 1, "id": 36}) == {"stream": stream.id, "seq": 36, "duplicate": True}
    assert stream.send({"price": after["price"]})["seq"] == 65


def last_posterior(keys, name):
    return orjson.loads(keys[stream_keys(name).posteriors]["stream"]["62-0"]["p"])


def test_the_newest_format_has_a_store_whose_models_are_all_still_built_in():
    """A model that is newer than the format is not in it, since the store is never written again."""
    metas = [typed["hash"] for key, typed in read_store(FORMAT).items() if key.endswith(":meta")]
    stored = {orjson.loads(meta["settings"])["model"] for meta in metas}
    assert stored and stored <= set(BUILT_IN)


def check_corrected(stream):
    """Tick 20 was amended. The retraction of tick 30, and one more candle, were logged and not answered."""
    last = stream.info()["seq"]
    assert stream.wait_for_posterior(last)["stepped"] and stream.wait_for_posterior(last - 1)["corrects"] == 30
    held = {tick["seq"]: tick for tick in stream.get("/ticks").json()}
    assert 30 not in held and (held[20]["price"], held[20]["volume"], held[last]["volume"]) == (99, 1, 5)
    assert stream.post({"price": 1, "id": "last"}).headers["Tickwise-Duplicate"] == "differs"


def check_upgraded(stream):
    """Its window reads back and can be corrected, and a repeated time is still a new step."""
    info = stream.info()
    assert info["settings"]["bar"] == "none"
    held = stream.get("/ticks").json()
    assert [tick["seq"] for tick in held] == list(range(16, 66))
    assert "Tickwise-Duplicate" not in stream.post({"price": 1, "id": 36}).headers
    assert stream.amend(17, {"price": held[0]["price"]}).json()["corrects"] == 17
    assert "revises" not in stream.send({"time": info["time"], "price": held[-1]["price"], "closed": True})


@pytest.mark.parametrize("version", [1, pytest.param(2, marks=pytest.mark.long)])
def test_a_store_and_an_export_open_and_go_on(store, version):
    load(store, keys := read_store(version))
    with Service("--redis", store.url, environment=PATIENT) as service:
        streams = {
            each["stream"]: service.stream(each["stream"]) for each in service.http.get("/v1/streams").json()["streams"]
        }
        assert len(streams) == sum(key.endswith(":meta") for key in keys)
        assert streams.pop("warming").info()["ticks_needed"] == 247
        assert "priors" in streams.pop("failed").info()["reason"]
        assert streams.pop("seeding").wait_for_posterior(40)["health"]["fit_seq"] == 40
        if version > 1:
            check_corrected(streams.pop("corrected"))
        for name, stream in streams.items():
            job_seq = keys[stream_keys(name).meta]["hash"].get("job_seq")
            check_going_on(stream, last_posterior(keys, name), job_seq and int(job_seq))
        if version == 1:
            check_upgraded(streams["hmm"])
            check_upgraded(streams["fixed"])
        streams["hmm"].delete()
        tickwise("import", HERE / f"export-{version}.gz", "--redis", store.url)
        check_going_on(streams["hmm"], last_posterior(keys, "hmm"))
    assert "going back" not in service.log


@pytest.mark.parametrize("version", [1, 2])
def test_a_library_snapshot_opens_with_its_population_and_its_ticks(version):
    stream = Stream.restore((HERE / f"stream-{version}.snapshot").read_bytes())
    assert (stream.name, stream.seq) == ("SPX", 64)
    for name, fitted in stream.fit.parameters.items():
        # The population is 32 draws from the fit that is stored with it.
        assert stream.posterior.parameters[name].mean == pytest.approx(fitted.mean, abs=4 * fitted.sd / 32**0.5)
    with pytest.warns(UserWarning, match="other content") if version > 1 else contextlib.nullcontext():
        assert stream.update(100, id=36) == Duplicate(stream="SPX", seq=36)
    stream.refit()
    assert stream.fit.observations == 49


def test_a_library_snapshot_in_format_1_has_no_bar_and_takes_corrections():
    stream = Stream.restore((HERE / "stream-1.snapshot").read_bytes())
    held = stream.ticks()
    assert [each.seq for each in held] == list(range(15, 65))
    assert stream.settings.bar == "none"
    assert stream.update(held[-1].price, time=held[-1].time).revises is None
    assert stream.retract(65).corrects == 65
    assert stream.ticks() == held
    assert stream.fit.observations == 63
