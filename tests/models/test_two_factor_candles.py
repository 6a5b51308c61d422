import math

import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import stats

from tests.support.walks import closes_of, walked_candles, wandering_sds, without
from tickwise import Stream
from tickwise.engine.fitting.preparation import prepare
from tickwise.engine.spec.planning import make_plan
from tickwise.models.garch import candle_kernels, kernels
from tickwise.models.space import to_floats
from tickwise.numerics.random import Draws
from tickwise.schema.tick import read_ticks

MODEL = "two-factor-candles"
FIXED = {"mu": 0.0, "level": math.log(1e-4), "fast_alpha": 0.06, "gamma": -0.02, "fast_beta": 0.93, "ar": 0.01}
FIXED |= {"slow_alpha": 0.015, "slow_beta": 0.99, "nu": 15.0, "skew": -0.02}
FIXED |= {"measure_weight": 0.9, "measure_scale": 1.4, "volume_weight": 0.2}
SDS = wandering_sds(3000, seed=0)
CANDLES = walked_candles(SDS, seed=0)
HISTORY = 1000


def run_fixed(ticks, **changes):
    return Stream(MODEL, fixed=FIXED | changes, particles=16).update_many(ticks)


def log_sds(ticks):
    return np.log(run_fixed(ticks)["forecast.return.sd"].to_numpy())


def run_learnt(ticks, model=MODEL):
    stream = Stream(model, history=ticks[:HISTORY], particles=256, refit_every=0)
    return stream.fit, stream.update_many(ticks[HISTORY:])


def patchy_candles():
    """Every way in which a candle can fall short, in turn."""
    ticks = walked_candles(SDS[:200], seed=1, realized=True)
    lacking = [(), ("open",), ("high",), ("high", "low"), ("realized_variance",), ("volume",), ("open", "volume")]
    ticks = [without([tick], *lacking[place % len(lacking)])[0] for place, tick in enumerate(ticks)]
    ticks[30:40] = closes_of(ticks[30:40])
    ticks[49] |= dict.fromkeys(("open", "high", "low"), ticks[49]["price"]) | {"realized_variance": 0, "volume": 0}
    ticks[70]["high"] *= 1.1
    ticks[77]["volume"] *= 1e4
    return ticks[:120] + [tick | {"volume": tick["volume"] / 1e3} if "volume" in tick else tick for tick in ticks[120:]]


def documented_measure(tick, previous):
    logs = {name: math.log(tick[name] / previous) for name in ("open", "high", "low", "price") if name in tick}
    gap = logs.get("open", 0.0)
    estimates = [tick["realized_variance"]] if tick.get("realized_variance") else []
    if logs.get("high", -math.inf) > logs.get("low", math.inf):
        span = max(logs["high"], gap) - min(logs["low"], gap)
        estimates.append(span**2 / 2 - (2 * math.log(2) - 1) * (logs["price"] - gap) ** 2)
    return np.mean(estimates) + 0.35 * gap**2 if estimates else None


def documented_volumes(ticks):
    usual, last = None, 0.0
    for tick in ticks:
        if not tick.get("volume"):
            yield 0.0
            continue
        own = math.log(tick["volume"])
        if usual is None or min(own - usual, last) > 3 or max(own - usual, last) < -3:
            usual = own
        last = own - usual
        usual += 0.1 * np.clip(last, -1.5, 1.5)
        yield np.clip(last, -1.5, 1.5)


def test_it_follows_its_documented_equations():
    p, ticks = FIXED, patchy_candles()
    fast, slow, damped, unusual, expected = 0.0, 0.0, 0.0, 0.0, []
    for previous, tick, volume in zip(ticks, ticks[1:], documented_volumes(ticks[1:]), strict=False):
        sd = np.exp((p["level"] + fast + slow + p["volume_weight"] * unusual) / 2)
        shock = (math.log(tick["price"] / previous["price"]) - p["mu"] - p["ar"] * damped * sd) / sd
        expected.append(SkewStudent().loglikelihood([p["nu"], p["skew"]], np.array([shock * sd]), np.array([sd**2])))
        damped = shock * np.sqrt(13 / (10 + shock**2))
        size = damped**2 - 1.036 * (p["nu"] - 2) / (p["nu"] - 1.63)
        if measure := documented_measure(tick, previous["price"]):
            k = p["measure_scale"] * measure / sd**2
            share = p["measure_weight"] / (1 + (k / (20 + 20 * shock**2)) ** 2 + ((0.1 + shock**2) / (50 * k)) ** 2)
            size = (1 - share) * size + share * 5 * (np.sqrt(51 * k / (50 + k)) - 1)
        fast = p["fast_beta"] * fast + p["fast_alpha"] * size + p["gamma"] * damped
        slow = p["slow_beta"] * slow + p["slow_alpha"] * size
        unusual = volume
    assert run_fixed(ticks)["log_predictive"][1:].tolist() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("nu", [2.3, 3, 5, 10, 50])
def test_a_bar_with_only_a_close_leaves_the_factors_alone_on_average(nu):
    """Or else the variance would drift in a long forecast, and when candles stop."""
    count = 20_000
    shocks = stats.t.ppf((np.arange(count) + 0.5) / count, nu) * math.sqrt(1 - 2 / nu)
    model = make_plan({"model": MODEL}).model
    values = FIXED | {"nu": nu, "slow_alpha": 1.0, "level": 0.0}
    theta = np.repeat(np.float32([[values[each.name]] for each in model.parameters]), count, axis=1)
    state = model.after_shocks(theta, model.initial_state(theta, Draws(0, 0)), shocks.astype(np.float32))
    assert abs(state[kernels.SLOW].mean()) < 0.02


@pytest.mark.parametrize("ticks", [CANDLES, closes_of(CANDLES)], ids=["candles", "closes"])
@pytest.mark.parametrize("error", [-8, 8])
def test_the_recursion_forgets_an_error_for_any_parameters_that_the_prior_gives(ticks, error):
    _, space, series, *_ = prepare(make_plan({"model": MODEL}), read_ticks(ticks, "price", "ticks"), len(ticks))
    theta = space.constrain(to_floats(space.sample_prior(np.random.default_rng(0), 512)))
    right = candle_kernels.first_state(theta)
    wrong = right.copy()
    wrong[[kernels.SLOW, kernels.NEXT_LOG_VARIANCE]] += error
    recent = series.last(1500)
    ends = [candle_kernels.forward(theta, start, *recent[:2], recent.extras)[0] for start in (right, wrong)]
    assert np.abs(ends[0] - ends[1])[kernels.NEXT_LOG_VARIANCE].max() < 0.01


@pytest.fixture(scope="module")
def on_closes():
    return run_learnt(closes_of(CANDLES), "two-factor")[1]["log_predictive"]


def assert_calibrated(pits):
    assert stats.kstest(pits, "uniform").pvalue > 0.001
    assert np.mean(np.abs(pits - 0.5) < 0.45) == pytest.approx(0.9, abs=3.3 * math.sqrt(0.09 / len(pits)))


@pytest.mark.parametrize(
    "ticks",
    [CANDLES, without(walked_candles(SDS, seed=0, realized=True), "open", "high", "low", "volume")],
    ids=["range", "realized variance"],
)
def test_it_forecasts_better_than_closes_do_and_is_calibrated(ticks, on_closes):
    fit, frame = run_learnt(ticks)
    gains = frame["log_predictive"] - on_closes
    assert fit.converged and gains.mean() > 3 * gains.sem()
    assert_calibrated(frame["pit"])


def with_stale_opens(ticks):
    """As an index has them: the last close, which the range then takes in."""
    closes = [100, *(tick["price"] for tick in ticks)]
    return [
        tick | {"open": last, "high": max(tick["high"], last), "low": min(tick["low"], last)}
        for last, tick in zip(closes, ticks, strict=False)
    ]


def with_bad_prints(ticks):
    return [tick | {"high": 1.2 * tick["high"]} if place % 40 == 0 else tick for place, tick in enumerate(ticks)]


def with_unrelated_ranges(ticks):
    wicks = np.exp(np.random.default_rng(0).exponential(0.02, len(ticks))).tolist()
    return [
        {"price": tick["price"], "high": tick["price"] * wick, "low": tick["price"] / wick}
        for tick, wick in zip(ticks, wicks, strict=True)
    ]


SPOILT = {
    "they stop": CANDLES[: HISTORY + 1] + closes_of(CANDLES[HISTORY + 1 :]),
    "they start later": closes_of(CANDLES[:HISTORY]) + CANDLES[HISTORY:],
    "every second is missing": [tick if place % 2 else closes_of([tick])[0] for place, tick in enumerate(CANDLES)],
    "stale opens": with_stale_opens(CANDLES),
    "bad prints": with_bad_prints(CANDLES),
    "unrelated ranges": with_unrelated_ranges(CANDLES),
}


@pytest.mark.parametrize("fault", SPOILT)
def test_poor_candles_forecast_no_worse_than_closes(fault, on_closes):
    _, frame = run_learnt(SPOILT[fault])
    gains = frame["log_predictive"] - on_closes
    assert gains.mean() > -3 * gains.sem()
    assert_calibrated(frame["pit"])


@pytest.mark.parametrize("wick", [1.03, 1.1, 1.25, 10, 1e6])
def test_no_bad_wick_doubles_the_forecast_and_an_absurd_one_is_ignored(wick):
    ticks = CANDLES[:300]
    spoilt = [*ticks[:200], ticks[200] | {"high": ticks[200]["high"] * wick}, *ticks[201:]]
    errors = np.abs(log_sds(spoilt) - log_sds(ticks))
    assert errors.max() < (0.05 if wick >= 10 else math.log(2)) and errors[-1] < 0.01


def test_a_candle_with_no_range_and_no_volume_counts_as_its_close():
    closes = closes_of(CANDLES[:50])
    flat = [tick | dict.fromkeys(("open", "high", "low"), tick["price"]) | {"volume": 0} for tick in closes]
    assert log_sds(flat).tolist() == log_sds(closes).tolist()


@pytest.mark.parametrize("unit", [1e-90, 1e-3, 1e3, 1e90])
def test_the_volume_s_unit_does_not_matter_and_a_change_of_it_is_soon_forgotten(unit):
    ticks = CANDLES[:200]
    other = [tick | {"volume": tick["volume"] * unit} for tick in ticks]
    assert log_sds(other) == pytest.approx(log_sds(ticks), abs=1e-3)
    errors = np.abs(log_sds(ticks[:100] + other[100:]) - log_sds(ticks))
    assert errors.max() < 0.25 and errors[102:].max() < 0.06 and errors[-1] < 1e-3


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_a_realised_variance_in_the_wrong_units_is_flagged_and_does_no_harm(unit, on_closes):
    ticks = without(walked_candles(SDS, seed=0, realized=True), "open", "high", "low", "volume")
    _, frame = run_learnt([tick | {"realized_variance": tick["realized_variance"] * unit} for tick in ticks])
    gains = frame["log_predictive"] - on_closes
    assert "wrong_units" in frame["health.flags"].iloc[0] and gains.mean() > -3 * gains.sem()


def test_extreme_candles_give_finite_forecasts():
    extreme = [
        {"price": 100, "open": 1e-100, "high": 1e100, "low": 1e-100, "volume": 1e100, "realized_variance": 1e100},
        {"price": 1e100, "high": 1e100, "low": 1e-100, "volume": 1e-300, "realized_variance": 1e-300},
        {"price": 1e100, "high": 1e100, "low": 0.999999e100},
    ]
    assert np.isfinite(log_sds(CANDLES[:20] + 3 * extreme + CANDLES[:20])).all()


def test_a_wide_range_widens_the_forecast_many_steps_ahead_by_less_and_less():
    last = CANDLES[100]
    wide = last | {"high": last["high"] * 1.01, "low": last["low"] / 1.01}
    streams = [Stream(MODEL, fixed=FIXED, particles=16, history=[*CANDLES[:100], tick]) for tick in (last, wide)]
    usual, widened = (np.array([each.return_.sd for each in stream.forecast(40)]) for stream in streams)
    first, tenth, fortieth = (widened / usual)[[0, 9, 39]]
    assert first > tenth > fortieth > 1


@pytest.mark.long
def test_a_forecast_ten_steps_ahead_covers_what_it_claims():
    stream = Stream(MODEL, history=CANDLES[:HISTORY], particles=256, refit_every=0)
    covered = []
    for start in range(HISTORY, len(CANDLES), 10):
        band = stream.forecast(10)[-1].price.quantiles
        stream.update_many(CANDLES[start : start + 10])
        covered.append(
            [band[low] < stream.posterior.price < band[high] for low, high in (("0.25", "0.75"), ("0.05", "0.95"))]
        )
    rates = np.array([0.5, 0.9])
    assert (np.abs(np.mean(covered, axis=0) - rates) < 3.3 * np.sqrt(rates * (1 - rates) / len(covered))).all()
