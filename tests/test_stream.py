import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.support.references import ELLIS, simulate_prices, simulate_returns
from tickwise import Duplicate, InputError, LateTickError, Stream

PRICES = simulate_prices(520, seed=0)


def fixed_stream(**spec):
    return Stream("hmm", fixed=ELLIS, particles=64, **spec)


def test_a_posterior_has_the_contract_s_keys():
    posterior = Stream(model="hmm", history=PRICES[:300]).update(PRICES[300], time="2018-03-14").model_dump()
    assert set(posterior) == {
        *("stream", "generation", "seq", "status", "time", "price", "return", "log_predictive", "pit"),
        *("state", "parameters", "forecast", "health"),
    }
    assert (posterior["seq"], posterior["time"]) == (301, "2018-03-14T00:00:00Z")
    assert posterior["return"] == pytest.approx(np.log(PRICES[300] / PRICES[299]))
    assert list(posterior["parameters"]) == list(ELLIS)
    assert list(posterior["state"]["volatility"]) == ["mean", "sd", "q05", "q50", "q95"]
    assert set(posterior["forecast"]) == {
        *("regimes", "return", "price", "prob_up", "prob_down", "value_at_risk", "expected_shortfall", "short")
    }
    assert list(posterior["forecast"]["price"]["quantiles"]) == ["0.01", "0.05", "0.25", "0.5", "0.75", "0.95", "0.99"]
    assert posterior["health"] == {
        "ess": pytest.approx(4096, rel=0.05),
        "particles": 4096,
        "fit_seq": 300,
        "warnings": [],
        "flags": [],
    }


def test_warming_up_tick_by_tick_is_the_same_as_a_history_even_across_a_snapshot():
    stream = Stream("hmm", history=PRICES[:40], warmup=100)
    answers = [stream.update(price) for price in PRICES[40:99]]
    assert [(each.status, each.ticks_needed) for each in answers[::58]] == [("warming", 59), ("warming", 1)]
    assert stream.posterior is None
    with pytest.raises(InputError, match="needs 1 more"):
        stream.forecast()
    assert (
        Stream.restore(stream.snapshot()).update(PRICES[99])
        == Stream("hmm", history=PRICES[:100], warmup=100).posterior
    )


def test_with_every_parameter_fixed_it_is_live_at_once_at_the_stationary_law():
    first = fixed_stream().update(100)
    assert (first.seq, first.return_, first.pit, first.log_predictive) == (1, None, None, None)
    assert first.state.regimes == pytest.approx([2 / 3, 1 / 3])
    assert first.parameters["sigma_0"].model_dump() == dict.fromkeys(("mean", "q05", "q50", "q95"), 0.006) | {"sd": 0}


def test_some_parameters_can_be_fixed_while_the_rest_are_learnt():
    parameters = Stream("hmm", history=PRICES[:500], fixed={"nu_1": 5, "sigma_0": 0.006}).update(PRICES[500]).parameters
    assert (parameters["nu_1"].mean, parameters["nu_1"].sd) == (5, 0)
    assert 0 < abs(parameters["sigma_1"].mean - ELLIS["sigma_1"]) < 4 * parameters["sigma_1"].sd


def test_a_firm_prior_moves_the_posterior():
    priors = {"nu_1": {"family": "normal", "mean": 15, "sd": 0.1}}
    assert Stream("hmm", history=PRICES[:300], priors=priors).fit.parameters["nu_1"].mean == pytest.approx(15, abs=0.1)


def test_the_three_kinds_of_input_describe_the_same_series():
    logs = np.log(PRICES[:320]) - 5
    series = {"price": PRICES[:320], "level": logs, "return": [None, *np.diff(logs)]}
    last = {}
    for kind, values in series.items():
        stream = Stream("hmm", history=values[:300], input=kind)
        last[kind] = [stream.update(value) for value in values[300:]][-1]
    for kind in ("level", "return"):
        assert last[kind].return_ == pytest.approx(last["price"].return_)
        assert last[kind].state.regimes == pytest.approx(last["price"].state.regimes, abs=0.02)
    level = last["level"]
    assert level.forecast.price.quantiles["0.01"] == pytest.approx(logs[-1] + level.forecast.return_.quantiles["0.01"])
    assert last["return"].price is None and "price" not in last["return"].forecast.model_dump()


def test_a_split_sent_with_rebase_moves_nothing_then_or_after_a_refit():
    plain, split = (Stream("hmm", history=PRICES[:300], refit_every=0) for _ in range(2))
    before, rebased = split.posterior, split.update(PRICES[299] / 2, rebase=True)
    assert (rebased.return_, rebased.pit, rebased.log_predictive) == (None, None, None)
    assert (rebased.state, rebased.price) == (before.state, PRICES[299] / 2)
    for price in PRICES[300:400]:
        plain.update(price)
        split.update(price / 2)
    for stream in (plain, split):
        stream.refit()
    assert split.fit.observations == plain.fit.observations
    assert split.posterior.state.volatility.mean == pytest.approx(plain.posterior.state.volatility.mean, rel=0.02)


def test_a_repeated_id_gets_its_posterior_until_that_is_no_longer_kept():
    stream = fixed_stream(keep=3)
    answers = [stream.update(100 + id, id=id) for id in [1, 2, 2, 5, 4]]
    assert [each.seq for each in answers] == [1, 2, 2, 3, 4]
    assert answers[1] == answers[2]
    assert stream.update(101, id="1") == Duplicate(stream="local", seq=1)


def test_a_refused_tick_changes_nothing():
    stream = fixed_stream(history=[{"time": "2020-01-02", "price": 100}, 101])
    before = stream.snapshot()
    with pytest.raises(LateTickError, match="2020-01-01"):
        stream.update(100, time="2020-01-01", id="a")
    with pytest.raises(InputError, match="input: level"):
        stream.update(-1)
    assert stream.snapshot() == before


def test_a_late_tick_can_be_accepted_at_the_last_time():
    stream = fixed_stream(on_late="accept", history=[{"time": "2020-01-02", "price": 100}])
    assert stream.update({"time": "2020-01-01", "price": 101}).time == "2020-01-02T00:00:00Z"


def test_a_history_may_be_an_array_or_a_series():
    series = pd.Series(PRICES[:30], pd.date_range("2020-01-01", periods=30, tz="America/New_York"))
    expected = fixed_stream(history=PRICES[:30]).posterior
    assert fixed_stream(history=series.to_numpy()).posterior == expected
    assert fixed_stream(history=series).posterior == expected.model_copy(update={"time": "2020-01-30T05:00:00Z"})
    assert fixed_stream(history=np.log(series).diff(), input="return").posterior.state == expected.state
    with pytest.raises(InputError, match=r"history\[1\]: time: .*oldest first"):
        fixed_stream(history=series[::-1])


def test_mixing_up_prices_and_returns_is_pointed_out():
    returns = simulate_returns(ELLIS, 300, seed=1)
    with pytest.raises(InputError, match="input: return"):
        Stream(history=returns)
    assert "input: return" in " ".join(Stream("hmm", history=1 + returns).posterior.health.warnings)
    assert "input: price" in " ".join(Stream("hmm", history=PRICES[:300], input="return").posterior.health.warnings)
    assert "input" in " ".join(fixed_stream(input="return").update(2749.48).health.warnings)


@pytest.mark.parametrize(("spec", "word"), [({"fixed": {"sigma_0": 0.5}}, "units"), ({"tick_size": 1e6}, "tick_size")])
def test_settings_in_the_wrong_units_are_pointed_out(spec, word):
    assert word in " ".join(Stream("hmm", history=PRICES[:300], **spec).posterior.health.warnings)


def test_bars_of_returns_add_up_and_a_rebase_leaves_its_bar_without_a_return():
    stream = fixed_stream(input="return", interval="10s")
    answers = [stream.update(value, time=time) for time, value in ((0, 0.01), (5, None), (9, 0.02), (10, 0.5))]
    assert answers[-1].return_ == pytest.approx(0.03)
    assert stream.forecast(horizon="30s") == stream.forecast(3)
    with pytest.raises(InputError, match="interval"):
        stream.update(0.01)
    stream = fixed_stream(interval="10s")
    ticks = [(0, 100, False), (10, 50, True), (15, 51, False), (20, 52, False), (30, 53, False)]
    answers = [stream.update(price, time=time, rebase=rebase) for time, price, rebase in ticks]
    assert [each.return_ for each in answers[-2:]] == [None, pytest.approx(np.log(52 / 51))]


def test_filled_in_weekends_are_pointed_out():
    prices = np.repeat(PRICES[:250], [1, 1, 1, 1, 3] * 50)
    assert "exactly zero" in " ".join(Stream("hmm", history=prices).fit.warnings)


def test_the_library_loads_neither_the_web_framework_nor_redis():
    script = (
        "import sys, tickwise; assert 'numba' not in sys.modules; tickwise.Stream;"
        "assert not {'fastapi', 'starlette', 'redis'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_many_ticks_give_a_frame_under_their_own_index_or_are_all_refused():
    index = pd.date_range("2024-01-01", periods=20, tz="Asia/Tokyo")
    series, stream = pd.Series(simulate_prices(20, seed=1), index), Stream("hmm", fixed=ELLIS)
    with pytest.raises(InputError, match=r"ticks\[2\]: time"):
        stream.update_many(series.iloc[[0, 2, 1]])
    frame, twin = stream.update_many(series), Stream("hmm", fixed=ELLIS)
    assert frame.index.equals(index) and stream.posterior.time == "2024-01-19T15:00:00Z"
    assert frame["state.regimes.1"].tolist() == [twin.update(price).state.regimes[1] for price in series]
    assert Stream("hmm").update_many(series).empty
