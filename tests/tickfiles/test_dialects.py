"""Random series, written in random dialects, come back as they were."""

import contextlib
import csv
import gzip
import io
import random
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.tickfiles.test_forms import FORMS, read
from tickwise import InputError
from tickwise.errors import AmbiguousFileError

HEADERS = [("Date", "Time", "Open", "Close", "Volume"), ("Datum", "Uhrzeit", "Eröffnung", "Schluss", "Stücke")]
HEADERS += [("Date", "Heure", "Ouverture", "Clôture", "Volume"), ("Fecha", "Hora", "Apertura", "Último", "Volumen")]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%-m/%-d/%y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%Y", "%B %d, %Y"]
CLOCKS = ["%H:%M:%S", "%-I:%M:%S %p", "%H:%M:%S.000"]


def random_ticks(choose):
    step = choose.choice([1, 3600, 86_400])
    moment, price = (
        datetime(2001, 1, 1, tzinfo=UTC) + timedelta(seconds=choose.randrange(6 * 10**8)),
        10 ** choose.uniform(0.5, 6),
    )
    for _ in range(choose.randint(3, 80)):
        moment, price = moment + timedelta(seconds=step * choose.randint(1, 3)), price * choose.uniform(0.98, 1.02)
        yield moment, price


def write(ticks, choose):
    """The file, its prices, and the options that settle whatever it may leave open."""
    names, date, clock = choose.choice(HEADERS), choose.choice(DATES), choose.choice(CLOCKS)
    mark, group = choose.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")])
    digits, dress = choose.choice([0, 2, 3, 5]), choose.choice(["{}", "{}", "${}", "{} €", " {} "])
    stamp = choose.choice(
        [
            lambda at: [f"{at:{date}}", f"{at:{clock}}"],
            lambda at: [f"{at:{date} {clock}}"],
            lambda at: [str(int(at.timestamp()) * unit)],
        ]
    )
    unit = choose.choice([1, 10**3, 10**6, 10**9])

    def number(value):
        return dress.format(f"{value:,.{digits}f}".translate({ord(","): group, ord("."): mark}))

    rows = [[*stamp(at), number(price * 1.01), number(price), choose.randrange(999)] for at, price in ticks]
    rows.insert(choose.randrange(len(rows)), [*stamp(ticks[0][0]), *[choose.choice(["", "null", "N/A", "-"])] * 3])
    header = [choose.choice([str, str.upper, str.lower])(name) for name in (*names[: len(rows[0]) - 3], *names[2:])]
    places = choose.sample(range(len(header)), len(header))
    table = [[row[place] for place in places] for row in [header, *rows[:: choose.choice([1, -1])]]]
    style = {"delimiter": choose.choice(",;\t|"), "lineterminator": choose.choice(["\n", "\r\n", "\r"])}
    writer = csv.writer(text := io.StringIO(), quoting=choose.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), **style)
    writer.writerows(choose.choice([[], [["Prices, as of 2024"], []]]) + table + choose.choice([[], [[], ["The end"]]]))
    data = text.getvalue().encode(choose.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    options = {"decimal": "point" if mark == "." else "comma"} if digits == 3 or (group and not digits) else {}
    if date.startswith(("%d.", "%d/", "%m/", "%-m")) and all(at.day <= 12 for at, _ in ticks):
        options["day_first" if date.startswith("%d") else "month_first"] = True
    return choose.choice([bytes, gzip.compress])(data), [round(price, digits) for _, price in ticks], options


@pytest.mark.parametrize("count", [300, pytest.param(10_000, marks=pytest.mark.long)])
def test_a_file_is_read_rightly_or_called_ambiguous_and_then_read_rightly_with_its_flags(count):
    for seed in range(count):
        ticks = list(random_ticks(choose := random.Random(seed)))
        data, prices, options = write(ticks, choose)
        try:
            records, _, notes, _ = read(data)
            if "taken as decimal" in notes["price"]:
                # Nothing in the file shows that 1.435 is a thousand and more. It said what it assumed.
                records = read(data, **options).records
        except AmbiguousFileError:
            records = read(data, **options).records
        expected = [(price, int(at.timestamp()) * 10**9) for price, (at, _) in zip(prices, ticks, strict=True)]
        assert [record[:2] for record in records] == expected, seed


@settings(max_examples=500)
@given(
    st.sampled_from(list(FORMS.values())),
    st.integers(0, 3000),
    st.integers(0, 5),
    st.binary(max_size=4) | st.text('0123456789,;."\n-:/eE ', max_size=6).map(str.encode),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(form, place, removed, added):
    data = form.encode() if isinstance(form, str) else form
    place %= len(data)
    with contextlib.suppress(InputError):
        assert read(data[:place] + added + data[place + removed :]).records
