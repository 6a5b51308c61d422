import itertools

import numpy as np

from tests.support.processes import wait_until
from tests.support.ticks import QUICK, anonymous, library_posteriors, timed_ticks
from tickwise import Stream
from tickwise.engine.plan import make_plan
from tickwise.schema.tick import read_ticks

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
    records = read_ticks(TICKS[:end], "price", "ticks")
    refitted, expected = (
        Stream.fitted(make_plan(spec), name, "", records[fit["seq"] - 1500 : fit["seq"]], fit["seq"]),
        [],
    )
    for record in records[fit["seq"] :]:
        refitted.advance(record)
        expected.append(refitted.describe())
    assert anonymous(answers[-20:]) == anonymous(expected[-20:])
    calm = [[each["state"]["regimes"][0] for each in run[-20:]] for run in (answers, unrefitted)]
    assert np.abs(np.subtract(*calm)).mean() < 0.1


def test_refits_come_by_themselves_as_ticks_go_by(service, name):
    stream, fit_seqs = service.create(name, model="hmm", history=TICKS[:300], refit_every=100, window=200), []
    for count, start in enumerate((300, 400, 500), 2):
        fit_seqs += [each["health"]["fit_seq"] for each in stream.send(TICKS[start : start + 100])]
        wait_until(lambda count=count: stream.info()["fit"]["count"] == count)
    assert [(seq, len(list(run))) for seq, run in itertools.groupby(fit_seqs)] == [(300, 100), (400, 100), (500, 100)]


def test_a_stream_with_nothing_to_learn_cannot_be_refitted(service, name):
    assert service.create(name, **QUICK).refit().status_code == 409
