"""Forming, revised and resent candles leave the stream that the closed candles alone would."""

import csv
import json
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from tests.support.ticks import QUICK, as_csv
from tests.support.versions import FITTED, HOUR, START, hourly_candles, numbers, state_of, version_of
from tickwise import Duplicate, InputError, Pending, Stream, backtest, to_frame
from tickwise.engine.core import StreamCore
from tickwise.schema.tick import read_tick
from tickwise_service.cli.main import app

CANDLES = hourly_candles(400)


def messages_of(candle, chooser, *, is_last):
    """Any way in which one bar may come. Its last message has its final prices."""
    flagged = chooser.random() < 0.5
    messages = []
    for _ in range(chooser.choice([0, 0, 1, 3])):
        closed = chooser.choice([False, False, None, True] if flagged else [None])
        messages += [version_of(candle, chooser.random()) | {"closed": closed}] * chooser.choice([1, 1, 2])
    said_closed = any(each["closed"] for each in messages)
    if flagged and not said_closed and not is_last and chooser.random() < 0.4:
        return [*messages, candle | {"closed": False}]
    messages += [candle | {"closed": flagged or None}] * chooser.choice([1, 1, 3])
    # An old message may come again after the one that closed its bar.
    return [*messages, version_of(candle, 0.5) | {"closed": False}] if flagged and chooser.random() < 0.2 else messages


def check_any_sequence(spec, count, history, seed):
    chooser = random.Random(seed)
    candles = CANDLES[:count]
    bars = [messages_of(each, chooser, is_last=index in (history - 1, count - 1)) for index, each in enumerate(candles)]
    # The history may end before its last bar does.
    cut = chooser.randint(1, len(bars[history - 1])) if history else 0
    if history and all(each["closed"] is False for each in bars[history - 1][:cut]):
        cut = len(bars[history - 1])
    earlier = [each for bar in bars[: max(history - 1, 0)] for each in bar]
    clean = Stream(history=candles[:history], **spec)
    stream = Stream(history=earlier + bars[history - 1][:cut], bar="1h", **spec)
    waiting = bars[history - 1][cut:] if history else []
    for candle, messages in zip(candles[history:], bars[history:], strict=True):
        clean.update(candle)
        waiting += messages
        if messages[-1]["closed"] is False or chooser.random() < 0.4:
            continue
        forced = clean.status == "live" and chooser.random() < 0.04
        # A forced refit sees some version of the bar, and is done again if another comes.
        stop = chooser.randint(0, len(waiting))
        if forced:
            clean.refit()
            steps = [place for place, each in enumerate(messages, 1) if each["closed"] is not False]
            stop = len(waiting) - len(messages) + chooser.choice(steps)
        stream.update_many(waiting[:stop])
        if forced:
            stream.refit()
        if chooser.random() < 0.3:
            stream = Stream.restore(stream.snapshot())
        for message in waiting[stop:]:
            stream.update(message)
        waiting = []
        assert stream.status == clean.status
        assert clean.status == "warming" or numbers(stream.posterior) == numbers(clean.posterior)
    stream.update_many(waiting)
    assert state_of(stream) == state_of(clean)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 6))])
def test_any_sequence_ends_with_the_posterior_of_the_closed_candles(seed):
    check_any_sequence(QUICK | {"window": 20}, 150, [0, 30][seed % 2], seed)


@pytest.mark.parametrize(("history", "seed"), [(0, 0), (70, 1), (100, 2)])
def test_any_sequence_does_so_across_seeds_and_refits(history, seed):
    check_any_sequence(FITTED, 135, history, seed)


@pytest.mark.long
@pytest.mark.parametrize(
    "spec",
    [
        {"model": "auto", "particles": 128, "refit_every": 40},
        {"model": "sv", "algorithm": "smc2", "particles": 32, "options": {"state_particles": 16}},
        {"model": "jump-diffusion", "particles": 32, "refit_every": 0},
    ],
    ids=lambda spec: spec["model"],
)
def test_any_sequence_does_so_for_other_models(spec):
    check_any_sequence(spec, 320, 260, seed=3)


def test_candles_that_are_sent_six_times_as_they_form_give_the_clean_value_at_risk():
    clean = Stream(history=CANDLES[:100], **QUICK)
    stream = Stream(history=CANDLES[:100], **QUICK)
    assert stream.settings.bar == "1h"
    for candle in CANDLES[100:130]:
        first = stream.update(version_of(candle, 1 / 6))
        later = [stream.update(version_of(candle, sixths / 6)) for sixths in range(2, 6)] + [stream.update(candle)]
        assert (first.revises, first.stepped) == (None, None)
        assert [(each.seq, each.revises) for each in later] == [(first.seq + n, first.seq) for n in range(1, 6)]
        assert numbers(later[-1]) == numbers(clean.update(candle))


def test_a_resent_candle_takes_a_seq_and_needs_no_fit_even_if_the_seed_saw_it():
    stream = Stream(history=CANDLES[:70], **FITTED)
    seeded = stream.posterior
    stream.progress = lambda _: pytest.fail("it fitted")
    for seq in range(71, 81):
        assert stream.update(CANDLES[69]) == seeded.model_copy(update={"seq": seq, "revises": 70})


def test_a_revision_of_the_seeds_last_bar_sees_all_of_a_history_that_is_longer_than_is_held():
    spec = FITTED | {"window": 10, "smoothing_memory": 10}
    stream = Stream(history=[*CANDLES[:299], version_of(CANDLES[299], 0.3)], **spec)
    answer = Stream.restore(stream.snapshot()).update(CANDLES[299])
    assert numbers(answer) == numbers(Stream(history=CANDLES[:300], **spec).posterior)


def test_an_interrupted_revision_changes_nothing():
    stream = Stream(history=CANDLES[:70], **FITTED)
    before = stream.snapshot()

    def interrupt(_):
        raise KeyboardInterrupt

    stream.progress = interrupt
    with pytest.raises(KeyboardInterrupt):
        stream.update(version_of(CANDLES[69], 0.5) | {"id": "a"})
    assert stream.snapshot() == before


def test_a_forming_candle_moves_nothing_until_it_is_closed():
    stream = Stream(history=CANDLES[:30], **QUICK)
    clean = Stream(history=CANDLES[:30], **QUICK)
    forming = stream.update(CANDLES[30], closed=False)
    assert (forming.seq, forming.stepped, numbers(forming)) == (31, False, numbers(clean.posterior))
    closing = stream.update(CANDLES[31], closed=False)
    assert (closing.stepped, numbers(closing)) == (True, numbers(clean.update(CANDLES[30])))
    clean.update(CANDLES[31])
    both = stream.update(CANDLES[32], closed=True)
    assert (both.seq, both.stepped, both.revises) == (33, True, None)
    assert numbers(both) == numbers(clean.update(CANDLES[32]))
    assert [each.seq for each in stream.ticks(after=29)] == [30, 31, 32, 33]


def test_warmup_counts_bars():
    stream = Stream(bar="1h", **FITTED)
    answers = [stream.update(version_of(CANDLES[0], 0.2), closed=False), *map(stream.update, [CANDLES[0]] * 2)]
    assert answers == [
        Pending(stream="local", seq=seq, status="warming", ticks_needed=needed)
        for seq, needed in ((1, 60), (2, 59), (3, 59))
    ]


def test_ticks_that_say_closed_are_bars_before_any_is_inferred():
    messages = [each for candle in CANDLES[:62] for each in [version_of(candle, 0.5), candle, candle]]
    stream = Stream(**FITTED)
    stream.update_many([each | {"closed": index % 3 > 0} for index, each in enumerate(messages)])
    clean = Stream(**FITTED)
    clean.update_many(CANDLES[:62])
    assert stream.settings.bar == "1h"
    assert state_of(stream) == state_of(clean)


def test_a_late_tick_revises_nothing_and_is_not_revised():
    spec = QUICK | {"on_late": "accept", "history": CANDLES[:30]}
    stream = Stream(**spec)
    stream.update(version_of(CANDLES[30], 0.5))
    assert stream.update(CANDLES[3]).revises is None
    assert stream.update(CANDLES[30]).revises == 31
    clean = Stream(**spec)
    clean.update_many([CANDLES[30], CANDLES[3]])
    # The late tick's own answer has a flag, which a resend after it has not.
    clean.update(CANDLES[30])
    assert state_of(stream) == state_of(clean)


def test_with_bar_none_a_repeated_time_is_a_new_tick():
    stream = Stream(history=CANDLES[:30], bar="none", **QUICK)
    again = stream.update(CANDLES[29], closed=True)
    assert (again.revises, again.return_, len(stream.ticks())) == (None, 0.0, 31)


def sessions(times_of_day, days=60):
    """In New York, across a change of the clocks, with weekends and a holiday."""
    dates = pd.bdate_range("2024-02-01", periods=days).drop(pd.Timestamp("2024-02-19"))
    return [pd.Timestamp(f"{date.date()} {time}", tz="America/New_York") for date in dates for time in times_of_day]


def with_gaps(gaps):
    return (START + np.cumsum(gaps)).tolist()


GENERATOR = np.random.default_rng(0)
TIMES = {
    "days": ("1d", sessions(["16:00"])),
    "weeks": ("7d", [time for time in sessions(["00:00"], 200) if time.weekday() == 0]),
    "months": ("30d", list(pd.date_range("2015-01-31", periods=40, freq="ME"))),
    "hours with a short last bar": ("1h", sessions([*(f"{hour}:30" for hour in range(9, 16)), "16:00"])),
    "two bars a day": ("4h", sessions(["09:30", "13:30"])),
    "minutes with holes": ("1m", with_gaps(60 * GENERATOR.geometric(0.5, 300))),
    "seconds": ("5s", with_gaps([5] * 30)),
    "raw ticks": ("none", with_gaps(GENERATOR.exponential(100, 300))),
    "raw ticks to the second": ("none", with_gaps(GENERATOR.geometric(0.6, 300))),
    "one repeat": ("none", with_gaps([60] * 50 + [0] + [60] * 50)),
    "no times": ("none", [None] * 30),
    "too few": ("none", with_gaps([60, 60])),
}


@pytest.mark.parametrize("name", TIMES)
def test_the_bar_is_inferred_from_regular_times(name):
    bar, times = TIMES[name]
    stream = Stream(history=[{"time": time, "price": 100} for time in times], **QUICK)
    assert Stream.restore(stream.snapshot()).settings.bar == bar
    assert (stream.update(101, time=times[-1]).revises is None) == (bar == "none")


def test_a_history_of_bars_that_repeat_is_flagged_until_the_spec_says_what_they_are():
    history = [*CANDLES[:20], *CANDLES[19:40]]
    stream = Stream.restore(Stream(history=history, **QUICK).snapshot())
    assert stream.posterior.health.flags == ["repeated_times"]
    assert all('bar: "1h"' in each for each in stream.update_many(CANDLES[40:50])["health.warnings"])
    for bar in ("1h", "none"):
        assert Stream(history=history, bar=bar, **QUICK).posterior.health.flags == []


@pytest.mark.parametrize("spec", [{"bar": "1w"}, {"bar": 60}, {"bar": "1m", "interval": "1h"}])
def test_a_bad_bar_is_refused(spec):
    with pytest.raises(InputError, match=r"^bar: "):
        Stream(**QUICK, **spec)


def trades(*minutes):
    return [{"time": START + 60 * minute, "price": 100 + minute % 7 / 10, "volume": 1} for minute in minutes]


def test_closed_ends_an_intervals_bar_at_once():
    ticks = trades(10, 50, 70, 110, 130, 190, 250)
    clean = Stream(interval="1h", **QUICK)
    closings = [answer for answer in map(clean.update, ticks) if answer.stepped]
    stream = Stream(interval="1h", **QUICK)
    answers = [stream.update(tick, closed=index in (1, 3, 5)) for index, tick in enumerate(ticks)]
    assert [each.stepped for each in answers] == [False, True, False, True, False, True, False]
    # The sixth tick closes the third bar, and then its own.
    assert [numbers(answers[place]) for place in (1, 3, 5)] == [numbers(closings[place]) for place in (0, 1, 3)]
    assert [each.seq for each in stream.ticks()] == [2, 4, 5, 6]
    assert state_of(stream) == state_of(clean)


def test_ticks_that_come_after_an_intervals_bar_was_closed_revise_it():
    ticks = trades(10, 70, 80, 90, 100, 130)
    clean = Stream(interval="1h", history=ticks, **QUICK)
    stream = Stream(interval="1h", history=ticks[:2], **QUICK)
    answers = [
        stream.update(tick, closed=closed) for tick, closed in zip(ticks[2:], [True, True, None, None], strict=True)
    ]
    assert [(each.stepped, each.revises) for each in answers] == [(True, None), (True, 3), (False, None), (True, 3)]
    assert state_of(stream) == state_of(clean)


def test_a_shorter_candle_that_is_sent_as_it_forms_joins_its_interval_once():
    spec = QUICK | {"interval": "4h"}
    versions = [[version_of(each, 0.5) | {"closed": False}, each | {"closed": False}] for each in CANDLES[:13]]
    stream = Stream(history=[each for pair in versions for each in pair], **spec)
    assert state_of(stream) == state_of(Stream(history=CANDLES[:13], **spec))


def test_a_repeated_id_with_other_content_is_dropped_with_a_warning():
    stream = Stream(history=[CANDLES[0] | {"id": 0}], on_late="accept", **QUICK)
    late = {"time": START - HOUR, "price": 100.5, "id": "late"}
    stream.update(late)
    stream = Stream.restore(stream.snapshot())
    with warnings.catch_warnings(action="error"):
        stream.update_many([late, CANDLES[0] | {"id": 0}])
    with pytest.warns(UserWarning, match=r"not applied: tick 1 has that id.*amend\(1, tick\)"):
        assert stream.update(CANDLES[0] | {"id": 0, "volume": 7}) == Duplicate(stream="local", seq=1)
    with pytest.warns(UserWarning, match="tick 2 has that id"):
        stream.update_many([late | {"price": 99}])
    with pytest.warns(UserWarning, match="tick 1 has that id"):
        Stream(history=[late, late | {"price": 99}], **QUICK)
    assert stream.seq == 2


def test_a_batch_and_a_backtest_have_a_row_for_each_message():
    chooser = random.Random(4)
    messages = [each for candle in CANDLES[30:130] for each in messages_of(candle, chooser, is_last=True)]
    answers = list(map(Stream(history=CANDLES[:30], **QUICK).update, messages))
    assert Stream(history=CANDLES[:30], **QUICK).update_many(messages).equals(to_frame(answers))

    fields = ["revises", "stepped", "pit", "breach"]
    frame = backtest(CANDLES[:30] + messages, history=30, fields=fields, **QUICK)[30:]
    assert frame["pit"].tolist()[5:] == [each.pit for each in answers][5:]
    assert frame["revises"].fillna(0).tolist() == [each.revises or 0 for each in answers]
    closed = frame[frame["stepped"].fillna(True)].groupby("time").last()
    clean = backtest(CANDLES[:130], history=30, fields=fields, **QUICK)[30:]
    assert clean["breach.0.05"].sum() > 0
    assert closed["breach.0.05"].tolist() == clean["breach.0.05"].tolist()


def test_replay_says_which_rows_are_revisions(tmp_path):
    ticks = [*CANDLES[:33], version_of(CANDLES[32], 0.5), CANDLES[33]]
    (file := tmp_path / "candles.csv").write_text(as_csv(ticks))
    result = CliRunner().invoke(
        app, ["replay", str(file), "--history", "30", "--format", "csv", "--spec", json.dumps(QUICK)]
    )
    assert [row["revises"] for row in csv.DictReader(result.stdout.splitlines())] == ["", "", "", "33", ""]


def record_of(tick):
    return read_tick(tick, "price")


def core_with_a_refit_due(**spec):
    stream = Stream(history=CANDLES[:70], **FITTED | spec)
    while not stream._core.refit_due:
        stream.update(CANDLES[stream.seq])
    return StreamCore.restore(stream.snapshot())


def test_a_refit_is_stale_once_the_bar_that_it_ended_on_is_revised():
    live = core_with_a_refit_due()
    last = CANDLES[live.seq - 1]
    successor = live.frozen()
    successor.refit()
    revision = record_of(version_of(last, 0.5))
    assert not (live.is_slow(revision) or live.makes_step(revision))
    assert successor.catch_up([record_of(last)], scored=False)
    assert not successor.catch_up([revision], scored=False)


def test_a_refit_that_is_adopted_before_the_next_step_is_the_librarys():
    live = core_with_a_refit_due()
    following = CANDLES[live.seq]
    forming = record_of(following | {"closed": False})
    library = live.frozen()
    successor = live.frozen()
    successor.refit()
    for core in (live, successor, library):
        core.advance(forming)
    successor.take_over(live)
    successor.advance(record_of(following))
    library.apply(record_of(following))
    assert successor.snapshot() == library.snapshot()


def test_a_refit_that_is_adopted_late_can_still_revise_its_last_bar():
    live = core_with_a_refit_due()
    later = CANDLES[live.seq : live.seq + 5]
    ends = []
    for last in (later[-1], version_of(later[-1], 0.5)):
        records = list(map(record_of, [*later[:-1], last]))
        answering = live.frozen()
        successor = live.frozen()
        successor.refit()
        answering.catch_up(records, scored=True)
        successor.catch_up(records, scored=False)
        successor.take_over(answering)
        successor.advance(record_of(version_of(later[-1], 0.9)))
        ends.append((successor.posterior, successor.diagnostics()))
    assert ends[0] == ends[1]
    assert ends[0][0].pit is not None


def test_in_lockstep_two_bars_with_a_refit_between_them_are_slow():
    due = core_with_a_refit_due().seq
    for count, is_slow in ((due - 2, False), (due - 1, True)):
        stream = Stream(history=CANDLES[:70], lockstep=True, **FITTED)
        stream.update_many([*CANDLES[70:count], CANDLES[count] | {"closed": False}])
        assert stream._core.is_slow(record_of(CANDLES[count + 1])) is is_slow
