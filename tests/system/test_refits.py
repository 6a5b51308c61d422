import itertools

import numpy as np
import pytest

from tests.support.processes import PATIENT, Service, wait_until
from tests.support.ticks import QUICK, anonymous, library_posteriors, timed_ticks
from tickwise import Stream

TICKS = timed_ticks(20_000)


def test_a_refit_is_caught_up_and_adopted_while_every_tick_is_answered(service, name):
    spec = {"model": "hmm", "refit_every": 0, "window": 1500, "particles": 1024}
    stream = service.create(name, history=TICKS[:2000], **spec)
    answers = stream.send(TICKS[2000:2050])
    assert stream.refit().status_code == 202
    while sum(each["health"]["fit_seq"] > 2000 for each in answers[-20:]) < 20:
        answers.append(stream.send(TICKS[2000 + len(answers)]))
    fit = stream.info()["fit"]
    assert (fit["count"], fit["running"], fit["observations"]) == (2, False, 1499)

    # Before the adoption the answers are the seed's. After it they are those of a fit on the window, carried forward.
    switch, end = 2000 + len(answers) - 20, 2000 + len(answers)
    assert 2050 <= fit["seq"] < switch
    unrefitted = library_posteriors(TICKS[:end], 2000, **spec)
    assert anonymous(answers[:-20]) == unrefitted[:-20]
    refitted = Stream(history=TICKS[:2000], **spec)
    for tick in TICKS[2000 : fit["seq"]]:
        refitted.update(tick)
    refitted.refit()
    expected = [refitted.update(tick).model_dump() for tick in TICKS[fit["seq"] : end]]
    assert anonymous(answers[-20:]) == anonymous(expected[-20:])
    calm = [[each["state"]["regimes"][0] for each in run[-20:]] for run in (answers, unrefitted)]
    assert np.abs(np.subtract(*calm)).mean() < 0.1


def test_refits_come_by_themselves_as_ticks_go_by(service, name):
    stream, fit_seqs = service.create(name, model="hmm", history=TICKS[:1000], refit_every=20), []
    for count, start in enumerate((1000, 1020, 1040), 2):
        fit_seqs += [each["health"]["fit_seq"] for each in stream.send(TICKS[start : start + 20])]
        wait_until(lambda count=count: stream.info()["fit"]["count"] == count)
    assert [(seq, len(list(run))) for seq, run in itertools.groupby(fit_seqs)] == [(1000, 20), (1020, 20), (1040, 20)]


def test_by_default_a_stream_is_an_ensemble_that_answers_and_refits_as_the_library_s_does(service, name):
    stream, local = service.create(name, history=TICKS[:300]), Stream(history=TICKS[:300], name=name)
    answers = stream.send(TICKS[300:330])
    assert anonymous(answers) == anonymous(local.update(tick).model_dump() for tick in TICKS[300:330])
    assert list(answers[-1]["state"]) == ["regimes", "volatility", "jump_probability"]
    assert stream.get("/diagnostics").json() == local.diagnostics().model_dump()
    stream.refit()
    local.refit()
    wait_until(lambda: stream.info()["fit"]["count"] == 2)
    assert anonymous([stream.send(TICKS[330])]) == anonymous([local.update(TICKS[330]).model_dump()])
    assert stream.get("/diagnostics").json() == local.diagnostics().model_dump()


def test_refits_beyond_their_share_are_skipped_and_reported_while_a_seed_goes_ahead(place):
    with Service(*place, "--refit-share", 1e-5, environment=PATIENT) as service:
        stream = service.create("old", model="hmm", history=TICKS[:1000], refit_every=20, particles=256)
        # The first refit uses up the share for hours.
        stream.send(TICKS[1000:1020])
        wait_until(lambda: stream.info()["fit"]["count"] == 2)
        stream.send(TICKS[1020:1040])
        wait_until(lambda: stream.info()["fit"]["queued"])
        assert service.create("new", model="hmm", history=TICKS[:300]).info()["status"] == "live"
        health = stream.send(TICKS[1040:1101])[-1]["health"]
        assert health["fit_seq"] == 1020 and stream.info()["fit"]["queued"]
        assert any("refits were skipped" in text and "(3 since" in text for text in health["warnings"])


@pytest.mark.long
def test_a_refit_under_way_stands_still_for_a_seed(service, name):
    spec = {"model": "sv-t", "history": TICKS[:250], "refit_every": 0, "window": 20_000, "particles": 64}
    slow = service.create(name, **spec)
    slow.send(TICKS[250:], reply="last")
    slow.refit()
    wait_until(lambda: 0 < slow.info()["fit"]["progress"] < 1)
    assert service.create(f"{name}2", model="hmm", history=TICKS[:300]).info()["status"] == "live"
    assert (slow.info()["fit"]["running"], slow.info()["fit"]["count"]) == (True, 1)
    slow.delete()


def test_a_stream_with_nothing_to_learn_cannot_be_refitted(service, name):
    assert service.create(name, **QUICK).refit().status_code == 409
