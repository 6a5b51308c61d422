"""What every registered model must do, under every algorithm that it offers."""

import functools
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
from tickwise.filters.bootstrap import COLLAPSED
from tickwise.filters.variable_rate import filter as variable_rate
from tickwise.models.base import ParticleModel
from tickwise.models.registry import BUILT_IN, MODELS
from tickwise.models.user.adapter import UserModel
from tickwise.numerics.random import Draws
from tickwise.schema.tick import read_tick

PAIRS = [(name, algorithm) for name, model in BUILT_IN.items() for algorithm in model.algorithms]
PAIRS += [("growth", algorithm) for algorithm in UserModel.algorithms]
# Between them these reach every algorithm and every kind of state. `make test-long` runs the rest.
QUICK_TO_SEED = {("hmm", "liu-west"), ("local-level", "auxiliary"), ("sv-t", "liu-west"), ("local-level", "smc2")}
QUICK = QUICK_TO_SEED | {
    ("jump-diffusion", "variable-rate"),
    ("svj", "bootstrap"),
    ("hsmm", "smc2"),
    ("auto", "liu-west"),
}
START = 1_500_000_000


def all_pairs(quick):
    return [pytest.param(pair, id="/".join(pair), marks=() if pair in quick else pytest.mark.long) for pair in PAIRS]


fits_often = pytest.mark.parametrize("spec", all_pairs(QUICK_TO_SEED), indirect=True)


@pytest.fixture(params=all_pairs(QUICK))
def spec(request):
    if request.param[0] not in BUILT_IN:
        request.getfixturevalue("example_installed")
    return {"model": request.param[0], "algorithm": request.param[1], "particles": 1024, "refit_every": 0}


def timed(values, start=0):
    """A second apart, from this tick on."""
    return [{"time": START + index, "price": value} for index, value in enumerate(values, start)]


PRICES = simulate_prices(1301, seed=1)
TICKS = timed(PRICES)


@functools.cache
def _seeded_snapshot(text):
    return Stream(history=TICKS[:300], **orjson.loads(text)).snapshot()


def seeded(spec):
    """A stream that has seen the first 300 of TICKS. Seeding is slow, so each spec does it once."""
    return Stream.restore(_seeded_snapshot(orjson.dumps(spec)))


def all_fixed(spec, **more):
    return Stream(fixed=true_parameters(make_plan(spec)), **spec, **more)


def run(stream, ticks):
    """The posteriors as plain data, each checked to be finite."""
    posteriors = [stream.update(tick).model_dump() for tick in ticks]
    assert np.isfinite(list(numbers_in(posteriors))).all()
    return posteriors


def calm_prices(count, seed, start=100.0):
    return (start * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, 0.005, count)))).tolist()


def volatility(posterior):
    return posterior["state"]["volatility"]["mean"]


@fits_often
def test_a_posterior_does_not_depend_on_later_ticks(spec):
    spec = spec | {"refit_every": 300, "window": 300}
    first = run(seeded(spec), TICKS[300:850])
    second = run(seeded(spec), TICKS[300:800] + timed(calm_prices(50, 2, PRICES[799]), 800))
    assert first[:500] == second[:500]
    assert first[500] != second[500]


@fits_often
def test_ticks_give_the_same_posteriors_singly_in_a_batch_or_mixed_with_another_stream_s(spec):
    alone = run(seeded(spec), TICKS[300:])
    stream, other, batched, mixed = seeded(spec), seeded(spec), seeded(spec), []
    for tick, other_tick in zip(TICKS[300:], timed(calm_prices(1001, 3, PRICES[299]), 300), strict=True):
        other.update(other_tick)
        mixed += run(stream, [tick])
    assert mixed == alone
    for tick in TICKS[300:-1]:
        if batched._core.refit_due:
            batched._core.renew()
        batched._core.advance(read_tick(tick, "price"), scored=False)
    last = run(batched, TICKS[-1:])[0]
    # Only a warning that the forecasts are miscalibrated needs the scores.
    assert set(last["health"].pop("warnings")) <= set(alone[-1]["health"].pop("warnings"))
    assert last == alone[-1]


@fits_often
def test_a_snapshot_restored_in_a_new_process_goes_on_identically(spec, tmp_path):
    stream = seeded(spec | {"refit_every": 300, "window": 300})
    run(stream, TICKS[300:500])
    (tmp_path / "snapshot").write_bytes(stream.snapshot())
    script = (
        "import sys, json, tickwise; stream = tickwise.Stream.restore(open(sys.argv[1], 'rb').read());"
        "print(json.dumps([stream.update(tick).model_dump() for tick in json.load(sys.stdin)]))"
    )
    command = [sys.executable, "-c", script, tmp_path / "snapshot"]
    restored = subprocess.run(command, input=orjson.dumps(TICKS[500:700]), capture_output=True, check=True).stdout
    assert orjson.loads(restored) == run(stream, TICKS[500:700])
    assert stream.fit.seq > 300


@pytest.mark.parametrize("seed", range(8))
@fits_often
def test_regime_0_is_the_calm_one_for_any_seed_and_after_a_refit(spec, seed):
    if all_fixed(spec).posterior.state.regimes is None:
        pytest.skip("the model has no regimes")
    sds = np.repeat(np.roll([0.005, 0.03], seed).tolist() * 4, 75)
    ticks = timed(np.random.default_rng(seed).normal(0, sds))
    stream = Stream(history=ticks[:300], input="return", seed=seed, **spec | {"refit_every": 150})
    calm = np.array([each["state"]["regimes"][0] for each in run(stream, ticks[300:])])
    for stretch, sd in zip(calm.reshape(4, 75), sds[300::75], strict=True):
        assert (np.median(stretch) > 0.8) if sd == 0.005 else (np.median(stretch) < 0.2)
    assert stream.fit.seq >= 450


@fits_often
def test_scaling_the_returns_scales_volatilities_and_leaves_probabilities(spec):
    returns, runs = np.diff(np.log(PRICES[:401])), {}
    for factor in (1, 1e-4, 100):
        ticks = timed(returns * factor)
        runs[factor] = run(Stream(history=ticks[:300], input="return", **spec), ticks[300:])
        for before, after in zip(runs[1], runs[factor], strict=True):
            assert volatility(after) == pytest.approx(factor * volatility(before), rel=1e-3)
            for key in ("regimes", "jump_probability", "outlier_probability"):
                assert after["state"].get(key) == pytest.approx(before["state"].get(key), abs=1e-3)
            assert after["pit"] == pytest.approx(before["pit"], abs=1e-3)
            assert after["log_predictive"] == pytest.approx(before["log_predictive"] - np.log(factor), abs=1e-3)


@fits_often
def test_a_crash_of_one_half_is_survived_and_forgotten(spec):
    before = calm_prices(500, seed=7)
    ticks = timed([*before, before[-1] / 2, *calm_prices(300, 8, before[-1] / 2)])
    stream = Stream(history=ticks[:500], **spec)
    # The two normals that best fit the log of a squared normal have an sd a fifth too large, crash or no crash.
    normal = stream.posterior.state.volatility.mean if spec["model"] == "sv-mixture" else 0.005
    posteriors = run(stream, ticks[500:])
    assert posteriors[0]["health"]["warnings"]
    assert np.median([volatility(each) for each in posteriors[-100:]]) == pytest.approx(normal, rel=0.25)
    if spec["algorithm"] in ("bootstrap", "auxiliary"):
        # They never move the parameters, so the crash may leave only one draw of them, and then they say so.
        assert set(posteriors[-1]["health"]["warnings"]) <= {COLLAPSED}
        return
    assert all("the fit cut returns" in text for text in posteriors[-1]["health"]["warnings"])
    learnt = [summary for summary in posteriors[-1]["parameters"].values() if summary["mean"]]
    assert all(summary["sd"] > 1e-3 * abs(summary["mean"]) for summary in learnt)


# With no grid, SMC² refits stochastic volatility at many of these ticks, on a lattice that the flat stretch makes wide.
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("tick_size", [None, 0])
@pytest.mark.parametrize("spec", all_pairs({("hmm", "liu-west"), ("local-level", "auxiliary")}), indirect=True)
def test_a_flat_history_and_then_a_move_stay_finite_with_a_warning(spec, tick_size):
    ticks = timed([*[50.0] * 501, 50.5, *calm_prices(20, 9, 50.5)])
    posteriors = run(Stream(history=ticks[:500], tick_size=tick_size, **spec), ticks[500:])
    assert any("flat" in warning for warning in posteriors[1]["health"]["warnings"])


@fits_often
def test_on_a_coarse_grid_volatility_stays_near_the_realised_one(spec):
    prices = np.round(100 + np.cumsum(np.random.default_rng(10).normal(0, 0.0025, 900)), 2)
    returns, ticks = np.diff(np.log(prices)), timed(prices)
    assert 0.75 < np.mean(returns == 0) < 0.85
    posteriors = run(Stream(history=ticks[:500], **spec), ticks[500:])
    assert np.mean([volatility(each) for each in posteriors]) == pytest.approx(returns.std(), rel=0.3)


@fits_often
def test_gaps_from_nothing_to_a_long_weekend_stay_finite_and_in_continuous_time_widen_the_forecast(spec):
    gaps = [0, 1, 1000, 65 * 3600_000]
    times = START * 1000 + np.cumsum(gaps * 85)
    ticks = [{"time": time, "price": price} for time, price in zip(times, PRICES, strict=False)]
    assert len(run(Stream(history=ticks[:300], **spec), ticks[300:])) == 40
    if MODELS[spec["model"]].continuous_time:
        after = [run(seeded(spec), [{"time": (START + 299) * 1000 + gap, "price": PRICES[299]}])[0] for gap in gaps]
        heights = [each["log_predictive"] for each in after]
        assert heights[0] >= heights[1] >= heights[2] > heights[3] + 1
        widths = [seeded(spec).forecast(horizon=horizon)[0].return_.sd for horizon in ("1ms", "1s", "65h")]
        assert widths[0] < widths[1] < widths[2] / 10


@fits_often
def test_returns_may_begin_with_nulls(spec):
    returns = [None] * 3 + np.diff(np.log(PRICES[:321])).tolist()
    learnt = run(Stream(history=timed(returns[:300]), input="return", **spec), timed(returns[:20], 300))
    for posteriors in (learnt, run(all_fixed(spec, input="return"), timed(returns[:20]))):
        assert [each["pit"] is None for each in posteriors] == [True] * 3 + [False] * 17


def break_likelihoods(patch, spec, which, broken):
    """Makes the likelihood of some particles underflow, or turn to NaN, in whatever way the algorithm computes it."""
    if spec["algorithm"] == "variable-rate":
        take_tick = variable_rate.take_tick

        def broken_tick(thetas, groups, *rest):
            groups = groups.copy()
            groups[which, :, 1] = broken
            return take_tick(thetas, groups, *rest)

        patch.setattr(variable_rate, "take_tick", broken_tick)
        return
    name = {"bootstrap": "bootstrap_step", "auxiliary": "adapted_step"}.get(spec["algorithm"], "step")
    for member in make_plan(spec).members:
        break_steps(patch, type(member.filter(1.0).model), name, which, broken)


def break_steps(patch, owner, name, which, broken):
    step = getattr(owner, name)

    def broken_step(*arguments):
        state, log_likelihood = step(*arguments)
        log_likelihood[which] = broken
        return state, log_likelihood

    patch.setattr(owner, name, broken_step)
    patch.setattr(owner, "weighted_step", ParticleModel.weighted_step)


@pytest.mark.parametrize("broken", [-np.inf, np.nan])
def test_one_underflowing_likelihood_is_harmless_and_all_of_them_recover(spec, monkeypatch, broken):
    stream, expected = seeded(spec), run(seeded(spec), TICKS[300:330])

    def with_underflow(which, tick):
        with monkeypatch.context() as patch:
            break_likelihoods(patch, spec, which, broken)
            return run(stream, [tick])[0]

    one = with_underflow(slice(0, 1), TICKS[300])
    assert one["health"]["warnings"] == expected[0]["health"]["warnings"]
    assert one["log_predictive"] == pytest.approx(expected[0]["log_predictive"], abs=0.02)
    assert any("no particle" in warning for warning in with_underflow(slice(None), TICKS[301])["health"]["warnings"])
    last = run(stream, TICKS[302:330])[-1]
    assert last["health"]["warnings"] == expected[-1]["health"]["warnings"]
    assert volatility(last) == pytest.approx(volatility(expected[-1]), rel=0.1)


def test_a_resampling_draw_next_to_one_stays_in_range(spec, monkeypatch):
    """A tick at a time, since the same draw at every tick is no longer a sampler."""
    stream = seeded(spec)
    for tick in TICKS[300:360]:
        with monkeypatch.context() as patch:
            patch.setattr(Draws, "uniform", lambda *_: 1 - 1e-16)
            extreme = run(Stream.restore(stream.snapshot()), [tick])[0]
        assert volatility(extreme) == pytest.approx(volatility(run(stream, [tick])[0]), rel=0.1)


@pytest.mark.parametrize("learnt", [False, True], ids=["fixed", "learnt"])
@fits_often
def test_forecasts_are_calibrated_on_the_model_s_own_data(spec, learnt):
    plan = make_plan(spec | {"seed": 15})
    ticks = [{"time": row["time"], "price": row["price"]} for row in itertools.islice(simulate(plan), 6000)]
    if "activity" in plan.settings.options:
        # The simulated market's activity is constant.
        spec = spec | {"options": {"activity": False}}
    stream = Stream(history=ticks[:3000], **spec) if learnt else all_fixed(spec, history=ticks[:3000])
    posteriors = [stream.posterior.model_dump(), *run(stream, ticks[3000:])]
    pits = np.array([each["pit"] for each in posteriors[1:]])
    # Estimating parameters from as many ticks as are scored at most doubles the variance of a coverage.
    effective = 1500 if learnt else 3000
    assert stats.kstest(pits, "uniform").statistic < 1.95 / np.sqrt(effective)
    for low, high in (("0.25", "0.75"), ("0.05", "0.95"), ("0.01", "0.99")):
        rate, bands = float(high) - float(low), [each["forecast"]["price"]["quantiles"] for each in posteriors[:-1]]
        covered = [band[low] < tick["price"] < band[high] for band, tick in zip(bands, ticks[3000:], strict=True)]
        if plan.model.continuous_time:
            # Its bands are for a typical gap, and only the PIT knows the gap that came.
            covered = (float(low) < pits) & (pits < float(high))
        assert abs(np.mean(covered) - rate) < 3.3 * np.sqrt(rate * (1 - rate) / effective)


@fits_often
def test_extreme_but_legal_ticks_stay_finite(spec):
    tiny = timed(simulate_returns({"sigma_0": 1e-8}, 300, seed=16).cumsum())
    run(Stream(history=tiny, input="level", **spec), timed([1e100, -1e100, 0, 5e-324, 0, 1e-8], 300))
    run(seeded(spec), timed([1e-100, 1e100, 1e100, 1e-100, 100, 100.5], 300))


def test_quotes_late_ticks_and_bars_work(spec):
    prices = [100, 100.01, 100.02, 100.01, 100.03, 100.02]
    quotes = [
        {"time": START + second, "bid": price - 0.5, "ask": price + 0.5}
        for second, price in zip([0, 30, 61, 5, 300, 360], prices, strict=True)
    ]
    posteriors = run(all_fixed(spec, interval="1m", on_late="accept"), quotes)
    assert [each["stepped"] for each in posteriors] == [False, False, True, False, True, True]
    bars = [{"time": START + second, "price": price} for second, price in ((30, 100.01), (61, 100.01), (300, 100.03))]
    assert posteriors[-1] == run(all_fixed(spec), bars)[-1] | {"seq": 6, "stepped": True}


def test_smoothing_ends_on_the_filtered_state_and_changes_nothing(spec):
    stream, expected = seeded(spec), run(seeded(spec), TICKS[300:341])
    run(stream, TICKS[300:340])
    smoothed = [each.model_dump() for each in stream.smoothed(60)]
    assert np.isfinite(list(numbers_in(smoothed))).all()
    assert [(each["seq"], each["time"]) for each in smoothed[20:]] == [
        (each["seq"], each["time"]) for each in expected[:40]
    ]
    assert smoothed[-1]["state"].keys() == expected[39]["state"].keys() - {"jumps", "regime_remaining"}
    assert volatility(smoothed[-1]) == pytest.approx(volatility(expected[39]), rel=0.15)
    assert run(stream, TICKS[340:341]) == expected[40:]


def test_forecasts_widen_with_the_steps_and_begin_with_the_posterior_s(spec):
    stream = seeded(spec)
    steps = stream.forecast(10)
    assert steps[0] == stream.posterior.forecast
    assert np.isfinite(list(numbers_in([each.model_dump() for each in steps]))).all()
    assert steps[9].return_.sd > 1.2 * steps[0].return_.sd


def test_a_worker_can_serialise_a_posterior(spec):
    stream = seeded(spec)
    posteriors = run(stream, TICKS[300:302])
    assert orjson.loads(orjson.dumps(stream._core.describe())) == posteriors[-1]
