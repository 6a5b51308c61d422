"""Corrections and revisions through the death of a worker, a restart and an export."""

import signal

import httpx
import pytest

from tests.support.processes import PATIENT, Service, front_end, tickwise, wait_until, worker
from tests.support.ticks import QUICK, anonymous, as_they_form, library_posteriors, timed_ticks
from tickwise import Stream

pytestmark = pytest.mark.long

TICKS = timed_ticks(200)
HMM = {"model": "hmm", "particles": 64, "warmup": 60, "refit_every": 0}


def test_a_correction_holds_only_its_own_stream_and_outlasts_its_worker_and_an_export(store, tmp_path):
    local = Stream(history=TICKS[:70], **HMM)
    expected = anonymous(each.model_dump() for each in (local.amend(9, 90), local.update(TICKS[70])))
    with front_end(store, environment={"TICKWISE_REPLY_TIMEOUT": "0.3"}) as service:
        with worker(store, TICKWISE_MAX_FIT_PROCESSES="1") as first:
            stream, other = service.create("a", history=TICKS[:70], **HMM), service.create("b", **QUICK)
            fitter = first.member("fitter")
            fitter.suspend()
            try:
                with pytest.raises(httpx.ReadTimeout):
                    service.http.put(f"{stream.path}/ticks/9", json=90, timeout=1)
                wait_until(lambda: stream.info()["fit"]["running"])
                assert stream.post(TICKS[70]).json() == {"stream": "a", "seq": 72, "status": "live"}
                other.post(TICKS[0])
                other.wait_for_posterior(1)
                assert stream.get("/posterior").json()["seq"] == 70
                tickwise("export", "a", "-o", tmp_path / "a.gz", "--redis", store.url)
            finally:
                first.popen.kill()
                fitter.kill()
        with worker(store):
            assert wait_until(lambda: (again := stream.amend(9, 90)).is_success and again.json())["seq"] == 72
            assert anonymous(stream.get("/posteriors", after=70).json()) == expected
            stream.delete()
            tickwise("import", tmp_path / "a.gz", "--redis", store.url)
            stream.wait_for_posterior(72)
            assert anonymous(stream.get("/posteriors", after=70).json()) == expected


def test_in_lockstep_restarts_amid_revisions_and_refits_change_nothing(tmp_path):
    spec = HMM | {"refit_every": 5}
    ticks = [*TICKS[:70], *as_they_form(TICKS[70:])]
    for seq, how in ((70, signal.SIGKILL), (200, signal.SIGTERM), (300, signal.SIGKILL), (len(ticks), signal.SIGTERM)):
        with Service("--data-dir", tmp_path, environment={"TICKWISE_REPLY_TIMEOUT": "0.01"}) as service:
            stream = service.stream("a")
            if stream.put(spec | {"history": ticks[:70], "lockstep": True}).status_code == 201:
                stream.post(ticks[70:])
            stream.wait_for_posterior(seq)
            found = stream.get("/posteriors", after=70).json()
            service.stop(how)
    assert anonymous(found) == library_posteriors(ticks, 70, **spec)


FAILING_CORRECTIONS = """
import sys
if sys.orig_argv[-1].endswith("fitter"):
    from tickwise.engine.core import StreamCore
    def apply(stream, record, progress, original=StreamCore.apply):
        assert not record.retracts, "no memory"
        original(stream, record, progress)
    StreamCore.apply = apply
"""


def test_a_user_s_refit_outlasts_a_revision_and_a_correction_that_fails_says_so(place, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(FAILING_CORRECTIONS)
    environment = {"PYTHONPATH": str(tmp_path), "TICKWISE_MAX_FIT_PROCESSES": "1"} | PATIENT
    with Service(*place, environment=environment) as service:
        stream, fitter = service.create("a", history=TICKS[:70], **HMM), service.member("fitter")
        stream.send(TICKS[70] | {"price": 100})
        fitter.suspend()
        try:
            stream.refit()
            # This answer shows that the worker has heard the wish.
            stream.get("/diagnostics")
            assert stream.send(TICKS[70])["revises"] == 71
        finally:
            fitter.resume()
        wait_until(lambda: not stream.info()["fit"]["running"])
        assert (stream.info()["fit"]["count"], stream.info()["fit"]["seq"]) == (2, 72)

        held, answer = stream.get("/ticks").json(), stream.retract(9).json()
        assert (answer["seq"], answer["health"]["flags"][-1]) == (73, "not_applied") and "corrects" not in answer
        assert stream.get("/ticks").json() == held
        assert stream.send(TICKS[71])["seq"] == 74
