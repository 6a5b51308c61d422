import itertools

import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from scipy import optimize, stats

from tests.support.references import (
    ELLIS,
    forward_filter,
    regime_laws,
    simulate_returns,
    stationary_law,
    transition_matrix,
)
from tickwise import Stream


def random_parameters(regimes, noise):
    generator = np.random.default_rng(regimes)
    scales = {f"sigma_{k}": 0.004 * 1.8**k for k in range(regimes)}
    nus = {f"nu_{k}": generator.uniform(4, 20) for k in range(regimes) if noise == "t"}
    pairs = itertools.permutations(range(regimes), 2)
    return scales | nus | {f"p_{i}_{j}": generator.uniform(0.001, 0.05) for i, j in pairs}


def run(parameters, returns, **spec):
    stream = Stream("hmm", input="return", fixed=parameters, particles=64, **spec)
    return [stream.update(None if np.isnan(value) else value) for value in returns]


def hmmlearn_model(parameters, regimes, **options):
    model = GaussianHMM(regimes, init_params="", covars_prior=0, min_covar=0, **options)
    model.transmat_ = transition_matrix(parameters, regimes)
    model.startprob_, model.means_ = stationary_law(model.transmat_), np.zeros((regimes, 1))
    model.covars_ = np.array([[parameters[f"sigma_{k}"] ** 2] for k in range(regimes)])
    return model


@pytest.mark.parametrize("regimes", range(1, 7))
def test_an_all_normal_model_agrees_with_hmmlearn(regimes):
    parameters = random_parameters(regimes, "normal")
    returns = simulate_returns(parameters, 400, seed=1)
    posteriors = run(parameters, returns, options={"regimes": regimes, "noise": "normal"})
    peer = hmmlearn_model(parameters, regimes)
    for count in (1, 2, 50, 400):
        # At the end of a series, hmmlearn's smoothed probabilities are the filtered ones.
        score, smoothed = peer.score_samples(returns[:count, None])
        np.testing.assert_allclose(posteriors[count - 1].state.regimes, smoothed[-1], atol=1e-5)
        assert sum(each.log_predictive for each in posteriors[:count]) == pytest.approx(score, abs=1e-3)


def test_an_all_normal_fit_agrees_with_hmmlearn_s_maximum_likelihood():
    truth = {"sigma_0": 0.005, "sigma_1": 0.015, "p_0_1": 0.03, "p_1_0": 0.05}
    returns = simulate_returns(truth, 4000, seed=2)
    fit = Stream("hmm", history=returns, input="return", options={"noise": "normal"}).fit.parameters
    # hmmlearn cannot learn variances alone, so its means are pinned at zero by their prior.
    peer = hmmlearn_model(truth, 2, params="tcm", means_weight=1e12, n_iter=200, tol=1e-6).fit(returns[:, None])
    best = [*np.sqrt(peer.covars_.ravel()), peer.transmat_[0, 1], peer.transmat_[1, 0]]
    for name, value in zip(truth, best, strict=True):
        assert abs(fit[name].mean - value) < 0.5 * fit[name].sd


@pytest.mark.parametrize("regimes", [1, 3, 6])
def test_t_regimes_and_missing_returns_agree_with_a_plain_forward_filter(regimes):
    parameters = random_parameters(regimes, "t")
    returns = simulate_returns(parameters, 300, seed=3)
    returns[[0, 40, 41]] = np.nan
    posteriors = run(parameters, returns, options={"regimes": regimes, "noise": "t"})
    filtered, scores = forward_filter(parameters, returns)
    np.testing.assert_allclose([each.state.regimes for each in posteriors], filtered, atol=1e-5)
    np.testing.assert_allclose([each.log_predictive or 0 for each in posteriors], scores, atol=2e-5)


def test_the_forecast_is_the_exact_mixture():
    returns = simulate_returns(ELLIS, 61, seed=4)
    *_, posterior, following = run(ELLIS, returns, quantiles=[0.001, 0.3, 0.9])
    now = forward_filter(ELLIS, returns[:60])[0][-1]
    parts = list(zip(now @ transition_matrix(ELLIS, 2), regime_laws(ELLIS), strict=True))

    def cdf(x):
        return sum(weight * law.cdf(x) for weight, law in parts)

    def quantile(level):
        return optimize.brentq(lambda x: cdf(x) - level, -1, 1)

    forecast = posterior.forecast
    assert forecast.regimes == pytest.approx([weight for weight, _ in parts], abs=1e-5)
    assert forecast.return_.sd == pytest.approx(np.sqrt(sum(weight * law.var() for weight, law in parts)), rel=1e-5)
    assert forecast.return_.quantiles == pytest.approx({str(q): quantile(q) for q in (0.001, 0.3, 0.9)}, rel=1e-4)
    for level in (0.01, 0.05):
        shortfall = -sum(weight * law.expect(lb=-5, ub=quantile(level)) for weight, law in parts) / level
        for side in (forecast, forecast.short):
            assert side.value_at_risk[str(level)] == pytest.approx(-quantile(level), rel=1e-4)
            assert side.expected_shortfall[str(level)] == pytest.approx(shortfall, rel=1e-4)
    assert following.pit == pytest.approx(cdf(returns[60]), abs=1e-5)
    assert posterior.state.volatility.mean == pytest.approx(now @ [law.std() for law in regime_laws(ELLIS)], rel=1e-5)


@pytest.mark.parametrize("tick_size", [0.001, 0.25, 2.0])
def test_on_a_grid_a_tick_is_scored_by_its_cell(tick_size):
    prices = np.round(100 * np.exp(np.cumsum(simulate_returns(ELLIS, 200, seed=5))) / tick_size) * tick_size
    stream = Stream("hmm", fixed=ELLIS, tick_size=tick_size, particles=64)
    posteriors = [stream.update(price) for price in prices]
    cells = [np.log((prices[1:] + side * tick_size / 2) / prices[:-1]) for side in (-1, 1)]
    filtered, scores = forward_filter(ELLIS, np.diff(np.log(prices)), cells)
    np.testing.assert_allclose([each.log_predictive for each in posteriors[1:]], scores, atol=1e-4)
    laws, weights = regime_laws(ELLIS), filtered[-1] @ transition_matrix(ELLIS, 2)
    down, up = (np.log(1 + side * tick_size / 2 / prices[-1]) for side in (-1, 1))
    assert posteriors[-1].forecast.prob_up == pytest.approx(weights @ [law.sf(up) for law in laws], abs=1e-5)
    assert posteriors[-1].forecast.prob_down == pytest.approx(weights @ [law.cdf(down) for law in laws], abs=1e-5)


def test_the_pit_is_uniform_on_a_grid_where_most_returns_are_zero():
    returns = np.round(simulate_returns(ELLIS, 3000, seed=6) / 0.02) * 0.02
    assert np.mean(returns == 0) > 0.7
    assert stats.kstest([each.pit for each in run(ELLIS, returns, tick_size=0.02)], "uniform").pvalue > 1e-3


def test_a_forecast_of_several_steps_matches_enumeration_of_the_regime_paths():
    parameters = {"sigma_0": 0.005, "sigma_1": 0.02, "p_0_1": 0.1, "p_1_0": 0.2}
    stream = Stream("hmm", fixed=parameters, options={"noise": "normal"}, history=[100, 100.1, 100.2])
    steps, matrix = stream.forecast(4), transition_matrix(parameters, 2)
    first = np.array(stream.posterior.state.regimes) @ matrix
    paths = np.array(list(itertools.product([0, 1], repeat=4)))
    weights = first[paths[:, 0]] * matrix[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    sds = np.sqrt((np.array([0.005, 0.02])[paths] ** 2).sum(axis=1))
    assert steps[0] == stream.posterior.forecast
    assert steps[3].return_.sd == pytest.approx(np.sqrt(weights @ sds**2), rel=1e-4)
    assert steps[3].regimes == pytest.approx(first @ np.linalg.matrix_power(matrix, 3), abs=1e-5)
    for key, quantile in steps[3].return_.quantiles.items():
        level = float(key)
        assert abs(weights @ stats.norm.cdf(quantile / sds) - level) < 4 * np.sqrt(level * (1 - level) / 16_384)
        assert steps[3].price.quantiles[key] == pytest.approx(100.2 * np.exp(quantile))


def test_a_move_fixed_at_zero_is_never_made():
    parameters = random_parameters(3, "normal") | {"p_0_2": 0.0, "p_2_0": 0.0}
    returns = simulate_returns(parameters, 200, seed=7)
    posteriors = run(parameters, returns, options={"regimes": 3, "noise": "normal"})
    np.testing.assert_allclose(
        [each.state.regimes for each in posteriors], forward_filter(parameters, returns)[0], atol=1e-5
    )
