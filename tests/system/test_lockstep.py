"""The service's posteriors beside the library's, across refits."""

import signal
from unittest.mock import Mock

import pytest

from tests.support.processes import PATIENT, Service, front_end, wait_until, worker
from tests.support.ticks import QUICK, anonymous, library_posteriors, timed_ticks, with_ids
from tickwise import Stream
from tickwise.engine.fitting import refits
from tickwise.errors import FitError
from tickwise.store.keys import stream_keys

TICKS = timed_ticks(1200)
HMM = {"model": "hmm", "particles": 256, "refit_every": 12}
AUTO = {"particles": 256, "refit_every": 12}
SMC2 = {"model": "hmm", "algorithm": "smc2", "options": {"rejuvenate_below": 0.9}, "refit_every": 0}


def fit_seqs(posteriors):
    return sorted({each["health"]["fit_seq"] for each in posteriors})


def send_between_refits(stream, ticks):
    answers = []
    for tick in ticks:
        answers.append(stream.send(tick))
        wait_until(lambda: not stream.info()["fit"]["running"])
    return anonymous(answers)


@pytest.mark.parametrize(
    ("spec", "history", "end"),
    [
        (HMM, 300, 345),
        (HMM | {"interval": "3m"}, 900, 1000),
        pytest.param(SMC2, 250, 330, marks=pytest.mark.long),
        pytest.param(AUTO, 300, 330, marks=pytest.mark.long),
        pytest.param(AUTO | {"interval": "3m"}, 900, 980, marks=pytest.mark.long),
    ],
    ids=["hmm", "bars", "smc2", "auto", "auto-bars"],
)
def test_a_batch_that_spans_refits_gets_the_library_s_posteriors(service, name, spec, history, end):
    stream = service.create(name, history=TICKS[:history], lockstep=True, **spec)
    answers = anonymous(stream.send(TICKS[history:end]))
    assert answers == library_posteriors(TICKS[:end], history, **spec)
    assert len(fit_seqs(answers)) >= 3


@pytest.mark.parametrize("spec", [HMM, pytest.param(AUTO, marks=pytest.mark.long)], ids=["hmm", "auto"])
def test_without_lockstep_they_are_the_same_if_each_refit_ends_before_the_next_tick(service, name, spec):
    answers = send_between_refits(service.create(name, history=TICKS[:300], **spec), TICKS[300:340])
    assert answers == library_posteriors(TICKS[:340], 300, **spec)
    assert len(fit_seqs(answers)) >= 4


def test_without_lockstep_a_refit_of_bars_is_adopted_at_the_tick_that_the_library_s_is(service, name):
    spec = HMM | {"interval": "3m"}
    answers = send_between_refits(service.create(name, history=TICKS[:900], **spec), TICKS[900:945])
    expected = library_posteriors(TICKS[:945], 900, **spec)
    assert answers == expected
    assert expected[-1]["health"]["fit_seq"] > 900


@pytest.mark.long
def test_a_refit_that_waits_for_a_long_bar_does_not_keep_its_ticks_in_the_log(service, shared_store, name):
    stream = service.create(name, history=TICKS[:300], **HMM | {"interval": "1m", "refit_every": 5, "keep": 1})
    send_between_refits(stream, TICKS[300:305])
    stream.send([TICKS[304]] * 6500, reply="last")
    log = stream_keys(name).log
    wait_until(lambda: shared_store.client(log).xlen(log) < 2000)
    assert stream.send(TICKS[305])["health"]["fit_seq"] == 6805


def test_ticks_wait_for_a_refit_that_a_user_asks_for(service, name):
    spec = HMM | {"refit_every": 0}
    stream, local = (
        service.create(name, history=TICKS[:300], lockstep=True, **spec),
        Stream(history=TICKS[:300], **spec),
    )
    stream.send(TICKS[300:310])
    stream.refit()
    answers = stream.send(TICKS[310:320])
    local.update_many(TICKS[300:310])
    local.refit()
    assert anonymous(answers) == anonymous(local.update(tick).model_dump() for tick in TICKS[310:320])


FAILING_REFITS = """
import sys
if sys.orig_argv[-1].endswith("fitter"):
    from tickwise.engine.fitting import refits
    from tickwise.errors import FitError
    def refit(old, *arguments):
        raise RuntimeError("crash") if old.plan.settings.seed else FitError("no fit")
    refits.refit = refit
"""


@pytest.mark.long
def test_a_refit_that_fails_or_crashes_ends_the_hold_as_a_failure_does_in_the_library(place, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(FAILING_REFITS)
    with Service(*place, environment=PATIENT | {"PYTHONPATH": str(tmp_path)}) as service:
        for seed, reason in enumerate(["no fit", "internal error: RuntimeError('crash')"]):
            monkeypatch.setattr(refits, "refit", Mock(side_effect=FitError(reason)))
            for interval in (None, "2m"):
                spec = HMM | {"seed": seed, "interval": interval}
                stream = service.create(f"{seed}{interval}", history=TICKS[:600], lockstep=True, **spec)
                assert anonymous(stream.send(TICKS[600:660])) == library_posteriors(TICKS[:660], 600, **spec)
                assert stream.info()["fit"]["error"] == reason


def test_the_library_takes_lockstep_and_is_no_different():
    assert library_posteriors(TICKS[:20], lockstep=True, **QUICK) == library_posteriors(TICKS[:20], **QUICK)


@pytest.mark.long
def test_held_ticks_are_logged_and_bounded_and_outlast_their_worker_whatever_the_refit_budget(store):
    ticks = with_ids(TICKS[:352])
    with front_end(store, environment={"TICKWISE_REPLY_TIMEOUT": "0.3", "TICKWISE_MAX_BACKLOG": "40"}) as service:
        with worker(store, TICKWISE_MAX_FIT_PROCESSES="1") as first:
            stream, other = service.create("a", history=ticks[:300], lockstep=True, **HMM), service.create("b", **QUICK)
            fitter = first.member("fitter")
            fitter.suspend()
            try:
                assert stream.post(ticks[300:340]).json() == {"stream": "a", "seq": 340, "status": "live"}
                wait_until(lambda: stream.info()["fit"]["running"])
                other.post(ticks[0])
                other.wait_for_posterior(1)
                held_at = stream.get("/posterior").json()["seq"]
                assert held_at <= 312
                assert stream.post(TICKS[340 : held_at + 41]).json()["code"] == "backlog_full"
            finally:
                first.popen.kill()
                fitter.kill()
        with worker(store, TICKWISE_REFIT_SHARE="1e-9"):
            stream.wait_for_posterior(340)
        assert anonymous(stream.send(ticks[300:340])) == library_posteriors(ticks[:340], 300, **HMM)
        assert stream.info()["fit"]["skipped"] == 0


@pytest.mark.long
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_restarts_of_the_whole_service_amid_refits_change_nothing(tmp_path, how):
    specs = {"ticks": HMM, "bars": HMM | {"interval": "2m"}}
    with Service("--data-dir", tmp_path, environment={"TICKWISE_REPLY_TIMEOUT": "0.01"}) as service:
        streams = [service.create(name, history=TICKS[:600], lockstep=True, **specs[name]) for name in specs]
        for stream in streams:
            stream.post(TICKS[600:])
        service.stop(how)
    for seq in (700, 900, 1200):
        with Service("--data-dir", tmp_path, environment=PATIENT) as service:
            found = {}
            for name in specs:
                service.stream(name).wait_for_posterior(seq)
                found[name] = service.stream(name).get("/posteriors", after=600).json()
            service.stop(how)
    for name, spec in specs.items():
        assert anonymous(found[name]) == library_posteriors(TICKS, 600, **spec)


@pytest.mark.long
def test_a_refit_that_ended_while_its_worker_stalled_is_adopted_before_the_next_tick(store):
    with front_end(store, environment=PATIENT) as service, worker(store, TICKWISE_MAX_FIT_PROCESSES="1") as running:
        stream, meta = service.create("a", history=TICKS[:300], **HMM | {"refit_every": 5}), stream_keys("a").meta
        fitter = running.member("fitter")
        fitter.suspend()
        try:
            stream.send(TICKS[300:305])
            # A later answer shows that the worker has queued the job.
            stream.get("/diagnostics")
            running.popen.send_signal(signal.SIGSTOP)
        finally:
            fitter.resume()
        with running.paused(), service.websocket() as client:
            wait_until(lambda: store.client(meta).hget(meta, "job_outcome"))
            client.send(op="tick", stream="a", tick=TICKS[305])
            wait_until(lambda: stream.info()["seq"] == 306)
        expected = library_posteriors(TICKS[:306], 300, **HMM | {"refit_every": 5})
        assert anonymous([stream.wait_for_posterior(306)]) == expected[-1:]
