import contextlib
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tickwise import InputError
from tickwise.schema.tick import Record, Tick, read_tick
from tickwise.store.entries import decode_tick, log_entry


@pytest.mark.parametrize(
    "raw",
    [2.5, "2.5", " 25e-1", np.float32(2.5), Decimal("2.5"), {"price": 2.5}, {"value": "2.5"}, {"bid": 2, "ask": "3"}],
)
def test_ways_to_give_a_price(raw):
    assert read_tick(raw, "price") == Record(2.5)


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        *(
            ({"price": bad}, "price: must be a finite")
            for bad in (float("nan"), "NaN", 1e999, True, "1_0", "1,5", [], 10**400)
        ),
        ({"price": 0}, "input: level"),
        ({"value": -36.98}, "value: .*input: level"),
        ({"price": None}, "input: return"),
        ({"time": 1}, "price: is required"),
        ({"bid": 1}, "give both"),
        ({"price": 1, "value": 2}, "give one"),
        ({"price": 1, "timestamp": 2}, "'timestamp' is not a field"),
        ({"price": 1, "rebase": "no"}, "rebase"),
        ({"price": 1, "id": ""}, "id"),
        ({"price": 1, "id": 1.5}, "id"),
        ({"price": 1, "time": "soon"}, "time: 'soon'"),
    ],
)
def test_a_bad_tick_is_refused_by_the_name_of_its_field(raw, message):
    with pytest.raises(InputError, match=message):
        read_tick(raw, "price")


ANYTHING = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.lists(st.integers())


@given(
    st.dictionaries(st.sampled_from(list(Tick.model_fields)), ANYTHING), st.sampled_from(["price", "level", "return"])
)
def test_any_tick_is_either_refused_or_comes_back_whole_from_the_log(raw, kind):
    with contextlib.suppress(InputError):
        record = read_tick(raw, kind)
        assert decode_tick(1, log_entry(1, record)) == record._replace(id=None)
