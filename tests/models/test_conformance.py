"""Every registered model, under every algorithm that it offers: the public checks, and those for market models."""

import functools
import hashlib
import subprocess
import sys

import numpy as np
import orjson
import pytest

from tests.support.references import simulate_prices, simulate_returns
from tests.support.stages import step_in_stages
from tickwise import Stream, conformance
from tickwise.conformance import START, Trial, run, timed
from tickwise.engine.fitting import fit
from tickwise.engine.spec.planning import make_plan
from tickwise.engine.spec.registry import BUILT_IN
from tickwise.filters import liu_west_kernels
from tickwise.filters.bootstrap import COLLAPSED
from tickwise.jump_diffusion.filter import variable_rate
from tickwise.models.data import Frame
from tickwise.models.interfaces.likelihood import ExactModel
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.models.user.adapter import UserModel
from tickwise.numerics.random import Draws, Purpose
from tickwise.offline.quick import sample_quickly
from tickwise.schema.posterior import State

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


def all_pairs(quick):
    return [pytest.param(pair, id="/".join(pair), marks=() if pair in quick else pytest.mark.long) for pair in PAIRS]


fits_often = pytest.mark.parametrize("spec", all_pairs(QUICK_TO_SEED), indirect=True)


@pytest.fixture(params=all_pairs(QUICK))
def spec(request):
    if request.param[0] not in BUILT_IN:
        request.getfixturevalue("example_installed")
    return {"model": request.param[0], "algorithm": request.param[1], "particles": 1024, "refit_every": 0}


SEEDS = {}


@pytest.fixture(autouse=True)
def shared_seeds(monkeypatch):
    """A seed's draws do not depend on the filter, so a model's algorithms share them. Refits are never shared."""

    def sample(space, series, count, generator, progress, start):
        if start is not None:
            return sample_quickly(space, series, count, generator, progress, start)
        data = [column.tobytes() for column in series]
        problem = space.model.name, space.free_names, space.scale, space.transform[2].tobytes(), data
        key = hashlib.sha256(repr((problem, count, generator.bit_generator.state)).encode()).digest()
        if key not in SEEDS:
            SEEDS[key] = sample_quickly(space, series, count, generator, progress)
        return SEEDS[key]

    monkeypatch.setitem(fit._FOR_STREAMS, "mcmc", sample)


PRICES = simulate_prices(1301, seed=1)
TICKS = timed(PRICES)


@functools.cache
def _trial(text):
    return Trial(orjson.loads(text), PRICES)


def trial_of(spec):
    return _trial(orjson.dumps(spec))


def seeded(spec):
    """A stream that has seen the first 300 of TICKS. Seeding is slow, so each spec does it once."""
    return trial_of(spec).seeded()


def calm_prices(count, seed, start=100.0):
    return (start * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, 0.005, count)))).tolist()


def volatility(posterior):
    return posterior["state"]["volatility"]["mean"]


NEEDING_ONE_SEED = [conformance.takes_bars, conformance.serialisable, conformance.forecasts, conformance.smooths]


@pytest.mark.parametrize("check", NEEDING_ONE_SEED, ids=lambda check: check.__name__)
def test_it_passes_the_quick_public_checks(spec, check):
    check(trial_of(spec))


@pytest.mark.parametrize(
    "check", [each for each in conformance.CHECKS if each not in NEEDING_ONE_SEED], ids=lambda check: check.__name__
)
@fits_often
def test_it_passes_the_other_public_checks(spec, check):
    check(trial_of(spec))


@fits_often
def test_forecasts_are_calibrated_on_the_model_s_own_data_with_the_parameters_learnt(spec):
    conformance.calibrated(trial_of(spec), learnt=True)


@fits_often
def test_a_snapshot_restored_in_a_new_process_goes_on_identically(spec, tmp_path):
    stream = trial_of(spec).seeded(refits=True)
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
    if trial_of(spec).all_fixed().posterior.state.regimes is None:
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


def test_in_continuous_time_a_longer_gap_widens_the_forecast(spec):
    if not make_plan(spec).members[0].continuous_time:
        pytest.skip("the model counts steps")
    gaps = [0, 1, 1000, 65 * 3600_000]
    after = [run(seeded(spec), [{"time": (START + 299) * 1000 + gap, "price": PRICES[299]}])[0] for gap in gaps]
    heights = [each["log_predictive"] for each in after]
    assert heights[0] >= heights[1] >= heights[2] > heights[3] + 1
    widths = [seeded(spec).forecast(horizon=horizon)[0].return_.sd for horizon in ("1ms", "1s", "65h")]
    assert widths[0] < widths[1] < widths[2] / 10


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
    step_in_stages(patch)
    name = {"bootstrap": "bootstrap_step", "auxiliary": "adapted_step"}.get(spec["algorithm"], "step")
    for member in make_plan(spec).members:
        break_steps(patch, type(member.filter(Frame(1.0)).model), name, which, broken)


def break_steps(patch, owner, name, which, broken):
    step = getattr(owner, name)

    def broken_step(*arguments):
        state, log_likelihood = step(*arguments)
        log_likelihood[which] = broken
        return state, log_likelihood

    patch.setattr(owner, name, broken_step)
    patch.setattr(owner, "weighted_step", DrawnModel.weighted_step, raising=False)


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


@fits_often
def test_extreme_ticks_after_a_history_of_tiny_moves_stay_finite(spec):
    tiny = timed(simulate_returns({"sigma_0": 1e-8}, 300, seed=16).cumsum())
    run(Stream(history=tiny, input="level", **spec), timed([1e100, -1e100, 0, 5e-324, 0, 1e-8], 300))


LOOKING_AHEAD = {"jump-diffusion": {"jumps"}, "hsmm": {"regime_remaining"}}


def test_a_smoothed_state_has_the_filtered_one_s_keys_but_for_those_that_look_ahead(spec):
    stream = seeded(spec)
    filtered = run(stream, TICKS[300:302])[-1]["state"]
    left_out = LOOKING_AHEAD.get(spec["model"], set())
    smoothed = stream.smoothed(5)[-1].state.model_dump().keys()
    assert smoothed <= filtered.keys()
    assert smoothed & State.model_fields.keys() == (filtered.keys() & State.model_fields.keys()) - left_out


def test_forecasts_widen_with_the_steps(spec):
    steps = seeded(spec).forecast(10)
    assert steps[9].return_.sd > 1.2 * steps[0].return_.sd


ALMOST_ONE = 1 - 1e-16


def resample_at_the_edge(patch, calls):
    """Makes the resampling draw as large as it can be, in each of the ways that an algorithm takes it."""

    def replace(owner, name, purpose_at, extreme):
        usual = getattr(owner, name)

        def drawn(*arguments):
            if arguments[purpose_at] != Purpose.RESAMPLE:
                return usual(*arguments)
            calls.append(name)
            return extreme(*arguments)

        patch.setattr(owner, name, drawn)

    replace(Draws, "uniform", 1, lambda *_: ALMOST_ONE)
    replace(Draws, "uniforms", 1, lambda _, __, count: np.full(count, ALMOST_ONE))
    replace(liu_west_kernels, "uniform_at", 2, lambda *_: ALMOST_ONE)
    # Liu-West draws inside a kernel, whose Python form sees the patch and still calls the compiled resampler.
    step_in_stages(patch)
    patch.setattr(liu_west_kernels, "resample_and_jitter", liu_west_kernels.resample_and_jitter.py_func)


@pytest.mark.parametrize("spec", all_pairs(QUICK | {("sv", "smc2")}), indirect=True)
def test_a_resampling_draw_next_to_one_stays_in_range(spec, monkeypatch):
    """A tick at a time, since the same draw at every tick is no longer a sampler."""
    if spec["algorithm"] == "smc2" and isinstance(make_plan(spec).model, ExactModel):
        pytest.skip("with an exact filter for each draw of the parameters, no tick resamples")
    stream = seeded(spec)
    calls = []
    for tick in TICKS[300:]:
        with monkeypatch.context() as patch:
            resample_at_the_edge(patch, calls)
            extreme = run(Stream.restore(stream.snapshot()), [tick])[0]
        assert volatility(extreme) == pytest.approx(volatility(run(stream, [tick])[0]), rel=0.1)
        if calls and stream.seq >= 360:
            break
    assert calls, "no tick resampled"
