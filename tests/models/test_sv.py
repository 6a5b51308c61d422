import numpy as np
import pytest
from scipy import integrate

from tests.support.ticks import prepared, run_returns
from tests.support.volatility import CORE, PRESETS, GridFilter, simulate
from tickwise import InputError, Stream
from tickwise.engine.spec.planning import make_plan
from tickwise.simulation import true_parameters

each_preset = pytest.mark.parametrize("model", PRESETS)


def lattice_likelihood(model, parameters, returns, **spec):
    _, (units, space, series, _, count, _) = prepared(returns, model=model, fixed=parameters, **spec)
    theta = space.constrain(np.empty((0, 1), np.float32))
    return space.model.log_likelihood(theta, series)[0] - count * np.log(units.scale)


@each_preset
@pytest.mark.parametrize("tick_size", [0, 0.004])
def test_the_lattice_agrees_with_a_fine_grid(model, tick_size):
    returns = simulate(model, PRESETS[model], 300, seed=1)
    returns = np.round(returns / tick_size) * tick_size if tick_size else returns
    returns[[0, 100, 101]] = np.nan
    expected = sum(GridFilter(model, PRESETS[model], returns, tick_size / 2).scores)
    # The lattice is built to be good to 1e-4 a step.
    assert lattice_likelihood(model, PRESETS[model], returns, tick_size=tick_size) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(("phi", "sigma"), [(-0.8, 0.3), (0, 0.02), (0.995, 0.08), (0.9, 1.3), (0.5, 2.5)])
def test_the_lattice_holds_far_from_typical_parameters(phi, sigma):
    parameters = CORE | {"phi": phi, "sigma": sigma}
    returns = simulate("sv", parameters, 300, seed=2)
    expected = sum(GridFilter("sv", parameters, returns, nodes=400).scores)
    assert lattice_likelihood("sv", parameters, returns) == pytest.approx(expected, abs=0.03)


def test_a_lane_s_likelihood_does_not_depend_on_its_neighbours():
    _, (_, space, series, *_) = prepared(simulate("mssv", PRESETS["mssv"], 300, seed=3), model="mssv")
    thetas = space.constrain(space.sample_prior(np.random.default_rng(0), 20).astype(np.float32, order="C"))
    alone = [space.model.log_likelihood(thetas[:, [column]], series)[0] for column in range(20)]
    assert space.model.log_likelihood(thetas, series) == pytest.approx(alone, abs=0.03)


@each_preset
@pytest.mark.parametrize("algorithm", ["liu-west", "bootstrap", "auxiliary"])
def test_with_fixed_parameters_the_evidence_agrees_with_a_grid_filter(model, algorithm):
    returns, spec = simulate(model, PRESETS[model], 60, seed=4), {"model": model, "fixed": PRESETS[model]}
    returns[30] = np.nan
    runs = [run_returns(returns, algorithm=algorithm, particles=2048, seed=seed, **spec)[1] for seed in range(12)]
    evidences = [sum(each.log_predictive or 0 for each in run) for run in runs]
    error = np.std(evidences, ddof=1) / np.sqrt(len(runs))
    assert error < 0.06
    assert np.mean(evidences) == pytest.approx(sum(GridFilter(model, PRESETS[model], returns).scores), abs=4.5 * error)


@each_preset
def test_the_forecast_and_its_tails_agree_with_a_grid_filter(model):
    returns = simulate(model, PRESETS[model], 30, seed=5)
    forecast = run_returns(returns, model=model, fixed=PRESETS[model], particles=65536)[1][-1].forecast
    exact = GridFilter(model, PRESETS[model], returns)
    for level, quantile in forecast.return_.quantiles.items():
        # 65,536 particles leave the volatility about 0.3% out, which moves a 1% tail by about 2% of itself.
        assert exact.next_cdf(quantile) == pytest.approx(float(level), abs=0.05 * min(float(level), 1 - float(level)))
    for sign, risk in ((-1, forecast), (1, forecast.short)):
        edge = risk.value_at_risk["0.05"]
        beyond = integrate.quad(
            lambda y, s=sign: abs(exact.next_cdf(s * np.exp(y)) - (s > 0)) * np.exp(y), np.log(edge), 3
        )
        assert risk.expected_shortfall["0.05"] == pytest.approx(edge + beyond[0] / 0.05, rel=0.02)
    assert forecast.prob_down == pytest.approx(exact.next_cdf(0.0), abs=0.002)


@pytest.mark.parametrize("model", ["sv", "mssv", "sv-leverage"])
def test_backward_simulation_agrees_with_a_grid_smoother(model):
    returns = simulate(model, PRESETS[model], 80, seed=6)
    smoothed = run_returns(returns, model=model, fixed=PRESETS[model], particles=16384)[0].smoothed(80)
    exact = GridFilter(model, PRESETS[model], returns)
    sds, laws = np.exp(exact.x / 2), exact.smoothed()
    errors = np.log([each.state.volatility.mean for each in smoothed] / (laws.sum(axis=1) @ sds))
    unsmoothed = np.log(np.sum(exact.filtered, axis=1) @ sds / (laws.sum(axis=1) @ sds))
    assert np.std(errors) < 0.01 < np.std(unsmoothed) / 8
    if model == "mssv":
        assert np.array([each.state.regimes for each in smoothed]) == pytest.approx(laws.sum(axis=2), abs=0.04)


def test_a_jump_is_told_from_volatility():
    returns = np.r_[np.random.default_rng(7).normal(0, 0.01, 40), -0.09, 0.003]
    posteriors = run_returns(returns, model="svj", fixed=PRESETS["svj"])[1]
    assert [each.state.jump_probability > 0.9 for each in posteriors] == [False] * 40 + [True, False]
    assert posteriors[-1].state.volatility.mean < 1.2 * posteriors[-3].state.volatility.mean


def test_the_mixture_scores_a_zero_return_as_a_small_interval():
    zero, tiny = (run_returns([value], model="sv-mixture", fixed=PRESETS["sv-mixture"])[1][0] for value in (0.0, 2e-5))
    assert zero.log_predictive == pytest.approx(tiny.log_predictive, abs=1.5)


def test_the_level_and_its_prior_are_in_the_user_s_units():
    returns, prior = simulate("sv", CORE, 300, seed=8), {"family": "normal", "mean": -8.0, "sd": 0.01}
    plain, percent = (Stream("sv", history=returns * factor, input="return").fit for factor in (1, 100))
    assert percent.parameters["mu"].mean - plain.parameters["mu"].mean == pytest.approx(2 * np.log(100), abs=1e-3)
    firm = Stream("sv", history=returns, input="return", priors={"mu": prior}).fit
    assert firm.parameters["mu"].mean == pytest.approx(-8, abs=0.02)
    assert "mu far from" in Stream("sv", history=returns, input="return", fixed={"mu": 0}).fit.warnings[-1]
    assert true_parameters(make_plan({"model": "svj", "fixed": {"mu": 0}}))["jump_sigma"] == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"model": "sv", "fixed": {"phi": 1}}, "fixed.phi: must be from -0.9999 to 0.9999"),
        ({"model": "sv", "fixed": {"mu": 1e6}}, "fixed.mu: is the log of a variance"),
        ({"model": "mssv", "fixed": {"mu_0": -7, "mu_1": -9}}, "the mu_k rise"),
        ({"model": "sv", "algorithm": "variable-rate"}, "sv cannot use 'variable-rate'; it can use: liu-west, boot"),
        ({"model": "jump-diffusion", "algorithm": "bootstrap"}, "it can use: variable-rate"),
    ],
)
def test_a_bad_spec_is_refused_by_name(spec, message):
    with pytest.raises(InputError, match=message):
        Stream(**spec)
