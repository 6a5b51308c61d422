import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500
from arch.univariate import SkewStudent

from tests.support.garch import arch_fit, arch_scores
from tests.support.ticks import run_returns
from tickwise import Stream

RETURNS = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
VARIANCES = {
    "garch": ({}, {"omega": 0.02, "alpha[1]": 0.09, "beta[1]": 0.89}),
    "gjr": ({"o": 1}, {"omega": 0.02, "alpha[1]": 0.01, "gamma[1]": 0.16, "beta[1]": 0.89}),
    "egarch": ({"o": 1, "vol": "EGARCH"}, {"omega": 0.003, "alpha[1]": 0.13, "gamma[1]": -0.15, "beta[1]": 0.96}),
}
NOISES = {"normal": ("normal", {}), "t": ("t", {"nu": 6.0}), "skew-t": ("skewt", {"eta": 6.0, "lambda": -0.2})}
# The two libraries start the variance differently, and have forgotten that by here.
SETTLED = 400


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("variance", VARIANCES)
def test_with_fixed_parameters_it_agrees_with_arch(variance, noise):
    (options, own), (dist, shape), returns = VARIANCES[variance], NOISES[noise], RETURNS[1900:2600]
    fixed = {"mu": 0.04} | own | shape
    spec = {"model": "garch", "options": {"variance": variance, "noise": noise}, "fixed": fixed, "particles": 16}
    posteriors = run_returns(returns, **spec)[1]
    found = np.transpose([(each.log_predictive, each.pit, each.state.volatility.mean) for each in posteriors])
    expected = np.array(arch_scores(returns, list(fixed.values()), dist=dist, **options))
    assert found[:, SETTLED:] == pytest.approx(expected[:, SETTLED:], abs=1e-4)
    peer = arch_model(returns, dist=dist, **options)
    sd = np.sqrt(peer.fix(list(fixed.values())).forecast().variance.iloc[-1, 0])
    for level, quantile in posteriors[-1].forecast.return_.quantiles.items():
        assert quantile == pytest.approx(
            0.04 + sd * peer.distribution.ppf(float(level), list(shape.values())), abs=1e-3
        )


def test_forecasts_of_several_steps_have_the_variance_that_arch_gives():
    (options, own), returns = VARIANCES["gjr"], RETURNS[1900:2500]
    fixed = {"mu": 0.0} | own
    stream = Stream("garch", history=returns, input="return", options={"variance": "gjr"}, fixed=fixed, particles=16)
    variances = arch_model(returns, **options).fix(list(fixed.values())).forecast(horizon=10).variance.iloc[-1]
    assert [each.return_.sd for each in stream.forecast(10)] == pytest.approx(np.sqrt(variances.cumsum()), rel=0.03)


@pytest.mark.parametrize("variance", ["gjr", "egarch"])
def test_what_it_learns_online_is_what_arch_estimates(variance):
    returns, options = RETURNS[2500:], {"variance": variance, "noise": "skew-t"}
    stream = Stream("garch", history=returns[:-200], input="return", options=options, particles=2048)
    parameters = [stream.update(value) for value in returns[-200:]][-1].parameters
    # The maximum has GJR's alpha on its bound of 0, where no posterior mean can be, so the test is against two sd.
    for name, estimate in arch_fit(returns, dist="skewt", **VARIANCES[variance][0]).params.items():
        assert abs(parameters[name].mean - estimate) < 2 * parameters[name].sd, name


def test_two_factors_follow_their_equations():
    p = {"mu": 0.03, "level": 0.1, "fast_alpha": 0.04, "gamma": -0.15, "fast_beta": 0.9, "ar": -0.05}
    p |= {"slow_alpha": 0.02, "slow_beta": 0.995, "nu": 7.0, "skew": -0.1}
    returns, fast, slow, damped, expected = RETURNS[2300:2600], 0.0, 0.0, 0.0, []
    for value in returns:
        sd = np.exp((p["level"] + fast + slow) / 2)
        shock = (value - p["mu"] - p["ar"] * damped * sd) / sd
        expected.append(SkewStudent().loglikelihood([p["nu"], p["skew"]], np.array([shock * sd]), np.array([sd**2])))
        damped = shock * np.sqrt(13 / (10 + shock**2))
        fast = p["fast_beta"] * fast + p["fast_alpha"] * (damped**2 - 1) + p["gamma"] * damped
        slow = p["slow_beta"] * slow + p["slow_alpha"] * (damped**2 - 1)
    posteriors = run_returns(returns, model="two-factor", fixed=p, particles=16)[1]
    assert [each.log_predictive for each in posteriors] == pytest.approx(expected, abs=1e-3)
