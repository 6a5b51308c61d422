"""A file's open, high, low and volume. Reading them never changes a close."""

import numpy as np
import pytest

from tickwise import read_ticks
from tickwise.tickfiles.options import ReadOptions
from tickwise.tickfiles.reader import read_bytes

RANGE = {"open": 1000.5, "high": 1030, "low": 990}
CANDLE = RANGE | {"volume": 1200}


def extras(text, kind="price", **options):
    table, closes = (read_bytes(text.encode(), kind, ReadOptions(close_only=only, **options)) for only in (False, True))
    assert [record._replace(extras={}, closed=None) for record in table.records] == closes.records
    return [record.extras for record in table.records]


@pytest.mark.parametrize(
    ("header", "row", "options", "expected"),
    [
        ("Open,High,Low,Close,Adj Close,Volume", "1000.5,1030,990,1020,510,1200", {}, CANDLE),
        ("Close/Last,Volume,Open,High,Low", '$1020,"1,200","$1,000.50",$1030,$990', {}, CANDLE),
        ("Price,Open,High,Low,Vol.,Change %", "1020,1000.5,1030,990,1.2K,2%", {}, CANDLE),
        ("Schluss;Erster;Hoch;Tief;Volumen", "1020;1000,5;1030;990;0,0012 Mio.", {}, CANDLE),
        ("Último;Abertura;Máxima;Mínima;Vol.", "1.020,0;1.000,5;1.030;990;1.200", {}, CANDLE),
        ("VIX Open,VIX High,VIX Low,VIX Close,SPX High", "1000.5,1030,990,1020,7", {}, RANGE),
        ("1. open,2. high,3. low,4. close,5. volume", "1000.5,1030,990,1020,1200", {}, CANDLE),
        ("o,h,l,c,v", "1000.5,1030,990,1020,1200", {}, CANDLE),
        ("open,high,low,close,real_volume,tick_volume", "1000.5,1030,990,1020,0,1200", {}, CANDLE),
        ("open,high,low,close,Volume MA,Volume BTC,Volume USD", "1000.5,1030,990,1020,1,1200,2", {}, CANDLE),
        ("open_1,high_1,low_1,open,high,low,close", "1,3,1,1000.5,1030,990,1020", {}, RANGE),
        ("open,high,low,close,open,high,low,close", "1,3,1,2,1000.5,1030,990,1020", {"price_column": "9"}, RANGE),
        ("Open Interest,52 Week High,52 Week Low,Close,Bid Size", "5,2000,500,1020,3", {}, {}),
        ("price,size", "1020,1200", {}, {"volume": 1200}),
        ("open,close,rv5", "1000.5,1020,0.0001", {}, {"open": 1000.5}),
        ("close,Realised Variance", "1020,0.0001", {}, {"realized_variance": 0.0001}),
        # Adjusted closes.
        ("Open,High,Low,Close,Adj Close", "2001,2060,1980,2040,1020", {"price_column": "Adj Close"}, RANGE),
        ("close,high,low,adjClose,adjOpen,adjHigh,adjLow", "2,3,1,1020,1000.5,1030,990", {"price_column": "5"}, RANGE),
        ("Open,High,Low,Adj Close,Volume", "1000.5,1030,990,1010,1200", {}, {"volume": 1200}),
        # Another column as the price.
        ("Open,High,Low,Close,Volume", "1000.5,1030,990,1020,1200", {"price_column": "Open"}, {}),
        ("Open,High,Low,Close,Volume,VWAP", "1000.5,1030,990,1020,1200,1010", {"price_column": "VWAP"}, {}),
        ("Open,High,Low,Close,Settle", "1000.5,1030,990,1020,1010", {"price_column": "Settle"}, {}),
        ("C,O,V", "60,55,280", {"price_column": "C"}, {}),
    ],
)
def test_columns_are_found_by_name(header, row, options, expected):
    between = ";" if ";" in header else ","
    assert extras(f"date{between}{header}\n2018-03-14{between}{row}\n", **options) == [pytest.approx(expected)]


def simulated(count=40):
    generator = np.random.default_rng(0)
    paths = (100 + generator.normal(0, 0.1, (count, 10)).cumsum().reshape(count, 10)).round(2)
    volumes = generator.integers(1, 10_000, count)
    columns = {"open": paths[:, 0], "high": paths.max(axis=1), "low": paths.min(axis=1), "close": paths[:, -1]}
    return columns | {"volume": volumes, "time": 1_700_000_040 + 60 * np.arange(count), "mean": paths.mean(axis=1)}


def text_of(columns, order, header=False):
    rows = zip(*(columns[name].tolist() for name in order.split()), strict=True)
    return (order.replace(" ", ",") + "\n") * header + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "order",
    [
        "time open high low close volume time volume",  # Binance
        "time low high open close volume",  # Coinbase
        "time open close high low volume",  # Bitfinex
        "time open high low close mean volume",  # Kraken
        "time open high low close",
        "time close volume",
    ],
)
def test_columns_with_no_header_are_found_by_how_they_lie(order):
    columns = simulated()
    names = CANDLE.keys() & order.split()
    assert extras(text_of(columns, order)) == [{name: columns[name][row] for name in names} for row in range(40)]


def test_a_blank_or_a_zero_does_not_hide_a_bar_that_has_no_header():
    columns = simulated()
    columns["open"][3] = np.nan
    columns["low"][7] = 0
    found = extras(text_of(columns, "time open high low close"))
    assert [len(each) for each in found] == [2 if row in (3, 7) else 3 for row in range(40)]


@pytest.mark.parametrize("kind", ["price", "level"])
def test_a_cell_that_cannot_be_used_is_left_out_and_a_bad_candle_is_kept_as_it_is(kind):
    rows = ["1,0,3,,-", "2,oops,1e999,N/A,-5", "3,3,2,1,0", "4,4,4"]
    assert extras("close,open,high,low,volume\n" + "\n".join(rows), kind) == [
        {"high": 3},
        {},
        {"open": 3, "high": 2, "low": 1, "volume": 0},
        # Its last cell may have been cut short.
        {"open": 4},
    ]


def test_a_high_and_a_low_that_are_not_the_bars_own_are_not_used():
    columns = simulated()
    adjusted = columns | {"close": columns["close"] * 0.9}
    whole_day = columns | {"high": np.full(40, 120), "low": np.full(40, 80)}
    for wrong in (adjusted, whole_day):
        text = text_of(wrong, "time high low close", header=True)
        assert extras(text) == [{}] * 40
        assert read_bytes(text.encode(), "price").notes["candles"].startswith("not used")


def test_read_ticks_gives_closes_unless_it_is_asked_for_candles(tmp_path):
    (file := tmp_path / "a.csv").write_text("open,high,low,close,volume,closed\n1000.5,1030,990,1020,1200,False\n")
    assert read_ticks(file) == [{"price": 1020}]
    assert read_ticks(file, candles=True) == [{"price": 1020, "closed": False} | CANDLE]
