"""Candles as dicts, as ccxt's rows, and as tables."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.support.ticks import QUICK
from tickwise import InputError, Stream, backtest
from tickwise.schema.series import as_ticks
from tickwise.schema.tick import Record, as_sent, read_tick, read_ticks

NAMES = ["time", "open", "high", "low", "close", "volume"]
ROWS = [
    [1_700_000_040_000, 100.0, 103.0, 99.0, 102.0, 7.0],
    [1_700_000_100_000, 102.0, 102.5, 100.5, 101.0, None],
]
RECORDS = [
    Record(102.0, 1_700_000_040 * 10**9, extras={"open": 100, "high": 103, "low": 99, "volume": 7}),
    Record(101.0, 1_700_000_100 * 10**9, extras={"open": 102, "high": 102.5, "low": 100.5}),
]
PLAIN = pd.DataFrame(ROWS, columns=NAMES)
TIMES = pd.DatetimeIndex(pd.to_datetime(PLAIN["time"], unit="ms", utc=True), name="Date")
YAHOO = PLAIN.drop(columns="time").rename(columns=str.title).set_axis(TIMES).assign(**{"Adj Close": 5.0, "Splits": 0})


def records(values, kind="price"):
    return read_ticks(as_ticks(values, kind, "ticks"), kind, "ticks")


def under(ticker, frame=YAHOO):
    return pd.concat({ticker: frame}, axis=1)


FORMS = {
    "rows": ROWS,
    "tuples of text": [tuple(cell and str(cell) for cell in row) for row in ROWS],
    "2-D array": np.array(ROWS, float),
    "dicts": [dict(zip(NAMES, row, strict=True)) for row in ROWS],
    "dicts with NaN": PLAIN.to_dict("records"),
    "frame": PLAIN,
    "unnamed frame": pd.DataFrame(ROWS),
    "nullable frame": PLAIN.convert_dtypes(),
    "size and timestamp": PLAIN.rename(columns={"volume": "SIZE", "time": "Timestamp"}),
    "date and time": YAHOO.reset_index(drop=True).assign(date=TIMES.date, time=TIMES.time),
    "yahoo": YAHOO,
    "yahoo in New York": YAHOO.tz_convert("America/New_York").reset_index(),
    "fields over a ticker": under("LOW").swaplevel(axis=1),
    "ticker over fields": under("LOW").reset_index(),
    "symbol and time": pd.concat({"SPY": YAHOO}),
    "arrow": pa.Table.from_pandas(YAHOO.reset_index()),
    "named fields": PLAIN.to_records(index=False),
    "a frame's rows": [row for _, row in YAHOO.iterrows()],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_candles(form):
    assert records(FORMS[form]) == RECORDS


def test_a_candle_comes_back_whole_from_the_form_that_clients_send():
    record = read_tick({"close": "2", "size": 0, "realized_variance": 1e-4, "closed": False}, "price")
    assert record == Record(2.0, extras={"volume": 0, "realized_variance": 1e-4}, closed=False)
    assert read_tick(as_sent(record), "price") == record


@pytest.mark.parametrize(
    ("tick", "message"),
    [
        ({"close": 1, "price": 1}, "close: is another name for price"),
        ({"close": 1, "volume": 1, "size": 1}, "size: is another name for volume"),
        ({"close": 1, "size": -1}, "size: must not be negative"),
        ({"close": 1, "low": 0}, "low: must be positive"),
        ({"close": 1, "high": float("inf")}, "high: must be a finite"),
        ({"close": 1, "open": "NaN"}, "open: must be a finite"),
        ({"close": 1, "closed": "yes"}, "closed: must be true or false"),
        ({"open": 1, "high": 1, "low": 1}, "price: is required"),
        (ROWS[0][1:], r"must be \[time, open, high, low, close, volume\]"),
        ([*ROWS[0][:4], None, 1], "close: is empty"),
    ],
)
def test_a_malformed_candle_is_refused_by_its_field(tick, message):
    with pytest.raises(InputError, match=rf"ticks\[1\]: .*{message}"):
        records([ROWS[0], tick])


@pytest.mark.parametrize(
    "bare",
    [
        *ROWS,
        ROWS[0][:5],
        list(map(str, ROWS[0])),
        np.array(ROWS[0]),
        ["2023-11-14", *ROWS[0][1:]],
        [1_700_000_040, 100, 101, 99, 102, 7],
    ],
)
def test_a_bare_candle_is_refused_with_the_mend(bare):
    with pytest.raises(InputError, match=r"\[\[…\]\]"):
        records(bare)


@pytest.mark.parametrize("scale", [1, 1.7e7, 1.7e10])
def test_six_prices_that_lie_like_a_candle_are_six_prices(scale):
    assert len(records([scale * price for price in (101, 100, 103, 99, 102, 101)])) == 6


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.concat([under("SPY"), under("TLT")], axis=1).swaplevel(axis=1), "several instruments.*SPY.*TLT"),
        (pd.concat({"SPY": YAHOO, "TLT": YAHOO}), "several instruments.*SPY.*TLT"),
        (PLAIN.assign(Symbol=["SPY", "TLT"]), "several instruments.*SPY.*TLT"),
        (PLAIN.assign(Close=1.0), "two columns named 'Close'"),
        (PLAIN.rename(columns={"close": "c"}), "no column named close or price"),
        (PLAIN.assign(close=[1, None]), r"ticks\[1\]: price: is empty"),
    ],
)
def test_a_table_that_is_not_one_instrument_s_prices_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        records(table)


def test_what_a_table_s_columns_do_not_say_is_not_guessed():
    assert records(YAHOO.drop(columns="Close"))[0] == RECORDS[0]._replace(value=5.0, extras={"volume": 7})
    assert records(PLAIN.assign(open=0, rv5=1e-4))[1].extras == {"high": 102.5, "low": 100.5}
    assert records(PLAIN.assign(open=0, close=-1.0), "level")[1].extras["open"] == 0
    assert records(YAHOO[["Close"]].rename(columns={"Close": "SPY"})) == [each._replace(extras={}) for each in RECORDS]


def test_a_stream_and_a_backtest_answer_under_a_frame_s_own_index():
    frame = YAHOO.tz_convert("Asia/Tokyo").assign(Low=[99, 101.5])
    for answers in (Stream(**QUICK).update_many(frame), backtest(frame, history=0, **QUICK)):
        assert answers.index.equals(frame.index)
        assert answers["health.flags"].tolist() == ["", "bad_candle"]
    singly = Stream(**QUICK, history=frame[:1]).update(frame.iloc[1])
    assert singly == Stream(**QUICK, history=ROWS[:1]).update(ROWS[1], low=101.5)
    with pytest.raises(InputError, match="update_many"):
        Stream(**QUICK).update([101, 100, 103, 99, 102, 101])
