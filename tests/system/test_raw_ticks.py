"""The jump filter, and bars, through the service."""

import csv
import io

import orjson
import pytest

from tests.support import jumps
from tests.support.processes import Service, json_lines, tickwise, wait_until
from tests.support.ticks import anonymous, library_posteriors, timed_ticks
from tickwise import Stream

SPEC = jumps.MODEL | {"options": {"jumps": ["value"]}, "refit_every": 0}
TICKS = jumps.simulate(jumps.JUMPY | {"trend_jump_rate": 0, "joint_jump_rate": 0, "value_jump_rate": 0.02}, 500, 0)[0]


def test_the_jump_filter_gives_the_library_s_posteriors_and_forecasts_to_a_horizon(service, name):
    stream, library = service.create(name, history=TICKS[:300], **SPEC), Stream(history=TICKS[:300], **SPEC)
    answers = stream.send(TICKS[300:])
    assert anonymous(answers) == anonymous(library.update(tick).model_dump() for tick in TICKS[300:])
    assert answers[-1]["state"].keys() == {
        "value",
        "trend",
        "volatility",
        "jump_probability",
        "outlier_probability",
        "jumps",
    }
    assert any(each["state"]["jumps"] for each in answers)
    expected = [each.model_dump() for each in library.forecast(3, horizon="30s")]
    assert stream.get("/forecast", horizon="30s", steps=3).json()["steps"] == expected
    assert stream.get("/forecast", horizon="soon").json()["detail"].startswith("horizon")
    assert stream.send({"price": 0})["time"] > answers[-1]["time"]
    assert "ticks[0]: time" in stream.post([1, 2]).json()["detail"]
    refused = service.stream(name + "!").put({"model": "jump-diffusion", "history": [1, 2, 3]})
    assert refused.status_code == 422 and "continuous time" in refused.json()["detail"]


def test_an_ensemble_that_chose_the_jump_filter_refuses_a_batch_with_no_times(service, name):
    stream = service.create(name, history=TICKS[:100], input="level", warmup=100, particles=64)
    assert "jump-diffusion" in stream.send(TICKS[100])["models"]
    assert "ticks[0]: time" in stream.post([1, 2]).json()["detail"]
    assert stream.info()["seq"] == 101


@pytest.mark.long
def test_the_commands_simulate_fit_and_replay_raw_ticks(tmp_path):
    file, model = tmp_path / "ticks.csv", ("--model", "jump-diffusion")
    file.write_text(tickwise("simulate", "-n", 400, *model, "--spec", '{"fixed": {"value_jump_rate": 0.02}}').stdout)
    rows = list(csv.DictReader(io.StringIO(file.read_text())))
    spec = ("--spec", '{"options": {"jumps": ["value", "joint"]}}')
    sure = [
        each
        for each in orjson.loads(tickwise("fit", file, *model, *spec, "--json").stdout)["jumps"]
        if each["probability"] > 0.99
    ]
    assert sure
    for jump in sure:
        row = next(row for row in rows if row["time"][:23].rstrip("Z") >= jump["time"][:23])
        assert int(row["value_jumps"]) + int(row["joint_jumps"])
    fixed = ("--spec", orjson.dumps(jumps.MODEL | {"fixed": jumps.JUMPY}).decode())
    table = list(csv.DictReader(io.StringIO(tickwise("replay", file, *fixed, "--format", "csv").stdout)))
    assert [orjson.loads(row["state.jumps"]) for row in table] == [
        each["state"]["jumps"] for each in json_lines(tickwise("replay", file, *fixed).stdout)
    ]
    file.write_text("price\n1\n2\n")
    assert "line 2: time" in tickwise("fit", file, *model, check=False).stderr


@pytest.mark.long
def test_a_stream_of_bars_warms_up_refits_and_recovers_as_the_library_does(tmp_path):
    # Three ticks to a bar. The 40th bar is closed by tick 121.
    ticks = [tick | {"time": 1_500_000_000 + 20 * index} for index, tick in enumerate(timed_ticks(300))]
    spec = {"model": "hmm", "interval": "1m", "warmup": 40, "window": 50, "refit_every": 0, "particles": 256}
    with Service("--data-dir", tmp_path, environment={"TICKWISE_REPLY_TIMEOUT": "60"}) as service:
        stream, library = service.create("bars", history=ticks[:10], **spec), Stream(history=ticks[:121], **spec)
        with service.websocket() as client:
            client.subscribe("bars", after={"bars": 0})
            assert stream.post(ticks[10:100]).json()["ticks_needed"] == 7
            assert stream.post(ticks[100:125]).json()["status"] == "seeding"
            assert [client.receive()["status"] for _ in range(2)] == ["seeding", "live"]
            answers = client.posteriors(5) + stream.send(ticks[125:200])
        assert anonymous(answers) == library_posteriors(ticks[:200], 120, **spec)
        assert [each["stepped"] for each in answers[:4]] == [True, False, False, True]
        assert answers[4] == answers[3] | {"seq": 125, "stepped": False}

        stream.refit()
        wait_until(lambda: stream.info()["fit"]["count"] == 2)
        assert (stream.info()["fit"]["seq"], stream.info()["fit"]["observations"]) == (200, 49)
        answers = stream.send(ticks[200:251])
        service.member("worker").kill()
        answers += stream.send(ticks[251:])
    for tick in ticks[121:200]:
        library.update(tick)
    library.refit()
    assert anonymous(answers) == anonymous(library.update(tick).model_dump() for tick in ticks[200:])
