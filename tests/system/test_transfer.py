import asyncio
import threading

from tests.support.processes import PATIENT, Service, tickwise
from tests.support.ticks import QUICK, anonymous, library_posteriors, timed_ticks, with_ids
from tickwise.store.streams.contents import read_contents
from tickwise.store.streams.exports import pack_export, unpack_export
from tickwise.store.streams.stream_store import StreamStore

TICKS = with_ids(timed_ticks(4000))
SPEC = {"model": "hmm", "refit_every": 0, "particles": 256, "window": 400}


def test_a_stream_moves_whole_to_a_store_that_is_not_running_and_goes_on_there(service, shared_store, tmp_path):
    name, file, target = "BTC/{USDT} é", tmp_path / "btc.gz", ("--data-dir", tmp_path / "data")
    source = service.create(name, history=TICKS[:300], **SPEC)
    answers = source.send(TICKS[300:1500])
    tickwise("export", name, "-o", file, "--redis", shared_store.url)
    tickwise("import", file, *target)
    with Service(*target, environment=PATIENT) as other:
        stream = other.stream(name)
        assert stream.info() == source.info() and stream.get("/posteriors").json() == answers[-1000:]
        assert stream.put({"history": TICKS[:300], **SPEC}).status_code == 200
        assert stream.send(TICKS[1490:1520]) == source.send(TICKS[1490:1520])
        assert stream.get("/diagnostics").json() == source.get("/diagnostics").json()
        (tmp_path / "cut.gz").write_bytes(file.read_bytes()[:-100])
        for arguments, words in (
            (("import", file), "already"),
            (("import", tmp_path / "cut.gz"), "damaged"),
            (("export", "absent", "-o", file), "no stream"),
        ):
            refused = tickwise(*arguments, *target, check=False)
            assert refused.returncode == 2 and words in refused.stderr
        assert stream.info()["seq"] == 1520 and unpack_export(file.read_bytes()).meta["last_seq"] == "1500"


def test_an_export_made_while_ticks_flow_is_of_one_moment(service, shared_store, name):
    stream = service.create(name, keep=50, **QUICK)

    async def export_then_replace():
        store, taken = StreamStore(shared_store.url), []
        sender = threading.Thread(target=lambda: [stream.send(TICKS[at : at + 300]) for at in range(0, 3900, 300)])
        sender.start()
        while sender.is_alive():
            taken.append(await read_contents(store.client, name))
        await store.delete(name)
        behind = [each for each in taken if 1000 < int(each.meta["published"]) < int(each.meta["last_seq"])]
        assert (await store.install(unpack_export(pack_export(behind[0]))))[1]
        await store.close()

    asyncio.run(export_then_replace())
    seq = stream.info()["seq"]
    assert anonymous([stream.send(TICKS[seq])]) == library_posteriors(TICKS[: seq + 1], **QUICK)[-1:]
