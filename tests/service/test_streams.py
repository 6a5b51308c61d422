from functools import partial

import pytest

from tests.support.processes import wait_until
from tests.support.ticks import QUICK, anonymous, library_posteriors, timed_ticks
from tickwise.store.keys import SERVICE, stream_keys

TICKS = timed_ticks(400)


def test_creating_is_idempotent_and_another_spec_is_a_conflict(service, name):
    stream, spec = service.stream(name), {"model": "hmm", "history": TICKS[:300]}
    created = stream.put(spec)
    assert (created.status_code, created.json()["status"], created.json()["seq"]) == (201, "seeding", 300)
    again = stream.put(spec | {"particles": 4096}, wait=True)
    assert (again.status_code, again.json()["status"]) == (200, "live")
    assert again.json()["generation"] == created.json()["generation"]
    fit = again.json()["fit"]
    assert fit["converged"] and fit["rhat"] < 1.02 and fit["ess"] > 1000 and (fit["progress"], fit["seq"]) == (1, 300)
    assert stream.get("/posterior").json()["seq"] == 300
    for other, field in ((spec | {"seed": 1}, "seed"), (spec | {"history": TICKS[:301]}, "history")):
        refused = stream.put(other)
        assert (refused.status_code, refused.json()["code"]) == (409, "spec_conflict")
        assert field in refused.json()["detail"]


def test_a_later_setting_is_answered_beside_the_spec_and_stored_only_when_it_is_used(service, shared_store, name):
    for lockstep in (False, True):
        stream, keys = service.create(f"{lockstep}{name}", lockstep=lockstep, **QUICK), stream_keys(f"{lockstep}{name}")
        info = stream.info()
        assert "lockstep" not in info["spec"] and info["settings"] == info["spec"] | {
            "lockstep": lockstep,
            "bar": "none",
        }
        stream.send(timed_ticks(500), reply="last")
        client = shared_store.client(keys.meta)
        for stored in (client.hget(keys.meta, "settings"), wait_until(partial(client.get, keys.snapshot))):
            assert (b"lockstep" in stored) == lockstep
        assert stream.put(info["settings"]).status_code == 200
        assert stream.put(QUICK).status_code == (409 if lockstep else 200)
        assert "lockstep" in stream.put(QUICK | {"lockstep": not lockstep}).json()["detail"]
    refused = service.stream(name).put({"lockstep": "yes"})
    assert refused.status_code == 422 and "lockstep" in refused.json()["detail"]


def test_a_warming_stream_says_how_many_ticks_it_needs_and_then_seeds_on_exactly_those(service, name):
    stream, sent = service.create(name, model="hmm", warmup=100), 0
    for count in (0, 1, 5):
        if count:
            posted = stream.post(TICKS[sent:count])
            assert posted.status_code == 202
            assert posted.json() == {"stream": name, "seq": count, "status": "warming", "ticks_needed": 100 - count}
        sent = count
        for route in ("", "/posterior", "/state", "/forecast"):
            answer = stream.get(route).json()
            assert (answer["status"], answer["ticks_needed"]) == ("warming", 100 - count)
    assert stream.refit().json()["code"] == "cannot_refit"
    assert stream.post(TICKS[5:120]).json() == {"stream": name, "seq": 120, "status": "seeding"}
    stream.wait_for_posterior(120)
    assert anonymous(stream.get("/posteriors").json()) == library_posteriors(TICKS[:120], 99, model="hmm", warmup=100)


def test_seeding_reports_its_progress(service, name):
    stream, seen = service.stream(name), set()
    stream.put({"model": "hmm", "history": timed_ticks(10_000)})
    wait_until(lambda: seen.add(stream.info()["fit"]["progress"]) or stream.info()["status"] == "live")
    assert len({progress for progress in seen if 0 < progress < 1}) >= 2


def test_a_seed_that_cannot_be_made_fails_with_the_reason_and_ticks_are_still_logged(service, name):
    priors = {f"sigma_{k}": {"family": "uniform", "low": low, "high": 2 * low} for k, low in enumerate([1, 0.001])}
    stream = service.create(name, model="hmm", history=TICKS[:300], priors=priors)
    assert stream.info()["status"] == "failed" and "priors" in stream.info()["reason"]
    assert stream.post(TICKS[300]).json() == {
        "stream": name,
        "seq": 301,
        "status": "failed",
        "reason": stream.info()["reason"],
    }


@pytest.mark.parametrize(
    ("spec", "word"),
    [
        ({"model": "nope"}, "model"),
        ({"history": [1, 2, -3]}, "history[2]: price"),
        ({"history": "1,2"}, "history"),
        ({"history": TICKS[::-1]}, "history[1]: time"),
        ({"history": [TICKS[0], {"time": "2099-01-01", "price": 1}]}, "history[1]: time"),
        ({"fixed": {"hmm.nu_1": 1}}, "fixed.hmm.nu_1"),
        ([], "body"),
    ],
)
def test_a_bad_spec_gets_a_problem_document_and_creates_nothing(service, name, spec, word):
    refused = service.stream(name).put(spec)
    assert (refused.status_code, refused.headers["content-type"]) == (422, "application/problem+json")
    assert word in refused.json()["detail"]
    assert service.stream(name).get().json()["code"] == "unknown_stream"


@pytest.mark.parametrize(
    "stream_id", ["BTC/USDT", "^GSPC", "EURUSD=X", "<img src=x>", "a{b}*", "x/ticks", "%2F é€", "z" * 128]
)
def test_any_printable_id_stays_text_and_deleting_leaves_no_key(service, shared_store, stream_id):
    stream = service.create(stream_id, **QUICK)
    assert stream.send([*timed_ticks(501), {"price": 1, "id": "a"}], reply="last")["stream"] == stream_id
    assert stream_id in [each["stream"] for each in service.http.get("/v1/streams?limit=1000").json()["streams"]]
    pattern = stream_keys(stream_id).meta.removesuffix("meta") + "*"
    wait_until(lambda: len(shared_store.keys(pattern)) >= 6)
    assert stream.delete().status_code == 204
    assert shared_store.keys(pattern) == []
    assert shared_store.client(SERVICE.streams).zscore(SERVICE.streams, stream_id) is None
    assert stream.delete().status_code == stream.post(1).status_code == 404


@pytest.mark.parametrize("segment", ["z" * 129, "a%0Ab", "%FF"])
def test_an_id_that_is_too_long_or_not_text_is_refused(service, segment):
    assert service.http.put(f"/v1/streams/{segment}", json={}).status_code == 422


def test_the_list_is_paged(service):
    for index in range(5):
        service.create(f"~page-{index}")
    first = service.http.get("/v1/streams", params={"after": "~page", "limit": 3}).json()
    second = service.http.get("/v1/streams", params={"after": first["next"], "limit": 3}).json()
    assert [each["stream"] for each in first["streams"] + second["streams"]] == [f"~page-{index}" for index in range(5)]
    assert second["next"] is None


def test_a_stream_deleted_during_seeding_leaves_nothing_in_its_namesake(service, shared_store, name):
    stream = service.stream(name)
    old = stream.put({"model": "hmm", "history": timed_ticks(20_000, seed=9)}).json()
    stream.post({"price": 100, "id": "x"})
    wait_until(lambda: stream.info()["fit"]["progress"] > 0)
    stream.delete()
    assert not shared_store.keys(f"*{name}*")
    assert not any(name.encode() in job for job in shared_store.client(SERVICE.queued).hkeys(SERVICE.queued))
    service.create(name, model="hmm", history=TICKS[:300])
    posterior = stream.send(TICKS[300] | {"id": "x"})
    assert posterior["generation"] != old["generation"]
    assert anonymous([posterior]) == library_posteriors(TICKS[:301], 300, model="hmm")
