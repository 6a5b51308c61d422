import io
import json
import sys

import pandas as pd
import pytest

from tests.support.processes import tickwise
from tests.support.ticks import QUICK, as_csv, timed_ticks
from tickwise import InputError, backtest
from tickwise_service.cli import progress
from tickwise_service.cli.main import app
from tickwise_service.cli.output import whole_file

FLAGS = ["--spec", json.dumps(QUICK), "--history", "10"]
TICKS = {"a.csv": timed_ticks(30), "=b.csv": timed_ticks(20, seed=1)}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(progress, "_held", [])
    for name, ticks in TICKS.items():
        (tmp_path / name).write_text(as_csv(ticks))


def run(*arguments):
    """In this process, which has the kernels loaded already."""
    app(["backtest", *FLAGS, *arguments], standalone_mode=False)
    sys.stdout.flush()


def test_several_files_make_one_csv_with_the_library_s_numbers_and_their_names_as_text():
    done = tickwise("backtest", *TICKS, *FLAGS, "--fields", "pit, forecast.value_at_risk", "--jobs", 2)
    table = pd.read_csv(io.StringIO(done.stdout))
    assert list(table.pop("file")) == ["a.csv"] * 30 + ["'=b.csv"] * 20
    assert table.pop("time")[0] == "2017-07-14T02:40:00Z"
    frames = backtest(TICKS, history=10, fields=["pit", "forecast.value_at_risk"], **QUICK)
    pd.testing.assert_frame_equal(table, pd.concat(frames.values(), ignore_index=True), check_exact=True)
    assert "tickwise: =b.csv: price: " in done.stderr


def test_parquet_keeps_the_types():
    run("a.csv", "-o", "out.parquet")
    found = pd.read_parquet("out.parquet").set_index("time")
    pd.testing.assert_frame_equal(found, backtest(TICKS["a.csv"], history=10, **QUICK), check_exact=True)


def test_the_reader_s_flags_apply_and_rows_within_the_history_are_empty(capsys):
    run("a.csv", "--time-column", "none", "--fields", "seq,breach.0.01")
    lines = capsys.readouterr().out.splitlines()
    assert lines[:12] == ["time,seq,breach.0.01", *[",,"] * 10, ",11,False"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.csv", "=b.csv", "--history", "25"], "^=b.csv: --history: is 25, which leaves none of the 20 rows"),
        (["a.csv", "--fields", "state.nothing", "-o", "out.csv"], "^a.csv: --fields: this stream has no"),
        (["a.csv", "./a.csv"], "named twice"),
        (["a.csv", "missing.csv"], "^missing.csv: cannot be read"),
        (["=b.csv", "a.csv", "-o", "a.csv"], "is the file to be read"),
        (["a.csv", "-o", "link.csv"], "is the file to be read"),
        (["a.csv", "-o", "nowhere/out.csv"], "a folder that can be written to"),
        (["a.csv", "-o", "out.xlsx"], "CSV or Parquet"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(arguments, message, tmp_path):
    (tmp_path / "link.csv").hardlink_to("a.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        run(*arguments)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_interrupted_write_leaves_the_old_file_even_through_a_link(tmp_path):
    (link := tmp_path / "link.csv").symlink_to("a.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt), whole_file(link) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    with whole_file(link) as file:
        file.write(b"whole")
    assert link.is_symlink() and (tmp_path / "a.csv").read_text() == "whole"
