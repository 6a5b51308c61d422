"""One small file for each kind of form. All but a few hold the same two ticks."""

import bz2
import gzip
import io
import lzma
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from tickwise import InputError, read_ticks
from tickwise.errors import AmbiguousFileError, TooLargeError
from tickwise.schema.tick import Record
from tickwise.schema.times import parse_time
from tickwise.tickfiles.options import Limits, ReadOptions
from tickwise.tickfiles.reader import check_order, read_bytes

TIDY = "time,price\n2018-03-14,1234.5\n2018-03-15,1240\n"
DAYS = [Record(1234.5, parse_time("2018-03-14")), Record(1240.0, parse_time("2018-03-15"))]


def read(data, kind="price", **options):
    """Its candles are read too, which must change no close, and are then left to test_candles.py."""
    table = read_bytes(data.encode() if isinstance(data, str) else data, kind, ReadOptions(**options))
    return table._replace(records=[record._replace(extras={}) for record in table.records])


def prices(data, **options):
    return [record.value for record in read(data, **options).records]


def times(*cells, header="time", **options):
    return [
        each.time for each in read(f"{header};price\n" + "".join(f"{each};1\n" for each in cells), **options).records
    ]


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


SHEET = [
    ["Prices of ACME"],
    [],
    [None, "Date", "Close"],
    [None, datetime(2018, 3, 14), 1234.5],
    [None, datetime(2018, 3, 15), 1240],
]
SERIES = pd.Series([1234.5, 1240], pd.to_datetime(["2018-03-14", "2018-03-15"]), name="ACME")
FORMS = {
    **{name: TIDY.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": "Date;Clôture;Volume\n14/03/2018;1\xa0234,50 €;7\n15/03/2018;1\xa0240,00 €;8\n".encode("cp1252"),
    "cp1251": "Дата;Открытие;Цена\n14.03.2018;1;1234,5\n15.03.2018;2;1240\n".encode("cp1251"),
    "mac": "Data;Abertura;Último\r14.03.2018;1;1.234,5\r15.03.2018;2;1.240\r".encode("mac_roman"),
    "crlf and a DOS end mark": TIDY.replace("\n", "\r\n") + "\x1a",
    "tabs": TIDY.replace(",", "\t"),
    "bars": TIDY.replace(",", " | "),
    "aligned": "Date         Open   Adj Close\n2018-03-14   1      1234.5\n2018-03-15   2      1240\n",
    "spaces": "2018-03-14 00:00 1234.5\n2018-03-15 00:00 1240\n",
    "sep line": "sep=;\n" + TIDY.replace(",", ";"),
    "German": "Datum;Eröffnung;Schlusskurs;Stücke\n15. März 2018;1,0;1.240,00;5\n14. März 2018;2,0;1.234,50;6\n",
    "Swiss": "Datum;Kurs\n14.03.18;CHF 1'234.50\n15.03.18;CHF 1'240.00\n",
    "Spanish": 'Fecha,Apertura,Cierre\n14 de marzo de 2018,1,"1234,5"\n15 de marzo de 2018,1,1240\n',
    "Polish": "Data,Otwarcie,Zamknięcie\n2018-03-14,1,1234.5\n2018-03-15,1,1240\n",
    "American": 'Date,Close*,Adj Close**\n"Thu, Mar 15, 2018","$1,240.00",1\n"Wed, Mar 14, 2018","$1,234.50",1\n',
    "kept as text": 'time,price\n2018-03-14,="1234.5"\n2018-03-15,\'1240\n',
    "titles": "ACME Inc., daily prices\nExported,2024-01-02\nLast price,1300\n\n" + TIDY,
    "a summary first": "Symbol,Last,Change,Date\nACME,1240,5.5,2018-03-15\n\n" + TIDY,
    "a long name": "Day,10 Year Yield\n2018-03-14,1234.5\n2018-03-15,1240\n",
    "codes that vary": "Ticker,Date,Price,Exchange code\nA,2018-03-14,1234.5,N\nA,2018-03-15,1240,P\nTotal,,2474.5\n",
    "whole hours": "Date,Close\n2018-03-14 12-AM,1234.5\n2018-03-15 12-AM,1240\n",
    "a vaguer price": "Date,Purchase Price,Price/Earnings,Close\n2018-03-14,80,20,1234.5\n2018-03-15,80,21,1240\n",
    "a zone in the header": "Time (UTC+8),Close\n2018-03-14 08:00,1234.5\n2018-03-15 08:00,1240\n",
    "a zone by name": "Time,Close\n20180313 20:00:00 US/Eastern,1234.5\n20180314 20:00:00 US/Eastern,1240\n",
    "PM and a zone apart": "2018-03-13,8:00,PM,-0400,1234.5\n2018-03-14,8:00,PM,-0400,1240\n",
    "numbers in the header": "Date|1 USD|Volume\n14.03.2018|1234,5|7\n15.03.2018|1240|7\n",
    "a torn end": "Date,Close,Volume\n2018-03-14,1234.5,7\n2018-03-15,1240,7\n2018-03-16,12",
    "a zone's own column": "Time,Zone,Close\n2018-03-13 19:00,America/Lima,1234.5\n2018-03-14 19:00,EST,1240\n",
    "pandas' JSON": SERIES.to_frame().to_json(orient="split", date_format="iso"),
    "comments": "# source: a, b, c\n# close prices\n" + TIDY,
    "footers": TIDY + "\nAverage,1237.25\nPrices are delayed, by 15 minutes, at least\n",
    "units row": "Date,Close\n,USD\n2018-03-14,1234.5\n2018-03-15,1240\n",
    "tickers under": "Price,Open,Close\nTicker,7203.T,7203.T\nDate,,\n2018-03-14,1,1234.5\n2018-03-15,1,1240\n",
    "joined files": "time,price\n2018-03-14,1234.5\n\ufefftime,price\n2018-03-15,1240\n",
    "no header": TIDY.partition("\n")[2],
    "title and no header": "ACME\n" + TIDY.partition("\n")[2],
    "bars with no header": "20180314,1230,1250,1220,1234.5,900\n20180315,1235,1260,1230,1240,70\n",
    "row numbers": ",when,ACME\n0,2018-03-14,1234.5\n1,2018-03-15,1240\n",
    "R": '"A.Open" "A.Close"\n"2018-03-14" 1 1234.5\n"2018-03-15" 1 1240\n'.replace(" ", ","),
    "ragged": "Date,Close,Volume,\n2018-03-14,1234.5\n2018-03-15,1240,7,\n",
    "placeholders": "time,price\n2018-03-12,null\n2018-03-13,.\n2018-03-14,1234.5\n,\n2018-03-15,1240\n,#N/A",
    "bid and ask": "Time,AskPrice,BidPrice,AskSize\n1520985600,1235,1234,5\n1521072000,1241,1239,6\n",
    "one side at a time": "date,bid,ask,last\n2018-03-13,1234,,\n2018-03-14,,1235,\n2018-03-15,,1246,\n",
    "year, month and day": "Year,Month,Day,Value\n2018,3,14,1234.5\n2018,3,15,1240\n",
    "spreadsheet days": "Date,Close\n43173,1234.5\n43174,1240\n",
    "rounded epoch": "Unix,Date,Close\n1.52099E+12,3/14/2018,1234.5\n1.52107E+12,3/15/2018,1240\n",
    "an id of the instrument": "time,id,price\n2018-03-13,7,\n2018-03-14,7,1234.5\n2018-03-15,7,1240\n",
    "a note of two lines": 'time,price,note\n2018-03-14,1234.5,"a\nb"\n2018-03-15,1240,\n',
    "JSON Lines": '{"t": 1520985600000, "bar": {"close": "1234.5"}}\n\n{"t": 1521072000000, "bar": {"close": 1240}}\n',
    "JSON": '{"ok": true,\n"data": [["2018-03-14", 1234.5], ["2018-03-15", 1240]]}',
    "gzip": gzip.compress(TIDY.encode("utf-16")),
    "bzip2": bz2.compress(TIDY.encode()),
    "xz": lzma.compress(TIDY.encode()),
    "zip": zipped(**{"a/prices.csv": TIDY, "notes.txt": "gaps", "__MACOSX/._prices.csv": "x"}),
    "xlsx": workbook(About=[["Notes"]], Prices=SHEET),
    "xlsx in a zip": zipped(book=workbook(Prices=SHEET)),
    "Parquet": SERIES.to_frame().to_parquet(),
    "Parquet with a zone": SERIES.astype("float32").tz_localize("UTC").tz_convert("Asia/Tokyo").to_frame().to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_ticks(form):
    assert read(FORMS[form]).records == DAYS


@pytest.mark.parametrize(
    "cell",
    [
        *("2018-03-14T21:05:00Z", "2018-03-14 22:05+01:00", "2018.03.14 21:05", "14.03.2018 23:05:00.000 GMT+0200"),
        *("3/14/2018 9:05 PM", "03/14/18 5:05:00 pm EDT", "14-Mar-18 21:05", "mardi 14 mars 2018 21h05"),
        *(
            "Wed Mar 14 21:05:00 2018",
            "Wed, 14 Mar 2018 21:05:00 +0000",
            "March 14th, 2018 at 21:05",
            "14.3.2018 21.05",
        ),
        *("20180314 210500", "20180314 210500000", "20180314T210500Z", "20180314210500", "20180314-21:05:00"),
        *("1521061500", "1521061500.0", "1521061500000", "1521061500000000", "1521061500000000000", "1.521.061.500"),
    ],
)
def test_spellings_of_a_time(cell):
    assert times(cell) == [parse_time("2018-03-14T21:05:00Z")]


@pytest.mark.parametrize("cells", ["14/03/2018;09:05", "20180314;90500", "180314;0905", "2018-03-14;9:05:00 AM"])
def test_a_date_and_a_time_in_two_columns(cells):
    assert times(cells, header="<DATE>;<TIME>", year_first=cells[:2] == "18") == [parse_time("2018-03-14T09:05:00Z")]


def test_epochs_keep_their_nanoseconds_cross_1970_and_may_change_unit():
    assert times("1521061500.123456789") == [1521061500123456789]
    assert times(-200_000_000_000, -5000, 86_400_000) == [-2 * 10**17, -5 * 10**9, 86_400 * 10**9]
    assert times(1521061500000, 1521061501000000) == [1521061500 * 10**9, 1521061501 * 10**9]


def test_the_order_of_day_and_month_is_found_from_any_row_or_from_how_the_dates_run():
    def first(*cells):
        return times(*cells)[0]

    assert (
        first(*["01/02/2024"] * 500, "13/02/2024")
        == first("01/02/2024", "02/02/2024", "01/03/2024")
        == parse_time("2024-02-01")
    )
    assert first("01/02/2024", "01/13/2024") == first("24/01/02", "24/01/03") == parse_time("2024-01-02")
    monthly = [f"01/{month:02}/{year}" for year in (2020, 2021) for month in range(1, 13)]
    assert times(*monthly)[1] == parse_time("2020-02-01")


def test_a_zone_applies_to_times_with_none_and_the_repeated_hour_follows_the_rows():
    cells = [f"2023-10-29 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
    expected = [parse_time("2023-10-28T23:30:00Z") + 1800 * 10**9 * step for step in range(6)]
    assert times(*cells, timezone="Europe/Berlin") == expected
    assert times("2023-10-29T00:00:00Z", timezone="-05:00") == times("2023-10-28 19:00", timezone="-05:00")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,price\n1,119.380\n2,119.508\n", [119.38, 119.508]),
        ('time,price,change\n1,119.380,"-0,11%"\n2,119.508,"0,2%"\n', [119380, 119508]),
        ("time;price\n1;998\n2;1.002\n", [998, 1002]),
        ("time;price\n1;1\n2;1.002\n", [1, 1.002]),
        ("time;price\n1;0,998\n2;1,002\n", [0.998, 1.002]),
        ('price\n"1,23,456.5"\n1e3\n', [123456.5, 1000]),
        ("Kurs\n1,5\n2,25\n", [1.5, 2.25]),
        ("time;value\n1;(1.5)\n2;\u22122.5\n3;-$3.5\n4;4.5-\n5;1.5%\n", [-1.5, -2.5, -3.5, -4.5, 0.015]),
    ],
)
def test_numbers(text, expected):
    assert prices(text, kind="level") == expected


BARS = [(100 + day, 103 + day, 99 + day, 101 + day) for day in range(8)]


@pytest.mark.parametrize("order", ["ohlc", "lhoc", "ochl", "cohl"])
@pytest.mark.parametrize("step", [1, -1])
def test_with_no_header_the_close_is_found_by_how_it_lies(order, step):
    rows = [
        [1_600_000_000 + 60 * day, *(bar["ohlc".index(each)] for each in order), 7**day % 11]
        for day, bar in enumerate(BARS)
    ]
    assert prices("".join(",".join(map(str, row)) + "\n" for row in rows[::step])) == [bar[3] for bar in BARS]


def test_with_no_header_trades_and_quotes_are_found_by_how_they_move():
    trades = "".join(
        f"{3_100_000_000 + i},{90 + i % 3 / 10},{7**i % 11},{1_600_000_000_000 + 7 * i},True\n" for i in range(9)
    )
    assert read(trades).records[1] == Record(90.1, 1_600_000_000_007 * 10**6)
    assert (
        prices("".join(f"EUR/USD,20180314 10:00:0{i},{100 + i % 3},{100.5 + i % 3}\n" for i in range(9)))[1] == 101.25
    )


@pytest.mark.parametrize(
    ("data", "message", "options"),
    [
        (
            "Date,Close\n01/02/2018,1\n",
            "1 February 2018 or 2 January 2018.*--day-first or --month-first",
            {"day_first": True},
        ),
        ("Date,USD,JPY\n2018-02-01,1,2\n", "'USD', 'JPY'.*--price-column", {"price_column": "usd"}),
        ("2018-02-01,1,2\n", "--price-column", {"price_column": "2"}),
        ("Price,Close,Close\nTicker,A,B\n2018-02-01,1,2\n", "'Close A', 'Close B'", {"price_column": "A"}),
        ("Date;Close\n2018-02-01;1.000\n", "1 or 1000.*--decimal", {"decimal": "point"}),
        ("Date,Ticker,Close\n2018-02-01,A,1\n2018-02-01,B,2\n", "'A', 'B'.*--symbol", {"symbol": "a"}),
        ("time,price\n43132,1\n", "--time-unit excel", {"time_unit": "excel"}),
        ("time,price\n2018-02-01 05:30 IST,1\n", "'IST'.*--timezone", {"timezone": "Asia/Kolkata"}),
        (zipped(a="Date,Close\n2018-02-01,1\n", b=TIDY), "'a', 'b'.*--part", {"part": "a"}),
    ],
    ids=range(9),
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(data, message, options):
    with pytest.raises(AmbiguousFileError, match=message):
        read(data)
    assert read(data, **options).records == [Record(1.0, parse_time("2018-02-01"))]


def test_instruments_that_take_turns_are_noticed_whatever_their_column_is_called():
    def file(gap):
        return "time,what,price\n" + "".join(f"{row},{'AB'[row % 2]},{100 + row % 2 * gap}\n" for row in range(10))

    with pytest.raises(AmbiguousFileError, match="--symbol"):
        read(file(50))
    assert len(read(file(0.01)).records) == 10


@pytest.mark.parametrize("form", ["{0}{1:02}", "{0}M{1:02}", "{0}-{1:02}", "{0};{1}"])
def test_months_newest_first(form):
    cells = [form.format(year, month) for year in (2002, 2001) for month in range(12, 0, -1)]
    assert times(*cells, header="Year;Month" if ";" in form else "Date")[1] == parse_time("2001-02-01")


def test_of_tables_side_by_side_the_prices_take_their_own_dates():
    text = "Date,A,,Date,B\n2018-03-01,1,,2018-03-14,1234.5\n2018-03-02,2,,2018-03-15,1240\n"
    assert read(text, price_column="B").records == DAYS


def test_ids_that_only_count_a_file_s_rows_are_ignored(tmp_path):
    for first, expected in ((1, None), (7, "7")):
        (tmp_path / "a").write_text(f"id,price\n{first},5\n{first + 1},6\n")
        assert read_ticks(tmp_path / "a")[0].get("id") == expected


def test_skipped_rows_are_counted_with_their_reasons():
    table = read(TIDY + "2018-03-16,\n,5\n2018-03-17,N/A\n2018-03-18,1O\nSource: us\n", skip_bad_rows=True)
    assert (table.records, table.skipped) == (DAYS, 5)
    assert table.notes["skipped"] == (
        "5 rows: 2 with no price (first at line 4), 1 with no time (first at line 5), "
        "1 unreadable (first at line 7), 1 of text (first at line 8)"
    )


def test_ids_rebases_and_missing_returns_are_read():
    assert read("price,id,rebase\n4,a,\n2,b,TRUE\n").records == [Record(4, id="a"), Record(2, None, True, "b")]
    assert read("time,return\n0,\n0,-0.5\n", "return").records == [Record(None, 0), Record(-0.5, 0)]
    assert prices('return\n""\n1\n\n2\n\n', kind="return") == [None, 1, None, 2]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        ("time,price\n", "no ticks"),
        ("time,price\n0,1\n\n1,oops\n", "line 4: price: 'oops'"),
        ("time,price\n0,oops\n", "line 2: price: 'oops'"),
        ("time,price\n0,1\n1,0\n", "line 3: .*input: level"),
        ("time,price\n0,1,234.5\n", "line 2: has 3 cells"),
        ("time;price\n0;1.5\n1;1.25\n2;1,5\n", "line 4: price: '1,5'"),
        (TIDY + "2018-02-30,1\n", "line 4: time: '2018-02-30'"),
        (TIDY + "2018-03-16;1\n2018-03-17,1\n", "line 4: time"),
        ('time,price,note\n2018-03-14,1,"a\n2018-03-15,2,b\n', "line 2: has a quote"),
        ("time  bid  ask  size\n1  10  11  5\n2  11  6\n3  10  11  5\n", "line 3: has 3 cells"),
        ("time,price\n4,1\n6,1\n5,1\n", "line 4: time: .*--sort"),
        ("Date,Interest Rate,Index\n2018-03-14,1,100\n2018-03-15,1.01,102\n", "--price-column"),
        ("When,Close\n2020W03,1\n2020W02,2\n2020W01,3\n", "runs downwards"),
        ("Time (ET),Close\n2018-03-14 09:30,1\n", "'ET'.*--timezone"),
        ("Date,Close\n2000.01,1\n", "no epoch"),
        ("Date,Close\n2018-03-14,110'105\n", "32nds"),
        ("Date,Open,Close\n2018-03-14,1,2\nDate,Close,Open\n2018-03-15,1,2\n", "line 3: is a header with other"),
        ("Date,No,Close\n" + "".join(f"2018-03-1{row // 2},{row % 2},5\n" for row in range(8)), "--symbol"),
        ("time,price\n10:00,1\n", "no dates"),
        ("time,price\n1.52099E+12,1\n", "rounded"),
        ('{"price": 1}\n{"price": \n', "line 2: is not JSON"),
        (gzip.compress(TIDY.encode())[:-9], "cut short"),
        (FORMS["Parquet"][:-20], "not Parquet"),
        (b"\xd0\xcf\x11\xe0abc", "old or encrypted Excel"),
        (bytes(range(256)), "is not text"),
        ("<!DOCTYPE html><p>1,2", "web page"),
    ],
    ids=range(27),
)
def test_a_bad_file_is_refused_with_its_cause(data, message):
    with pytest.raises(InputError, match=message):
        check_order(read(data), "reject")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped(a=gzip.compress(data))])
@pytest.mark.parametrize(
    ("data", "limits", "message"),
    [
        (b"1,2\n" * 2**20, Limits(size=2**21), "more than 2 MiB"),
        (b"1,2\n" * 2000, Limits(rows=1000), "more than 1,000 rows"),
        (b"1," * 2**20, Limits(), "a line of more than"),
    ],
    ids=["size", "rows", "line"],
)
def test_a_file_past_a_limit_is_refused_packed_or_not(pack, data, limits, message):
    with pytest.raises(TooLargeError, match=message):
        read_bytes(pack(data), "price", limits=limits)
