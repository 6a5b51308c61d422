import numpy as np
import pandas as pd
import pytest

from tests.support.references import ELLIS, simulate_prices, simulate_returns
from tests.support.ticks import QUICK, timed_ticks, with_ids
from tickwise import InputError, Posterior, Stream, backtest, columns
from tickwise.evaluation import backtest as backtesting
from tickwise.schema.series import flattened

LEARNING = {"model": "hmm", "particles": 64, "options": {"regimes": 1}}
BREACHES = ["breach.0.01", "breach.0.05"]


def dated(values):
    return pd.Series(values, pd.date_range("2020-01-01", periods=len(values), tz="Europe/London", name="day"))


def assert_rows_are_the_stream_s(frame, stream, ticks):
    """The frame has a row for each of the ticks, which the stream has yet to see."""
    for row, tick in zip(frame.drop(columns=BREACHES, errors="ignore").to_dict("records"), ticks, strict=True):
        answer = stream.update(tick)
        expected = dict(flattened(answer.model_dump())) if isinstance(answer, Posterior) else {}
        assert {name: None if pd.isna(value) else value for name, value in row.items()} == {
            name: expected.get(name) for name in row
        }


def test_a_series_keeps_its_index_and_has_the_stream_s_numbers_through_refits():
    prices = dated(simulate_prices(200, 0))
    frame = backtest(prices, history=100, refit_every=40, **LEARNING)
    pd.testing.assert_index_equal(frame.index, prices.index)
    assert frame[:100].isna().all(axis=None) and frame[100:].notna().all(axis=None)
    stream = Stream(history=prices[:100], warmup=100, refit_every=40, **LEARNING)
    ticks = [{"time": time, "price": price} for time, price in prices[100:].items()]
    assert_rows_are_the_stream_s(frame[100:], stream, ticks)
    assert stream.fit.seq > 100


def test_the_default_fields():
    frame = backtest(simulate_prices(5, 0), history=2, **QUICK)
    risks = [f"forecast.{risk}.{level}" for risk in ("value_at_risk", "expected_shortfall") for level in (0.01, 0.05)]
    states = ["state.regimes.0", "state.regimes.1", "state.volatility.mean"]
    numbers = ["return", "log_predictive", "pit", *states, "forecast.return.sd", *risks]
    assert list(frame.select_dtypes(float)) == numbers
    assert list(frame.select_dtypes("boolean")) == BREACHES and frame["health.warnings"][4] == ""


def test_a_breach_is_judged_by_the_forecast_before_it_and_the_first_by_the_seed_s():
    returns = simulate_returns(ELLIS, 300, seed=0)
    returns[[50, 120, 121]] = -0.06, np.nan, -0.06
    frame = backtest(returns, history=50, input="return", **QUICK)
    stream = Stream(history=returns[:50], input="return", **QUICK)
    for row in range(50, 300):
        risks = stream.posterior.forecast.value_at_risk
        stream.update(None if row == 120 else returns[row])
        expected = [None if row == 120 else -returns[row] > risk for risk in risks.values()]
        assert [None if pd.isna(each) else each for each in frame.loc[row, BREACHES]] == expected
    assert frame["breach.0.01"][[50, 121]].all()
    alone = backtest(returns, history=50, input="return", fields=["breach.0.05"], **QUICK)
    pd.testing.assert_frame_equal(alone, frame[["breach.0.05"]])


def test_only_a_tick_that_closes_a_bar_can_breach():
    ticks = timed_ticks(60)
    ticks[32]["price"] *= 0.8
    frame = backtest(ticks, history=0, interval="3m", fields=["stepped", "return", "time", "breach"], **QUICK)
    assert_rows_are_the_stream_s(frame, Stream(interval="3m", **QUICK), ticks)
    judged = frame["stepped"] & frame["return"].notna()
    assert list(frame["breach.0.01"].notna()) == list(judged) and 10 < judged.sum() < 20
    assert frame["breach.0.01"].sum() == 1


@pytest.mark.parametrize(("history", "spec"), [(0, {}), (10, {}), (10, {"interval": "2m"})])
def test_rows_stay_empty_while_a_warm_up_that_was_asked_for_lasts(history, spec):
    ticks = timed_ticks(80)
    frame = backtest(ticks, history=history, warmup=30, **spec, **LEARNING)
    stream = Stream(history=ticks[:history], warmup=30, **spec, **LEARNING)
    assert_rows_are_the_stream_s(frame[history:], stream, ticks[history:])
    assert frame["forecast.return.sd"][:29].isna().all() and frame["breach.0.01"].notna().any()


def test_a_repeated_id_leaves_its_row_empty_and_changes_no_other():
    ticks = with_ids(timed_ticks(30))
    frame = backtest([*ticks[:5], ticks[1], *ticks[5:20], ticks[15], *ticks[20:]], history=11, **QUICK)
    assert frame.iloc[21].isna().all()
    pd.testing.assert_frame_equal(frame.iloc[np.r_[:5, 6:21, 22:32]], backtest(ticks, history=10, **QUICK))


def test_late_rows_are_refused_or_accepted_and_an_index_may_repeat_itself():
    prices = dated(simulate_prices(20, 0))
    prices.index = prices.index[np.r_[:10, 9, 3, 12:20]]
    with pytest.raises(InputError, match=r"data\[11\]: time: .* is before"):
        backtest(prices, history=5, **QUICK)
    frame = backtest(prices, history=5, on_late="accept", fields=["seq"], **QUICK)
    assert frame.index.equals(prices.index) and list(frame["seq"][5:]) == list(range(6, 21))


def test_lists_arrays_and_series_agree():
    prices = simulate_prices(20, 0)
    frame = backtest(list(prices), history=0, **QUICK)
    assert frame.index.equals(pd.RangeIndex(20)) and pd.isna(frame["breach.0.01"][0])
    for data in (np.array(prices), pd.Series(prices), iter(prices)):
        pd.testing.assert_frame_equal(backtest(data, history=0, **QUICK), frame)
    timed = timed_ticks(5)
    pd.testing.assert_index_equal(backtest(timed, history=0, **QUICK).index, Stream(**QUICK).update_many(timed).index)
    assert backtest({}, progress=True) == {}


def test_a_price_forecast_may_be_asked_for_though_a_stream_with_no_history_starts_without_one():
    frame = backtest(simulate_prices(3, 0), history=0, fields=["forecast.price"], **QUICK)
    assert frame.shape == (3, 7) and frame.notna().all(axis=None)


def test_columns_may_come_as_arrays_and_a_later_block_may_bring_a_new_one(monkeypatch):
    def in_two_blocks(stream, records, fields, progress):
        for start, stop in ((0, 10), (10, 50)):
            for positions, block in columns.posterior_columns(stream, records[start:stop], fields):
                late = {"state.late": np.ones(len(positions))} if start else {}
                arrays = {name: np.array(values, float) for name, values in block.items()}
                yield [start + each for each in positions], arrays | late

    prices = simulate_prices(50, 0)
    expected = backtest(prices, history=0, fields=["seq", "state", "breach"], **QUICK)
    monkeypatch.setattr(backtesting, "posterior_columns", in_two_blocks)
    frame = backtest(prices, history=0, fields=["seq", "state", "breach"], **QUICK)
    assert list(frame.pop("state.late").notna()) == [False] * 10 + [True] * 40
    pd.testing.assert_frame_equal(frame, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fields": ["volatility"]}, "fields: .*volatility.* is unknown; a field starts with one of: .*state"),
        ({"fields": ["state.volatilty.mean"]}, "fields: this stream has no .state.volatilty.mean.; it has: "),
        ({"fields": ["breach.0.1"]}, "breach.0.01"),
        ({"fields": ["state.value"]}, "it has: state.regimes, state.volatility$"),
        ({"fields": []}, "fields: must be a list of one or more"),
        ({"history": 20}, "history: is 20, which leaves none of the 20 rows"),
        ({"history": -1}, "history: must be a whole number"),
        ({"history": [1.0, 2.0]}, "history: must be a whole number"),
        ({"jobs": 0}, "jobs: must be a whole number, 1 or more"),
        ({"progress": "yes"}, "progress: must be True, False or a function"),
        ({"fixed": {}, "warmup": 25}, "warmup: the seed needs 25 rows"),
        ({"data": pd.DataFrame({"a": [1, 2], "b": [3, 4]})}, "data: has no column named close"),
        ({"data": {"A": [1.0] * 9, "B": np.array([1, np.nan])}}, r"^B: data\[1\]: price: must be a finite number"),
    ],
)
def test_bad_input_is_refused_before_any_row_is_run(arguments, message, monkeypatch):
    monkeypatch.setattr(backtesting, "posterior_columns", None)
    with pytest.raises(InputError, match=message):
        backtest(**{"data": simulate_prices(20, 0), "history": 5} | QUICK | arguments)


def test_jobs_change_no_number_and_progress_rises_to_one():
    data = {("BTC", 1): dated(simulate_prices(80, 1)), "ETH": simulate_prices(90, 2), 3: timed_ticks(70)}
    shares = []
    frames = backtest(data, history=60, jobs=2, progress=shares.append, **LEARNING)
    assert list(frames) == list(data)
    for name, values in data.items():
        pd.testing.assert_frame_equal(frames[name], backtest(values, history=60, **LEARNING), check_exact=True)
    assert shares == sorted(shares) and shares[0] < 0.5 and shares[-1] == 1
