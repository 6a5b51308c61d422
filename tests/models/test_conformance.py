"""What every registered model must do, under every algorithm that it offers."""

import itertools
import subprocess
import sys

import numpy as np
import orjson
import pytest
from scipy import stats

from tests.support.references import numbers_in, simulate_prices, simulate_returns
from tickwise import Stream
from tickwise.engine.plan import make_plan
from tickwise.engine.simulation import simulate, true_parameters
from tickwise.models.registry import MODELS
from tickwise.numerics.random import Draws
from tickwise.schema.tick import Record

PAIRS = [(name, algorithm) for name, model in MODELS.items() for algorithm in model.algorithms]


@pytest.fixture(params=PAIRS, ids="/".join)
def spec(request):
    return {"model": request.param[0], "algorithm": request.param[1], "particles": 1024, "refit_every": 0}


def run(stream, ticks):
    """The posteriors as plain data, each checked to be finite."""
    posteriors = [stream.update(tick).model_dump() for tick in ticks]
    assert np.isfinite(list(numbers_in(posteriors))).all()
    return posteriors


def calm_prices(count, seed, start=100.0):
    return (start * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, 0.005, count)))).tolist()


def volatility(posterior):
    return posterior["state"]["volatility"]["mean"]


def test_a_posterior_does_not_depend_on_later_ticks(spec):
    prices, spec = simulate_prices(850, seed=1), spec | {"refit_every": 300}
    first = run(Stream(history=prices[:300], **spec), prices[300:])
    second = run(Stream(history=prices[:300], **spec), prices[300:800] + calm_prices(50, 2, prices[799]))
    assert first[:500] == second[:500]
    assert first[500] != second[500]


def test_ticks_give_the_same_posteriors_alone_or_mixed_with_another_stream_s(spec):
    prices, others = simulate_prices(1300, seed=3), simulate_prices(1300, seed=4)
    alone = run(Stream(history=prices[:300], **spec), prices[300:])
    stream, other, mixed = Stream(history=prices[:300], **spec), Stream(history=others[:300], **spec), []
    for price, other_price in zip(prices[300:], others[300:], strict=True):
        other.update(other_price)
        mixed += run(stream, [price])
    assert mixed == alone


def test_a_batch_that_is_caught_up_without_answers_ends_in_the_same_place(spec):
    prices = simulate_prices(1301, seed=3)
    singly, batched = (Stream(history=prices[:300], **spec) for _ in range(2))
    for price in prices[300:-1]:
        batched.advance(Record(price), scored=False)
    assert run(batched, prices[-1:]) == run(singly, prices[300:])[-1:]


def test_a_snapshot_restored_in_a_new_process_goes_on_identically(spec, tmp_path):
    prices = simulate_prices(700, seed=5)
    stream = Stream(history=prices[:300], **spec | {"refit_every": 300})
    run(stream, prices[300:500])
    (tmp_path / "snapshot").write_bytes(stream.snapshot())
    script = (
        "import sys, json, tickwise; stream = tickwise.Stream.restore(open(sys.argv[1], 'rb').read());"
        "print(json.dumps([stream.update(price).model_dump() for price in json.load(sys.stdin)]))"
    )
    command = [sys.executable, "-c", script, tmp_path / "snapshot"]
    restored = subprocess.run(command, input=orjson.dumps(prices[500:]), capture_output=True, check=True).stdout
    assert orjson.loads(restored) == run(stream, prices[500:])
    assert stream.fit.seq == 600


@pytest.mark.parametrize("seed", range(8))
def test_regime_0_is_the_calm_one_for_any_seed_and_after_a_refit(spec, seed):
    sds = np.repeat(np.roll([0.005, 0.03], seed).tolist() * 4, 75)
    returns = np.random.default_rng(seed).normal(0, sds)
    stream = Stream(history=returns[:300], input="return", seed=seed, **spec | {"refit_every": 150})
    if stream.posterior.state.regimes is None:
        pytest.skip("the model has no regimes")
    calm = np.array([each["state"]["regimes"][0] for each in run(stream, returns[300:])])
    for stretch, sd in zip(calm.reshape(4, 75), sds[300::75], strict=True):
        assert (np.median(stretch) > 0.8) if sd == 0.005 else (np.median(stretch) < 0.2)
    assert stream.fit.seq == 450


@pytest.mark.parametrize("factor", [1e-4, 100])
def test_scaling_the_returns_scales_volatilities_and_leaves_probabilities(spec, factor):
    returns = np.diff(np.log(simulate_prices(401, seed=6)))
    plain, scaled = (
        run(Stream(history=each[:300], input="return", **spec), each[300:]) for each in (returns, returns * factor)
    )
    for before, after in zip(plain, scaled, strict=True):
        assert volatility(after) == pytest.approx(factor * volatility(before), rel=1e-3)
        assert after["state"].get("regimes") == pytest.approx(before["state"].get("regimes"), abs=1e-3)
        assert after["pit"] == pytest.approx(before["pit"], abs=1e-3)
        assert after["log_predictive"] == pytest.approx(before["log_predictive"] - np.log(factor), abs=1e-3)


def test_a_crash_of_one_half_is_survived_and_forgotten(spec):
    before = calm_prices(500, seed=7)
    posteriors = run(Stream(history=before, **spec), [before[-1] / 2, *calm_prices(300, 8, before[-1] / 2)])
    assert posteriors[0]["health"]["warnings"]
    assert np.median([volatility(each) for each in posteriors[-100:]]) == pytest.approx(0.005, rel=0.25)
    assert posteriors[-1]["health"]["warnings"] == []
    assert all(summary["sd"] > 1e-3 * abs(summary["mean"]) for summary in posteriors[-1]["parameters"].values())


@pytest.mark.parametrize("tick_size", [None, 0])
def test_a_flat_history_and_then_a_move_stay_finite_with_a_warning(spec, tick_size):
    posteriors = run(Stream(history=[50.0] * 500, tick_size=tick_size, **spec), [50.0, 50.5, *calm_prices(20, 9, 50.5)])
    assert any("flat" in warning for warning in posteriors[1]["health"]["warnings"])


def test_on_a_coarse_grid_volatility_stays_near_the_realised_one(spec):
    prices = np.round(100 + np.cumsum(np.random.default_rng(10).normal(0, 0.0025, 900)), 2)
    returns = np.diff(np.log(prices))
    assert 0.75 < np.mean(returns == 0) < 0.85
    posteriors = run(Stream(history=prices[:500], **spec), prices[500:])
    assert np.mean([volatility(each) for each in posteriors]) == pytest.approx(returns.std(), rel=0.3)


def test_gaps_from_nothing_to_a_long_weekend_stay_finite(spec):
    gaps = itertools.islice(itertools.cycle([0, 1, 1000, 65 * 3600_000]), 340)
    times = 1_500_000_000_000 + np.cumsum(list(gaps))
    ticks = [{"time": time, "price": price} for time, price in zip(times, simulate_prices(340, seed=11), strict=True)]
    assert len(run(Stream(history=ticks[:300], **spec), ticks[300:])) == 40


def test_returns_may_begin_with_nulls(spec):
    returns = [None] * 3 + np.diff(np.log(simulate_prices(321, seed=12))).tolist()
    seeded = run(Stream(history=returns[:300], input="return", **spec), returns[:20])
    fixed = run(Stream(input="return", fixed=true_parameters(make_plan(spec)), **spec), returns[:20])
    for posteriors in (seeded, fixed):
        assert [each["pit"] is None for each in posteriors] == [True] * 3 + [False] * 17


@pytest.mark.parametrize("broken", [-np.inf, np.nan])
def test_one_underflowing_likelihood_is_harmless_and_all_of_them_recover(spec, monkeypatch, broken):
    prices = simulate_prices(330, seed=13)
    stream, sound = (Stream(history=prices[:300], **spec) for _ in range(2))
    model, step = MODELS[spec["model"]], MODELS[spec["model"]].step

    def with_underflow(columns, price):
        def broken_step(*arguments):
            state, log_likelihood = step(*arguments)
            log_likelihood[columns] = broken
            return state, log_likelihood

        with monkeypatch.context() as patch:
            patch.setattr(model, "step", broken_step)
            return run(stream, [price])[0]

    expected = run(sound, prices[300:])
    one = with_underflow(slice(0, 1), prices[300])
    assert one["health"]["warnings"] == expected[0]["health"]["warnings"]
    assert one["log_predictive"] == pytest.approx(expected[0]["log_predictive"], abs=0.02)
    assert any("no particle" in warning for warning in with_underflow(slice(None), prices[301])["health"]["warnings"])
    last = run(stream, prices[302:])[-1]
    assert last["health"]["warnings"] == expected[-1]["health"]["warnings"]
    assert volatility(last) == pytest.approx(volatility(expected[-1]), rel=0.1)


def test_a_resampling_draw_next_to_one_stays_in_range(spec, monkeypatch):
    prices = simulate_prices(330, seed=14)
    stream, sound = (Stream(history=prices[:300], **spec | {"particles": 1023}) for _ in range(2))
    expected = run(sound, prices[300:])[-1]
    monkeypatch.setattr(Draws, "uniform", lambda *_: 1 - 1e-16)
    assert volatility(run(stream, prices[300:])[-1]) == pytest.approx(volatility(expected), rel=0.1)


@pytest.mark.parametrize("learnt", [False, True], ids=["fixed", "learnt"])
def test_forecasts_are_calibrated_on_the_model_s_own_data(spec, learnt):
    plan = make_plan(spec | {"seed": 15})
    prices = [row["price"] for row in itertools.islice(simulate(plan), 6000)]
    stream = Stream(history=prices[:3000], **spec, fixed={} if learnt else true_parameters(plan))
    posteriors = [stream.posterior.model_dump(), *run(stream, prices[3000:])]
    # Estimating parameters from as many ticks as are scored at most doubles the variance of a coverage.
    effective = 1500 if learnt else 3000
    assert stats.kstest([each["pit"] for each in posteriors[1:]], "uniform").statistic < 1.95 / np.sqrt(effective)
    for low, high, rate in (("0.25", "0.75", 0.5), ("0.05", "0.95", 0.9), ("0.01", "0.99", 0.98)):
        bands = [each["forecast"]["price"]["quantiles"] for each in posteriors[:-1]]
        covered = np.mean([band[low] < price < band[high] for band, price in zip(bands, prices[3000:], strict=True)])
        assert abs(covered - rate) < 3.3 * np.sqrt(rate * (1 - rate) / effective)


def test_extreme_but_legal_ticks_stay_finite(spec):
    stream = Stream(history=simulate_returns({"sigma_0": 1e-8}, 300, seed=16).cumsum(), input="level", **spec)
    run(stream, [1e100, -1e100, 0, 5e-324, 0, 1e-8])
    run(Stream(history=simulate_prices(300, seed=17), **spec), [1e-100, 1e100, 1e100, 1e-100, 100, 100.5])
