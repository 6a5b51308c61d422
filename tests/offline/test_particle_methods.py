import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

from tests.support.references import ELLIS, forward_filter, simulate_returns
from tests.support.ticks import prepared, records_of
from tests.support.volatility import CORE, PRESETS, GridFilter, simulate
from tickwise.engine.fitting.estimation import estimate_ticks
from tickwise.engine.fitting.fit import fit_ticks
from tickwise.engine.spec.planning import make_plan
from tickwise.offline import em
from tickwise.offline.pmmh import estimate_likelihoods


def quiet(_):
    pass


def fit(returns, sampler="", **spec):
    plan = make_plan({"model": "hmm", "input": "return", "tick_size": 0, "particles": 16} | spec)
    return plan, fit_ticks(plan, records_of(returns), len(returns), quiet, sampler=sampler)


def estimate(returns, **spec):
    return estimate_ticks(
        make_plan({"model": "hmm", "input": "return", "tick_size": 0} | spec), records_of(returns), quiet
    )


@pytest.mark.parametrize("model", ["sv", "mssv", "sv-leverage"])
def test_the_bank_s_likelihood_is_unbiased(model):
    returns = simulate(model, PRESETS[model], 100, seed=0)
    _, (units, space, series, *_) = prepared(returns, model=model, fixed=PRESETS[model])
    thetas = space.constrain(np.empty((0, 4000), np.float32))
    logs = estimate_likelihoods(space.model, thetas, 32, series, np.random.default_rng(1)) - 100 * np.log(units.scale)
    ratios = np.exp(logs - sum(GridFilter(model, PRESETS[model], returns).scores))
    assert abs(ratios.mean() - 1) < 3.5 * ratios.std() / np.sqrt(4000) < -np.log(ratios).mean()


def test_pmmh_and_the_default_seed_agree():
    returns = simulate("sv", CORE, 400, seed=2)
    default, pmmh = (fit(returns, sampler, model="sv")[1].report for sampler in ("", "pmmh"))
    assert (default.method, pmmh.method, default.converged, pmmh.converged) == ("mcmc", "pmmh", True, True)
    for first, second in zip(default.parameters.values(), pmmh.parameters.values(), strict=True):
        error = np.sqrt(1 / first.ess + 1 / second.ess)
        assert first.mean == pytest.approx(second.mean, abs=4 * error * first.sd)
        assert first.q95 - first.q05 == pytest.approx(second.q95 - second.q05, rel=4 * error)


def uniform_around(name, value):
    """A prior that scipy can draw from exactly, and that keeps the constraints between parameters out of play."""
    if name.startswith(("mu", "mean")):
        return value - 1, value + 1
    ranges = {"phi": (0.3, 0.98), "rho": (-0.9, 0.3), "skew": (-0.6, 0.6), "weight": (0.2, 0.9), "nu": None}
    return ranges.get(name) or tuple(sorted((0.5 * value, 2 * value)))


def draw_local_level(truth, count, seed):
    generator = np.random.default_rng(seed)
    return generator.normal(0, truth["level_sigma"], count) + np.diff(
        generator.normal(0, truth["noise_sigma"], count + 1)
    )


CENTRES = PRESETS | {"local-level": {"level_sigma": 0.01, "noise_sigma": 0.01}}
RANKED = [(model, "mcmc") for model in CENTRES] + [(model, "pmmh") for model in ("sv", "local-level")]


@pytest.mark.parametrize(
    ("model", "sampler", "replications"),
    [("sv", "mcmc", 40), *(pytest.param(*pair, 150, marks=pytest.mark.long) for pair in RANKED)],
)
@pytest.mark.timeout(1800)
def test_the_truth_has_a_uniform_rank_among_the_draws(model, sampler, replications):
    """Simulation-based calibration, with the truth and the data both drawn by numpy and scipy."""
    ranges = {name: uniform_around(name, value) for name, value in CENTRES[model].items()}
    priors = {name: {"family": "uniform", "low": low, "high": high} for name, (low, high) in ranges.items()}
    generator, ranks = np.random.default_rng(0), []
    for seed in range(replications):
        truth = {name: generator.uniform(*bounds) for name, bounds in ranges.items()}
        returns = simulate(model, truth, 100, seed) if model in PRESETS else draw_local_level(truth, 100, seed)
        plan, found = fit(returns, sampler, model=model, priors=priors, seed=seed)
        draws = plan.space(found.units.frame).in_user_units(found.sample.chains.reshape(len(truth), -1))
        ranks.append((draws < np.array(list(truth.values()))[:, None]).mean(axis=1))
    for column in np.transpose(ranks):
        assert stats.kstest(column, "uniform").pvalue > 0.0002
        assert stats.kstest(np.abs(2 * column - 1), "uniform").pvalue > 0.0002


# Nkemnole's three simulations. The paper gives the variance of a step, and for the third no shape.
NKEMNOLE = {
    "sv-mixture": {"phi": 0.7, "sigma": 0.96**0.5, "mean_0": -6.25, "mean_1": -4.75}
    | {"variance_0": 4.0, "variance_1": 6.0, "weight": 0.5},
    "sv-t": {"mu": -3.01, "phi": 0.81, "sigma": 1.45**0.5, "nu": 8.0},
    "sv-ged": {"mu": 0.7, "phi": 0.9, "sigma": 1.6**0.5, "nu": 1.5},
}


@pytest.mark.parametrize("model", NKEMNOLE)
def test_em_recovers_nkemnole_s_parameters_within_three_standard_errors(model):
    returns = simulate(model, NKEMNOLE[model], 1000, seed=3)
    report = estimate(returns, model=model)
    for name, truth in NKEMNOLE[model].items():
        found = report.parameters[name]
        if found.standard_error is None:
            assert name not in ("mu", "phi", "sigma") and name in report.warnings[0]
        else:
            assert abs(found.estimate - truth) < 3 * found.standard_error, name
    estimates, size = {name: each.estimate for name, each in report.parameters.items()}, len(report.parameters)
    assert report.log_likelihood == pytest.approx(sum(GridFilter(model, estimates, returns).scores), abs=0.1)
    assert report.log_likelihood > sum(GridFilter(model, NKEMNOLE[model], returns).scores)
    assert (report.aic, report.bic) == pytest.approx(size * np.array([2, np.log(1000)]) - 2 * report.log_likelihood)


def test_em_alone_climbs_from_far_away_to_the_maximum():
    returns = simulate("sv-t", NKEMNOLE["sv-t"], 400, seed=4)
    _, (_, space, series, *_) = prepared(returns, model="sv-t", fixed={"nu": 8})
    point, generator = np.array([1.0, 0.0, -1.0]), np.random.default_rng(5)
    for _ in range(40):
        point = em.em_step(space, series, point, 0.03 * np.eye(3), generator)
    best = estimate(returns, model="sv-t", fixed={"nu": 8}).parameters
    for name, value in zip(space.free_names, space.in_user_units(point[:, None])[:, 0], strict=True):
        assert value == pytest.approx(best[name].estimate, abs=0.5 * best[name].standard_error)


def test_em_on_local_level_agrees_with_statsmodels():
    levels = np.r_[0, draw_local_level({"level_sigma": 1, "noise_sigma": 2}, 400, seed=6).cumsum()]
    expected = UnobservedComponents(levels, "local level", use_exact_diffuse=True).fit(disp=False, cov_type="approx")
    report, sds = estimate(np.diff(levels), model="local-level"), np.sqrt(expected.params)
    found = [report.parameters[name] for name in ("noise_sigma", "level_sigma")]
    assert [each.estimate for each in found] == pytest.approx(sds, rel=2e-3)
    assert [each.standard_error for each in found] == pytest.approx(expected.bse / (2 * sds), rel=0.02)
    assert report.log_likelihood == pytest.approx(expected.llf_obs[1:].sum(), abs=0.01)
    squares = expected.forecasts_error[0, 1:] ** 2
    errors = np.abs(expected.forecasts_error_cov[0, 0, 1:] - squares)
    assert (report.mse, report.mae) == pytest.approx((np.mean(errors**2), np.mean(errors)), rel=0.02)


def test_em_on_hmm_finds_the_maximum_of_the_forward_algorithm():
    returns, held = simulate_returns(ELLIS, 400, seed=7), {"nu_1": 5, "p_0_1": 0.02, "p_1_0": 0.04}

    def loss(logs):
        return -forward_filter(held | {"sigma_0": np.exp(logs[0]), "sigma_1": np.exp(logs[1])}, returns)[1].sum()

    best, report = optimize.minimize(loss, np.log([0.006, 0.014])), estimate(returns, fixed=held)
    assert report.log_likelihood == pytest.approx(-best.fun, abs=0.01)
    assert report.parameters["sigma_1"].estimate == pytest.approx(np.exp(best.x[1]), rel=0.005)
