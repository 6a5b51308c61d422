import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import jumps
from tests.support.jumps import JUMPY, MODEL, PLAIN, SHORT_GAPS, SHORT_TRUTH, SHORT_VALUES, STEADY
from tickwise import InputError, Stream

ALL_OFF = {"jumps": [], "outliers": False, "activity": False}


def run(stream, ticks):
    return [stream.update(tick) for tick in ticks]


@pytest.mark.parametrize("reversions", [(0, 0.05), (0.05, 0.05), (0.3, 0), (0, 0)])
def test_with_everything_off_it_is_a_plain_kalman_filter(reversions):
    truth = PLAIN | dict(zip(("value_reversion", "trend_reversion"), reversions, strict=True))
    generator = np.random.default_rng(0)
    gaps = generator.choice([0, 0.001, 0.5, 1, 20], 200)
    values = 40 + jumps.draw_series(truth, gaps, [[]] * 200, [False] * 200, generator)[0]
    stream = Stream(**MODEL, fixed=truth, options=ALL_OFF | {"anchor": 41})
    posteriors = run(stream, jumps.as_ticks(gaps, values))[1:]
    for posterior, (mean, covariance, law) in zip(
        posteriors, jumps.kalman_filter(truth, gaps, values, 41), strict=True
    ):
        state = posterior.state
        assert [state.value.mean, state.trend.mean] == pytest.approx(mean, abs=1e-9)
        assert [state.value.sd**2, state.trend.sd**2] == pytest.approx(np.diag(covariance), rel=1e-9, abs=1e-15)
        assert state.value.q95 == pytest.approx(stats.norm.ppf(0.95, mean[0], state.value.sd), abs=1e-4)
        assert posterior.log_predictive == pytest.approx(law.logpdf(posterior.price), abs=1e-9)
        assert posterior.pit == pytest.approx(law.cdf(posterior.price), abs=1e-5)
        assert (state.jump_probability, state.outlier_probability, state.jumps) == (0, 0, [])

    *_, (_, _, ahead) = jumps.kalman_filter(truth, [*gaps, 30], [*values, 0], 41)
    halfway, last = stream.forecast(2, horizon="30s")
    assert (last.return_.mean + values[-1], last.return_.sd) == pytest.approx((ahead.mean(), ahead.std()), rel=1e-9)
    assert last.price.quantiles["0.05"] == pytest.approx(ahead.ppf(0.05), abs=1e-4 * ahead.std())
    assert halfway == stream.forecast(horizon="15s")[0]


def test_with_everything_off_its_smoother_is_the_kalman_smoother():
    generator = np.random.default_rng(1)
    gaps = generator.exponential(1, 40).round(3)
    values = 40 + jumps.draw_series(PLAIN, gaps, [[]] * 40, [False] * 40, generator)[0]
    smoothed = Stream(**MODEL, fixed=PLAIN, options=ALL_OFF, history=jumps.as_ticks(gaps, values)).smoothed()
    filtered = list(jumps.kalman_filter(PLAIN, gaps, values))
    mean, covariance, _ = filtered[-1]
    for t in range(38, -1, -1):
        (flow, added), (own_mean, own, _) = jumps.van_loan(PLAIN, gaps[t + 1]), filtered[t]
        ahead = flow @ own @ flow.T + added
        gain = own @ flow.T @ np.linalg.inv(ahead)
        mean, covariance = own_mean + gain @ (mean - flow @ own_mean), own + gain @ (covariance - ahead) @ gain.T
        state = smoothed[t].state
        assert [state.value.mean, state.trend.mean] == pytest.approx(mean, abs=1e-7)
        assert [state.value.sd**2, state.trend.sd**2] == pytest.approx(np.diag(covariance), rel=1e-6)


def test_smoothed_jumps_and_outliers_agree_with_quadrature():
    weights, _, jumped, outliers = jumps.enumerate_histories(SHORT_TRUTH, SHORT_GAPS, SHORT_VALUES)
    ticks = jumps.as_ticks(SHORT_GAPS, SHORT_VALUES)
    runs = [Stream(**STEADY, fixed=SHORT_TRUTH, history=ticks, seed=seed).smoothed() for seed in range(20)]
    found = np.array([[(each.state.jump_probability, each.state.outlier_probability) for each in one] for one in runs])
    exact = np.column_stack([np.average(each, 0, weights) for each in (jumped, outliers)])
    assert (np.abs(found.mean(axis=0) - exact) < 4.5 * found.std(axis=0) / np.sqrt(20) + 0.003).all()


def test_on_a_short_series_it_agrees_with_quadrature_over_jump_times():
    weights, means, jumped, outliers = jumps.enumerate_histories(SHORT_TRUTH, SHORT_GAPS, SHORT_VALUES)
    exact = [np.log(weights.sum()), *np.average(np.column_stack([means, jumped[:, -1], outliers[:, -1]]), 0, weights)]
    found = []
    for seed in range(20):
        stream = Stream(**STEADY, fixed=SHORT_TRUTH, particles=2048, seed=seed)
        _, *posteriors = run(stream, jumps.as_ticks(SHORT_GAPS, SHORT_VALUES))
        state = posteriors[-1].state
        evidence = sum(each.log_predictive for each in posteriors)
        found.append([evidence, state.value.mean, state.trend.mean, state.jump_probability, state.outlier_probability])
    # The quadrature leaves out three jumps in a gap, which is about 1e-3 of the posterior.
    errors = np.abs(np.mean(found, axis=0) - exact)
    np.testing.assert_array_less(errors, 4 * np.std(found, axis=0) / np.sqrt(20) + 2e-3)
    assert np.std(found, axis=0).max() < 0.02


def test_many_jumps_in_one_gap_are_summed_out_rightly():
    truth = JUMPY | {
        "outlier_rate": 0,
        "trend_jump_rate": 0,
        "joint_jump_rate": 0,
        "value_jump_rate": 0.5,
        "trend_sigma": 0,
    }
    for gap in (6, 400):
        counts = np.arange(400)
        sds = np.sqrt(0.5 + 0.25 * gap + counts * 15.0**2)
        exact = stats.poisson.pmf(counts, 0.5 * gap) @ stats.norm.pdf(60, 0, sds)
        posterior = run(Stream(**STEADY, fixed=truth, particles=16_384), jumps.as_ticks([gap], [0, 60]))[1]
        assert posterior.log_predictive == pytest.approx(np.log(exact), abs=0.02)


def test_a_jump_is_listed_with_its_time_and_kind_and_its_size_is_revised():
    values = [0] * 20 + [12] + [11.4] * 30
    posteriors = run(Stream(**STEADY, fixed=JUMPY | {"value_sigma": 0.05}), jumps.as_ticks([1.0] * 50, values))
    (first,), (last,) = posteriors[20].state.jumps, posteriors[-1].state.jumps
    assert first.probability < 0.9 and first.size == pytest.approx(12, abs=0.1)
    assert last.probability > 0.99 and last.kind == "value" and last.size == pytest.approx(11.45, abs=0.15)
    assert 19 < pd.Timestamp(last.time).timestamp() - jumps.START / 1e9 < 20


@pytest.mark.parametrize("size", [20, 2000])
def test_a_bad_print_is_an_outlier_and_not_two_jumps_however_far_out(size):
    values = np.random.default_rng(1).normal(0, 0.5, 40)
    values[20] += size
    posteriors = run(Stream(**STEADY, fixed=JUMPY), jumps.as_ticks([1.0] * 39, values))
    assert posteriors[20].state.outlier_probability > 0.3
    assert all(abs(each.state.value.mean) < 1.5 for each in posteriors[22:])
    assert [each for each in posteriors[23].state.jumps if each.probability > 0.5] == []


@pytest.fixture(scope="module")
def simulated():
    """Default settings, with the parameters learnt from the first 2,000 ticks."""
    ticks, states, true_jumps, outliers = jumps.simulate(JUMPY, 22_000, seed=2)
    stream = Stream(**MODEL, history=ticks[:2000], refit_every=0)
    return stream.posterior, run(stream, ticks[2000:]), states[2000:], true_jumps[2000:], outliers[2000:]


@pytest.mark.long
def test_the_value_s_band_covers_the_truth(simulated):
    _, posteriors, states, *_ = simulated
    covered = [
        each.state.value.q05 < value < each.state.value.q95
        for each, value in zip(posteriors, states[:, 0], strict=True)
    ]
    assert 0.85 < np.mean(covered) < 0.95


@pytest.mark.long
def test_large_jumps_are_flagged_at_once_and_told_from_bad_prints_and_quiet_ticks_are_left_alone(simulated):
    _, posteriors, states, true_jumps, outliers = simulated
    flagged = np.array([each.state.jump_probability + each.state.outlier_probability > 0.5 for each in posteriors])
    jumped, prices = np.array([bool(each) for each in true_jumps]), np.array([each.price for each in posteriors])
    # The true model's predictive sd on a quiet tick is 0.8.
    large_jumps = np.flatnonzero(jumped[1:-3] & (np.abs(np.diff(states[:-3, 0])) > 8 * 0.8)) + 1
    bad_prints = np.flatnonzero((outliers & (np.abs(prices - states[:, 0]) > 8 * 0.8))[:-3])

    def is_listed(tick):
        after, until = (pd.Timestamp(posteriors[index].time) for index in (tick - 1, tick))
        return any(
            after <= pd.Timestamp(each.time) <= until and each.probability > 0.5
            for each in posteriors[tick + 3].state.jumps
        )

    assert len(large_jumps) > 30 and len(bad_prints) > 30
    assert flagged[large_jumps].mean() >= 0.9 and flagged[bad_prints].mean() >= 0.9
    assert np.mean([is_listed(tick) for tick in large_jumps]) >= 0.9
    assert np.mean([is_listed(tick) for tick in bad_prints]) <= 0.1
    assert flagged[~jumped & ~outliers].mean() < 0.01


@pytest.mark.long
def test_the_parameters_go_on_being_learnt(simulated):
    seeded, posteriors, *_ = simulated
    for name in ("value_sigma", "noise_sigma"):
        before, after = seeded.parameters[name], posteriors[-1].parameters[name]
        assert 0.2 * before.sd < after.sd < 0.8 * before.sd
        assert after.mean == pytest.approx(JUMPY[name], rel=0.1)


def test_the_parameters_follow_a_change_that_the_fit_did_not_see():
    spec = MODEL | {"options": ALL_OFF, "refit_every": 0}
    ticks, *_ = jumps.simulate(PLAIN, 4300, seed=3)
    noise = np.random.default_rng(4).normal(0, 0.4, 4000)
    stream = Stream(history=ticks[:300], **spec)
    last = run(stream, [tick | {"price": tick["price"] + more} for tick, more in zip(ticks[300:], noise, strict=True)])[
        -1
    ]
    assert last.parameters["noise_sigma"].mean == pytest.approx(np.hypot(0.5, 0.4), rel=0.08)


def real_like_ticks(seed, bounce):
    """Trades on a grid in bursts, with runs at one price, a U-shaped day, and a night in the middle."""
    generator, count = np.random.default_rng(seed), 6000
    busy = np.exp(np.cos(np.arange(count) * 2 * np.pi / 1500))
    gaps = np.round(generator.exponential(1 / busy) * (generator.random(count) < 0.6), 3)
    gaps[4000] = 17 * 3600
    fresh = generator.random(count) < 0.5
    value = 50 + np.cumsum(generator.normal(0, 0.012, count) * np.sqrt(busy) * fresh) + 0.5 * (np.arange(count) >= 4001)
    fresh[[0, 4001]] = True
    prices = np.round(value + generator.normal(0, bounce, count) * np.sqrt(busy), 2)
    return jumps.as_ticks(gaps[:-1], prices[np.maximum.accumulate(np.arange(count) * fresh)])


@pytest.mark.parametrize(("bounce", "most_error"), [(0.02, 0.95), pytest.param(0, 1.01, marks=pytest.mark.long)])
def test_on_ticks_like_real_ones_it_beats_the_last_price_and_is_calibrated(bounce, most_error):
    ticks = real_like_ticks(5, bounce)
    stream = Stream("jump-diffusion", history=ticks[:1500])
    posteriors = [stream.posterior, *run(stream, ticks[1500:])]
    returns = np.array([each.return_ for each in posteriors[1:]])
    forecasts = np.array([each.forecast.return_.mean for each in posteriors[:-1]])
    assert stream.fit.tick_size == pytest.approx(0.01)
    assert np.sqrt(np.mean((returns - forecasts) ** 2) / np.mean(returns**2)) <= most_error
    assert 0.87 < np.mean([0.05 < each.pit < 0.95 for each in posteriors[1:]]) < 0.93
    unchanged = np.mean([1 - each.forecast.prob_up - each.forecast.prob_down for each in posteriors])
    assert unchanged == pytest.approx(np.mean(returns == 0), abs=0.03)


def test_a_rebase_leaves_the_times_of_earlier_jumps_alone():
    stream = Stream(**STEADY, fixed=JUMPY)
    before = run(stream, jumps.as_ticks([1.0] * 12, [0] * 10 + [12] * 3))[-1].state.jumps
    assert before[-1].probability > 0.9
    assert stream.update(6, time=jumps.START + 86_400 * 10**9, rebase=True).state.jumps == before


@pytest.mark.parametrize("horizon", ["soon", "30", "0s", "-5s", "1000d"])
def test_a_bad_horizon_is_refused(horizon):
    with pytest.raises(InputError, match="horizon"):
        Stream(**MODEL, fixed=JUMPY).forecast(horizon=horizon)
