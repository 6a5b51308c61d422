"""Revisions, forming candles and corrections through the service, beside the library's answers."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.processes import wait_until
from tests.support.ticks import QUICK, anonymous, as_they_form, library_posteriors, timed_ticks
from tickwise import AsyncClient, Client, InputError, Stream
from tickwise.store.keys import stream_keys

TICKS = timed_ticks(400)
HMM = {"model": "hmm", "particles": 64, "warmup": 60, "refit_every": 0}


def same(answer, expected):
    return anonymous([answer]) == anonymous([expected.model_dump()])


@pytest.mark.parametrize("spec", [{}, {"interval": "2m", "warmup": 30}], ids=["bars", "interval"])
def test_in_lockstep_forming_and_revised_candles_get_the_library_s_answers_across_refits(service, name, spec):
    spec = HMM | {"refit_every": 5} | spec
    # The first revises the seed's last bar.
    ticks = [*TICKS[:70], TICKS[69] | {"price": TICKS[68]["price"]}, *as_they_form(TICKS[70:94])]
    stream = service.create(name, history=ticks[:70], lockstep=True, **spec)
    answers = stream.send(ticks[70:100])
    with service.websocket() as socket:
        for tick in ticks[100:]:
            socket.send(op="tick", stream=name, tick=tick)
            answers.append(socket.receive()["data"])
    assert anonymous(answers) == library_posteriors(ticks, 70, **spec)
    assert len({each["health"]["fit_seq"] for each in answers}) >= 3
    assert any("revises" in each for each in answers) and any(each.get("stepped") is False for each in answers)


def test_a_stream_whose_every_bar_is_revised_is_still_refitted(service, name):
    stream = service.create(name, history=TICKS[:70], **HMM | {"refit_every": 3})
    for tick in TICKS[70:77]:
        for price in (100, tick["price"]):
            answer = stream.send(tick | {"price": price})
            wait_until(lambda: not stream.info()["fit"]["running"])
    assert answer["health"]["fit_seq"] > 70


def test_the_warm_up_counts_bars_and_the_seed_is_the_library_s(service, name):
    spec = HMM | {"warmup": 30}
    stream, local = service.create(name, history=TICKS[:25], **spec), Stream(history=TICKS[:25], **spec)
    assert stream.info()["settings"]["bar"] is None
    assert stream.amend(3, {"price": 99}).json()["ticks_needed"] == local.amend(3, 99).ticks_needed == 5
    assert stream.retract(25).json()["ticks_needed"] == local.retract(25).ticks_needed == 6
    assert stream.get("/ticks").json() == [tick.model_dump() for tick in local.ticks()]
    for tick in as_they_form(TICKS[24:40]):
        answer, expected = stream.post(tick).json(), local.update(tick)
        if expected.status == "live":
            break
        assert answer["ticks_needed"] == expected.ticks_needed
    assert same(stream.wait_for_posterior(answer["seq"]), expected)
    assert stream.info()["settings"]["bar"] == "1m"
    for bar, status in ((None, 200), ("1m", 200), ("none", 409)):
        assert stream.put(spec | {"history": TICKS[:25], "bar": bar}).status_code == status


def test_the_log_stays_short_however_many_forming_candles_come(service, shared_store, name):
    stream = service.create(name, history=TICKS[:20], **QUICK)
    assert stream.info()["settings"]["bar"] == "1m"
    stream.send([TICKS[20] | {"closed": False}] * 3000, reply="last")
    log = stream_keys(name).log
    wait_until(lambda: shared_store.client(log).xlen(log) < 1200)


@pytest.mark.parametrize("spec", [QUICK, HMM], ids=["fixed", "fitted"])
def test_corrections_get_the_library_s_answers_and_reach_subscribers_in_order(service, name, spec):
    stream, local = service.create(name, history=TICKS[:70], **spec), Stream(history=TICKS[:70], **spec)
    with service.websocket() as socket:
        socket.subscribe(name, after={name: 70})
        answers = [stream.send(TICKS[70] | {"price": 1}), stream.amend(5, {"price": 101, "rebase": True}).json()]
        # Once the last tick is withdrawn, one from before it is no longer late.
        answers += [stream.retract(71).json(), stream.send(TICKS[70] | {"time": TICKS[70]["time"] - 1})]
        assert socket.posteriors(4) == answers
    expected = [local.update(TICKS[70] | {"price": 1}), local.amend(5, 101, rebase=True)]
    expected += [local.retract(71), local.update(TICKS[70] | {"time": TICKS[70]["time"] - 1})]
    assert all(map(same, answers, expected))
    assert [each.get("corrects") for each in answers] == [None, 5, 71, None]
    held = stream.get("/ticks").json()
    assert held == [tick.model_dump() for tick in local.ticks()]
    assert stream.get("/ticks", after=4, limit=2).json() == held[4:6]
    for again in (stream.amend(5, held[4]), stream.retract(71)):
        assert (again.status_code, again.json()) == (200, answers[-1])


def test_identical_corrections_that_race_take_one_seq_while_ticks_go_on(service, name):
    stream = service.create(name, history=TICKS[:70], **QUICK)
    with ThreadPoolExecutor(7) as pool:
        sending = pool.submit(lambda: [stream.send(tick) for tick in TICKS[70:120]])
        responses = list(pool.map(lambda _: stream.amend(9, {"price": 90}), range(6)))
    assert {each.status_code for each in responses} == {200} and len(sending.result()) == 50
    assert [each["corrects"] for each in stream.get("/posteriors").json() if "corrects" in each] == [9]
    assert stream.info()["seq"] == 121


def test_a_bad_correction_is_refused_and_changes_nothing(service, name):
    stream = service.create(name, history=TICKS[:70], window=20, **QUICK)
    stream.retract(60)
    before = stream.get("/ticks").json()
    for seq, tick, status, words in (
        (5, 100, 404, "window"),
        (0, 100, 404, "no tick 0"),
        (10**30, 100, 404, "no tick"),
        (60, 100, 404, "retracted"),
        (71, 100, 404, "correction"),
        ("x", 100, 422, "seq"),
        (65, -1, 422, "positive"),
        (65, {"prise": 100}, 422, "prise"),
        (65, [100, 101], 422, ""),
        (65, {"price": 100, "closed": False}, 422, "closed"),
        (65, TICKS[2], 422, "previous tick"),
        (70, {"price": 100, "time": "2200-01-01"}, 422, "ahead"),
    ):
        response = stream.amend(seq, tick)
        assert response.status_code == status and words in response.json()["detail"], response.text
    assert service.stream(f"no {name}").retract(1).json()["code"] == "unknown_stream"
    assert (stream.info()["seq"], stream.get("/ticks").json()) == (71, before)


def test_a_correction_waits_for_the_seed_and_is_refused_if_that_fails(service, name):
    stream = service.stream(name)
    assert stream.put(HMM | {"history": TICKS[:70]}).json()["status"] == "seeding"
    assert stream.retract(4).json()["corrects"] == 4
    priors = {f"sigma_{k}": {"family": "uniform", "low": low, "high": 2 * low} for k, low in enumerate([1, 0.001])}
    failed = service.create(f"{name}2", history=TICKS[:70], priors=priors, **HMM)
    for response in (failed.retract(4), failed.get("/ticks")):
        assert (response.status_code, response.json()["code"]) == (409, "stream_failed")


def test_a_repeated_id_with_other_content_is_not_applied_and_says_so(service, name):
    stream = service.create(name, history=[TICKS[0] | {"id": "old"}], **QUICK)
    tick = TICKS[1] | {"id": "a", "volume": 5}
    first = stream.send(tick)
    for sent, header in (
        (tick, None),
        (TICKS[0] | {"id": "old"}, None),
        (tick | {"volume": 6}, "differs"),
        ([tick, TICKS[1] | {"id": "old"}], "differs"),
    ):
        assert stream.post(sent).headers.get("Tickwise-Duplicate") == header
    with service.websocket() as socket:
        for sent, more in ((tick, {}), (tick | {"price": 1}, {"duplicate": "differs"})):
            socket.send(op="tick", stream=name, tick=sent)
            assert socket.receive() == {"type": "result", "req_id": None, "data": first} | more
    with Client(service.url) as client:
        for send, sent in ((client.send, tick | {"price": 1}), (client.send_batch, [{"id": "a", "price": 1}])):
            with pytest.warns(UserWarning, match="not applied"):
                send(name, sent)
        with pytest.warns(UserWarning, match="not applied"):
            client.send_many(name, [tick | {"price": 1}])
    assert stream.info()["seq"] == 2


def test_both_clients_read_back_amend_and_retract_as_a_stream_does(service, name, monkeypatch):
    monkeypatch.setattr("tickwise.client.asynchronous._TICKS_PAGE", 8)
    local = Stream(history=TICKS[:24], **QUICK)

    async def retract():
        async with AsyncClient(service.url) as client:
            return await client.retract(name, 7)

    with Client(service.url) as client:
        client.create(name, history=TICKS[:24], **QUICK)
        assert client.ticks(name) == local.ticks()
        assert same(client.amend(name, 3, 99, high=100, low=98).model_dump(), local.amend(3, 99, high=100, low=98))
        assert same(asyncio.run(retract()).model_dump(), local.retract(7))
        assert client.ticks(name, after=2, limit=11) == local.ticks(2, 11)
        assert client.amend(name, 3, client.ticks(name)[2]).seq == 26
        with pytest.raises(InputError, match="retracted"):
            client.amend(name, 7, 100)
