import numpy as np
import pytest
from scipy import stats

from tests.support.references import simulate_prices, simulate_returns
from tickwise import Stream
from tickwise.engine.fitting.fit import fit_ticks
from tickwise.engine.spec.planning import make_plan
from tickwise.models.data import Frame
from tickwise.offline import mcmc
from tickwise.offline.convergence import diagnose
from tickwise.offline.moves import Chains
from tickwise.schema.tick import Record

PRIORS = {
    "sigma_0": ({"family": "lognormal", "mu": -5.2, "sigma": 0.4}, stats.lognorm(0.4, scale=np.exp(-5.2))),
    "sigma_1": ({"family": "gamma", "shape": 6, "rate": 400}, stats.gamma(6, scale=1 / 400)),
    "nu_1": ({"family": "uniform", "low": 2.1, "high": 20}, stats.uniform(2.1, 17.9)),
    "p_0_1": ({"family": "beta", "a": 2, "b": 18}, stats.beta(2, 18)),
    "p_1_0": ({"family": "beta", "a": 2, "b": 10}, stats.beta(2, 10)),
}


def draw_truth(generator):
    while True:
        truth = {name: law.rvs(random_state=generator) for name, (_, law) in PRIORS.items()}
        if truth["sigma_0"] < truth["sigma_1"] / np.sqrt(1 - 2 / truth["nu_1"]):
            return truth


@pytest.mark.parametrize("replications", [40, pytest.param(1500, marks=pytest.mark.long)])
@pytest.mark.timeout(1800)
def test_the_truth_has_a_uniform_rank_among_the_draws(replications):
    """Simulation-based calibration, with the truth and the data both drawn by scipy."""
    priors, generator, ranks = {name: prior for name, (prior, _) in PRIORS.items()}, np.random.default_rng(0), []
    for seed in range(replications):
        truth, plan = (
            draw_truth(generator),
            make_plan({"model": "hmm", "input": "return", "priors": priors, "seed": seed}),
        )
        records = [Record(value) for value in simulate_returns(truth, 80, seed=10_000 + seed)]
        fit = fit_ticks(plan, records, 80, lambda _: None)
        scale = fit.units.scale
        draws = plan.space(Frame(scale)).constrain(fit.sample.free) * np.array([[scale], [scale], [1], [1], [1]])
        ranks.append((draws < np.array(list(truth.values()))[:, None]).mean(axis=1))
    for column in np.transpose(ranks):
        assert stats.kstest(column, "uniform").pvalue > 0.001
        # Folding the ranks tests the posterior's width, which the first test sees less well than its place.
        assert stats.kstest(np.abs(2 * column - 1), "uniform").pvalue > 0.001


@pytest.mark.parametrize("seed", range(5))
def test_chains_weigh_two_unequal_modes_rightly(seed):
    def target(free):
        near, far = stats.norm.logpdf(free, -2, 0.2).sum(axis=0), stats.norm.logpdf(free, 2, 0.4).sum(axis=0)
        prior = stats.norm.logpdf(free, 0, 3).sum(axis=0)
        return Chains(free, prior, np.logaddexp(near + np.log(0.3), far + np.log(0.7)) - prior)

    generator = np.random.default_rng(seed)
    draws = mcmc.run_chains(target, generator.normal(0, 3, (3, 512)), generator, lambda _: None)[0]
    rhat, ess = diagnose(draws)
    assert rhat < 1.02
    assert abs(np.mean(draws < 0) - 0.3) < 4 * np.sqrt(0.21 / ess)
    assert draws[draws < 0].std() == pytest.approx(0.2, rel=0.05)
    assert draws[draws > 0].std() == pytest.approx(0.4, rel=0.05)


def test_progress_only_rises_and_ends_at_one():
    seen = []
    fit = Stream("hmm", history=simulate_prices(400, seed=2), progress=seen.append).fit
    assert len(seen) > 100 and seen == sorted(seen) and seen[-1] == 1
    assert fit.converged and fit.chains == 64 and fit.rhat < 1.02 and fit.ess > 1000


def test_a_fit_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(mcmc, "_ROUNDS", (10,))
    stream = Stream("hmm", history=simulate_prices(300, seed=3), options={"regimes": 4})
    assert not stream.fit.converged
    assert "not converged" in stream.update(100).health.warnings[0]
