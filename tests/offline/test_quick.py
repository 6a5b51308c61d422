import itertools

import numpy as np
import pytest
from scipy import stats

from tests.support.references import simulate_prices, simulate_returns
from tests.support.ticks import records_of
from tickwise import Stream
from tickwise.engine.fitting.fit import fit_ticks
from tickwise.engine.spec.planning import make_plan
from tickwise.models.data import Frame
from tickwise.offline import quick
from tickwise.schema.tick import Record
from tickwise.simulation import simulate

# Importance sampling lays its draws out as this many chains, and neither kind of MCMC does.
REWEIGHED = 4
PRIORS = {
    "sigma_0": ({"family": "lognormal", "mu": -5.2, "sigma": 0.2}, stats.lognorm(0.2, scale=np.exp(-5.2))),
    "sigma_1": ({"family": "lognormal", "mu": -4.0, "sigma": 0.2}, stats.lognorm(0.2, scale=np.exp(-4.0))),
    "nu_1": ({"family": "uniform", "low": 2.1, "high": 20}, stats.uniform(2.1, 17.9)),
    "p_0_1": ({"family": "beta", "a": 2, "b": 48}, stats.beta(2, 48)),
    "p_1_0": ({"family": "beta", "a": 2, "b": 28}, stats.beta(2, 28)),
}


def quiet(_):
    pass


@pytest.mark.parametrize("model", ["hmm", "two-factor", "svj"])
def test_a_seed_agrees_with_the_full_chains(model):
    plan = make_plan({"model": model, "particles": 64})
    records = [Record(row["price"]) for row in itertools.islice(simulate(plan), 1000)]
    seed, full = (fit_ticks(plan, records, 1000, quiet, sampler=name) for name in ("", "mcmc"))
    assert (seed.report.method, seed.report.chains, seed.report.converged) == ("mcmc", REWEIGHED, True)
    assert full.report.chains > REWEIGHED
    error = np.sqrt(1 / seed.report.ess + 1 / full.report.ess)
    for ours, theirs in zip(seed.sample.chains, full.sample.chains, strict=True):
        assert abs(ours.mean() - theirs.mean()) < 4 * error * theirs.std()
        # The relative error of an sd is that of a mean times the root of (kurtosis - 1) / 4.
        spread = np.sqrt((stats.kurtosis(theirs, axis=None, fisher=False) - 1) / 4)
        assert abs(np.log(ours.std() / theirs.std())) < 4 * error * spread


def test_the_truth_has_a_uniform_rank_among_a_seed_s_draws():
    """Simulation-based calibration, with the truth and the data both drawn by scipy."""
    priors = {name: prior for name, (prior, _) in PRIORS.items()}
    generator = np.random.default_rng(0)
    ranks = []
    reweighed = []
    for seed in range(100):
        truth = {name: law.rvs(random_state=generator) for name, (_, law) in PRIORS.items()}
        plan = make_plan({"model": "hmm", "input": "return", "priors": priors, "seed": seed, "particles": 512})
        fit = fit_ticks(plan, records_of(simulate_returns(truth, 800, seed=10_000 + seed)), 800, quiet)
        scale = fit.units.scale
        draws = plan.space(Frame(scale)).constrain(fit.sample.free) * np.array([[scale], [scale], [1], [1], [1]])
        ranks.append((draws < np.array(list(truth.values()))[:, None]).mean(axis=1))
        reweighed.append(fit.report.chains == REWEIGHED)
    assert np.mean(reweighed) > 0.9
    for column in np.transpose(ranks):
        assert stats.kstest(column, "uniform").pvalue > 0.001
        assert stats.kstest(np.abs(2 * column - 1), "uniform").pvalue > 0.001


@pytest.mark.parametrize("failing", [None, "approximate", "reweigh_draws"])
def test_chains_take_over_from_a_step_that_fails_and_progress_only_rises(monkeypatch, failing):
    if failing:
        monkeypatch.setattr(quick, failing, lambda *_: None)
    seen = []
    fit = Stream("hmm", history=simulate_prices(1000, seed=2), progress=seen.append).fit
    assert fit.converged and fit.chains == (64 if failing else REWEIGHED)
    assert seen == sorted(seen) and seen[-1] == 1


def test_a_refit_from_far_off_starts_again_from_the_modes():
    plan = make_plan({"model": "hmm", "input": "return", "particles": 64})
    records = records_of(np.diff(np.log(simulate_prices(1001, seed=2))))
    seed = fit_ticks(plan, records, 1000, quiet)
    draws = seed.sample.chains.reshape(5, -1)
    refit = fit_ticks(
        plan, records, 1000, quiet, start=(plan.space(seed.units.frame), draws / 100 + [[3], [5], [0], [-9], [-9]])
    )
    assert refit.report.converged and refit.report.chains == REWEIGHED
    assert (np.abs(refit.sample.chains.mean(axis=(1, 2)) - draws.mean(axis=1)) < 0.2 * draws.std(axis=1)).all()


@pytest.mark.parametrize(("zeros", "gridded"), [(99, False), (100, True)])
def test_a_flat_stretch_gets_a_grid_that_the_spec_turned_off(zeros, gridded):
    prices = [50.0] * zeros + [50.0, 50.1, 50.2, 50.1] * 30
    fit = Stream("garch", history=prices, warmup=100, tick_size=0, particles=64).fit
    assert fit.tick_size == (0.1 if gridded else 0)
    assert any("flat stretch" in warning for warning in fit.warnings) == gridded
