import pytest

from tickwise import InputError
from tickwise.schema.tick import Record
from tickwise.tickfiles.tidy import read_csv, read_file

DAY = 86_400 * 10**9
TIDY = "time,price\n1970-01-02,1.5\n1970-01-03,2\n"


@pytest.mark.parametrize(
    "data",
    [
        TIDY.encode(),
        TIDY.encode("utf-8-sig"),
        TIDY.encode("utf-16"),
        TIDY.replace("\n", "\r\n").encode(),
        b'\nPrice , size, Time\n"1.5",3,1970-01-02\n\n,,\n2,4,172800',
        b"time,bid,ask\n1970-01-02,1,2\n1970-01-03,2,2\n",
    ],
)
def test_tidy_files_give_the_same_ticks(data):
    assert read_csv(data, "price").records == [Record(1.5, DAY), Record(2.0, 2 * DAY)]


def test_ids_rebases_and_missing_returns_are_read():
    assert read_csv(b"price,id,rebase\n4,a,\n2,b,TRUE\n", "price").records == [
        Record(4, id="a"),
        Record(2, None, True, "b"),
    ]
    assert read_csv(b"time,return\n0,\n0,-0.5\n", "return").records == [Record(None, 0), Record(-0.5, 0)]


def test_in_a_single_column_of_returns_an_empty_line_is_a_missing_return():
    assert read_csv(b'return\n""\n1\n\n2\n\n', "return").records == [Record(None), Record(1), Record(None), Record(2)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "line 1: expected a comma-separated header"),
        (b"time;price\n1;2\n", "line 1: expected a comma-separated header"),
        (b"1970-01-02,1.5\n", "line 1: expected"),
        (b"time,price\n", "no ticks"),
        (b"price,price\n1,2\n", "two columns"),
        (b"time,price\n0,1\n\n1,oops\n", "line 4: price"),
        (b"time,price\n0,1\n1,\n", "line 3: price: is empty"),
        (b"time,price\n0,1,234.5\n", "line 2: has 3 cells"),
        (b"time,price\n0,1\n1,\xe9\n", "line 3: is not UTF-8"),
        (b"time,price\n5,1\n4,1\n", "line 3: time: .*oldest first"),
    ],
)
def test_a_bad_file_is_refused_by_its_line(tmp_path, data, message):
    (tmp_path / "ticks.csv").write_bytes(data)
    with pytest.raises(InputError, match=f"ticks.csv: .*{message}"):
        read_file(tmp_path / "ticks.csv", "price", "reject")
