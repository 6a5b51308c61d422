"""After a correction, a stream is the one that the corrected series would have made."""

import random

import numpy as np
import pytest

from tests.support.ticks import QUICK
from tests.support.versions import FITTED, HOUR, START, hourly_candles, numbers, state_of, version_of
from tickwise import FitError, HeldTick, InputError, LateTickError, Pending, Stream
from tickwise.engine.core import StreamCore
from tickwise.engine.spec.planning import make_plan
from tickwise.schema.corrections import UnknownTickError, read_amendment, retraction
from tickwise.schema.tick import read_tick
from tickwise.simulation import true_parameters

CANDLES = hourly_candles(1700)
CLOSES = [{"time": each["time"], "price": each["price"]} for each in CANDLES]


def fed(ticks, history, **spec):
    stream = Stream(history=ticks[:history], **spec)
    stream.update_many(ticks[history:])
    return stream


def misprinted(ticks, seq):
    return [*ticks[: seq - 1], {"time": ticks[seq - 1]["time"], "price": 1.5 * ticks[seq - 1]["price"]}, *ticks[seq:]]


@pytest.mark.parametrize("seq", [30, 75, 95], ids=["in the history", "seen by a refit", "the last"])
def test_an_amended_stream_is_the_fresh_one(seq):
    stream = fed(misprinted(CLOSES[:95], seq), 70, **FITTED)
    answer = stream.amend(seq, CLOSES[seq - 1]["price"])
    assert (answer.seq, answer.corrects) == (96, seq)
    fresh = fed(CLOSES[:95], 70, **FITTED)
    assert state_of(stream) == state_of(fresh)
    assert numbers(stream.update(CLOSES[95])) == numbers(fresh.update(CLOSES[95]))


def test_a_retraction_keeps_the_refits_that_the_user_asked_for():
    spec = FITTED | {"refit_every": 0}
    stream = fed(misprinted(CLOSES[:80], 30), 70, **spec)
    fresh = fed(CLOSES[:29] + CLOSES[30:80], 69, **spec)
    for each in (stream, fresh):
        each.refit()
        each.update_many(CLOSES[80:90])
    assert stream.retract(30).corrects == 30
    assert state_of(stream) == state_of(fresh)


@pytest.mark.parametrize("seed", range(4))
def test_any_run_of_corrections_leaves_the_fresh_stream(seed):
    chooser = random.Random(seed)
    spec = QUICK | {"bar": chooser.choice(["1h", "none"])}
    stream = Stream(history=CANDLES[:20], **spec)
    series = dict(enumerate(CANDLES[:20], 1))
    for candle in CANDLES[20:60]:
        series[stream.update(candle).seq] = candle
        for _ in range(chooser.choice([0, 0, 1, 2])):
            seq = chooser.choice([max(series), chooser.choice(list(series))])
            if chooser.random() < 0.4:
                stream.retract(seq)
                del series[seq]
            else:
                series[seq] = version_of(series[seq], chooser.random()) | {"rebase": chooser.random() < 0.2}
                stream.amend(seq, series[seq])
            stream = Stream.restore(stream.snapshot())
    assert [each.seq for each in stream.ticks()] == list(series)
    assert state_of(stream) == state_of(fed(list(series.values()), sum(seq <= 20 for seq in series), **spec))


def figures(stream):
    posterior = stream.posterior
    diagnostics = stream.diagnostics()
    return [
        np.log(posterior.forecast.return_.sd),
        np.log(posterior.forecast.value_at_risk["0.01"]),
        diagnostics.evidence.log_evidence,
        diagnostics.recent.evidence.log_evidence,
        *(number for member in posterior.models.values() for number in (member.weight, member.log_evidence)),
    ]


def check_against_fresh_streams(spec, ticks, history, seq):
    """Each figure is within 5 of the sd that fresh streams have over their seeds, which the misprint was far beyond."""
    others = [fed(ticks, history, seed=seed, **spec) for seed in range(6)]
    fresh = np.array(list(map(figures, others)))
    allowed = 5 * fresh.std(axis=0, ddof=1) + 1e-3
    stream = fed(misprinted(ticks, seq), history, **spec)
    assert stream._core.steps.held.first > 1
    assert (abs(figures(stream) - fresh.mean(axis=0)) > 2 * allowed).any()
    stream = Stream.restore(stream.snapshot())
    stream.amend(seq, ticks[seq - 1])
    assert (abs(figures(stream) - fresh.mean(axis=0)) <= allowed).all()
    assert stream.diagnostics().observations == others[0].diagnostics().observations
    assert stream.diagnostics().recent.observations == others[0].diagnostics().recent.observations


def test_an_old_ensemble_loses_the_trace_of_a_misprint():
    options = {"data": "bars"}
    fixed = true_parameters(make_plan({"options": options}))
    spec = {"options": options, "fixed": fixed, "particles": 64, "window": 100}
    check_against_fresh_streams(spec, CLOSES, 50, seq=1630)


@pytest.mark.long
def test_an_old_ensemble_loses_the_trace_of_a_misprint_that_its_refits_saw():
    spec = {"particles": 256, "window": 200, "smoothing_memory": 10}
    check_against_fresh_streams(spec, CLOSES[:800], 250, seq=730)


@pytest.fixture
def stream():
    return fed(CANDLES[:40], 20, window=30, **QUICK)


def test_ticks_are_read_back_as_corrected_and_can_be_sent_back(stream):
    assert [each.seq for each in stream.ticks()] == list(range(11, 41))
    (held,) = stream.ticks(after=11, limit=1)
    assert held == HeldTick(seq=12, **CANDLES[11] | {"time": "2020-09-13T11:00:00Z"})
    stream.amend(12, {**held, "volume": 0, "rebase": True})
    stream.retract(13)
    assert [(each.seq, each.rebase) for each in stream.ticks(11, 2)] == [(12, True), (14, False)]
    assert stream.ticks(after=11)[0].volume == 0
    assert stream.ticks(after=10**30) == []


def test_a_correction_that_changes_nothing_takes_no_seq(stream):
    assert stream.amend(30, CANDLES[29]).seq == 40
    assert stream.amend(30, 101) == stream.amend(30, price=101, time=CANDLES[29]["time"])
    assert stream.retract(31) == stream.retract(31)
    assert stream.seq == 42


BAD = {
    "its latest is 43": lambda stream: stream.retract(44),
    "no tick 0": lambda stream: stream.retract(0),
    "oldest that it holds is 10": lambda stream: stream.amend(9, 100),
    "was retracted": lambda stream: stream.amend(35, 100),
    "that of a correction": lambda stream: stream.retract(42),
    "forming candle, which has made no step": lambda stream: stream.retract(41),
    "seq: must be a whole number": lambda stream: stream.retract("30"),
    "price: must be positive": lambda stream: stream.amend(30, -1),
    "cannot be a forming": lambda stream: stream.amend(30, 100, closed=False),
    "the tick says 31": lambda stream: stream.amend(30, stream.ticks(30)[0]),
    "does not follow the previous": lambda stream: stream.amend(30, CANDLES[28]),
    "does not come before the next tick's, 2020-09-14T06": lambda stream: stream.amend(30, CANDLES[30]),
    "does not come before the next tick's, 2020-09-14T16": lambda stream: stream.amend(40, CANDLES[41]),
    "limit: must be": lambda stream: stream.ticks(limit=0),
    "after: must be": lambda stream: stream.ticks(-1),
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_correction_is_refused_and_changes_nothing(stream, words):
    stream.update(CANDLES[40], closed=False)
    stream.retract(35)
    stream.update(CANDLES[40], closed=False)
    before = stream.snapshot()
    with pytest.raises(InputError, match=words):
        BAD[words](stream)
    assert stream.snapshot() == before


def test_any_version_of_a_bar_addresses_it(stream):
    for closed in (False, True, None):
        stream.update(version_of(CANDLES[40], stream.seq / 50), closed=closed)
    stream.update(CANDLES[41])
    assert [each.seq for each in stream.ticks(after=40)] == [42, 44]
    for seq in (41, 42, 43):
        assert stream.amend(seq, seq + 60).corrects == seq
        assert stream.ticks(after=40)[0].price == seq + 60
    assert stream.retract(41) == stream.retract(43)


def test_retracting_a_tick_from_the_future_lets_the_next_ones_in(stream):
    stream.update(100, time="2031-01-01")
    with pytest.raises(LateTickError):
        stream.update(CANDLES[40])
    stream.retract(41)
    assert stream.update(version_of(CANDLES[39], 0.5)).revises == 40
    stream.update_many(CANDLES[39:41])
    assert state_of(stream) == state_of(fed(CANDLES[:41], 20, window=30, **QUICK))


def test_a_warming_stream_is_corrected_too():
    stream = Stream(history=misprinted(CLOSES[:50], 7), **FITTED)
    assert stream.amend(7, CLOSES[6]) == Pending(stream="local", seq=51, status="warming", ticks_needed=10)
    assert stream.retract(50).ticks_needed == 11
    stream.update_many(CLOSES[49:62])
    assert state_of(stream) == state_of(fed(CLOSES[:62], 0, **FITTED))


def test_with_an_interval_corrections_address_the_closed_bars():
    spec = QUICK | {"interval": "2h"}
    stream = fed(misprinted(CLOSES[:41], 30), 10, **spec)
    fresh = fed(CLOSES[:41], 10, **spec)
    assert [each.seq for each in stream.ticks()] == list(range(3, 42, 2))
    with pytest.raises(UnknownTickError, match="30 names no bar"):
        stream.retract(30)
    with pytest.raises(InputError, match="outside the interval"):
        stream.amend(31, 100, time=START + 30 * HOUR)
    answer = stream.amend(31, fresh.ticks(after=30)[0])
    assert (answer.corrects, answer.stepped) == (31, None)
    for each in (stream, fresh):
        each.update_many(CLOSES[41:45])
    assert state_of(stream) == state_of(fresh)


@pytest.mark.parametrize("error", [KeyboardInterrupt, FitError])
def test_a_correction_that_fails_half_way_changes_nothing(stream, error):
    before = stream.snapshot()

    def fail(done):
        if done > 0.5:
            raise error

    stream.progress = fail
    with pytest.raises(error):
        stream.retract(15)
    assert stream.snapshot() == before


def test_a_stream_with_nothing_to_fit_may_lose_every_tick():
    stream = fed(CLOSES[:4], 3, **QUICK)
    for seq in (2, 4, 3, 1):
        stream.retract(seq)
    assert state_of(stream) == state_of(Stream(**QUICK))
    assert numbers(stream.update(CLOSES[0])) == numbers(Stream(**QUICK).update(CLOSES[0]))


def test_a_fit_is_left_two_ticks():
    stream = Stream(history=CLOSES[:3], **FITTED | {"warmup": 3})
    stream.retract(2)
    with pytest.raises(InputError, match="fewer than two"):
        stream.retract(1)


def test_a_logged_correction_that_cannot_be_applied_takes_its_seq_and_says_so(stream):
    core = StreamCore.restore(stream.snapshot())
    assert not core.is_slow(retraction(2))
    core.advance(retraction(2))
    answers = [core.posterior]
    amendment = read_amendment(30, 100, "price")
    assert core.is_slow(amendment)
    core.pass_over(amendment, "its process died")
    answers.append(core.posterior)
    assert [(each.seq, each.corrects, each.health.flags) for each in answers] == [
        (seq, None, ["not_applied"]) for seq in (41, 42)
    ]
    core.advance(read_tick(CANDLES[40], "price"))
    assert numbers(core.posterior) == numbers(stream.update(CANDLES[40]))


def any_call(stream, chooser, hour):
    """What a careless feed might do next, as a method's name and its arguments."""
    seq = chooser.randint(max(stream.seq - 25, 0), stream.seq + 1)
    time = chooser.choice([START + HOUR * hour] * 8 + [START + HOUR * (hour - 2), None])
    tick = version_of(CANDLES[hour], chooser.choice([0.5, 1])) | {"time": time}
    sent = tick | {"closed": chooser.choice([None, None, False, True])}
    return chooser.choice([("update", sent)] * 6 + [("retract", seq), ("amend", seq, tick)])


def answer_to(stream, method, *arguments):
    try:
        return getattr(stream, method)(*arguments)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("spec", [{"bar": "1h"}, {"bar": "none"}, {}, {"interval": "2h"}], ids=str)
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 6))])
def test_whatever_comes_a_stream_is_that_of_the_ticks_that_it_shows(spec, seed):
    chooser = random.Random(seed)
    spec = QUICK | spec | {"on_late": "accept"}
    stream = Stream(**spec)
    restarted = Stream(**spec)
    hour = 2
    for _ in range(120):
        hour += chooser.random() < 0.45
        call = any_call(stream, chooser, hour)
        assert answer_to(stream, *call) == answer_to(restarted, *call)
        restarted = Stream.restore(restarted.snapshot())
    assert restarted.snapshot() == stream.snapshot()
    held = [each.model_dump(exclude={"seq"}) for each in stream.ticks()]
    assert len(held) > 10
    assert state_of(stream) == state_of(fed(held, 0, bar="none", **QUICK))
