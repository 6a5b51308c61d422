"""The one reader, by each of its doors."""

import gzip
import subprocess

import pytest

from tests.support.processes import TICKWISE, tickwise
from tests.support.ticks import QUICK
from tickwise import InputError, read_ticks
from tickwise_service.startup_streams import read_streams_file

FILE = "Kursliste\nDatum;Schluss\n03.02.2024;1.240,5\n02.02.2024;-\n01.02.2024;1.234,5\n".encode("utf-16")
TICKS = [{"price": 1234.5, "time": "2024-02-01T00:00:00Z"}, {"price": 1240.5, "time": "2024-02-03T00:00:00Z"}]


def test_read_prints_the_ticks_and_what_it_understood_from_a_file_or_a_pipe(tmp_path):
    (file := tmp_path / "kurse.csv").write_bytes(FILE)
    refused = tickwise("read", file, check=False)
    assert (refused.returncode, refused.stdout) == (2, "") and "--day-first or --month-first" in refused.stderr
    done = subprocess.run(
        [*TICKWISE, "read", "-", "--day-first"], input=gzip.compress(FILE), capture_output=True, check=True
    )
    assert done.stdout == b"time,price\n2024-02-01T00:00:00Z,1234.5\n2024-02-03T00:00:00Z,1240.5\n"
    assert all(words in done.stderr for words in (b"'Schluss', decimal commas", b"newest first", b"1 with no price"))
    assert read_ticks(file, day_first=True) == TICKS


def test_what_read_prints_reads_back_to_the_same_text(tmp_path):
    for times in (
        ["1947-07-07T00:00:00.100Z", "2000-01-01T00:00:00Z", "2000-01-01T00:00:00.000100Z"],
        ["1600-01-01T00:00:00.000000001Z"],
    ):
        (file := tmp_path / "ticks.csv").write_text(
            text := "time,price\n" + "".join(f"{time},0.25\n" for time in times)
        )
        assert tickwise("read", file).stdout == text


def test_a_body_is_read_the_same_way_with_options_in_the_query(service, name):
    stream = service.create(name, **QUICK)

    def post(path, **query):
        return service.http.post(path, content=FILE, params=query, headers={"content-type": "text/csv"})

    for path in ("/v1/read", f"{stream.path}/ticks"):
        refused = post(path)
        assert (refused.status_code, refused.json()["code"]) == (422, "ambiguous_file")
        assert "day_first=true or month_first=true" in refused.json()["detail"]
    assert post("/v1/read", day_first=True).json()["ticks"] == TICKS
    taken = post(f"{stream.path}/ticks", day_first=True)
    assert [{"price": each["price"], "time": each["time"]} for each in taken.json()] == TICKS
    assert taken.headers["Tickwise-Skipped-Rows"] == "1"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_streams_file_may_be_saved_in_any_ordinary_way_and_give_the_reader_options(tmp_path, encoding, ending):
    (tmp_path / "börse.csv").write_bytes(FILE)
    text = '[streams."Börse"]\nmodel = "hmm"\nhistory = { file = "börse.csv", day_first = true }\n'.replace(
        "\n", ending
    )
    (path := tmp_path / "streams.toml").write_bytes(text.encode(encoding))
    (new,) = read_streams_file(path)
    assert (new.stream, [record.value for record in new.history]) == ("Börse", [1234.5, 1240.5])
    path.write_bytes(text.replace(", day_first = true", "").encode(encoding))
    with pytest.raises(InputError, match="day_first=true"):
        read_streams_file(path)


CANDLES = "Date,Open,High,Low,Close,Volume\n2024-02-01,100,103,99,102,1.5K\n2024-02-02,102,100.5,100,101,-\n"


def test_read_prints_candles_only_when_asked_and_they_read_back_the_same(tmp_path):
    (file := tmp_path / "a.csv").write_text(CANDLES)
    assert tickwise("read", file).stdout.startswith("time,price\n")
    done = tickwise("read", file, "--candles")
    assert done.stdout.splitlines() == [
        "time,open,high,low,close,volume",
        "2024-02-01T00:00:00Z,100.0,103.0,99.0,102.0,1500.0",
        "2024-02-02T00:00:00Z,102.0,100.5,100.0,101.0,",
    ]
    assert "1 prices outside their range" in done.stderr
    (again := tmp_path / "b.csv").write_text(done.stdout)
    assert read_ticks(again, candles=True) == read_ticks(file, candles=True)


@pytest.mark.parametrize(("query", "flags"), [({}, ["bad_candle"]), ({"close_only": True}, [])])
def test_a_body_s_candles_are_used_unless_they_are_declined(service, name, query, flags):
    stream = service.create(name, **QUICK)
    request = {"content": CANDLES, "params": query, "headers": {"content-type": "text/csv"}}
    assert ("high" in service.http.post("/v1/read", **request).json()["ticks"][0]) == bool(flags)
    assert service.http.post(f"{stream.path}/ticks", **request).json()[-1]["health"]["flags"] == flags
