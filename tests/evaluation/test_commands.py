import csv
import io

import numpy as np
import orjson
import pytest

from tests.support import semi_markov
from tests.support.processes import tickwise
from tests.support.references import ELLIS, forward_filter, simulate_returns
from tests.support.semi_markov import THREE, THREE_MOVES, THREE_STAYS
from tickwise import InputError, Stream
from tickwise.schema.times import format_time
from tickwise_service.cli.analysis import read_models

TRUTH = THREE | THREE_STAYS | THREE_MOVES


def write(path, values):
    path.write_text(
        "time,price\n" + "".join(f"{86400 * (10**4 + day)},{float(value)!r}\n" for day, value in enumerate(values))
    )
    return path


def test_compare_gives_each_model_s_score_and_recommends_the_simplest_of_the_best(tmp_path):
    returns = simulate_returns(ELLIS, 700, seed=0)
    file, spec = write(tmp_path / "a.csv", returns), '{"input": "return", "refit_every": 0, "particles": 1024}'
    models = [{"model": "hmm", "options": {"regimes": 1}}, {"model": "hmm"}, {"model": "hmm", "fixed": ELLIS}]
    arguments = "--models", orjson.dumps(models).decode(), "--history", 400, "--spec", spec, "--runs", 2
    found = orjson.loads(tickwise("compare", file, *arguments, "--json").stdout)
    one, two, true = found["models"]
    assert true["cumulative_log_predictive"] == pytest.approx(
        forward_filter(ELLIS, returns)[1][400:].cumsum(), abs=1e-3
    )
    streams = [Stream("hmm", history=returns[:400], seed=seed, **orjson.loads(spec)) for seed in (0, 1)]
    totals = [sum(stream.update(value).log_predictive for value in returns[400:]) for stream in streams]
    assert (two["log_predictive"], two["log_predictive_error"]) == pytest.approx((np.mean(totals), np.ptp(totals) / 2))
    assert one["log_bayes_factor"] == one["sequential_log_bayes_factor"][-1] < -10 < -one["log_bayes_factor_error"] < 0
    assert (found["recommended"], found["seqs"][0], found["scored"]) == (true["model"], 401, 300)
    assert two["coverage"]["0.9"] == pytest.approx(0.9, abs=0.06)
    table = tickwise("compare", file, "--models", "hmm:regimes=1,hmm", "--history", 400, "--spec", spec, "--runs", 1)
    assert "recommended: hmm," in table.stdout
    short = tickwise(
        "compare", file, "--models", "local-level,", "--history", 690, "--spec", '{"input": "return", "seed": "2"}'
    )
    assert "only 10 returns" in short.stderr


def test_models_are_read_with_their_settings():
    assert read_models("sv, hsmm:regimes=3:duration=poisson:particles=64") == {
        "sv": {"model": "sv", "options": {}},
        "hsmm:regimes=3:duration=poisson:particles=64": {"model": "hsmm", "particles": 64}
        | {"options": {"regimes": 3, "duration": "poisson"}},
    }
    for text, message in (
        ("sv,sv", "twice"),
        ("hmm:3", "its value"),
        ("sv:input=level", "the same for all"),
        ("[1]", "list"),
    ):
        with pytest.raises(InputError, match=message):
            read_models(text)


@pytest.mark.long
def test_spells_date_the_true_regimes_across_the_smoother_s_stretches(tmp_path):
    levels, regimes = semi_markov.simulate(TRUTH, 2300, seed=1)
    fixed = {name: value for name, value in TRUTH.items() if name != "mu_0"}
    options = {"regimes": 3, "ar": 0, "duration": "poisson", "longest": 60}
    spec = orjson.dumps({"input": "level", "fixed": fixed, "options": options}).decode()
    rows = list(
        csv.DictReader(io.StringIO(tickwise("spells", write(tmp_path / "a.csv", levels), "--spec", spec).stdout))
    )
    found = np.repeat([int(row["regime"]) for row in rows], [int(row["length"]) for row in rows])
    confidence = np.average([float(row["probability"]) for row in rows], weights=[int(row["length"]) for row in rows])
    assert 0.98 < np.mean(found == regimes[1:]) == pytest.approx(confidence, abs=0.005)
    assert (rows[0]["first_seq"], rows[-1]["end"]) == ("2", format_time(86400 * (10**4 + 2299) * 10**9))
    refused = tickwise("spells", tmp_path / "a.csv", "--spec", '{"model": "sv", "input": "level"}', check=False)
    assert "has no regimes" in refused.stderr
