"""Candles whose times or forms would make a stream count the wrong bars."""

import pandas as pd
import pytest

from tests.support.ticks import QUICK
from tests.support.versions import HOUR, hourly_candles, numbers, version_of
from tickwise import InputError, LateTickError, Stream, to_frame

CANDLES = hourly_candles(40)
ROW = [1703534400000, 43474.25, 43494, 43328.14, 43418.0, 5]


def hourly(**spec):
    return Stream(history=CANDLES[:20], **QUICK | spec)


def moved(candle, share):
    return candle | {"time": candle["time"] + int(share * HOUR)}


@pytest.mark.parametrize("closed", [None, False])
def test_a_tick_well_within_the_last_bar_is_flagged_singly_in_a_batch_and_after_a_restore(closed):
    shares = [0, 0.1, 0.2, 0.2, 1, 1.5, 3]
    ticks = [moved(CANDLES[20], share) | {"closed": closed} for share in shares]
    stream = hourly()
    answers = []
    for tick in ticks:
        answers.append(stream.update(tick))
        assert Stream.restore(stream.snapshot()).posterior == answers[-1]
    assert ["short_bar" in each.health.flags for each in answers] == [False, True, True, False, False, False, False]
    assert hourly().update_many(ticks).equals(to_frame(answers))
    assert not hourly(bar="none").update_many(ticks)["health.flags"].any()


def test_an_older_bar_that_is_accepted_late_is_flagged():
    assert "short_bar" in hourly(on_late="accept").update(CANDLES[18]).health.flags


def test_a_forming_candle_with_a_wrong_date_is_retracted_once():
    stream = hourly()
    wrong = stream.update(moved(CANDLES[20], 9000), closed=False)
    with pytest.raises(LateTickError):
        stream.update(CANDLES[20])
    assert stream.retract(wrong.seq).corrects == wrong.seq
    assert stream.retract(wrong.seq).seq == wrong.seq + 1
    assert numbers(stream.update(CANDLES[20])) == numbers(hourly().update(CANDLES[20]))


def test_shorter_candles_that_come_again_are_added_to_an_interval_once():
    once, often = (Stream(interval="4h", **QUICK) for _ in range(2))
    once.update_many(CANDLES)
    often.update_many([each for candle in CANDLES for each in (version_of(candle, 0.5), candle, candle)])
    bars = [[dict(each) | {"seq": 0} for each in stream.ticks()] for stream in (once, often)]
    assert bars[0] == bars[1] and len(bars[0]) > 5


@pytest.mark.parametrize("row", [[*ROW[:4], 434180, 5], [ROW[0], None, None, None, *ROW[4:]]])
def test_a_row_with_a_bad_print_or_no_range_is_still_one_candle(row):
    with pytest.raises(InputError, match="looks like one candle"):
        Stream(**QUICK).update_many(row)
    assert Stream(**QUICK).update(row).price == row[4]


def test_a_frame_s_row_is_no_batch_of_prices_and_short_names_for_the_time_are_known():
    frame = pd.DataFrame([ROW], columns=["ts", "open", "high", "low", "close", "volume"])
    with pytest.raises(InputError, match="one row of a table"):
        Stream(**QUICK).update_many(frame.iloc[0])
    assert Stream(history=frame, **QUICK).posterior.time == "2023-12-25T20:00:00Z"
