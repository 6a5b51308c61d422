"""Writes the files of the current format. Run it once for each new format: python -m tests.formats.write_current"""

import asyncio
import base64
import gzip
import tempfile
from pathlib import Path

import orjson

from tests.support.processes import PATIENT, front_end, wait_until, worker
from tests.support.stores import make_store
from tests.support.ticks import QUICK, as_they_form, timed_ticks
from tickwise import Stream
from tickwise.engine.spec.planning import make_plan
from tickwise.engine.spec.registry import BUILT_IN
from tickwise.schema.corrections import retraction
from tickwise.simulation import simulate, simulate_candles
from tickwise.store.formats import FORMAT
from tickwise.store.scripts.stream import CheckedCorrection
from tickwise.store.streams.contents import read_contents
from tickwise.store.streams.exports import pack_export
from tickwise.store.streams.stream_store import StreamStore

HERE = Path(__file__).parent
SMALL = {"particles": 32, "warmup": 40, "window": 50, "keep": 2, "refit_every": 0}
SPECS = {name: {"model": name} for name in BUILT_IN} | {
    "auto on ticks": {"model": "auto", "options": {"data": "ticks"}},
    "BTC/USDT": {"model": "jump-diffusion", "interval": "2s", "warmup": 10},
    "smc2": {"model": "sv", "algorithm": "smc2", "options": {"state_particles": 8, "rejuvenate_below": 0}},
    "bootstrap": {"model": "hmm", "algorithm": "bootstrap"},
    "fixed": QUICK,
    "auto on candles": {"model": "auto", "options": {"data": "candles"}},
}
SENT = ("time", "price", "open", "high", "low", "close", "volume")
CANDLES = [tick | {"high": 1.01 * tick["price"], "low": 0.99 * tick["price"], "volume": 5} for tick in timed_ticks(60)]


def ticks_for(spec):
    data = spec.get("options", {}).get("data")
    plan = make_plan({"model": {"ticks": "jump-diffusion", "candles": "two-factor-candles"}.get(data, spec["model"])})
    rows = simulate_candles(plan) if plan.settings.model == "two-factor-candles" else simulate(plan)
    return [
        {name: row[name] for name in SENT if name in row} | {"id": seq}
        for seq, row in zip(range(1, 65), rows, strict=False)
    ]


def typed(client, key):
    match client.type(key):
        case b"hash":
            return {"hash": {name.decode(): value.decode() for name, value in client.hgetall(key).items()}}
        case b"string":
            return {"string": base64.b64encode(client.get(key)).decode()}
        case b"list":
            return {"list": [item.decode() for item in client.lrange(key, 0, -1)]}
        case b"zset":
            return {"zset": [member.decode() for member in client.zrange(key, 0, -1)]}
    entries = client.xrange(key)
    return {
        "stream": {
            at.decode(): {name.decode(): text.decode() for name, text in fields.items()} for at, fields in entries
        }
    }


def write(name, data):
    with (HERE / name.format(FORMAT)).open("xb") as file:
        file.write(data)


def log_retraction(store, name, seq):
    """With no worker to check it, so that it is stored and not yet applied."""

    async def log():
        streams = StreamStore(store.url)
        record = await streams.record(name)
        checked = CheckedCorrection(record.last_seq, 0, "", "", "", 0, "live")
        assert await streams.correct(record, retraction(seq), checked)
        await streams.close()

    asyncio.run(log())


def fill(store):
    """Each stream is seeded on 60 ticks, answers two more, and has two left that it has not answered."""
    with front_end(store, environment=PATIENT) as service, worker(store):
        for name, spec in SPECS.items():
            service.create(name, history=ticks_for(spec)[:60], **SMALL | spec).send(ticks_for(spec)[60:62])
        corrected = service.create("corrected", model="hmm", history=CANDLES[:50], **SMALL)
        corrected.send(as_they_form(CANDLES[50:53]))
        corrected.amend(20, {"price": 99, "volume": 1})
        priors = {f"sigma_{k}": {"family": "uniform", "low": low, "high": 2 * low} for k, low in enumerate([1, 0.001])}
        service.create("failed", model="hmm", history=timed_ticks(40), priors=priors, **SMALL)
        wait_until(lambda: service.stream("failed").info()["status"] == "failed")
    with front_end(store, environment={"TICKWISE_REPLY_TIMEOUT": "0.01"}) as service:
        for name, spec in SPECS.items():
            service.stream(name).post(ticks_for(spec)[62:])
        log_retraction(store, "corrected", 30)
        service.stream("corrected").post(CANDLES[53] | {"closed": True, "id": "last"})
        service.create("warming", history=timed_ticks(3))
        service.stream("seeding").put({"model": "hmm", "history": timed_ticks(40), **SMALL})


def main():
    with tempfile.TemporaryDirectory() as folder, make_store(Path(folder)) as store:
        fill(store)
        keys = {key: typed(store.client(key), key) for key in sorted(store.keys())}
        write("store-{}.json.gz", gzip.compress(orjson.dumps(keys), mtime=0))
        write("export-{}.gz", pack_export(asyncio.run(read_contents(StreamStore(store.url).client, "hmm"))))
    write("stream-{}.snapshot", Stream("hmm", history=ticks_for({"model": "hmm"}), name="SPX", **SMALL).snapshot())


if __name__ == "__main__":
    main()
