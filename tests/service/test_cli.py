import csv
import io
import subprocess

import numpy as np
import orjson
import pytest

from tests.support.processes import TICKWISE, free_port, json_lines, tickwise
from tests.support.references import ELLIS
from tests.support.ticks import QUICK, anonymous, as_csv, library_posteriors, timed_ticks

TICKS = timed_ticks(340)
QUICK_SPEC = orjson.dumps(QUICK).decode()


@pytest.fixture
def file(tmp_path):
    (tmp_path / "=1+1.csv").write_text(as_csv(TICKS))
    return tmp_path / "=1+1.csv"


def test_replay_prints_the_library_s_posteriors_refits_included(file, tmp_path):
    (tmp_path / "spec.json").write_text('{"refit_every": 120}')
    printed = json_lines(
        tickwise("replay", file, "--history", 100, "--model", "hmm", "--spec", tmp_path / "spec.json").stdout
    )
    assert anonymous(printed) == library_posteriors(TICKS, 100, model="hmm", warmup=100, refit_every=120)
    assert printed[0]["health"]["fit_seq"] == 100 and printed[-1]["health"]["fit_seq"] >= 220


def test_replay_as_csv_has_the_same_numbers_and_keeps_text_from_being_a_formula(file):
    rows = list(csv.DictReader(io.StringIO(tickwise("replay", file, "--spec", QUICK_SPEC, "--format", "csv").stdout)))
    expected = library_posteriors(TICKS, **QUICK)
    assert [float(row["state.regimes.1"]) for row in rows] == [each["state"]["regimes"][1] for each in expected]
    assert float(rows[-1]["forecast.return.quantiles.0.01"]) == expected[-1]["forecast"]["return"]["quantiles"]["0.01"]
    assert (rows[0]["stream"], rows[0]["return"]) == ("'=1+1", "")


def test_saved_draws_load_in_arviz_which_finds_the_same_figures(file, tmp_path):
    import arviz

    for name, load in (("draws.nc", arviz.from_netcdf), ("draws.json", arviz.from_json)):
        printed = tickwise("fit", file, "--model", "sv", "--json", "--draws", tmp_path / name).stdout
        draws = load(tmp_path / name)
        for parameter, summary in orjson.loads(printed)["parameters"].items():
            assert draws.posterior[parameter].mean().item() == pytest.approx(summary["mean"], rel=1e-5)
            assert arviz.rhat(draws)[parameter].item() == pytest.approx(summary["rhat"], abs=0.01)


def test_fit_recovers_what_simulate_was_given(tmp_path):
    simulated = tickwise("simulate", "-n", 4000, "--spec", QUICK_SPEC).stdout
    rows = list(csv.DictReader(io.StringIO(simulated)))
    assert (len(rows), list(rows[0])) == (4000, ["time", "price", "regime", "volatility"])
    returns = np.diff(np.log([float(row["price"]) for row in rows]))
    assert returns[[row["regime"] == "0" for row in rows[1:]]].std() == pytest.approx(ELLIS["sigma_0"], rel=0.05)
    (tmp_path / "ticks.csv").write_text(simulated)
    parameters = orjson.loads(tickwise("fit", tmp_path / "ticks.csv", "--model", "hmm", "--json").stdout)["parameters"]
    for name, truth in ELLIS.items():
        assert abs(parameters[name]["mean"] - truth) < 3.5 * parameters[name]["sd"]
        assert parameters[name]["rhat"] < 1.02 and parameters[name]["ess"] > 1000


def test_fit_prints_a_table(file):
    lines = tickwise("fit", file, "--model", "hmm", "--spec", '{"fixed": {"nu_1": 5}}').stdout.splitlines()
    assert [line.split()[0] for line in lines[2:]] == list(ELLIS)
    assert lines[4].endswith("fixed")


def test_feed_creates_the_stream_and_sending_the_file_again_applies_nothing_twice(service, name, file):
    arguments = ["feed", file, "--stream", f"a/{name}", "--url", service.url]
    assert anonymous(json_lines(tickwise(*arguments, "--history", 300, "--model", "hmm").stdout)) == library_posteriors(
        TICKS, 300, model="hmm"
    )
    file.write_text(as_csv([*timed_ticks(340), {"time": 1600000000, "price": 99.0}]))
    assert [each["seq"] for each in json_lines(tickwise(*arguments).stdout)] == [341]
    assert "differs in seed" in tickwise(*arguments, "--spec", '{"seed": 1}', check=False).stderr


def test_feed_skips_the_overlap_of_a_later_export_and_says_so(service, name, file):
    stream = service.create(name, history=TICKS[:20], on_late="accept", **QUICK)
    for rows, skipped in ((TICKS[10:30], 10), (TICKS[29:40], 1)):
        file.write_text(as_csv(rows))
        done = tickwise("feed", file, "--stream", name, "--url", service.url, "--model", "hmm")
        assert len(json_lines(done.stdout)) == 10 and f"{skipped} rows were skipped" in done.stderr
    assert anonymous([stream.get("/posterior").json()]) == library_posteriors(TICKS[:40], 39, **QUICK)


def test_feed_applies_every_row_of_another_file_with_no_times(service, name, file):
    stream = service.create(name, **QUICK)
    for text in ("price\n100\n101\n102\n", "price\n99\n101\n102\n"):
        file.write_text(text)
        tickwise("feed", file, "--stream", name, "--url", service.url)
    assert stream.info()["seq"] == 6


def test_feed_takes_up_a_file_of_candles_whose_closes_the_first_release_sent(service, name, file):
    stream = service.create(name, **QUICK)
    stream.send([{"price": 102, "id": "b0e00d44d805f71dddd6"}, {"price": 101, "id": "5f501933fac5bcad9bee"}])
    file.write_text("high,low,close\n103,99,102\n102,100,101\n104,100,103\n")
    done = tickwise("feed", file, "--stream", name, "--url", service.url)
    assert [each["seq"] for each in json_lines(done.stdout)] == [3] and "2 rows were skipped" in done.stderr
    assert "tickwise: warning: ticks: one or more repeat an id" in done.stderr
    assert [each.get("high") for each in stream.get("/ticks").json()] == [None, None, 104]


def test_feed_warms_a_stream_up_and_keeps_to_a_speed(service, name, file):
    spec = '{"model": "hmm", "warmup": 320}'
    printed = json_lines(
        tickwise("feed", file, "--stream", name, "--url", service.url, "--spec", spec, "--speed", 6000).stdout
    )
    assert anonymous(printed) == library_posteriors(TICKS, 320, model="hmm", warmup=320)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["replay", "absent.csv"], "absent.csv"),
        (["replay", "FILE", "--history", "9999"], "--history"),
        (["replay", "FILE", "--history", "many"], "--history"),
        (["replay", "FILE", "--spec", "{oops"], "--spec"),
        (["replay", "FILE", "--spec", '{"particles": 1}'], "particles"),
        (["fit", "FILE", "--model", "jump-diffusion", "--method", "em"], "it can use: mcmc"),
        (["fit", "FILE", "--draws", "absent/draws.nc"], "--draws"),
        (["simulate", "--model", "nope"], "hmm"),
        (["worker"], "--redis"),
        (["serve", "--redis", "localhost"], "--redis"),
        (["serve", "--port", "99999"], "--port"),
        (["serve", "--streams", "FILE"], "TOML"),
        (["feed", "FILE", "--stream", "a", "--url", "CLOSED"], "no service"),
        (["dance"], "dance"),
    ],
)
def test_bad_input_exits_2_with_one_line(file, arguments, word):
    places = {"FILE": file, "CLOSED": f"http://127.0.0.1:{free_port()}"}
    done = tickwise(*(places.get(each, each) for each in arguments), check=False)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert word in done.stderr


def test_a_reader_that_leaves_early_causes_no_traceback():
    with subprocess.Popen(
        [*TICKWISE, "simulate", "-n", "1000000"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        run.stdout.readline()
        run.stdout.close()
        assert b"Error" not in run.stderr.read()
