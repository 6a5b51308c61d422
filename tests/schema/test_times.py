from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tickwise.schema.times import format_time, parse_time

MIDNIGHT = 1520985600


@pytest.mark.parametrize(
    "value",
    [
        *("2018-03-14", "20180314", "2018-03-14T00:00:00Z", "2018-03-14t00:00:00z", "2018-03-14 00:00"),
        *("2018-03-13T20:00:00-04:00", "2018-03-14T05:30:00.000+0530", str(MIDNIGHT), float(MIDNIGHT)),
        *(MIDNIGHT, MIDNIGHT * 10**3, MIDNIGHT * 10**6, MIDNIGHT * 10**9, float(MIDNIGHT * 10**9), np.int64(MIDNIGHT)),
        *(
            date(2018, 3, 14),
            datetime(2018, 3, 14, tzinfo=UTC),
            pd.Timestamp("2018-03-14"),
            np.datetime64("2018-03-14"),
        ),
    ],
)
def test_every_spelling_of_a_moment_reads_the_same(value):
    assert format_time(parse_time(value)) == "2018-03-14T00:00:00Z"


def test_fractions_and_times_before_1970_are_exact():
    assert format_time(parse_time(MIDNIGHT + 0.123)) == "2018-03-14T00:00:00.123Z"
    assert format_time(parse_time(MIDNIGHT * 10**9 + 1)) == "2018-03-14T00:00:00.000000001Z"
    assert format_time(parse_time(-0.5)) == "1969-12-31T23:59:59.500Z"


@pytest.mark.parametrize(
    "value",
    ["", "now", "03/04/2018", "2018-02-30", "2018-03-14-05", "2018-03-14T25:00", True, float("nan"), 1e30, [], {}],
)
def test_what_is_not_a_time_is_refused(value):
    with pytest.raises(ValueError, match="is not a time"):
        parse_time(value)


@given(st.integers(-(2**63) + 1000, 2**63 - 1))
def test_formatting_agrees_with_pandas_and_reads_back(nanoseconds):
    text = format_time(nanoseconds)
    assert parse_time(text) == nanoseconds == pd.Timestamp(text).value
